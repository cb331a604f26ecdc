//! The limit on depth, and the native stack, which grows as needed.

use std::cell::Cell;

use bisim_ir::{Limit, Limits};

use crate::budget;
use crate::stop::{Outcome, reached};

/// The native stack that suffices between two checks, even in an unoptimised build.
const HEADROOM: usize = 192 << 10;

/// How much native stack is added at a time, and the work that this counts as.
const SEGMENT: usize = 16 << 20;
const SEGMENT_WORK: usize = 100;

/// The stack may grow with the limit on depth, within these bounds, or else up to the limit on memory.
const STACK_PER_LEVEL: u64 = 5 << 10;
const MIN_STACK: u64 = 1 << 30;
const MAX_STACK: u64 = 4 << 30;

thread_local! {
    static LEVELS: Cell<u32> = const { Cell::new(0) };
    /// The bytes left for added stack and large frames. One level can need any amount of either, so
    /// the limit on depth does not bound them.
    static ROOM: Cell<u64> = const { Cell::new(0) };
}

pub fn reset(limits: Limits) {
    let for_depth = (u64::from(limits.depth) * STACK_PER_LEVEL).clamp(MIN_STACK, MAX_STACK);
    LEVELS.set(limits.depth);
    ROOM.set(for_depth.max(limits.memory));
}

/// Runs `inner` one level deeper: in a call, or in a nested process.
#[inline]
pub fn nested<T>(inner: impl FnOnce() -> Outcome<T>) -> Outcome<T> {
    let levels = LEVELS.get();
    LEVELS.set(levels.checked_sub(1).ok_or_else(|| reached(Limit::Depth))?);
    let result = with_headroom(inner);
    LEVELS.set(levels);
    result
}

#[inline]
pub fn with_headroom<T>(inner: impl FnOnce() -> Outcome<T>) -> Outcome<T> {
    match stacker::remaining_stack() {
        Some(left) if left > HEADROOM => inner(),
        _ => on_new_segment(inner),
    }
}

#[cold]
#[inline(never)]
fn on_new_segment<T>(inner: impl FnOnce() -> Outcome<T>) -> Outcome<T> {
    budget::work(SEGMENT_WORK)?;
    occupying(SEGMENT, || stacker::grow(SEGMENT, inner))
}

/// Counts `bytes` as stack while `inner` runs.
#[inline]
pub fn occupying<T>(bytes: usize, inner: impl FnOnce() -> Outcome<T>) -> Outcome<T> {
    let room = ROOM.get();
    let left = room.checked_sub(bytes as u64);
    ROOM.set(left.ok_or_else(|| reached(Limit::Memory))?);
    let result = inner();
    ROOM.set(room);
    result
}
