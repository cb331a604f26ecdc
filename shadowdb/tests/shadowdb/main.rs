mod access;
mod commands;
mod durability;
mod failover;
mod limits;
mod linearizable;
mod testbed;
