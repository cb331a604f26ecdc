//! The Redis protocol: from a client's bytes to transactions, and from replies to bytes.

mod commands;
mod connection;
mod describe;
mod operations;
mod reply;
mod request;
mod session;

pub(crate) use connection::serve;
pub(crate) use operations::{NOT_AN_INTEGER, VALUE_TOO_LONG};
pub(crate) use reply::Reply;
pub(crate) use request::integer;
