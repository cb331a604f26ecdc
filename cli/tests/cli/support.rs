use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

/// An empty folder in which to run the command.
pub struct Folder(TempDir);

pub struct Done {
    pub status: i32,
    pub stdout: String,
    pub stderr: String,
}

pub fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("tests/cli")
        .join(name)
}

/// The names of the traces recorded from the original EventML, in order.
pub fn conformance_cases() -> Vec<String> {
    let entries = fs::read_dir(fixture("conformance")).unwrap();
    let files = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap());
    let mut cases: Vec<_> = files
        .filter_map(|file| file.strip_suffix(".jsonl").map(String::from))
        .collect();
    cases.sort();
    assert_eq!(cases.len(), 29);
    cases
}

/// The number of seeds, if a full run was asked for.
pub fn full_run() -> Option<u64> {
    std::env::var("BISIM_SEEDS")
        .ok()
        .map(|count| count.parse().unwrap())
}

impl Folder {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    /// A folder with copies of these fixtures.
    pub fn with(fixtures: &[&str]) -> Self {
        let folder = Self::new();
        for path in fixtures.iter().map(|name| fixture(name)) {
            fs::copy(&path, folder.0.path().join(path.file_name().unwrap())).unwrap();
        }
        folder
    }

    /// A folder with copies of all the fixtures in `directory`.
    pub fn with_all(directory: &str) -> Self {
        let entries = fs::read_dir(fixture(directory)).unwrap();
        let paths: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
        Self::with(
            &paths
                .iter()
                .map(|path| path.to_str().unwrap())
                .collect::<Vec<_>>(),
        )
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        // A copy of a fixture may be read-only.
        let _ = fs::remove_file(self.path(name));
        fs::write(self.path(name), contents).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    /// `line` is split at spaces.
    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_bisim"));
        command
            .args(line.split_whitespace())
            .current_dir(self.0.path());
        command
    }

    /// Runs the command, which must exit with `status`.
    #[track_caller]
    pub fn expect(&self, status: i32, line: &str) -> Done {
        let output = self.command(line).output().unwrap();
        let done = Done {
            status: output.status.code().unwrap_or(-1),
            stdout: String::from_utf8(output.stdout).unwrap(),
            stderr: String::from_utf8(output.stderr).unwrap(),
        };
        assert_eq!(
            done.status, status,
            "bisim {line}\n{}{}",
            done.stdout, done.stderr
        );
        done
    }

    #[track_caller]
    pub fn json(&self, status: i32, line: &str) -> Value {
        serde_json::from_str(&self.expect(status, &format!("{line} --json")).stdout).unwrap()
    }
}

#[track_caller]
pub fn assert_mentions(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "no `{part}` in:\n{text}");
    }
}

pub fn length(list: &Value) -> usize {
    list.as_array().unwrap().len()
}
