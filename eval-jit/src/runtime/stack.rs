//! The depth limit, and the native stack.
//!
//! A call counts nothing. A function that makes calls compares the stack pointer with a mark, and only
//! at the mark are the frames counted. If the thread's stack ends before the depth limit does, the
//! evaluation, which has had no effect, runs again on a larger one.

use std::iter;

use bisim_ir::{Limit, Limits, Stop};

use super::word::WORD;
use super::{Abort, Outcome, Runtime};

/// A return address and a frame pointer.
const SMALLEST_FRAME: usize = 2 * WORD;
/// Stack for the helpers, none of which recurses on the depth of a value.
const HELPER_STACK: usize = 128 << 10;
/// Frames that are not the program's calls: the machine's function, and the one that asks for the count.
const OWN_FRAMES: usize = 2;
const FIRST_STACK: usize = 16 << 20;
const GROWTH: usize = 8;

/// How deep the current evaluation may go.
pub struct Bounds {
    /// What must stay free below the mark.
    reserve: usize,
    /// The lowest mark that this stack allows.
    floor: usize,
    frames: usize,
    /// How large a stack an evaluation may be given.
    largest: u64,
}

impl Bounds {
    pub fn new(largest_frame: usize) -> Self {
        // A function has its frame before it checks, and a function without calls never checks.
        let reserve = 2 * largest_frame + HELPER_STACK;
        Self {
            reserve,
            floor: 0,
            frames: 0,
            largest: 0,
        }
    }

    pub fn set_limits(&mut self, limits: Limits) {
        self.frames = limits.depth as usize + OWN_FRAMES;
        self.largest = limits.between_steps().memory.saturating_mul(2);
    }
}

impl Runtime {
    /// Runs `evaluation` within the limits. It must be free of effects if it fails, since it may run again.
    #[inline]
    pub fn evaluate<T>(
        &mut self,
        mut evaluation: impl FnMut(&mut Self) -> Outcome<T>,
    ) -> Result<T, Stop> {
        self.attempt(&mut evaluation)
            .or_else(|abort| self.retry(abort, evaluation))
    }

    #[inline(always)]
    fn attempt<T>(&mut self, evaluation: &mut impl FnMut(&mut Self) -> Outcome<T>) -> Outcome<T> {
        let remaining = stacker::remaining_stack().unwrap_or(0);
        let room = remaining.checked_sub(self.stack.reserve);
        let room = room.ok_or(Abort::OutOfStack)?;
        let here = &raw const remaining as usize;
        self.stack.floor = here - room;
        self.registers.stack_limit = here - room.min(self.stack.frames * SMALLEST_FRAME);
        self.refill();
        evaluation(self)
    }

    #[cold]
    #[inline(never)]
    fn retry<T>(
        &mut self,
        mut abort: Abort,
        mut evaluation: impl FnMut(&mut Self) -> Outcome<T>,
    ) -> Result<T, Stop> {
        let largest = self.stack.largest;
        let sizes = iter::successors(Some(FIRST_STACK), |size| size.checked_mul(GROWTH));
        for size in sizes.take_while(|&size| size as u64 <= largest) {
            if abort != Abort::OutOfStack {
                break;
            }
            let size = size + self.stack.reserve;
            match stacker::grow(size, || self.attempt(&mut evaluation)) {
                Ok(result) => return Ok(result),
                Err(again) => abort = again,
            }
        }
        Err(self.explain(abort))
    }

    /// Counts the frames from `frame` up to the entry, and moves the mark down if there may be more.
    ///
    /// # Safety
    ///
    /// `frame` must be the frame pointer of generated code that is running.
    pub(super) unsafe fn deepen(&mut self, frame: usize) -> Outcome<()> {
        let entry = self.registers.entry_frame;
        // SAFETY: generated code keeps frame pointers, and each points to that of its caller.
        let callers = iter::successors(Some(frame), |&at| Some(unsafe { *(at as *const usize) }));
        let frames = callers.take_while(|&at| at != entry).count();
        let Some(allowed) = self.stack.frames.checked_sub(frames) else {
            return Err(Abort::Limit(Limit::Depth));
        };
        if frame <= self.stack.floor {
            return Err(Abort::OutOfStack);
        }
        // Aim at the limit by the frames so far, but count again before the stack has doubled.
        let used = entry - frame;
        let step = (allowed.max(self.stack.frames / 16) * (used / frames)).min(used);
        self.registers.stack_limit = frame.saturating_sub(step).max(self.stack.floor);
        Ok(())
    }
}
