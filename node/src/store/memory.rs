//! Storage for tests, which loses what a real disk may lose.

use std::collections::BTreeMap;
use std::io::{self, Cursor, ErrorKind, Read, Write};
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard};

use super::{Appender, Folder};

/// A folder in memory whose power can be cut. Clones are the same folder.
#[derive(Clone, Default)]
pub struct MemoryFolder(Arc<Mutex<Disk>>);

#[derive(Default)]
struct Disk {
    /// By a number that never changes, as with inodes.
    files: BTreeMap<u64, Contents>,
    created: u64,
    names: BTreeMap<String, u64>,
    synced_names: BTreeMap<String, u64>,
    capacity: Option<usize>,
    ignores_sync: bool,
    is_off: bool,
}

#[derive(Default)]
struct Contents {
    bytes: Vec<u8>,
    synced: usize,
}

impl Disk {
    fn find(&self, name: &str) -> io::Result<u64> {
        Ok(*self.names.get(name).ok_or(ErrorKind::NotFound)?)
    }

    fn contents(&mut self, file: u64) -> io::Result<&mut Contents> {
        Ok(self.files.get_mut(&file).ok_or(ErrorKind::NotFound)?)
    }
}

impl MemoryFolder {
    /// From now on a sync claims success and does nothing.
    pub fn ignore_syncs(&self) {
        self.lock().ignores_sync = true;
    }

    /// From now on a write fails if the files would have more bytes than this.
    pub fn set_capacity(&self, bytes: Option<usize>) {
        self.lock().capacity = bytes;
    }

    /// Fails every later use of this folder, and gives what would be found after a reboot.
    /// `tear` is given the unsynced end of each file, and leaves what of it reached the disk.
    #[must_use]
    pub fn cut_power(&self, mut tear: impl FnMut(&mut Vec<u8>)) -> Self {
        let mut disk = self.lock();
        disk.is_off = true;
        let survivor = |&number: &u64| {
            let contents = &disk.files[&number];
            let (synced, unsynced) = contents.bytes.split_at(contents.synced);
            let mut torn = unsynced.to_vec();
            tear(&mut torn);
            let bytes = [synced, &torn].concat();
            let synced = bytes.len();
            (number, Contents { bytes, synced })
        };
        Self(Arc::new(Mutex::new(Disk {
            files: disk.synced_names.values().map(survivor).collect(),
            names: disk.synced_names.clone(),
            synced_names: disk.synced_names.clone(),
            is_off: false,
            ..*disk
        })))
    }

    fn lock(&self) -> MutexGuard<'_, Disk> {
        self.0.lock().expect("nothing panics under this lock")
    }

    fn powered(&self) -> io::Result<MutexGuard<'_, Disk>> {
        let disk = Some(self.lock()).filter(|disk| !disk.is_off);
        disk.ok_or_else(|| io::Error::other("the power is off"))
    }
}

impl Folder for MemoryFolder {
    fn path(&self) -> &Path {
        Path::new("memory")
    }

    fn spill_folder(&self) -> Option<&Path> {
        None
    }

    fn list(&self) -> io::Result<Vec<String>> {
        Ok(self.powered()?.names.keys().cloned().collect())
    }

    fn read(&self, name: &str) -> io::Result<(Box<dyn Read>, u64)> {
        let disk = self.powered()?;
        let bytes = disk.files[&disk.find(name)?].bytes.clone();
        let length = bytes.len() as u64;
        Ok((Box::new(Cursor::new(bytes)), length))
    }

    fn append(&self, name: &str, keep: u64) -> io::Result<Box<dyn Appender>> {
        let disk = &mut *self.powered()?;
        disk.created += 1;
        let number = *disk.names.entry(name.to_owned()).or_insert(disk.created);
        let contents = disk.files.entry(number).or_default();
        contents.bytes.truncate(keep as usize);
        contents.synced = contents.synced.min(keep as usize);
        let folder = self.clone();
        Ok(Box::new(OpenFile { folder, number }))
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        let mut disk = self.powered()?;
        let number = disk.names.remove(from).ok_or(ErrorKind::NotFound)?;
        disk.names.insert(to.to_owned(), number);
        Ok(())
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        self.powered()?
            .names
            .remove(name)
            .ok_or(ErrorKind::NotFound)?;
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        let disk = &mut *self.powered()?;
        if !disk.ignores_sync {
            disk.synced_names = disk.names.clone();
            let is_named = |number: &u64| disk.names.values().any(|named| named == number);
            disk.files.retain(|number, _| is_named(number));
        }
        Ok(())
    }
}

struct OpenFile {
    folder: MemoryFolder,
    number: u64,
}

impl Write for OpenFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut disk = self.folder.powered()?;
        let used: usize = disk.files.values().map(|file| file.bytes.len()).sum();
        let room = disk
            .capacity
            .map_or(usize::MAX, |all| all.saturating_sub(used));
        if room == 0 {
            return Err(ErrorKind::StorageFull.into());
        }
        disk.contents(self.number)?
            .bytes
            .write(&bytes[..bytes.len().min(room)])
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Appender for OpenFile {
    fn sync(&mut self) -> io::Result<()> {
        let mut disk = self.folder.powered()?;
        if !disk.ignores_sync {
            let contents = disk.contents(self.number)?;
            contents.synced = contents.bytes.len();
        }
        Ok(())
    }
}
