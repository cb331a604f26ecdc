//! Replicas as real processes. `docs/deploy.md` is the user's view.
//!
//! A [`Node`] runs one replica on a thread of its own. A [`Client`] is any other location. Both speak
//! to the replicas of a [`Network`], over links that deliver each message once and in order.

pub mod certificates;
mod client;
mod error;
mod net;
mod network;
mod node;
mod store;
mod throttle;

pub use client::Client;
pub use error::Error;
pub use net::{Link, MAX_MESSAGE, PeerStatus, Tls, vouches_for};
pub use network::{Fingerprint, Network, QueueBounds, Replica, Security, is_loopback};
pub use node::{Fault, Finding, Inlet, Node, Rotation, Settings, Status};
pub use store::{Appender, DiskFolder, Folder, MemoryFolder};
