//! The records as a batch in the making sees them: its own writes, over the journal's, over what is stored.
//!
//! | A record's key | Its value |
//! |---|---|
//! | `k`, 6 bytes of the key's SHA-256, the key | The user's value |
//! | `i`, a transaction's id | Its receipt |
//! | `n`, a place in a ring of ids | The id, to forget when the ring comes round |
//!
//! Keys lie in the order of their hashes so that a hash can be the cursor of `SCAN`, which clients take for a
//! number. Such a cursor needs no state, and means the same on every member.

use std::collections::BTreeSet;

use bytes::Bytes;
use redb::ReadableTable;
use ring::digest::{SHA256, digest};

use crate::journal::Changes;
use crate::limits;
use crate::store::{Blob, Records, Result, Store, Summary, Write};

const KEY: u8 = b'k';
const RECEIPT: u8 = b'i';
const RING: u8 = b'n';
/// Few enough for a cursor to be exact in JavaScript.
const HASH_BYTES: usize = 6;

fn key_record(key: &[u8]) -> Bytes {
    let hash = digest(&SHA256, key);
    [&[KEY], &hash.as_ref()[..HASH_BYTES], key].concat().into()
}

fn receipt_record(id: &[u8]) -> Bytes {
    [&[RECEIPT], id].concat().into()
}

fn cursor_of(record: &[u8]) -> u64 {
    let hash = &record[1..=HASH_BYTES];
    hash.iter().fold(0, |sum, &byte| sum << 8 | u64::from(byte))
}

pub(super) struct Draft<'s> {
    stored: Records,
    recent: &'s Changes,
    writes: Changes,
    /// What the open transaction has replaced in `writes`.
    undo: Vec<(Bytes, Option<Option<Bytes>>)>,
    before: Summary,
    pub summary: Summary,
    /// The bytes that have been written or scanned.
    pub cost: usize,
}

impl<'s> Draft<'s> {
    pub fn new(store: &'s Store) -> Result<Self> {
        Ok(Self {
            stored: store.records()?,
            recent: store.recent(),
            writes: Changes::new(),
            undo: Vec::new(),
            before: store.summary,
            summary: store.summary,
            cost: 0,
        })
    }

    fn change(&self, record: &[u8]) -> Option<&Option<Bytes>> {
        self.writes.get(record).or_else(|| self.recent.get(record))
    }

    fn look<T>(&self, record: &[u8], at: impl FnOnce(&[u8]) -> T) -> Result<Option<T>> {
        Ok(match self.change(record) {
            Some(value) => value.as_deref().map(at),
            None => self.stored.get(record)?.map(|value| at(value.value())),
        })
    }

    fn write(&mut self, record: Bytes, value: Option<Bytes>) {
        self.cost += record.len() + value.as_ref().map_or(0, Bytes::len) + limits::OVERHEAD;
        let replaced = self.writes.insert(record.clone(), value);
        self.undo.push((record, replaced));
    }

    /// Applies `at` to the key's value, if it has one.
    pub fn read<T>(&self, key: &[u8], at: impl FnOnce(&[u8]) -> T) -> Result<Option<T>> {
        self.look(&key_record(key), at)
    }

    /// Sets or deletes a key, and says whether it had a value.
    pub fn put(&mut self, key: &[u8], value: Option<Bytes>) -> Result<bool> {
        let record = key_record(key);
        let existed = self.look(&record, |_| ())?.is_some();
        if existed || value.is_some() {
            self.summary.keys = self.summary.keys + u64::from(value.is_some()) - u64::from(existed);
            self.write(record, value);
        }
        Ok(existed)
    }

    /// About `count` keys from `cursor` on, and the cursor of the rest, or 0.
    pub fn scan(&mut self, cursor: u64, count: usize) -> Result<(u64, Vec<Bytes>)> {
        if cursor >> (8 * HASH_BYTES) != 0 {
            return Ok((0, Vec::new()));
        }
        let start = [&[KEY], &cursor.to_be_bytes()[8 - HASH_BYTES..]].concat();
        let (start, end) = (Bytes::from(start), Bytes::from_static(&[KEY + 1]));

        // Each source gives a page of its own, and the keys before the nearest of their ends are complete.
        let stored = self.stored.range(&*start..&*end)?;
        let stored = stored.map(|entry| Ok(Bytes::copy_from_slice(entry?.0.value())));
        let (stored, mut next) = page(stored, count, &mut self.cost)?;
        let mut records = BTreeSet::from_iter(stored);
        for changes in [self.recent, &self.writes] {
            let changed = changes.range(start.clone()..end.clone());
            let changed = changed.map(|(record, _)| Ok(record.clone()));
            let (changed, their_next) = page(changed, count, &mut self.cost)?;
            records.extend(changed);
            next = next.into_iter().chain(their_next).min();
        }

        let keys = records
            .into_iter()
            .filter(|record| next.is_none_or(|next| cursor_of(record) < next))
            .filter(|record| self.change(record) != Some(&None))
            .map(|record| record.slice(1 + HASH_BYTES..));
        Ok((next.unwrap_or(0), keys.collect()))
    }

    pub fn receipt(&self, id: &[u8]) -> Result<Option<Vec<u8>>> {
        self.look(&receipt_record(id), <[u8]>::to_vec)
    }

    /// Keeps a receipt, in place of the oldest if the ring is full.
    pub fn keep_receipt(&mut self, id: &Bytes, receipt: Bytes) -> Result<()> {
        let place = self.summary.receipts % limits::RECEIPTS;
        let place = Bytes::from([&[RING][..], &place.to_be_bytes()].concat());
        if let Some(oldest) = self.look(&place, receipt_record)? {
            self.write(oldest, None);
        }
        self.write(place, Some(id.clone()));
        self.write(receipt_record(id), Some(receipt));
        self.summary.receipts += 1;
        Ok(())
    }

    /// Keeps the open transaction. If it wrote, it gets the next number, and `touch` hears of its keys.
    pub fn commit(&mut self, incarnation: u64, mut touch: impl FnMut(&[u8])) {
        if !self.undo.is_empty() {
            self.summary.position.incarnation = incarnation;
            self.summary.position.sequence += 1;
        }
        for (record, _) in self.undo.drain(..) {
            if record[0] == KEY {
                touch(&record[1 + HASH_BYTES..]);
            }
        }
        self.before = self.summary;
    }

    pub fn roll_back(&mut self) {
        for (record, replaced) in self.undo.drain(..).rev() {
            match replaced {
                Some(value) => self.writes.insert(record, value),
                None => self.writes.remove(&record),
            };
        }
        self.summary = self.before;
    }

    pub fn into_writes(self) -> Vec<Write> {
        let writes = self.writes.into_iter();
        writes
            .map(|(record, value)| (Blob(record), value.map(Blob)))
            .collect()
    }
}

/// The first records, and the cursor of the next if there is one. Keys with one hash stay together.
fn page(
    records: impl Iterator<Item = Result<Bytes>>,
    count: usize,
    cost: &mut usize,
) -> Result<(Vec<Bytes>, Option<u64>)> {
    let (mut page, full) = (Vec::<Bytes>::new(), *cost + limits::CHUNK);
    for record in records {
        let record = record?;
        let cursor = cursor_of(&record);
        let is_full = page.len() >= count || *cost >= full;
        if is_full && page.last().is_some_and(|last| cursor_of(last) != cursor) {
            return Ok((page, Some(cursor)));
        }
        *cost += record.len() + limits::OVERHEAD;
        page.push(record);
    }
    Ok((page, None))
}

#[cfg(test)]
mod tests {
    use redb::backends::InMemoryBackend;

    use super::*;

    #[test]
    fn an_id_is_forgotten_only_when_the_ring_comes_round() {
        let store = Store::on(InMemoryBackend::new(), "m1").unwrap();
        let mut draft = Draft::new(&store).unwrap();
        let keep = |draft: &mut Draft, id: &'static str| {
            draft.keep_receipt(&id.into(), Bytes::new()).unwrap();
            draft.receipt(b"first").unwrap().is_some()
        };
        assert!(keep(&mut draft, "first"));
        draft.summary.receipts = limits::RECEIPTS - 1;
        assert!(keep(&mut draft, "last"));
        assert!(!keep(&mut draft, "one more"));
    }
}
