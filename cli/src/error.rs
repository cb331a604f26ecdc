//! Why a call has no result.

use std::fmt::{self, Display};

use bisim_diversity::Crash;
use bisim_ir::CompileError;
use bisim_system::LoadError;

/// The result of a call into Bisim.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a call has no result. It prints with the cause, and with the place if the mistake is in a file.
#[derive(Clone, PartialEq, Eq, thiserror::Error)]
#[error("{text}")]
pub struct Error {
    kind: ErrorKind,
    text: String,
}

/// What a program can tell about an [`Error`]. The text is for people, and may change.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A file cannot be read, or has a mistake.
    Load,
    /// An argument is wrong, such as the name of a variant or of a location.
    Argument,
    /// A body does not fit its header's type, or the Rust type that was asked for.
    Body,
    /// A snapshot is damaged or belongs to another protocol, or the state is not data.
    Snapshot,
    /// A variant cannot compile the program on this machine.
    Compile,
    /// The program faulted, as by a division by zero. A step that faults has no effect.
    Fault,
    /// The program reached the limit on work, depth or memory.
    Limit,
    /// No more than half of a panel agreed.
    NoMajority,
}

impl Error {
    /// What kind of error it is.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    pub(crate) fn new(kind: ErrorKind, text: impl Display) -> Self {
        let text = text.to_string();
        Self { kind, text }
    }

    // These are not `From`, which would make the internal types part of the interface.

    pub(crate) fn load(error: LoadError) -> Self {
        Self::new(ErrorKind::Load, error.render(false))
    }

    pub(crate) fn compile(error: CompileError) -> Self {
        let text = format!("cannot compile the program: {error}");
        Self::new(ErrorKind::Compile, text)
    }

    pub(crate) fn crash(location: &str, crash: &Crash) -> Self {
        let kind = match crash {
            Crash::FaultAtStart(_) => ErrorKind::Fault,
            Crash::Limit(_) => ErrorKind::Limit,
            Crash::NoMajority => ErrorKind::NoMajority,
        };
        Self::new(kind, format!("`{location}` stopped, because {crash}"))
    }

    pub(crate) fn fault_at_start(location: &str, reason: String) -> Self {
        Self::crash(location, &Crash::FaultAtStart(reason))
    }

    pub(crate) fn fault(location: &str, header: &str, reason: &str) -> Self {
        let text = format!("`{header}` faulted at `{location}`: {reason}");
        Self::new(ErrorKind::Fault, text)
    }
}

/// `unwrap`, and a `main` that returns an error, print this form, so it keeps the lines of a diagnostic.
impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}: {}", self.kind, self.text)
    }
}
