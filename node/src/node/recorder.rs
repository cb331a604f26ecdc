//! A node's trace. It starts at the replica's first step, also across restarts, so that `replay` can follow it.

use std::fs::{File, OpenOptions};
use std::io::{self, BufRead, BufReader, BufWriter, Write};
use std::path::{Path, PathBuf};

use crate::Error;

pub(super) struct Recorder {
    path: PathBuf,
    file: BufWriter<File>,
}

impl Recorder {
    /// Keeps the first `steps` lines. Those after them are in the log, and are written again as it replays.
    pub fn open(path: &Path, steps: u64) -> Result<Self, Error> {
        let open = || -> io::Result<Option<File>> {
            if steps == 0 {
                return File::create(path).map(Some);
            }
            let file = match OpenOptions::new().read(true).append(true).open(path) {
                Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
                opened => opened?,
            };
            let (mut lines, mut line, mut length) = (BufReader::new(&file), Vec::new(), 0);
            for _ in 0..steps {
                line.clear();
                length += lines.read_until(b'\n', &mut line)? as u64;
                if !line.ends_with(b"\n") {
                    return Ok(None);
                }
            }
            file.set_len(length).map(|()| Some(file))
        };
        let file = open().map_err(Error::file("write", path))?;
        Ok(Self {
            file: BufWriter::new(file.ok_or_else(|| Error::ShortTrace(path.to_owned(), steps))?),
            path: path.to_owned(),
        })
    }

    pub fn write(&mut self, mut line: String) -> Result<(), Error> {
        // In one piece, so that a process that is killed leaves whole lines.
        line.push('\n');
        self.file
            .write_all(line.as_bytes())
            .map_err(Error::file("write", &self.path))
    }

    pub fn flush(&mut self) -> Result<(), Error> {
        self.file.flush().map_err(Error::file("write", &self.path))
    }

    /// For when the log is about to forget the steps so far.
    pub fn sync(&mut self) -> Result<(), Error> {
        self.flush()?;
        match self.file.get_ref().sync_data() {
            // A pipe or a device has nothing to sync.
            Err(error) if error.kind() == io::ErrorKind::InvalidInput => Ok(()),
            synced => synced.map_err(Error::file("write", &self.path)),
        }
    }
}
