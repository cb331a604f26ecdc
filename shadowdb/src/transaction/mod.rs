//! Transactions, and how the primary turns them into replies and a batch of writes.

mod draft;
mod execute;
mod glob;
mod watch;

use std::sync::Arc;

use bytes::Bytes;
pub(crate) use execute::Executor;
pub(crate) use glob::matches;
pub(crate) use watch::Watcher;

use crate::redis::Reply;

/// When a write takes place.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Condition {
    Always,
    IfAbsent,
    IfPresent,
}

/// What `SET` and its relatives return.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Returns {
    OkOrNil,
    OldValue,
    Count,
}

/// One command of a transaction.
pub(crate) enum Operation {
    /// Needs no data.
    Answer(Reply),
    Get(Bytes),
    GetMany(Vec<Bytes>),
    Take(Bytes),
    Length(Bytes),
    Type(Bytes),
    Exists(Vec<Bytes>),
    Set {
        key: Bytes,
        value: Bytes,
        condition: Condition,
        returns: Returns,
    },
    /// Keys and values by turns.
    SetMany(Vec<Bytes>),
    Delete(Vec<Bytes>),
    Add(Bytes, i64),
    Append(Bytes, Bytes),
    Scan(Scan),
    Size,
    Watch(Arc<Watcher>, Vec<Bytes>),
}

pub(crate) struct Scan {
    pub cursor: u64,
    pub count: usize,
    pub pattern: Option<Bytes>,
    /// Whether the type that was asked for is `string`, the only one.
    pub strings: bool,
}

pub(crate) enum Body {
    Single(Operation),
    Multi(Vec<Operation>),
}

/// The id that a client gave a transaction.
pub(crate) struct Once {
    pub id: Bytes,
    /// A digest of its commands, to tell a retry from a clash of ids.
    pub request: [u8; 16],
}

pub(crate) struct Transaction {
    pub body: Body,
    pub once: Option<Once>,
    pub watcher: Option<Arc<Watcher>>,
    /// Whether it may write.
    pub writes: bool,
    /// The Redis Cluster slot of its first key, for `MOVED`.
    pub slot: u16,
}
