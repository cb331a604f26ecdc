//! The few things that a store asks of a file system.

use std::fs::{self, File, OpenOptions, TryLockError};
use std::io::{self, BufReader, Read, Write};
use std::path::{Path, PathBuf};

use crate::Error;

/// A folder of files that one node has to itself.
pub trait Folder: Send + Sync {
    /// Where it is, for messages.
    fn path(&self) -> &Path;

    /// Where queues may spill to, if not to the system's folder for temporary files.
    fn spill_folder(&self) -> Option<&Path>;

    /// The names of its files.
    fn list(&self) -> io::Result<Vec<String>>;

    /// The contents of a file, and their length.
    fn read(&self, name: &str) -> io::Result<(Box<dyn Read>, u64)>;

    /// Opens or creates a file, cut to its first `keep` bytes.
    fn append(&self, name: &str, keep: u64) -> io::Result<Box<dyn Appender>>;

    /// Replaces `to` in one step.
    fn rename(&self, from: &str, to: &str) -> io::Result<()>;

    /// Removes a file.
    fn remove(&self, name: &str) -> io::Result<()>;

    /// Makes the names of its files survive a loss of power.
    fn sync(&self) -> io::Result<()>;
}

/// The end of a file.
pub trait Appender: Write + Send {
    /// Makes what was written survive a loss of power.
    fn sync(&mut self) -> io::Result<()>;
}

impl Appender for File {
    fn sync(&mut self) -> io::Result<()> {
        self.sync_data()
    }
}

/// A real folder, locked for as long as this lives.
pub struct DiskFolder {
    path: PathBuf,
    _lock: File,
}

impl DiskFolder {
    /// Creates the folder if need be, and locks it.
    pub fn open(path: &Path) -> Result<Self, Error> {
        create_durably(path).map_err(Error::file("create", path))?;
        let lock_path = path.join("lock");
        let lock = OpenOptions::new()
            .create(true)
            .append(true)
            .open(&lock_path);
        let lock = lock.map_err(Error::file("create", &lock_path))?;
        lock.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => Error::Locked(path.to_owned()),
            TryLockError::Error(error) => Error::file("lock", &lock_path)(error),
        })?;
        Ok(Self {
            path: path.to_owned(),
            _lock: lock,
        })
    }
}

/// A new folder lasts only once its parent is synced.
fn create_durably(path: &Path) -> io::Result<()> {
    let path = std::path::absolute(path)?;
    let missing = path
        .ancestors()
        .take_while(|folder| !folder.exists())
        .count();
    fs::create_dir_all(&path)?;
    let mut parents = path.ancestors().skip(1).take(missing);
    parents.try_for_each(|parent| File::open(parent)?.sync_all())
}

impl Folder for DiskFolder {
    fn path(&self) -> &Path {
        &self.path
    }

    fn spill_folder(&self) -> Option<&Path> {
        Some(&self.path)
    }

    fn list(&self) -> io::Result<Vec<String>> {
        let name = |entry: fs::DirEntry| entry.file_name().to_string_lossy().into_owned();
        fs::read_dir(&self.path)?
            .map(|entry| entry.map(name))
            .collect()
    }

    fn read(&self, name: &str) -> io::Result<(Box<dyn Read>, u64)> {
        let file = File::open(self.path.join(name))?;
        let length = file.metadata()?.len();
        Ok((Box::new(BufReader::new(file)), length))
    }

    fn append(&self, name: &str, keep: u64) -> io::Result<Box<dyn Appender>> {
        let file = OpenOptions::new()
            .create(true)
            .append(true)
            .open(self.path.join(name))?;
        file.set_len(keep)?;
        Ok(Box::new(file))
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        fs::rename(self.path.join(from), self.path.join(to))
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        fs::remove_file(self.path.join(name))
    }

    fn sync(&self) -> io::Result<()> {
        File::open(&self.path)?.sync_all()
    }
}
