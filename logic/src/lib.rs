//! The Logic of Events: what a class means, as a function of the history. See `docs/oracle.md`.

mod formulas;
mod ilf;
pub mod monitor;
mod oracle;
pub mod prove;

pub use formulas::formulas;
pub use ilf::{Ilf, Reading};
pub use oracle::{History, Oracle, Silence};

/// Runs one level of a recursion, on a fresh stack segment if this one is nearly full.
fn with_stack<T>(level: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(128 << 10, 16 << 20, level)
}
