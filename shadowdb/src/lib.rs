//! ShadowDB: a transactional key-value store that speaks the Redis protocol. `docs/shadowdb.md` is the user's view.
//!
//! A [`Group`] has members, which hold the data, and consensus replicas, which decide who is primary and who is a
//! backup. A [`Member`] is one of the first. The second are [`bisim_node::Node`]s that run the [`Consensus`] program.

mod configuration;
mod consensus;
mod disk;
mod error;
mod group;
mod journal;
pub mod limits;
mod member;
mod redis;
mod replication;
mod shared;
mod store;
mod transaction;

pub use consensus::Consensus;
pub use error::Error;
pub use group::{Group, Place};
pub use member::{Member, Password, Settings};
pub use shared::Role;
pub use store::Store;
