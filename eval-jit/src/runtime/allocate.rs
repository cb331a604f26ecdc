//! Bump allocation, and the budgets for work and memory.
//!
//! One comparison serves all three. Generated code lowers `limit` by one for each unit of work and
//! raises `next` for each object, and polls when they cross. A poll settles both against the budgets,
//! finds a new chunk if this one is full, and moves `limit` on.

use std::ptr;

use bisim_ir::{Limit, Limits};

use super::space::Space;
use super::word::{WORD, Word, tag};
use super::{Abort, Outcome, Runtime};

/// How many bytes may be allocated without a check, once `next` has been seen not to pass `limit`.
pub const SLACK: usize = 1024;
/// What `next` is while the nursery has no chunk. It is past the limit, which is then zero.
pub const NO_CHUNK: usize = WORD;
/// The first size of the nursery: small enough to stay in the processor's nearest caches.
const FIRST_NURSERY: usize = 32 << 10;
/// The size up to which the nursery grows if too much survives in it: still within the second cache.
const CACHED_NURSERY: usize = 256 << 10;
/// Too much has survived if there was less garbage than this for each byte.
const GARBAGE_PER_SURVIVOR: usize = 32;
/// The size up to which the nursery grows if steps overflow it.
const LARGEST_NURSERY: usize = 1 << 20;
/// A chunk with less room than this is full, since a loop would poll too often in it.
const LEAST_ROOM: usize = 256;

/// What the current evaluation may still use, as of the last poll.
#[derive(Default)]
pub struct Budget {
    work: i64,
    memory: i64,
    next_at_poll: usize,
    limit_at_poll: usize,
}

/// What each evaluation starts with.
#[derive(Default)]
pub struct Ration {
    work: i64,
    memory: i64,
    /// The smaller of those.
    least: usize,
}

impl Ration {
    pub fn new(limits: Limits) -> Self {
        let [work, memory] = [limits.work, limits.memory].map(|limit| limit.min(1 << 62) as i64);
        let least = work.min(memory) as usize;
        Self {
            work,
            memory,
            least,
        }
    }
}

/// Where new objects are made.
#[derive(Default)]
pub struct Nursery {
    pub space: Space,
    /// [`SLACK`] bytes before the end of the current chunk.
    end: usize,
    /// A collection is due once `next` reaches this.
    due: usize,
}

impl Runtime {
    /// Gives the next evaluation its budgets.
    #[inline]
    pub fn refill(&mut self) {
        self.budget.work = self.ration.work;
        self.budget.memory = self.ration.memory;
        self.set_limit(self.ration.least);
    }

    #[inline]
    fn set_limit(&mut self, allowed: usize) {
        let next = self.registers.next;
        self.registers.limit = self.nursery.end.min(next + allowed);
        self.budget.next_at_poll = next;
        self.budget.limit_at_poll = self.registers.limit;
    }

    /// Settles the budgets, and makes room for `bytes` and the slack.
    #[cold]
    pub(super) fn poll(&mut self, bytes: usize) -> Outcome<()> {
        let (next, limit) = (self.registers.next, self.registers.limit);
        self.charge(self.budget.limit_at_poll.wrapping_sub(limit))?;
        self.charge_memory(next - self.budget.next_at_poll)?;
        self.afford(bytes)?;
        if next + bytes + LEAST_ROOM > self.nursery.end {
            self.add_chunk((bytes + LEAST_ROOM + SLACK).max(FIRST_NURSERY))?;
        }
        self.set_limit(bytes + self.budget.work.min(self.budget.memory) as usize);
        Ok(())
    }

    fn add_chunk(&mut self, bytes: usize) -> Outcome<()> {
        let chunk = self.nursery.space.grow(bytes);
        chunk.map_or(Err(Abort::Limit(Limit::Memory)), |chunk| {
            self.use_chunk(chunk.start, chunk.end);
            Ok(())
        })
    }

    fn use_chunk(&mut self, start: usize, end: usize) {
        self.registers.next = start;
        self.nursery.end = end - SLACK;
        self.nursery.due = match self.nursery.space.only_chunk() {
            Some(_) => end - (end - start) / 4,
            None => 0,
        };
    }

    /// Whether the nursery might not hold another step.
    #[inline]
    pub(super) fn nursery_is_full(&self) -> bool {
        self.registers.next >= self.nursery.due
    }

    /// Starts the nursery afresh, after so many bytes have been copied out of it.
    pub(super) fn empty_nursery(&mut self, survived: usize) {
        let capacity = self.nursery.space.capacity();
        let crowded = survived * GARBAGE_PER_SURVIVOR > capacity && capacity < CACHED_NURSERY;
        match self.nursery.space.only_chunk() {
            Some(chunk) if capacity <= LARGEST_NURSERY && !crowded => {
                self.use_chunk(chunk.start, chunk.end);
            }
            _ => {
                self.nursery = Nursery::default();
                self.registers.next = NO_CHUNK;
                self.scratch = super::Scratch::default();
                // If this fails, the next poll tries again and reports it.
                let _ = self.add_chunk((2 * capacity).clamp(FIRST_NURSERY, LARGEST_NURSERY));
            }
        }
    }

    /// Gives up everything that was allocated, to be kept for as long as a compiled program.
    pub fn into_space(self) -> Space {
        self.nursery.space
    }

    /// Counts work that the runtime does.
    #[inline]
    pub(super) fn charge(&mut self, work: usize) -> Outcome<()> {
        self.budget.work -= work.min(1 << 62) as i64;
        match self.budget.work {
            0.. => Ok(()),
            _ => Err(Abort::Limit(Limit::Work)),
        }
    }

    /// Counts memory outside the nursery.
    #[inline]
    pub(super) fn charge_memory(&mut self, bytes: usize) -> Outcome<()> {
        self.afford(bytes)?;
        self.budget.memory -= bytes as i64;
        Ok(())
    }

    /// Checks that `bytes` are within the budget, before they are allocated.
    #[inline]
    pub(super) fn afford(&self, bytes: usize) -> Outcome<()> {
        if bytes > self.budget.memory as usize {
            return Err(Abort::Limit(Limit::Memory));
        }
        Ok(())
    }

    /// Room for `words`, uninitialised.
    #[inline]
    pub(super) fn allocate(&mut self, words: usize) -> Outcome<*mut Word> {
        let bytes = words * WORD;
        if self.registers.next + bytes > self.registers.limit {
            self.poll(bytes)?;
        }
        let address = self.registers.next;
        self.registers.next += bytes;
        Ok(address as *mut Word)
    }

    /// An object of these words.
    ///
    /// # Safety
    ///
    /// They must have the layout that `stamp` names.
    #[inline]
    pub unsafe fn object(&mut self, stamp: u16, words: &[Word]) -> Outcome {
        if words.is_empty() {
            // SAFETY: nothing is read from an empty object, and the collector leaves this address alone.
            return Ok(unsafe { Word::stamped(stamp, 0) });
        }
        let object = self.allocate(words.len())?;
        // SAFETY: the room is fresh and large enough, and the caller vouches for the layout.
        unsafe {
            ptr::copy_nonoverlapping(words.as_ptr(), object, words.len());
            Ok(Word::stamped(stamp, object as usize))
        }
    }

    /// A pair.
    #[inline]
    pub(super) fn pair(&mut self, first: Word, second: Word) -> Outcome {
        // SAFETY: a pair is two values.
        unsafe { self.object(tag::PAIR.into(), &[first, second]) }
    }

    /// `(inl value)` or `(inr unit)`.
    #[inline]
    pub(super) fn option(&mut self, value: Option<Word>) -> Outcome {
        let (side, contents) = value.map_or((tag::INR, Word::UNIT), |value| (tag::INL, value));
        // SAFETY: an injection is one value.
        unsafe { self.object(side.into(), &[contents]) }
    }

    /// `items` in front of the list `rest`.
    #[inline]
    pub(super) fn list(&mut self, items: &[Word], rest: Word) -> Outcome {
        let mut backwards = items.iter().rev();
        backwards.try_fold(rest, |rest, &item| self.pair(item, rest))
    }

    /// A long name or a big integer.
    pub(super) fn bytes_object(&mut self, stamp: u16, bytes: &[u8]) -> Outcome {
        let words = bytes.len().div_ceil(WORD);
        let object = self.allocate(1 + words)?;
        // SAFETY: the room is fresh, and holds the header and the bytes, padded with zeros.
        unsafe {
            object.add(words).write(Word::count(0));
            object.write(Word::stamped(tag::BYTES.into(), bytes.len()));
            ptr::copy_nonoverlapping(bytes.as_ptr(), object.add(1).cast(), bytes.len());
            Ok(Word::stamped(stamp, object as usize))
        }
    }
}
