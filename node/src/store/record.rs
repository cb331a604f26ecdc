//! What logs and snapshots say. Records are in postcard, so the order of variants and fields is part of the format.

use serde::{Deserialize, Serialize, Serializer};

use crate::Fingerprint;
use crate::net::Progress;

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Record<'a> {
    /// Opens a snapshot.
    Owner(Owner),
    /// The replica's state after so many steps: its canonical bytes, or none if it is as it starts.
    State {
        steps: u64,
        #[serde(serialize_with = "as_bytes")]
        snapshot: &'a [u8],
    },
    /// A timer, or a message to itself, in the order in which they fire.
    Pending {
        due: u64,
        to: &'a str,
        header: &'a str,
        #[serde(serialize_with = "as_bytes")]
        body: &'a [u8],
    },
    /// Messages that wait for a peer, as they go on the wire.
    Queued {
        peer: &'a str,
        #[serde(serialize_with = "as_bytes")]
        messages: &'a [u8],
    },
    /// How far a channel has got.
    Peer { name: &'a str, progress: Progress },
    /// The time of the steps that follow, in microseconds since 1970.
    Clock(u64),
    /// The replica took a message.
    Step {
        from: &'a str,
        header: &'a str,
        #[serde(serialize_with = "as_bytes")]
        body: &'a [u8],
    },
    /// The first pending message fired.
    Fire,
    /// Closes a snapshot, or a log that the next generation's continues.
    End,
}

/// Whose data a folder holds.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Owner {
    pub location: String,
    pub program: Fingerprint,
    pub incarnation: u64,
}

fn as_bytes<S: Serializer>(bytes: &&[u8], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_bytes(bytes)
}
