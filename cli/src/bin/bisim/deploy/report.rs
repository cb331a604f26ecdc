//! A node's status as JSON: what `node --json` prints, and how `cluster` hears from its nodes.

use bisim_node::{self as node, Link};
use bisim_trace::Schema;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::args;
use crate::outcome::Status;
use crate::terminal::{self, DissentJson};

#[derive(Default, Serialize, Deserialize)]
pub struct NodeReport {
    pub at: String,
    pub address: String,
    pub metrics: Option<String>,
    pub variant: String,
    pub witnesses: Vec<String>,
    pub events: u64,
    pub faults: u64,
    pub first_fault: Option<FaultReport>,
    pub refused: u64,
    pub rotations: u64,
    pub rotation_pause_ms: f64,
    /// The first few.
    pub divergences: Vec<Box<RawValue>>,
    pub divergence_count: u64,
    pub peers: Vec<PeerReport>,
}

#[derive(Serialize, Deserialize)]
pub struct FaultReport {
    pub step: u64,
    pub reason: String,
}

#[derive(Serialize, Deserialize)]
pub struct PeerReport {
    pub at: String,
    pub link: LinkState,
    pub reason: Option<String>,
    pub queued: u64,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LinkState {
    Up,
    Down,
    Refused,
    Crashed,
}

impl NodeReport {
    pub fn new(at: &str, status: &node::Status, schema: &Schema) -> Self {
        let divergences = (status.findings.iter())
            .flat_map(|finding| DissentJson::all(finding.step, at, &finding.divergence, schema))
            .map(|dissent| terminal::raw(terminal::to_json(&dissent)));
        let peers = status.peers.iter().map(|peer| {
            let (link, reason) = match &peer.link {
                Link::Up => (LinkState::Up, None),
                Link::Awaited => (LinkState::Down, None),
                Link::Down(why) => (LinkState::Down, Some(why.clone())),
                Link::Refused(why) | Link::Expelled(why) => (LinkState::Refused, Some(why.clone())),
                Link::Crashed => (LinkState::Crashed, None),
            };
            PeerReport {
                at: peer.name.to_string(),
                link,
                reason,
                queued: peer.queued,
            }
        });
        Self {
            at: at.to_owned(),
            address: status.address.to_string(),
            metrics: status.metrics.map(|address| address.to_string()),
            variant: status.seating.assigned.to_string(),
            witnesses: args::names(&status.seating.witnesses),
            events: status.events,
            faults: status.faults,
            first_fault: status.first_fault.as_ref().map(|fault| FaultReport {
                step: fault.step,
                reason: fault.reason.clone(),
            }),
            refused: status.refused,
            rotations: status.rotations,
            rotation_pause_ms: status.rotation_pause.as_secs_f64() * 1e3,
            divergences: divergences.collect(),
            divergence_count: status.divergences,
            peers: peers.collect(),
        }
    }

    pub fn status(&self) -> Status {
        Status::of(self.divergence_count + self.faults > 0, false)
    }
}
