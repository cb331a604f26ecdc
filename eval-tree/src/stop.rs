//! Faults and limits.

use std::cell::Cell;

use bisim_ir::{Limit, Stop};

pub type Outcome<T> = Result<T, Stopped>;

/// Evaluation has stopped. The reason waits with the thread, so that an `Outcome<Value>` fits in two
/// registers.
pub struct Stopped(());

thread_local! {
    static REASON: Cell<Option<Stop>> = const { Cell::new(None) };
}

impl Stopped {
    fn because(reason: Stop) -> Self {
        REASON.set(Some(reason));
        Self(())
    }

    pub fn into_reason(self) -> Stop {
        REASON.take().expect("each stop leaves its reason")
    }
}

#[cold]
pub fn fault(reason: impl ToString) -> Stopped {
    Stopped::because(Stop::Fault(reason.to_string()))
}

#[cold]
pub fn reached(limit: Limit) -> Stopped {
    Stopped::because(Stop::Limit(limit))
}
