//! Raw memory for objects: a growing row of chunks.

use std::alloc::{self, Layout};
use std::ops::Range;

use super::word::{ADDRESS_SHIFT, WORD};

/// What fills freed memory under eager collection: it reads as a pair at an unmapped address.
const POISON: u8 = 0x03;

/// Whether a word has room for `address`.
fn is_addressable(address: usize) -> bool {
    address.leading_zeros() >= ADDRESS_SHIFT
}

/// Uninitialised memory, aligned to words. Pages that are never touched cost nothing.
struct Chunk {
    start: usize,
    layout: Layout,
}

impl Chunk {
    fn new(bytes: usize) -> Option<Self> {
        let layout = Layout::from_size_align(bytes.max(WORD), WORD).ok()?;
        // SAFETY: the size is not zero.
        let start = unsafe { alloc::alloc(layout) } as usize;
        let chunk = (start != 0).then(|| Self { start, layout })?;
        is_addressable(chunk.range().end).then_some(chunk)
    }

    fn range(&self) -> Range<usize> {
        self.start..self.start + self.layout.size()
    }
}

impl Drop for Chunk {
    fn drop(&mut self) {
        // SAFETY: `new` allocated it with this layout.
        unsafe { alloc::dealloc(self.start as *mut u8, self.layout) }
    }
}

/// Chunks that grow geometrically, so that there are always few.
#[derive(Default)]
pub struct Space {
    chunks: Vec<Chunk>,
    capacity: usize,
}

impl Space {
    /// Adds a chunk of at least `bytes`, unless the system has no more memory.
    pub fn grow(&mut self, bytes: usize) -> Option<Range<usize>> {
        let chunk = Chunk::new(bytes.max(self.capacity / 2).next_multiple_of(WORD))?;
        let range = chunk.range();
        self.capacity += range.len();
        self.chunks.push(chunk);
        Some(range)
    }

    /// The size of all chunks together.
    pub fn capacity(&self) -> usize {
        self.capacity
    }

    /// The chunk, if there is exactly one.
    pub fn only_chunk(&self) -> Option<Range<usize>> {
        match &self.chunks[..] {
            [chunk] => Some(chunk.range()),
            _ => None,
        }
    }

    /// Whether `address` is in this space.
    #[inline]
    pub fn contains(&self, address: usize) -> bool {
        let holds = |chunk: &Chunk| address.wrapping_sub(chunk.start) < chunk.layout.size();
        self.chunks.iter().any(holds)
    }

    /// Overwrites everything, so that reading a dead object goes visibly wrong.
    pub fn poison(&mut self) {
        for chunk in &self.chunks {
            // SAFETY: the chunk owns these bytes, and nothing borrows them.
            unsafe { (chunk.start as *mut u8).write_bytes(POISON, chunk.layout.size()) }
        }
    }
}
