//! Bounds what the oracle does for one event.

use std::cell::Cell;

use super::{Answer, Silence};

/// About one unit for an expression, a class, or an element or word that is visited or copied.
pub const WORK: usize = 10_000_000;

/// Nested expressions, calls that are not tail calls, classes, and parts of a value.
const DEPTH: usize = 100_000;

/// What has been used for the current event.
pub struct Budget {
    work: Cell<usize>,
    most: usize,
    depth: Cell<usize>,
}

impl Default for Budget {
    fn default() -> Self {
        Self::of(WORK)
    }
}

impl Budget {
    pub fn of(most: usize) -> Self {
        Self {
            work: Cell::new(0),
            most,
            depth: Cell::new(0),
        }
    }

    pub fn spent(&self) -> usize {
        self.work.get()
    }

    pub fn spend(&self, units: usize) -> Answer<()> {
        self.work.set(self.work.get().saturating_add(units));
        if self.work.get() > self.most {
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
