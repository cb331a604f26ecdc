//! Faults and limits.

use bisim_ir::{Limit, Stop};

/// The stop is boxed, so that an `Outcome<Value>` is no larger than a value.
pub type Outcome<T> = Result<T, Box<Stop>>;

#[cold]
pub fn fault(reason: impl ToString) -> Box<Stop> {
    Box::new(Stop::Fault(reason.to_string()))
}

#[cold]
pub fn reached(limit: Limit) -> Box<Stop> {
    Box::new(Stop::Limit(limit))
}
