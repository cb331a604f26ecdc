//! Links that deliver each message once and in order, however often a connection breaks.
//!
//! A [`Channel`] is what this location knows of one peer, and outlives connections. An [`Exchange`] keeps
//! a connection up for each channel. Its owner takes the batches that arrive, and confirms them when they are safe.

mod channel;
mod exchange;
mod handshake;
mod outbox;
mod pump;
mod tls;
mod wire;

pub(crate) use channel::{Arrived, Batch, Channel, Channels, Progress};
pub use channel::{Link, PeerStatus};
pub(crate) use exchange::{Exchange, Identity, Role};
pub(crate) use outbox::Backlog;
pub use tls::{Tls, vouches_for};
pub use wire::MAX_MESSAGE;
pub(crate) use wire::put_message;
