//! A trace that is being written.

use std::fs::{self, File};
use std::io::{self, BufWriter, ErrorKind, Write};
use std::path::{Path, PathBuf};

use bisim_trace::{Line, Schema};

use crate::outcome::Failure;
use crate::terminal;

pub struct TraceFile {
    path: PathBuf,
    file: BufWriter<File>,
}

impl TraceFile {
    pub fn new(path: &Path, file: File) -> Self {
        Self {
            path: path.to_owned(),
            file: BufWriter::new(file),
        }
    }

    /// A new file in `folder`. A finding must not be lost, so if that fails, it is a temporary one.
    pub fn for_finding(folder: &Path, stem: &str) -> Result<Self, Failure> {
        let created = create_beside_others(folder, stem).or_else(|error| {
            terminal::warn(format!("cannot write to `{}`: {error}", folder.display()));
            create_beside_others(&std::env::temp_dir(), stem)
        });
        created.map_err(|error| Failure::writing(folder, error))
    }

    /// The file that was asked for. If there is none, or it cannot be written, a new one in this folder.
    pub fn at_or_here(path: Option<&Path>, stem: &str) -> Result<Self, Failure> {
        if let Some(path) = path {
            match File::create(path) {
                Ok(file) => return Ok(Self::new(path, file)),
                Err(error) => {
                    terminal::warn(format!("cannot write to `{}`: {error}", path.display()))
                }
            }
        }
        Self::for_finding(".".as_ref(), stem)
    }

    pub fn write(&mut self, schema: &Schema, line: &Line) -> Result<(), Failure> {
        writeln!(self.file, "{}", schema.line_json(line))
            .map_err(|error| Failure::writing(&self.path, error))
    }

    pub fn finish(mut self) -> Result<PathBuf, Failure> {
        self.file
            .flush()
            .map_err(|error| Failure::writing(&self.path, error))?;
        Ok(self.path)
    }
}

/// Creates `STEM.jsonl`, or if that exists, `STEM-2.jsonl` and so on.
fn create_beside_others(folder: &Path, stem: &str) -> io::Result<TraceFile> {
    fs::create_dir_all(folder)?;
    let mut path = folder.join(format!("{stem}.jsonl"));
    let mut number = 1;
    loop {
        match File::create_new(&path) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => number += 1,
            created => return Ok(TraceFile::new(&path, created?)),
        }
        path = folder.join(format!("{stem}-{number}.jsonl"));
    }
}
