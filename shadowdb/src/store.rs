//! A member's disk: one `redb` file, with the records and what the member knows of them.

use std::fs::{self, File, TryLockError};
use std::ops::Bound;
use std::path::Path;

use bytes::Bytes;
use rand::TryRngCore;
use rand::rngs::OsRng;
use redb::{
    Builder, Database, Durability, ReadOnlyTable, ReadableDatabase, ReadableTable, StorageBackend,
    TableDefinition, WriteTransaction,
};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::configuration::{Configuration, DiskId, Standing};
use crate::journal::{Changes, Journal};
use crate::{Error, limits};

const FORMAT: u32 = 1;
const FILE: &str = "data.redb";

/// Everything that is replicated, but for what the journal has changed since. `transaction::draft` lays out the keys.
const RECORDS: TableDefinition<&[u8], &[u8]> = TableDefinition::new("records");
/// A snapshot on its way in. The old records stay whole until it replaces them.
const INCOMING: TableDefinition<&[u8], &[u8]> = TableDefinition::new("incoming");
/// `format`, `name`, `standing` and the `summary` of the records, each in postcard.
const NOTES: TableDefinition<&str, &[u8]> = TableDefinition::new("notes");

pub(crate) type Records = ReadOnlyTable<&'static [u8], &'static [u8]>;
pub(crate) type Result<T> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// Bytes that serde copies at once, and not one by one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Blob(pub Bytes);

impl Serialize for Blob {
    fn serialize<S: serde::Serializer>(&self, to: S) -> std::result::Result<S::Ok, S::Error> {
        to.serialize_bytes(&self.0)
    }
}

impl<'de> Deserialize<'de> for Blob {
    fn deserialize<D: serde::Deserializer<'de>>(from: D) -> std::result::Result<Self, D::Error> {
        <&[u8]>::deserialize(from).map(|bytes| Self(Bytes::copy_from_slice(bytes)))
    }
}

/// A record's key, and its new value or none.
pub(crate) type Write = (Blob, Option<Blob>);

/// The latest transaction that wrote. Only one primary numbers transactions in an incarnation, so members at the
/// same position have the same records.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Position {
    pub incarnation: u64,
    pub sequence: u64,
}

/// What is known of the records without reading them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Summary {
    pub position: Position,
    /// The commit notice: every seat holder has stored the transactions up to this number.
    pub committed: u64,
    pub keys: u64,
    /// How many transactions have had an id.
    pub receipts: u64,
}

/// The net effect of consecutive transactions.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Batch {
    pub follows: Position,
    pub writes: Vec<Write>,
    pub summary: Summary,
}

/// The data of one member.
pub struct Store {
    database: Database,
    pub(crate) place: String,
    pub(crate) name: String,
    pub(crate) standing: Standing,
    pub(crate) summary: Summary,
    journal: Journal,
    /// The bytes of a snapshot that were staged since the last sync.
    unsynced: usize,
    _lock: Option<File>,
}

fn builder() -> Builder {
    let mut builder = Builder::new();
    builder
        .set_cache_size(limits::CACHE)
        .set_check_integrity_on_open(true);
    builder
}

fn note(transaction: &WriteTransaction, name: &str, value: &impl Serialize) -> Result<()> {
    let bytes = postcard::to_stdvec(value)?;
    transaction.open_table(NOTES)?.insert(name, &*bytes)?;
    Ok(())
}

fn noted<T: DeserializeOwned>(database: &Database, name: &str) -> Result<T> {
    let notes = database.begin_read()?.open_table(NOTES)?;
    let bytes = notes.get(name)?.ok_or("it is not ShadowDB's")?;
    Ok(postcard::from_bytes(bytes.value())?)
}

fn write_all<'a>(
    transaction: &WriteTransaction,
    table: TableDefinition<&[u8], &[u8]>,
    writes: impl Iterator<Item = (&'a Bytes, Option<&'a Bytes>)>,
) -> Result<()> {
    let mut table = transaction.open_table(table)?;
    for (key, value) in writes {
        match value {
            Some(value) => table.insert(&**key, &**value)?,
            None => table.remove(&**key)?,
        };
    }
    Ok(())
}

/// Makes a database the disk of a member that has no group yet.
fn label(database: &Database, name: &str, summary: Summary) -> Result<()> {
    let standing = Standing {
        disk: DiskId(OsRng.try_next_u64()?),
        configuration: None,
        synced: 0,
    };
    let transaction = database.begin_write()?;
    transaction.open_table(RECORDS)?;
    Journal::create(&transaction)?;
    note(&transaction, "format", &FORMAT)?;
    note(&transaction, "name", &name)?;
    note(&transaction, "standing", &standing)?;
    note(&transaction, "summary", &summary)?;
    Ok(transaction.commit()?)
}

fn failure(place: &str, cause: impl ToString) -> Error {
    Error::Storage {
        place: place.to_owned(),
        cause: cause.to_string(),
    }
}

impl Store {
    /// Opens the data folder of the member `name`, or makes it.
    pub fn open(folder: &Path, name: &str) -> std::result::Result<Self, Error> {
        let store = Self::in_folder(folder, Some(name))?;
        store.belonging_to(name)
    }

    /// The same, on any storage.
    pub fn on(backend: impl StorageBackend, name: &str) -> std::result::Result<Self, Error> {
        let place = format!("the storage of `{name}`");
        let open = || {
            let is_new = backend.len()? == 0;
            let database = builder().create_with_backend(backend)?;
            if is_new {
                label(&database, name, Summary::default())?;
            }
            Self::load(database, &place, None)
        };
        let store = open().map_err(|cause| failure(&place, cause))?;
        store.belonging_to(name)
    }

    /// Makes a data folder forget its group, so that it can found a new one as the member `name`. Returns how many keys it has.
    pub fn detach(folder: &Path, name: &str) -> std::result::Result<u64, Error> {
        let mut store = Self::in_folder(folder, None)?;
        let mut relabel = || {
            let transaction = store.database.begin_write()?;
            store.fold(&transaction)?;
            transaction.commit()?;
            label(&store.database, name, store.summary)
        };
        relabel().map_err(|why| failure(&store.place, why))?;
        Ok(store.summary.keys)
    }

    fn in_folder(folder: &Path, create_for: Option<&str>) -> std::result::Result<Self, Error> {
        let (place, file) = (format!("`{}`", folder.display()), folder.join(FILE));
        let open = || {
            if create_for.is_none() && !file.try_exists()? {
                return Err(format!("it has no `{FILE}`").into());
            }
            fs::create_dir_all(folder)?;
            let lock = File::create(folder.join("lock"))?;
            match lock.try_lock() {
                Err(TryLockError::WouldBlock) => return Ok(None),
                other => other?,
            }
            if let Some(name) = create_for
                && !file.try_exists()?
            {
                // A crash must leave a labelled file or none.
                let unfinished = file.with_extension("new");
                File::create(&unfinished)?;
                label(&builder().create(&unfinished)?, name, Summary::default())?;
                fs::rename(unfinished, &file)?;
                for made in folder.canonicalize()?.ancestors().take(3) {
                    File::open(made).map_or(Ok(()), |made| made.sync_all())?;
                }
            }
            let database = builder().open(&file);
            let database = database.map_err(|cause| format!("`{FILE}` is unreadable: {cause}"))?;
            Self::load(database, &place, Some(lock)).map(Some)
        };
        let store = open().map_err(|cause| failure(&place, cause))?;
        store.ok_or_else(|| bisim_node::Error::Locked(folder.to_owned()).into())
    }

    fn load(database: Database, place: &str, lock: Option<File>) -> Result<Self> {
        let format: u32 = noted(&database, "format")?;
        if format != FORMAT {
            let cause = format!("it has format {format}, and this release reads format {FORMAT}");
            return Err(cause.into());
        }
        let mut summary = noted(&database, "summary")?;
        let journal = Journal::load(&database.begin_read()?, &mut summary)?;
        Ok(Self {
            place: place.to_owned(),
            name: noted(&database, "name")?,
            standing: noted(&database, "standing")?,
            summary,
            journal,
            unsynced: 0,
            _lock: lock,
            database,
        })
    }

    fn belonging_to(self, name: &str) -> std::result::Result<Self, Error> {
        if self.name == name {
            return Ok(self);
        }
        let cause = format!("it belongs to `{}`, and not to `{name}`", self.name);
        Err(failure(&self.place, cause))
    }

    pub(crate) fn records(&self) -> Result<Records> {
        Ok(self.database.begin_read()?.open_table(RECORDS)?)
    }

    /// What has been written over the records.
    pub(crate) fn recent(&self) -> &Changes {
        &self.journal.changes
    }

    fn fold(&mut self, transaction: &WriteTransaction) -> Result<()> {
        let changes = self.journal.empty(transaction)?;
        let writes = changes.iter().map(|(key, value)| (key, value.as_ref()));
        write_all(transaction, RECORDS, writes)?;
        note(transaction, "summary", &self.summary)
    }

    /// Stores a batch, and syncs.
    pub(crate) fn apply(&mut self, batch: &Batch) -> Result<()> {
        if batch.follows != self.summary.position {
            return Err("a batch does not follow what it holds".into());
        }
        let transaction = self.database.begin_write()?;
        self.journal.append(&transaction, batch)?;
        self.summary = batch.summary;
        if self.journal.is_full() {
            self.fold(&transaction)?;
        }
        Ok(transaction.commit()?)
    }

    /// Leaves every earlier incarnation for good, and syncs. It empties the journal, so a snapshot is the records alone.
    pub(crate) fn adopt(&mut self, configuration: Configuration) -> Result<Standing> {
        let is_detached =
            self.standing.configuration.is_none() && self.summary.position != Position::default();
        // Its keys would be replaced by the founder's, or worse, its position taken for the same as theirs.
        if is_detached && configuration.founder != self.standing.disk {
            return Err(
                "it was detached to found a group, and this group has another founder".into(),
            );
        }
        let primary = &configuration.primary;
        if primary.name == self.name && primary.disk == self.standing.disk {
            self.standing.synced = configuration.incarnation;
        }
        self.standing.configuration = Some(configuration);
        let transaction = self.database.begin_write()?;
        transaction.delete_table(INCOMING)?;
        self.fold(&transaction)?;
        note(&transaction, "standing", &self.standing)?;
        transaction.commit()?;
        Ok(self.standing.clone())
    }

    /// The next piece of a snapshot, which is empty at the end.
    pub(crate) fn chunk(&self, after: Option<&[u8]>) -> Result<Vec<Write>> {
        let records = self.records()?;
        let start = after.map_or(Bound::Unbounded, Bound::Excluded);
        let (mut chunk, mut size) = (Vec::new(), 0);
        for record in records.range((start, Bound::Unbounded))? {
            let (key, value) = record?;
            let [key, value] = [key.value(), value.value()].map(Bytes::copy_from_slice);
            size += key.len() + value.len() + limits::OVERHEAD;
            chunk.push((Blob(key), Some(Blob(value))));
            if size >= limits::CHUNK {
                break;
            }
        }
        Ok(chunk)
    }

    /// Puts a piece of a snapshot aside.
    pub(crate) fn stage(&mut self, chunk: &[Write]) -> Result<()> {
        let mut transaction = self.database.begin_write()?;
        // Syncing now and then bounds what `redb` keeps about unsynced pages, and the time of the last sync.
        self.unsynced += limits::CHUNK;
        if self.unsynced < limits::CACHE / 2 {
            transaction.set_durability(Durability::None)?;
        } else {
            self.unsynced = 0;
        }
        let writes = chunk.iter();
        let writes = writes.map(|(Blob(key), value)| (key, value.as_ref().map(|value| &value.0)));
        write_all(&transaction, INCOMING, writes)?;
        Ok(transaction.commit()?)
    }

    /// Records that this member has its primary's state, and syncs. With a summary, that state is the staged snapshot.
    pub(crate) fn join(&mut self, snapshot: Option<Summary>) -> Result<Standing> {
        let transaction = self.database.begin_write()?;
        if let Some(summary) = snapshot {
            transaction.open_table(INCOMING)?;
            transaction.delete_table(RECORDS)?;
            transaction.rename_table(INCOMING, RECORDS)?;
            note(&transaction, "summary", &summary)?;
            self.summary = summary;
        }
        self.standing.synced = self.standing.incarnation();
        note(&transaction, "standing", &self.standing)?;
        transaction.commit()?;
        Ok(self.standing.clone())
    }
}
