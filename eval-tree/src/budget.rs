//! What is left of the limits on work and memory.
//!
//! The budget belongs to the thread, because containers compare keys through `Ord`, which takes no
//! context. Once it is overdrawn, checks fail until evaluation has stopped.

use std::cell::Cell;

use bisim_containers::take_cost;
use bisim_ir::{Limit, Limits};

use crate::stop::{Outcome, reached};

thread_local! {
    static WORK: Cell<i64> = const { Cell::new(0) };
    static MEMORY: Cell<i64> = const { Cell::new(0) };
}

pub fn reset(limits: Limits) {
    take_cost();
    WORK.set(limits.work.try_into().unwrap_or(i64::MAX));
    MEMORY.set(limits.memory.try_into().unwrap_or(i64::MAX));
}

/// Charges work that is about to be done, and checks both limits.
#[inline]
pub fn work(units: usize) -> Outcome<()> {
    let left = WORK.get().saturating_sub_unsigned(units as u64);
    WORK.set(left);
    match (left, MEMORY.get()) {
        (0.., 0..) => Ok(()),
        (..0, _) => Err(reached(Limit::Work)),
        (_, ..0) => Err(reached(Limit::Memory)),
    }
}

/// Notes a small allocation, which the next check answers for.
#[inline]
pub fn allocated(bytes: usize) {
    MEMORY.set(MEMORY.get().saturating_sub_unsigned(bytes as u64));
}

/// Takes back what `allocated` noted, for memory that is the evaluator's own and not a value's.
pub fn refund(bytes: usize) {
    MEMORY.set(MEMORY.get().saturating_add_unsigned(bytes as u64));
}

/// Charges the memory and the work for a run of bytes that is about to be written.
#[inline]
pub fn write(bytes: usize) -> Outcome<()> {
    allocated(bytes);
    read(bytes)
}

/// Charges the work for a run of bytes that is about to be read.
#[inline]
pub fn read(bytes: usize) -> Outcome<()> {
    work(bytes.div_ceil(size_of::<u64>()))
}

/// Charges for `count` items of type `T` that are about to be made.
#[inline]
pub fn items<T>(count: usize) -> Outcome<()> {
    allocated(count.saturating_mul(size_of::<T>()));
    work(count)
}

/// Charges for the container operation that gave `result`. If a comparison gave up during it, the
/// result is meaningless, and this fails.
#[inline]
pub fn container<T>(result: T) -> Outcome<T> {
    let cost = take_cost();
    allocated(cost.bytes as usize);
    work(cost.work as usize)?;
    Ok(result)
}
