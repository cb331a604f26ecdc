//! A generational copying collector, which runs between steps.
//!
//! Data is immutable, so nothing points to an object that is younger than itself, and a minor collection
//! visits only what recent steps added to the state. An object becomes old by surviving twice, which
//! keeps out the parts of the state that every step replaces. What is put in a large container is likely to
//! stay, and becomes old at once. Copying is breadth first and needs no stack.

use std::alloc::{Layout, handle_alloc_error};
use std::ops::Range;
use std::{mem, ptr};

use super::Runtime;
use super::handle::{HANDLE_WORDS, Large};
use super::space::Space;
use super::word::{CLOSURE_HEADER, WORD, Word, tag};

/// How much may always be promoted between major collections.
const LEAST_ALLOWANCE: usize = 128 << 10;
/// The smallest chunk that survivors are copied to.
const LEAST_CHUNK: usize = 8 << 10;
/// How much large containers may allocate before their dead versions are swept.
const LARGE_NURSERY: usize = 64 << 10;
/// Under eager collection, one in this many collections is major.
const EAGER_MAJOR: u64 = 4;

/// Everything that has survived a collection.
pub struct Survivors {
    /// What has survived exactly one.
    aging: Space,
    old: Destination,
    /// How many more bytes may be promoted, large containers included, before a major collection.
    allowance: usize,
    /// Goes up with each collection.
    pub(super) epoch: u64,
    eager: bool,
}

impl Survivors {
    pub fn new(eager: bool) -> Self {
        Self {
            aging: Space::default(),
            old: Destination::default(),
            allowance: 0,
            epoch: 0,
            eager,
        }
    }

    /// Whether `word` points into the old generation.
    pub fn is_old(&self, word: Word) -> bool {
        self.old.space.contains(word.address())
    }
}

impl Runtime {
    /// Whether to collect before the next evaluation.
    #[inline]
    pub fn collection_is_due(&self) -> bool {
        self.nursery_is_full()
            || self.registry.fresh_bytes() > LARGE_NURSERY
            || self.survivors.eager
    }

    /// Collects garbage. Only `roots` and the globals are valid words afterwards.
    #[inline(never)]
    pub fn collect<'a>(&mut self, roots: impl Iterator<Item = &'a mut Word>) {
        let heap = &mut self.survivors;
        if heap.epoch == 0 {
            // The globals and a restored state are there to stay, so they skip a generation.
            heap.aging = mem::take(&mut self.nursery.space);
        }
        heap.epoch += 1;
        let major = heap.allowance <= self.registry.lasting_bytes()
            || (heap.eager && heap.epoch.is_multiple_of(EAGER_MAJOR));
        let mut condemned = [mem::take(&mut heap.aging), Space::default()];
        if major {
            condemned[1] = mem::take(&mut heap.old).space;
        }
        let mut copier = Copier {
            young: &self.nursery.space,
            older: &condemned,
            aging: Destination::default(),
            old: &mut heap.old,
            shapes: &self.image.shapes,
            promotes_all: false,
            reached: Vec::new(),
        };
        let mut sweep = if major {
            self.registry.start_major()
        } else {
            // This comes first, so that nothing old is left pointing to what is not.
            copier.promotes_all = true;
            let sweep = self.registry.start_minor(|item| copier.forward(item));
            copier.scan();
            copier.promotes_all = false;
            sweep
        };

        let mut update = |root: &mut Word| *root = copier.forward(*root);
        roots.for_each(&mut update);
        // Globals never change, and the first collection, which is major, makes them old.
        if major {
            self.globals.iter_mut().for_each(update);
        }
        copier.scan();
        while let Some(large) = copier.reached.pop() {
            let is_old = copier.old.space.contains(large.word().address());
            self.registry
                .trace(large, is_old, &mut sweep, |item| copier.forward(item));
            copier.scan();
        }

        let aging = copier.aging;
        let made_old = mem::take(&mut heap.old.copied) + self.registry.sweep(sweep);
        heap.aging = aging.space;
        heap.allowance = match major {
            true => LEAST_ALLOWANCE + made_old / 2,
            false => heap.allowance.saturating_sub(made_old),
        };
        if heap.eager {
            condemned.iter_mut().for_each(Space::poison);
            self.nursery.space.poison();
        }
        self.empty_nursery(aging.copied);
    }
}

/// A space that objects are copied to.
#[derive(Default)]
struct Destination {
    space: Space,
    /// The unused part of the last chunk.
    free: Range<usize>,
    /// From here to `free` lie copies whose words have not been forwarded.
    scanned: usize,
    /// More such copies, in earlier chunks.
    filled: Vec<Range<usize>>,
    copied: usize,
}

impl Destination {
    /// The address of room for `bytes`.
    #[inline]
    fn take(&mut self, bytes: usize) -> usize {
        if self.free.start + bytes > self.free.end {
            self.add_chunk(bytes);
        }
        self.copied += bytes;
        self.free.start += bytes;
        self.free.start - bytes
    }

    #[cold]
    fn add_chunk(&mut self, bytes: usize) {
        let unscanned = self.scanned..self.free.start;
        self.filled
            .extend(Some(unscanned).filter(|copies| !copies.is_empty()));
        // A collection cannot be refused, so this is the end, as it is for any Rust allocation.
        let chunk = self.space.grow(bytes.max(LEAST_CHUNK));
        self.free = chunk.unwrap_or_else(|| handle_alloc_error(Layout::new::<Word>()));
        self.scanned = self.free.start;
    }

    /// Copies for the caller to scan.
    #[inline]
    fn unscanned(&mut self) -> Option<Range<usize>> {
        let latest = mem::replace(&mut self.scanned, self.free.start)..self.free.start;
        let latest = Some(latest).filter(|copies| !copies.is_empty());
        latest.or_else(|| self.filled.pop())
    }
}

/// Copies what is reached: from `young` to `aging`, and from `older` to `old`.
struct Copier<'a> {
    young: &'a Space,
    older: &'a [Space; 2],
    aging: Destination,
    old: &'a mut Destination,
    shapes: &'a [u16],
    /// Even what is in `young` goes to `old`.
    promotes_all: bool,
    /// The handles that have been copied and not yet traced.
    reached: Vec<Large>,
}

impl Copier<'_> {
    /// What `word` becomes.
    #[inline(always)]
    fn forward(&mut self, word: Word) -> Word {
        if !word.is_pointer() {
            return word;
        }
        let to = if self.young.contains(word.address()) {
            if self.promotes_all {
                &mut *self.old
            } else {
                &mut self.aging
            }
        } else if self
            .older
            .iter()
            .any(|space| space.contains(word.address()))
        {
            &mut *self.old
        } else {
            return word;
        };
        let object = word.address() as *mut Word;
        // SAFETY: by the heap invariant, a word that points into a space points to a whole object of at
        // least one word. It is copied once, into fresh room, and `scan` then updates the copy's words.
        unsafe {
            let first = object.read();
            if first.tag() == tag::MOVED {
                return Word::stamped(word.stamp(), first.address());
            }
            // Most objects are pairs, which are not worth a call.
            let copy = if matches!(word.tag(), tag::PAIR | tag::BAG | tag::SET | tag::MAP) {
                let copy = to.take(2 * WORD);
                *(copy as *mut [Word; 2]) = *object.cast();
                copy
            } else {
                copy_other(word, to, self.shapes, &mut self.reached)
            };
            object.write(Word::stamped(tag::MOVED.into(), copy));
            Word::stamped(word.stamp(), copy)
        }
    }

    /// Forwards the words of every copy, and of the copies that this makes. The address of a closure's
    /// code is even, so it passes for an integer.
    fn scan(&mut self) {
        while let Some(copies) = self.aging.unscanned().or_else(|| self.old.unscanned()) {
            let mut at = copies.start;
            while at < copies.end {
                // SAFETY: these are whole objects, in which all is words but what follows a `BYTES` header.
                let word = unsafe { &mut *(at as *mut Word) };
                at += WORD;
                if word.is_pointer() {
                    *word = self.forward(*word);
                } else if word.tag() == tag::BYTES {
                    at += word.address().next_multiple_of(WORD);
                }
            }
        }
    }
}

/// Copies an object that is not two words of a pair or a list, and gives its new address.
///
/// # Safety
///
/// `word` must point to an object that has not been moved.
#[inline(never)]
unsafe fn copy_other(
    word: Word,
    to: &mut Destination,
    shapes: &[u16],
    reached: &mut Vec<Large>,
) -> usize {
    // SAFETY: each tag names the layout that is read here, and the room is fresh.
    unsafe {
        let words = match word.tag() {
            tag::INL | tag::INR => 1,
            tag::BIG | tag::TOK | tag::LOC => 1 + word.field(0).address().div_ceil(WORD),
            tag::LARGE_BAG | tag::LARGE_SET | tag::LARGE_MAP => HANDLE_WORDS,
            tag::CLOSURE => CLOSURE_HEADER + (word.field(1).bits() >> 1) as usize,
            _ => shapes[usize::from(word.stamp() >> 3)].into(),
        };
        let copy = to.take(words * WORD);
        ptr::copy_nonoverlapping(word.address() as *const Word, copy as *mut Word, words);
        reached.extend(Large::of(Word::stamped(word.stamp(), copy)));
        copy
    }
}
