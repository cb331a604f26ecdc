//! A node's data folder: a snapshot, and a log of what happened since.
//!
//! Generation N has `snapshot-N` and `log-N`. A log is created before the log that it continues ends, and
//! before its snapshot is written, so a file that is missing is always damage.

mod folder;
mod groups;
mod memory;
mod record;

use std::io;
use std::sync::Arc;
use std::thread::{self, JoinHandle};

pub use folder::{Appender, DiskFolder, Folder};
pub(crate) use groups::Group;
use groups::{FILE_HEAD, Reader, Writer};
pub use memory::MemoryFolder;
pub(crate) use record::{Owner, Record};

use crate::Error;
use crate::net::Backlog;

/// The program as IR text, which lets the folder be opened whatever becomes of its specification.
const PROGRAM: &str = "program.ir";
const LOG: &str = "log-";
const SNAPSHOT: &str = "snapshot-";

/// What a snapshot will hold.
pub(crate) struct Image {
    pub records: Group,
    /// These may be large and on disk, so they are read only as they are written.
    pub backlogs: Vec<(Arc<str>, Backlog)>,
}

/// Whoever is rebuilt from a folder.
pub(crate) trait Rebuild {
    /// The inner error says why the record makes no sense here.
    fn apply(&mut self, record: Record<'_>) -> Result<Result<(), &'static str>, Error>;
    fn end_group(&mut self) -> Result<(), Error>;
}

pub(crate) struct Store {
    folder: Arc<dyn Folder>,
    generation: u64,
    log: Writer,
    /// What the next commit writes.
    pub group: Group,
    /// Whether the last group is empty, so that damage to any record is known for what it is.
    is_sealed: bool,
    /// Since the latest snapshot.
    pub log_bytes: u64,
    /// The size of the latest snapshot.
    snapshot_bytes: u64,
    /// Gives that of the next.
    writing: Option<JoinHandle<Result<u64, Error>>>,
}

impl Store {
    /// Fills a folder in which [`Store::recover`] found nothing.
    pub fn create(folder: Arc<dyn Folder>, program: &str, image: Image) -> Result<Self, Error> {
        let write_program = || {
            let mut file = folder.append(PROGRAM, 0)?;
            file.write_all(program.as_bytes())?;
            file.sync()
        };
        write_program().map_err(Error::file("write", &folder.path().join(PROGRAM)))?;
        let log = Writer::create(&*folder, &format!("{LOG}0"), |_| Ok(()))?;
        let snapshot_bytes = write_snapshot(&*folder, 0, image)?;
        Ok(Self::new(folder, 0, log, 0, snapshot_bytes))
    }

    /// Gives `node` every record from the latest snapshot on. A folder that is refused is left as it was.
    pub fn recover(folder: Arc<dyn Folder>, node: &mut dyn Rebuild) -> Result<Option<Self>, Error> {
        let names = folder.list().map_err(Error::file("read", folder.path()))?;
        let logs_from = |first| generations(&names, LOG).filter(move |&log| log >= first);
        let Some(oldest) = generations(&names, SNAPSHOT).max() else {
            require_unused(&*folder, logs_from(0), 0, "its snapshot is missing")?;
            return Ok(None);
        };
        let mut snapshot = Reader::open(&*folder, &format!("{SNAPSHOT}{oldest}"))?;
        if !replay(&mut snapshot, node)? {
            return Err(snapshot.broken());
        }
        let (mut generation, mut log_bytes) = (oldest, 0);
        let last = loop {
            let mut log = Reader::open(&*folder, &format!("{LOG}{generation}"))?;
            let is_continued = replay(&mut log, node)?;
            log_bytes += log.position.offset;
            if !is_continued {
                break log;
            }
            generation += 1;
        };
        let name = format!("{LOG}{generation}");
        let cut_short = format!("`{name}` is cut short");
        require_unused(
            &*folder,
            logs_from(generation + 1),
            generation + 1,
            &cut_short,
        )?;

        let path = folder.path().join(&name);
        if let torn @ 1.. = last.length - last.position.offset {
            tracing::warn!("cut a torn tail of {torn} bytes from `{}`", path.display());
        }
        // What was read may have been in the page cache alone, and its outputs are about to leave.
        let resume = || {
            let mut log = Writer::resume(&*folder, &name, last.position)?;
            log.sync()?;
            folder.sync().map(|()| log)
        };
        let log = resume().map_err(Error::file("write", &path))?;
        remove_before(&*folder, oldest)?;
        Ok(Some(Self::new(
            folder,
            generation,
            log,
            log_bytes,
            snapshot.length,
        )))
    }

    fn new(
        folder: Arc<dyn Folder>,
        generation: u64,
        log: Writer,
        log_bytes: u64,
        snapshot_bytes: u64,
    ) -> Self {
        Self {
            folder,
            generation,
            log,
            group: Group::default(),
            is_sealed: false,
            log_bytes,
            snapshot_bytes,
            writing: None,
        }
    }

    /// Makes the records in `group` durable.
    pub fn commit(&mut self) -> Result<(), Error> {
        match self.group.is_empty() {
            true => Ok(()),
            false => self.write_group(),
        }
    }

    /// Follows the last records with an empty group, after which they cannot be taken for a torn tail.
    pub fn seal(&mut self) -> Result<(), Error> {
        self.commit()?;
        match self.is_sealed {
            true => Ok(()),
            false => self.write_group(),
        }
    }

    fn write_group(&mut self) -> Result<(), Error> {
        let before = self.log.position.offset;
        self.is_sealed = self.group.is_empty();
        if let Err(error) = self
            .log
            .write(&mut self.group)
            .and_then(|()| self.log.sync())
        {
            let path = self.folder.path().join(format!("{LOG}{}", self.generation));
            return Err(Error::file("write", &path)(error));
        }
        self.log_bytes += self.log.position.offset - before;
        Ok(())
    }

    /// Whether the log is longer than `least` and than the latest snapshot, which keeps the cost of snapshots linear.
    pub fn wants_snapshot(&mut self, least: u64) -> Result<bool, Error> {
        if self.writing.as_ref().is_some_and(JoinHandle::is_finished) {
            self.finish_snapshot()?;
        }
        Ok(self.writing.is_none() && self.log_bytes > least.max(self.snapshot_bytes))
    }

    /// Asks for no snapshot until the log has doubled.
    pub fn postpone_snapshot(&mut self) {
        self.snapshot_bytes = 2 * self.log_bytes;
    }

    /// Begins a new log, and writes in the background the snapshot that makes the older files needless.
    pub fn snapshot(&mut self, image: Image) -> Result<(), Error> {
        let generation = self.generation + 1;
        let next = Writer::create(&*self.folder, &format!("{LOG}{generation}"), |_| Ok(()))?;
        self.group.push(&Record::End);
        self.commit()?;
        (self.generation, self.log, self.log_bytes) = (generation, next, 0);
        let folder = self.folder.clone();
        let write = move || write_snapshot(&*folder, generation, image);
        self.writing = Some(thread::Builder::new().spawn(write).map_err(Error::Thread)?);
        Ok(())
    }

    /// Waits for a snapshot that is being written.
    pub fn finish_snapshot(&mut self) -> Result<(), Error> {
        if let Some(writing) = self.writing.take() {
            self.snapshot_bytes = writing.join().expect("writing a snapshot does not panic")?;
        }
        Ok(())
    }
}

impl Drop for Store {
    fn drop(&mut self) {
        // The folder must be left alone before another node has it. Without this snapshot the logs still hold everything.
        let _ = self.finish_snapshot();
    }
}

fn generations(names: &[String], kind: &'static str) -> impl Iterator<Item = u64> {
    names.iter().filter_map(move |name| {
        let number: u32 = name.strip_prefix(kind)?.parse().ok()?;
        (*name == format!("{kind}{number}")).then_some(u64::from(number))
    })
}

/// Of `logs`, a crash may have left the one of generation `next`, if it is empty.
fn require_unused(
    folder: &dyn Folder,
    logs: impl Iterator<Item = u64>,
    next: u64,
    otherwise: &str,
) -> Result<(), Error> {
    for log in logs {
        if log != next || Reader::open(folder, &format!("{LOG}{log}"))?.length > FILE_HEAD as u64 {
            return Err(Error::Damaged(
                folder.path().to_owned(),
                otherwise.to_owned(),
            ));
        }
    }
    Ok(())
}

/// Says whether the file has its [`Record::End`].
fn replay(file: &mut Reader, node: &mut dyn Rebuild) -> Result<bool, Error> {
    while let Some(group) = file.next()? {
        let (mut unread, mut has_ended) = (&group[..], false);
        while !unread.is_empty() && !has_ended {
            let parsed = postcard::take_from_bytes(unread);
            let (record, rest) = parsed.map_err(|_| file.damaged("a record is malformed"))?;
            has_ended = matches!(record, Record::End);
            node.apply(record)?.map_err(|why| file.damaged(why))?;
            unread = rest;
        }
        node.end_group()?;
        if has_ended {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Gives its size.
fn write_snapshot(folder: &dyn Folder, generation: u64, image: Image) -> Result<u64, Error> {
    let Image {
        mut records,
        backlogs,
    } = image;
    let fill = |file: &mut Writer| -> io::Result<()> {
        for (peer, backlog) in &backlogs {
            backlog.each(|messages| {
                records.push(&Record::Queued { peer, messages });
                file.write(&mut records)
            })?;
        }
        records.push(&Record::End);
        file.write(&mut records)
    };
    let written = Writer::create(folder, &format!("{SNAPSHOT}{generation}"), fill)?;
    remove_before(folder, generation)?;
    Ok(written.position.offset)
}

/// Removes the files that the snapshot of `generation` has replaced, and drafts that a crash left of them.
fn remove_before(folder: &dyn Folder, generation: u64) -> Result<(), Error> {
    let remove = || {
        folder.list()?.iter().try_for_each(|name| {
            let finished = [name.trim_end_matches(".new").to_owned()];
            let mut numbers = generations(&finished, LOG).chain(generations(&finished, SNAPSHOT));
            match numbers.any(|number| number < generation) {
                true => folder.remove(name),
                false => Ok(()),
            }
        })
    };
    remove().map_err(Error::file("clear old files from", folder.path()))
}
