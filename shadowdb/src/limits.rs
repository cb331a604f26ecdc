//! The sizes and times past which ShadowDB refuses, or gives up.

use std::time::Duration;

/// The bytes of a key.
pub const KEY: usize = 64 << 10;
/// The bytes of a value.
pub const VALUE: usize = 16 << 20;
/// The bytes of a request, of what `MULTI` queues, and of what one transaction writes and returns.
pub const TRANSACTION: usize = 64 << 20;
/// What each argument, key and reply counts for besides its bytes, so that empty ones are bounded too.
pub const OVERHEAD: usize = 32;
/// The bytes of a `SCAN` pattern.
pub const PATTERN: usize = 1 << 10;
/// The bytes of a transaction's id.
pub const ID: usize = 256;
/// How many of the latest transaction ids are remembered. It is part of the stored format.
pub const RECEIPTS: u64 = 1_000_000;
/// The bytes of a reply that is remembered under an id.
pub const RECEIPT: usize = 1 << 20;
/// The open connections of a member.
pub const CONNECTIONS: usize = 10_000;
/// The bytes that a client may send ahead while it does not read its replies.
pub const BACKLOG: usize = 256 << 20;
/// How long a request waits for a primary, and a connection for its password.
pub const PATIENCE: Duration = Duration::from_secs(10);
/// How long a member that still sends heartbeats may take over one message, before its disk is presumed stuck.
pub const STALL: Duration = Duration::from_secs(20);

/// A batch takes no further transaction once it has this many bytes of writes and replies.
pub(crate) const BATCH: usize = 4 << 20;
/// A piece of a snapshot, or a page of `SCAN`, takes no further record once it has this many bytes.
pub(crate) const CHUNK: usize = 1 << 20;
/// The journal is folded into the records once it has this many bytes, or changes this many. Clients wait meanwhile.
pub(crate) const JOURNAL: usize = 16 << 20;
pub(crate) const JOURNAL_RECORDS: usize = 4096;
/// The bytes of a message between members.
pub(crate) const FRAME: usize = 2 * TRANSACTION;
/// The bytes of `redb`'s page cache.
pub(crate) const CACHE: usize = 64 << 20;

const _: () = assert!(BATCH + TRANSACTION + RECEIPT < FRAME && CHUNK + KEY + VALUE < FRAME);
