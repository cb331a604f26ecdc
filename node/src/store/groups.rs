//! The file format of logs and snapshots: checksummed groups of records. Integers are little-endian, and sums are CRC-32.
//!
//! | Part | Layout |
//! |---|---|
//! | File head | `bisimlog`, the version (4 bytes), a random salt (4), and the sum of those (4) |
//! | Group | The length of its records (8), their sum (4), the sum of the salt, the group's offset and those two (4), and the records |
//!
//! The salt and the offset keep a message, or a stale block of the disk, from passing for a group.

use std::io::{self, Read};
use std::path::PathBuf;

use bytes::{Buf, BufMut};

use super::record::Record;
use super::{Appender, Folder};
use crate::Error;

const MAGIC: &[u8; 8] = b"bisimlog";
const VERSION: u32 = 1;
pub(super) const FILE_HEAD: usize = 20;
const GROUP_HEAD: usize = 16;

/// Records that reach the disk together or not at all.
pub(crate) struct Group(Vec<u8>);

impl Default for Group {
    fn default() -> Self {
        Self(vec![0; GROUP_HEAD])
    }
}

impl Group {
    pub fn push(&mut self, record: &Record<'_>) {
        postcard::to_io(record, &mut self.0).expect("a vector takes every record");
    }

    pub fn is_empty(&self) -> bool {
        self.0.len() == GROUP_HEAD
    }
}

/// A place between two groups of one file.
#[derive(Clone, Copy)]
pub(super) struct Position {
    salt: u32,
    pub offset: u64,
}

impl Position {
    fn head(self, length: u64, sum: u32) -> [u8; GROUP_HEAD] {
        let mut head = [0; GROUP_HEAD];
        (&mut head[..]).put_u64_le(length);
        (&mut head[8..]).put_u32_le(sum);
        let mut hasher = crc32fast::Hasher::new();
        hasher.update(&self.salt.to_le_bytes());
        hasher.update(&self.offset.to_le_bytes());
        hasher.update(&head[..12]);
        (&mut head[12..]).put_u32_le(hasher.finalize());
        head
    }

    /// The length and the sum of the records, if `bytes` start with the head of a group that belongs here.
    fn parse(self, bytes: &[u8]) -> Option<(u64, u32)> {
        let mut fields = bytes.get(..GROUP_HEAD)?;
        let (length, sum) = (fields.get_u64_le(), fields.get_u32_le());
        bytes
            .starts_with(&self.head(length, sum))
            .then_some((length, sum))
    }

    fn after(self, bytes: usize) -> Self {
        let offset = self.offset + bytes as u64;
        Self { offset, ..self }
    }
}

pub(super) struct Writer {
    file: Box<dyn Appender>,
    pub position: Position,
}

impl Writer {
    /// Creates `name`, which appears only when it holds all that `fill` writes.
    pub fn create(
        folder: &dyn Folder,
        name: &str,
        fill: impl FnOnce(&mut Self) -> io::Result<()>,
    ) -> Result<Self, Error> {
        let salt = crate::network::random() as u32;
        let mut head = MAGIC.to_vec();
        head.put_u32_le(VERSION);
        head.put_u32_le(salt);
        head.put_u32_le(crc32fast::hash(&head));
        let create = || {
            let draft = format!("{name}.new");
            let mut writer = Self {
                file: folder.append(&draft, 0)?,
                position: Position {
                    salt,
                    offset: FILE_HEAD as u64,
                },
            };
            writer.file.write_all(&head)?;
            fill(&mut writer)?;
            writer.sync()?;
            folder.rename(&draft, name)?;
            folder.sync().map(|()| writer)
        };
        create().map_err(Error::file("write", &folder.path().join(name)))
    }

    /// Goes on at `position`, and cuts what follows it.
    pub fn resume(folder: &dyn Folder, name: &str, position: Position) -> io::Result<Self> {
        let file = folder.append(name, position.offset)?;
        Ok(Self { file, position })
    }

    /// Leaves `group` empty.
    pub fn write(&mut self, group: &mut Group) -> io::Result<()> {
        let (head, records) = group.0.split_at_mut(GROUP_HEAD);
        head.copy_from_slice(
            &self
                .position
                .head(records.len() as u64, crc32fast::hash(records)),
        );
        self.file.write_all(&group.0)?;
        self.position = self.position.after(group.0.len());
        group.0.truncate(GROUP_HEAD);
        group.0.shrink_to(1 << 20);
        Ok(())
    }

    pub fn sync(&mut self) -> io::Result<()> {
        self.file.sync()
    }
}

pub(super) struct Reader {
    path: PathBuf,
    file: Box<dyn Read>,
    pub length: u64,
    /// After the last whole group.
    pub position: Position,
}

impl Reader {
    pub fn open(folder: &dyn Folder, name: &str) -> Result<Self, Error> {
        let path = folder.path().join(name);
        let (file, length) = folder.read(name).map_err(|error| match error.kind() {
            io::ErrorKind::NotFound => {
                Error::Damaged(folder.path().to_owned(), format!("`{name}` is missing"))
            }
            _ => Error::file("read", &path)(error),
        })?;
        let position = Position {
            salt: 0,
            offset: FILE_HEAD as u64,
        };
        let mut reader = Self {
            path,
            file,
            length,
            position,
        };
        let mut head = Vec::new();
        reader.read(FILE_HEAD as u64, &mut head)?;
        let Some(mut fields) = head.strip_prefix(MAGIC).filter(|_| head.len() == FILE_HEAD) else {
            return Err(reader.damaged("it does not start as Bisim's logs and snapshots do"));
        };
        let (version, salt, sum) = (
            fields.get_u32_le(),
            fields.get_u32_le(),
            fields.get_u32_le(),
        );
        if sum != crc32fast::hash(&head[..FILE_HEAD - 4]) {
            return Err(reader.damaged("its first bytes fail their checksum"));
        }
        if version != VERSION {
            return Err(Error::Newer(reader.path, version));
        }
        reader.position.salt = salt;
        Ok(reader)
    }

    /// The records of the next group, or none at the end of the file or at a torn tail.
    pub fn next(&mut self) -> Result<Option<Vec<u8>>, Error> {
        let mut bytes = Vec::new();
        self.read(GROUP_HEAD as u64, &mut bytes)?;
        if let Some((length, sum)) = self.position.parse(&bytes) {
            self.read(length, &mut bytes)?;
            let records = &bytes[GROUP_HEAD..];
            if records.len() as u64 == length && crc32fast::hash(records) == sum {
                self.position = self.position.after(bytes.len());
                bytes.drain(..GROUP_HEAD);
                return Ok(Some(bytes));
            }
        }
        // A group is begun only when the one before it is synced, so only the last can be torn.
        self.read(u64::MAX, &mut bytes)?;
        let starts_a_group = |at: usize| {
            let head = self.position.after(at).parse(&bytes[at..]);
            head.is_some_and(|(length, _)| length < 1 << 40)
        };
        match (1..bytes.len()).any(starts_a_group) {
            true => Err(self.broken()),
            false => Ok(None),
        }
    }

    /// The error for a group that should have been whole.
    pub fn broken(&self) -> Error {
        let offset = self.position.offset;
        self.damaged(&format!(
            "the records at byte {offset} are cut short or fail their checksum"
        ))
    }

    pub fn damaged(&self, why: &str) -> Error {
        Error::Damaged(self.path.clone(), why.to_owned())
    }

    fn read(&mut self, most: u64, bytes: &mut Vec<u8>) -> Result<(), Error> {
        let read = self.file.by_ref().take(most).read_to_end(bytes);
        read.map(drop).map_err(Error::file("read", &self.path))
    }
}
