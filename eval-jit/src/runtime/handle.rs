//! The object in the heap that stands for a large container.

use super::container::Container;
use super::word::{Word, tag};
use super::{Outcome, Runtime};

/// The words of a handle, which are small integers: a lineage, a version in it, and the size.
pub const HANDLE_WORDS: usize = 3;

/// A large container. Like any word, it is valid until the next collection.
#[derive(Clone, Copy)]
pub struct Large(Word);

impl Large {
    /// The container, if `word` is a large one.
    #[inline]
    pub fn of(word: Word) -> Option<Self> {
        matches!(word.tag(), tag::LARGE_BAG | tag::LARGE_SET | tag::LARGE_MAP).then_some(Self(word))
    }

    #[inline]
    pub fn word(self) -> Word {
        self.0
    }

    #[inline]
    fn numbers(self) -> [u64; HANDLE_WORDS] {
        // SAFETY: a word with one of these tags points to a handle.
        [0, 1, 2].map(|index| unsafe { self.0.field(index) }.bits() >> 1)
    }

    /// The number of its lineage in the registry.
    #[inline]
    pub fn lineage(self) -> usize {
        self.numbers()[0] as usize
    }

    /// Its number in that lineage.
    #[inline]
    pub fn version(self) -> u64 {
        self.numbers()[1]
    }

    /// Counts repeats.
    #[inline]
    pub fn size(self) -> u64 {
        self.numbers()[2]
    }

    /// Makes it the first version of `lineage`, which must have the same entries.
    pub fn move_to(self, lineage: usize) {
        let words = [lineage as u64, 0].map(Word::count);
        // SAFETY: no handle is static, so one thread sees it, and integers need no write barrier.
        unsafe { (self.0.address() as *mut [Word; 2]).write(words) }
    }
}

impl Runtime {
    /// A handle on a version of a lineage.
    #[inline]
    pub(super) fn handle(
        &mut self,
        container: Container,
        lineage: usize,
        version: u64,
        size: u64,
    ) -> Outcome<Large> {
        let words: [Word; HANDLE_WORDS] = [lineage as u64, version, size].map(Word::count);
        // SAFETY: that is the layout of a handle.
        unsafe { self.object(container.large_tag().into(), &words) }.map(Large)
    }
}
