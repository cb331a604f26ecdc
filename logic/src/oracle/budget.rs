//! Bounds what the oracle does for one event.

use std::cell::Cell;

use super::{Answer, Silence};

/// About one unit for an expression, a class, or an element or word that is visited or copied.
const WORK: usize = 10_000_000;

/// Nested expressions, calls that are not tail calls, classes, and parts of a value.
const DEPTH: usize = 100_000;

/// What has been used for the current event.
#[derive(Default)]
pub struct Budget {
    work: Cell<usize>,
    depth: Cell<usize>,
}

impl Budget {
    pub fn spend(&self, units: usize) -> Answer<()> {
        self.work.set(self.work.get().saturating_add(units));
        if self.work.get() > WORK {
            return Err(Silence::Limit);
        }
        Ok(())
    }

    pub fn descend(&self) -> Answer<()> {
        self.depth.set(self.depth.get() + 1);
        if self.depth.get() > DEPTH {
            return Err(Silence::Limit);
        }
        self.spend(1)
    }

    pub fn ascend(&self) {
        self.depth.set(self.depth.get() - 1);
    }

    /// Runs one level of a recursion.
    pub fn nested<T>(&self, level: impl FnOnce() -> Answer<T>) -> Answer<T> {
        self.descend()?;
        let result = crate::with_stack(level);
        self.ascend();
        result
    }
}
