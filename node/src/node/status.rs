//! What a node tells about itself.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use bisim_diversity::{Divergence, Seating};

use crate::PeerStatus;

/// A node at one moment. Apart from `events`, counts begin when its process does.
#[derive(Clone, Debug)]
pub struct Status {
    /// Where it listens.
    pub address: SocketAddr,
    /// Where it serves metrics.
    pub metrics: Option<SocketAddr>,
    /// The variants that it runs now.
    pub seating: Seating,
    /// Its steps, restarts notwithstanding.
    pub events: u64,
    /// Steps that faulted.
    pub faults: u64,
    /// The first of them.
    pub first_fault: Option<Fault>,
    /// Disagreements in its panel.
    pub divergences: u64,
    /// The first few of them.
    pub findings: Vec<Arc<Finding>>,
    /// Messages from the network that it dropped.
    pub refused: u64,
    /// Timers and messages to itself that wait.
    pub pending: u64,
    /// Moves to other variants.
    pub rotations: u64,
    /// How long the latest of them kept it from taking messages.
    pub rotation_pause: Duration,
    /// The length of the log since the latest snapshot.
    pub log_bytes: u64,
    /// Its peers, by name.
    pub peers: Vec<PeerStatus>,
}

/// A step that faulted, and so had no effect.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Fault {
    /// The node's step, counted from 1 like the lines of its trace.
    pub step: u64,
    /// For people.
    pub reason: String,
}

/// A disagreement in a node's panel.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Finding {
    /// The node's step, counted from 1 like the lines of its trace.
    pub step: u64,
    /// Who said what.
    pub divergence: Divergence,
}
