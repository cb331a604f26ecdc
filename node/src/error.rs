//! Why a node or a client cannot start, or cannot go on.

use std::io;
use std::path::{Path, PathBuf};

use bisim_diversity::Crash;
use bisim_ir::CompileError;

/// Why a node or a client cannot start, or cannot go on.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The settings contradict themselves.
    #[error("{0}")]
    Settings(String),
    /// A plain link would leave the machine.
    #[error(
        "`{0}` is not a loopback address, and without TLS anyone who reaches it could pose as a replica"
    )]
    Exposed(String),
    /// An address cannot be listened on.
    #[error("cannot listen on {0}: {1}")]
    Listen(String, io::Error),
    /// A file cannot be read or written, as on a full disk.
    #[error("cannot {action} `{}`: {error}", path.display())]
    File {
        /// A verb.
        action: &'static str,
        /// The file.
        path: PathBuf,
        /// The cause.
        error: io::Error,
    },
    /// A certificate or a key is unusable.
    #[error("cannot use `{}`: {}", .0.display(), .1)]
    Certificate(PathBuf, String),
    /// Another process has the data folder.
    #[error("`{}` is in use by another process", .0.display())]
    Locked(PathBuf),
    /// A stored file is not as it was written.
    #[error("`{}` is damaged: {}", .0.display(), .1)]
    Damaged(PathBuf, String),
    /// A stored file is of a later release.
    #[error("`{}` is in version {} of its format, which is newer than this release", .0.display(), .1)]
    Newer(PathBuf, u32),
    /// The data folder belongs to another program.
    #[error("`{}` holds the data of another program, or of this one with other parameters", .0.display())]
    OtherProgram(PathBuf),
    /// The data folder belongs to another location.
    #[error("`{}` holds the data of the location `{}`", .0.display(), .1)]
    OtherLocation(PathBuf, String),
    /// The trace lacks steps that the replica has taken.
    #[error("`{}` lacks the first {} steps of this replica, so no trace that goes on from it would replay", .0.display(), .1)]
    ShortTrace(PathBuf, u64),
    /// The program does not compile.
    #[error("cannot compile the program: {0}")]
    Compile(#[from] CompileError),
    /// The replica's panel stopped.
    #[error("the replica stopped: {0}")]
    Crash(#[from] Crash),
    /// The replica has too many timers and messages to itself.
    #[error(
        "the replica stopped: more than {0} of its timers and messages to itself were waiting, which is the limit"
    )]
    Flooded(usize),
    /// The other replicas take this one for crashed.
    #[error("this replica may not rejoin: {0}")]
    Expelled(String),
    /// The operating system refused a thread or a runtime.
    #[error("cannot start a thread: {0}")]
    Thread(io::Error),
}

impl Error {
    /// For `map_err`: `action` failed on the file `path`.
    pub(crate) fn file(action: &'static str, path: &Path) -> impl FnOnce(io::Error) -> Self {
        move |error| Self::File {
            action,
            path: path.to_owned(),
            error,
        }
    }
}
