//! What an evaluator offers. Only names and canonical bytes cross this boundary.

use std::sync::Arc;

use crate::{Event, Limit, Limits, Program, ValueRef, VerifyError};

/// A way to run programs.
pub trait Evaluator {
    /// Verifies and compiles `program`, without running any of it.
    fn compile(
        &self,
        program: &Program,
        options: Options,
    ) -> Result<Arc<dyn Executable>, CompileError>;
}

/// A compiled program. Its processes are independent of each other, and keep alive what they need of it.
pub trait Executable: Send + Sync {
    /// Links the program and starts `main` at `location`.
    fn start(&self, location: &str) -> Result<Box<dyn Process>, Stop>;

    /// Links the program and rebuilds the process that had this snapshot, on whichever variant.
    /// A value of the wrong shape is a fault.
    fn restore(&self, location: &str, snapshot: ValueRef<'_>) -> Result<Box<dyn Process>, Stop>;
}

/// A running program at one location.
pub trait Process {
    /// Takes one step, and appends the canonical bytes of each output to `outputs`, in any order.
    /// After an error, the process and `outputs` are as they were.
    fn step(&mut self, event: Event<'_>, outputs: &mut Vec<u8>) -> Result<(), Stop>;

    /// Whether the process has halted, so that steps do nothing.
    fn is_halted(&self) -> bool;

    /// The state in canonical bytes. A fault means that it is not data. Later steps are unaffected.
    fn snapshot(&mut self) -> Result<Vec<u8>, Stop>;
}

/// The choices that every evaluator offers. None of them changes what a program means.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Options {
    /// The representation of bags, sets and maps.
    pub containers: Containers,
    /// Varies hashing and the layout of code.
    pub seed: u64,
    /// Bounds on each step.
    pub limits: Limits,
    /// Collect garbage after every step, and fully after every few, to expose a collector's mistakes.
    pub eager_collection: bool,
}

/// A representation of bags, sets and maps.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Containers {
    /// Plain sequences.
    List,
    /// Balanced trees.
    #[default]
    Ord,
    /// Hash tables or tries.
    Hash,
}

impl Containers {
    /// Every representation.
    pub const ALL: [Self; 3] = [Self::List, Self::Ord, Self::Hash];

    /// Its name in a variant.
    pub fn name(self) -> &'static str {
        match self {
            Self::List => "list",
            Self::Ord => "ord",
            Self::Hash => "hash",
        }
    }
}

/// Why an evaluation gave no result.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Stop {
    /// The program faulted. The reason is for people, and differs between evaluators.
    #[error("fault: {0}")]
    Fault(String),
    /// The program used too much.
    #[error("reached the {0} limit")]
    Limit(Limit),
}

/// Why a program could not be compiled.
#[derive(Clone, Debug, thiserror::Error)]
pub enum CompileError {
    /// The program is not well formed.
    #[error(transparent)]
    Invalid(#[from] VerifyError),
    /// The program is well formed, but this back end or machine cannot take it.
    #[error("{0}")]
    Backend(String),
}
