mod links;
mod power;
mod storage;
mod strangers;
mod support;
