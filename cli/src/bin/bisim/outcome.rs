//! How a command ends.

use std::io;
use std::path::Path;
use std::process::ExitCode;

use bisim_ir::CompileError;
use bisim_sim::SimError;
use bisim_system::LoadError;

use crate::terminal;

/// The exit status.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    Well = 0,
    Finding = 1,
    BadInput = 2,
    NoVerdict = 3,
}

impl Status {
    /// A finding stands, whatever a limit kept from being checked.
    pub fn of(found_something: bool, reached_a_limit: bool) -> Self {
        match (found_something, reached_a_limit) {
            (true, _) => Self::Finding,
            (false, true) => Self::NoVerdict,
            (false, false) => Self::Well,
        }
    }
}

impl From<Status> for ExitCode {
    fn from(status: Status) -> Self {
        Self::from(status as u8)
    }
}

/// Why a command has no result.
pub struct Failure {
    error: LoadError,
    status: Status,
}

impl Failure {
    pub fn new(title: impl Into<String>) -> Self {
        LoadError::plain(title, None).into()
    }

    pub fn with_help(title: impl Into<String>, help: impl Into<String>) -> Self {
        LoadError::plain(title, Some(help.into())).into()
    }

    pub fn at_limit(title: impl Into<String>) -> Self {
        let help = "raise it with --max-work, --max-depth or --max-memory";
        Self::with_help(title, help).with_status(Status::NoVerdict)
    }

    pub fn with_status(self, status: Status) -> Self {
        Self { status, ..self }
    }

    pub fn writing(path: &Path, error: io::Error) -> Self {
        Self::new(format!("cannot write `{}`: {error}", path.display()))
    }

    pub fn fault_at_start(location: &str, reason: &str) -> Self {
        Self::new(format!(
            "the program faults while starting at `{location}`: {reason}"
        ))
    }

    pub fn report(self) -> Status {
        terminal::diagnostic(self.error.render(true));
        self.status
    }
}

impl From<LoadError> for Failure {
    fn from(error: LoadError) -> Self {
        let status = Status::BadInput;
        Self { error, status }
    }
}

impl From<CompileError> for Failure {
    fn from(error: CompileError) -> Self {
        Self::new(format!("cannot compile the program: {error}"))
    }
}

impl<E: Into<Failure>> From<SimError<E>> for Failure {
    fn from(error: SimError<E>) -> Self {
        match error {
            SimError::Compile(error) => error.into(),
            SimError::FaultAtStart { at, reason } => Self::fault_at_start(&at, &reason),
            SimError::LimitAtStart { at, limit } => {
                Self::at_limit(format!("starting at `{at}` reached the {limit} limit"))
            }
            SimError::Observer(error) => error.into(),
        }
    }
}

impl From<std::convert::Infallible> for Failure {
    fn from(never: std::convert::Infallible) -> Self {
        match never {}
    }
}
