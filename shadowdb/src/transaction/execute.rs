//! What each operation does.

use bytes::Bytes;

use super::draft::Draft;
use super::watch::Watches;
use super::{Body, Condition, Operation, Returns, Scan, Transaction, glob};
use crate::limits;
use crate::redis::{NOT_AN_INTEGER, Reply, VALUE_TOO_LONG, integer};
use crate::store::{Batch, Result, Store};

/// The transactions of one primary in one incarnation.
pub(crate) struct Executor {
    incarnation: u64,
    watches: Watches,
}

impl Executor {
    pub fn new(incarnation: u64) -> Self {
        Self {
            incarnation,
            watches: Watches::default(),
        }
    }

    /// Runs as many transactions as a batch holds, and gives their replies. The store does not change.
    pub fn execute<'a>(
        &mut self,
        store: &Store,
        transactions: impl Iterator<Item = &'a Transaction>,
    ) -> Result<(Vec<Reply>, Option<Batch>)> {
        let mut draft = Draft::new(store)?;
        let mut replies = Vec::new();
        for transaction in transactions {
            let mut run = Run {
                allowance: draft.cost + limits::TRANSACTION,
                draft: &mut draft,
                executor: self,
            };
            replies.push(match run.transaction(transaction) {
                Ok(reply) => {
                    draft.commit(self.incarnation, |key| self.watches.touch(key));
                    reply
                }
                Err(Abort::Refused(why)) => {
                    draft.roll_back();
                    Reply::error(why)
                }
                Err(Abort::Storage(error)) => return Err(error),
            });
            if draft.cost >= limits::BATCH {
                break;
            }
        }
        let (follows, mut summary) = (store.summary.position, draft.summary);
        // A batch is made only when the one before it has been acknowledged.
        summary.committed = follows.sequence;
        let batch = (summary.position != follows).then(|| Batch {
            follows,
            writes: draft.into_writes(),
            summary,
        });
        Ok((replies, batch))
    }
}

/// Why a transaction has no effect.
enum Abort {
    Refused(String),
    Storage(Box<dyn std::error::Error + Send + Sync>),
}

impl<E: Into<Box<dyn std::error::Error + Send + Sync>>> From<E> for Abort {
    fn from(error: E) -> Self {
        Self::Storage(error.into())
    }
}

type Outcome = std::result::Result<Reply, Abort>;

fn too_large(what: &str, limit: usize) -> Abort {
    let limit = limit >> 20;
    Abort::Refused(format!(
        "ERR {what} more than {limit} MiB, so it had no effect"
    ))
}

/// One transaction.
struct Run<'a, 's> {
    executor: &'a mut Executor,
    draft: &'a mut Draft<'s>,
    /// The draft's cost past which it is refused.
    allowance: usize,
}

impl Run<'_, '_> {
    fn transaction(&mut self, transaction: &Transaction) -> Outcome {
        // The receipt comes before the watch, which the first attempt may itself have broken.
        if let Some(once) = &transaction.once
            && let Some(receipt) = self.draft.receipt(&once.id)?
        {
            self.draft.cost += receipt.len();
            let Some(reply) = receipt.strip_prefix(&once.request) else {
                return Ok(Reply::error("ERR this id belongs to another transaction"));
            };
            return Ok(postcard::from_bytes(reply)?);
        }
        if let Some(watcher) = &transaction.watcher
            && !watcher.holds_in(self.executor.incarnation)
        {
            return Ok(Reply::NilArray);
        }
        let reply = match &transaction.body {
            Body::Single(operation) => self.operation(operation)?,
            Body::Multi(operations) => self.each(operations, Self::operation)?,
        };
        if let Some(once) = &transaction.once {
            let receipt = postcard::to_extend(&reply, once.request.to_vec())?;
            if receipt.len() > limits::RECEIPT {
                let what = "this transaction has an id and returns";
                return Err(too_large(what, limits::RECEIPT));
            }
            self.draft.keep_receipt(&once.id, receipt.into())?;
        }
        Ok(reply)
    }

    fn each<T>(&mut self, items: &[T], run: impl Fn(&mut Self, &T) -> Outcome) -> Outcome {
        let replies = items.iter().map(|item| run(self, item));
        replies
            .collect::<std::result::Result<_, _>>()
            .map(Reply::Array)
    }

    fn charge(&mut self, bytes: usize) -> std::result::Result<(), Abort> {
        self.draft.cost += bytes + limits::OVERHEAD;
        if self.draft.cost > self.allowance {
            let what = "this transaction writes and returns";
            return Err(too_large(what, limits::TRANSACTION));
        }
        Ok(())
    }

    fn get(&mut self, key: &Bytes) -> Outcome {
        let value = self.draft.read(key, Bytes::copy_from_slice)?;
        self.charge(value.as_ref().map_or(0, Bytes::len))?;
        Ok(value.map_or(Reply::Nil, Reply::bulk))
    }

    fn length(&self, key: &[u8]) -> Result<Option<usize>> {
        self.draft.read(key, <[u8]>::len)
    }

    fn operation(&mut self, operation: &Operation) -> Outcome {
        let reply = match operation {
            Operation::Answer(reply) => reply.clone(),
            Operation::Get(key) => self.get(key)?,
            Operation::GetMany(keys) => self.each(keys, Self::get)?,
            Operation::Take(key) => {
                let old = self.get(key)?;
                self.draft.put(key, None)?;
                old
            }
            Operation::Length(key) => Reply::count(self.length(key)?.unwrap_or(0)),
            Operation::Type(key) => Reply::status(self.length(key)?.map_or("none", |_| "string")),
            Operation::Exists(keys) => {
                let found = keys.iter().map(|key| Ok(self.length(key)?.iter().len()));
                Reply::count(found.sum::<Result<usize>>()?)
            }
            Operation::Set {
                key,
                value,
                condition,
                returns,
            } => self.set(key, value, *condition, *returns)?,
            Operation::SetMany(pairs) => {
                for [key, value] in pairs.as_chunks().0 {
                    self.draft.put(key, Some(value.clone()))?;
                }
                Reply::ok()
            }
            Operation::Delete(keys) => {
                let deleted = keys
                    .iter()
                    .map(|key| self.draft.put(key, None).map(usize::from));
                Reply::count(deleted.sum::<Result<usize>>()?)
            }
            Operation::Add(key, amount) => self.add(key, *amount)?,
            Operation::Append(key, more) => self.append(key, more)?,
            Operation::Scan(scan) => self.scan(scan)?,
            Operation::Size => Reply::count(self.draft.summary.keys),
            Operation::Watch(watcher, keys) => {
                let Executor {
                    incarnation,
                    watches,
                } = &mut *self.executor;
                (keys.iter()).for_each(|key| watches.add(watcher, key, *incarnation));
                Reply::ok()
            }
        };
        self.charge(0)?;
        Ok(reply)
    }

    fn set(&mut self, key: &Bytes, value: &Bytes, when: Condition, returns: Returns) -> Outcome {
        let allowed = match when {
            Condition::Always => true,
            Condition::IfAbsent => self.length(key)?.is_none(),
            Condition::IfPresent => self.length(key)?.is_some(),
        };
        let reply = match returns {
            Returns::OldValue => self.get(key)?,
            Returns::Count => Reply::Integer(allowed.into()),
            Returns::OkOrNil if allowed => Reply::ok(),
            Returns::OkOrNil => Reply::Nil,
        };
        if allowed {
            self.draft.put(key, Some(value.clone()))?;
        }
        Ok(reply)
    }

    fn add(&mut self, key: &[u8], amount: i64) -> Outcome {
        let Some(old) = self.draft.read(key, integer)?.unwrap_or(Some(0)) else {
            return Ok(Reply::error(NOT_AN_INTEGER));
        };
        let Some(new) = old.checked_add(amount) else {
            return Ok(Reply::error("ERR increment or decrement would overflow"));
        };
        self.draft.put(key, Some(new.to_string().into()))?;
        Ok(Reply::Integer(new))
    }

    fn append(&mut self, key: &[u8], more: &Bytes) -> Outcome {
        let length = self.length(key)?.unwrap_or(0) + more.len();
        if length > limits::VALUE {
            return Ok(Reply::error(VALUE_TOO_LONG));
        }
        let joined = self.draft.read(key, |old| [old, more].concat().into())?;
        self.draft.put(key, joined.or_else(|| Some(more.clone())))?;
        Ok(Reply::count(length))
    }

    fn scan(&mut self, scan: &Scan) -> Outcome {
        let (next, mut keys) = self.draft.scan(scan.cursor, scan.count)?;
        let pattern = scan.pattern.as_deref().unwrap_or(b"*");
        keys.retain(|key| scan.strings && glob::matches(pattern, key));
        let keys = Reply::array(keys.into_iter().map(Reply::bulk));
        Ok(Reply::array([Reply::bulk(next.to_string()), keys]))
    }
}
