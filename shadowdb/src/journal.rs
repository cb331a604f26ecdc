//! The batches that are synced, and not yet folded into the records.
//!
//! Writing a batch to the records dirties a page for nearly every key, and a sync of scattered pages is slow. Appending
//! it to a table of batches dirties a few. Many batches are then folded in at once, and share their pages.

use std::collections::BTreeMap;

use bytes::Bytes;
use redb::{ReadTransaction, ReadableTable, TableDefinition, WriteTransaction};

use crate::limits;
use crate::store::{Batch, Blob, Result, Summary};

/// Each batch in postcard, under the number of its last transaction.
const JOURNAL: TableDefinition<u64, &[u8]> = TableDefinition::new("journal");

/// The new value of each record that was written, or none if it was deleted.
pub(crate) type Changes = BTreeMap<Bytes, Option<Bytes>>;

/// What the table holds.
#[derive(Default)]
pub(crate) struct Journal {
    pub changes: Changes,
    bytes: usize,
}

impl Journal {
    /// Also moves `summary` on to that of the last batch.
    pub fn load(transaction: &ReadTransaction, summary: &mut Summary) -> Result<Self> {
        let mut journal = Self::default();
        for entry in transaction.open_table(JOURNAL)?.iter()? {
            let batch: Batch = postcard::from_bytes(entry?.1.value())?;
            if batch.follows != summary.position {
                return Err("its journal has a gap".into());
            }
            journal.remember(&batch);
            *summary = batch.summary;
        }
        Ok(journal)
    }

    pub fn create(transaction: &WriteTransaction) -> Result<()> {
        transaction.open_table(JOURNAL)?;
        Ok(())
    }

    fn remember(&mut self, batch: &Batch) {
        for (Blob(key), value) in &batch.writes {
            let value = value.as_ref().map(|Blob(value)| value.clone());
            self.bytes += key.len() + value.as_ref().map_or(0, Bytes::len) + limits::OVERHEAD;
            self.changes.insert(key.clone(), value);
        }
    }

    /// If the journal is then full, the batch is not written, and `transaction` must [`Self::empty`] it.
    pub fn append(&mut self, transaction: &WriteTransaction, batch: &Batch) -> Result<()> {
        let before = self.bytes;
        self.remember(batch);
        if !self.is_full() {
            let room = Vec::with_capacity(self.bytes - before + size_of::<Batch>());
            let bytes = postcard::to_extend(batch, room)?;
            let mut table = transaction.open_table(JOURNAL)?;
            table.insert(batch.summary.position.sequence, &*bytes)?;
        }
        Ok(())
    }

    pub fn is_full(&self) -> bool {
        self.bytes >= limits::JOURNAL || self.changes.len() >= limits::JOURNAL_RECORDS
    }

    /// Gives what `transaction` must now write to the records.
    pub fn empty(&mut self, transaction: &WriteTransaction) -> Result<Changes> {
        transaction.delete_table(JOURNAL)?;
        Self::create(transaction)?;
        Ok(std::mem::take(self).changes)
    }
}
