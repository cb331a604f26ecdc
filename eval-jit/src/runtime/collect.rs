//! A generational copying collector, which runs between steps.
//!
//! Data is immutable, so no old object points to a young one, and a minor collection visits only what
//! recent steps added to the state. Copying is breadth first and needs no stack.

use std::alloc::{Layout, handle_alloc_error};
use std::ops::Range;
use std::{mem, ptr};

use super::Runtime;
use super::large::Tracer;
use super::space::Space;
use super::word::{CLOSURE_HEADER, WORD, Word, tag};

/// How much may always be promoted between major collections.
const LEAST_ALLOWANCE: usize = 128 << 10;
/// How much large containers may allocate before their dead versions are swept.
const LARGE_NURSERY: usize = 128 << 10;
/// Under eager collection, one in this many collections is major.
const EAGER_MAJOR: u64 = 3;

/// What has survived a collection.
pub struct OldGeneration {
    space: Space,
    /// The unused part of the last chunk.
    free: Range<usize>,
    /// The bytes of all objects here.
    used: usize,
    /// How many more bytes may be promoted, large containers included, before a major collection.
    allowance: usize,
    /// How many collections there have been.
    pub(super) epoch: u64,
    eager: bool,
}

impl OldGeneration {
    pub fn new(eager: bool) -> Self {
        Self {
            space: Space::default(),
            free: 0..0,
            used: 0,
            allowance: LEAST_ALLOWANCE,
            epoch: 0,
            eager,
        }
    }

    fn reserve(&mut self, bytes: usize) {
        if self.free.len() < bytes {
            // A collection cannot be refused, so this is the end, as it is for any Rust allocation.
            let chunk = self.space.grow(2 * bytes);
            self.free = chunk.unwrap_or_else(|| handle_alloc_error(Layout::new::<Word>()));
        }
    }
}

impl Runtime {
    /// Whether to collect before the next evaluation.
    #[inline]
    pub fn collection_is_due(&self) -> bool {
        self.nursery_is_full() || self.large.young_bytes > LARGE_NURSERY || self.old.eager
    }

    /// Collects garbage. Only `roots` and the globals are valid words afterwards.
    #[inline(never)]
    pub fn collect<'a>(&mut self, roots: impl Iterator<Item = &'a mut Word>) {
        let old = &mut self.old;
        old.epoch += 1;
        let major = old.allowance == 0 || (old.eager && old.epoch.is_multiple_of(EAGER_MAJOR));
        let mut at_most = self.nursery.space.capacity();
        let mut condemned = Space::default();
        if major {
            condemned = mem::take(&mut old.space);
            at_most += mem::take(&mut old.used);
            old.free = 0..0;
        }
        old.reserve(at_most);

        let mut copier = Copier {
            condemned: [&self.nursery.space, &condemned],
            shapes: &self.image.shapes,
            scanned: old.free.start,
            next: old.free.start,
            tracer: Tracer::new(old.epoch, major),
        };
        let mut update = |root: &mut Word| *root = copier.forward(*root);
        roots.for_each(&mut update);
        // Globals never change, so the first collection makes them old.
        if major || old.epoch == 1 {
            self.globals.iter_mut().for_each(update);
        }
        copier.scan();
        while let Some(entries) = copier.tracer.next_entries(&self.large) {
            for entry in entries {
                entry.update(old.epoch, |item| copier.forward(item));
            }
            copier.scan();
        }

        let copied = copier.next - old.free.start;
        let survived = copied + self.large.sweep(&copier.tracer);
        old.free.start += copied;
        old.used += copied;
        old.allowance = match major {
            true => LEAST_ALLOWANCE + survived / 2,
            false => old.allowance.saturating_sub(survived),
        };
        if old.eager {
            condemned.poison();
            self.nursery.space.poison();
        }
        self.empty_nursery();
    }
}

/// Copies objects to `next`, where there is room for everything that is condemned.
struct Copier<'a> {
    condemned: [&'a Space; 2],
    shapes: &'a [u16],
    scanned: usize,
    next: usize,
    tracer: Tracer,
}

impl Copier<'_> {
    /// What `word` becomes.
    #[inline]
    fn forward(&mut self, word: Word) -> Word {
        if !word.is_pointer() {
            return word;
        }
        let [young, old] = self.condemned;
        if !young.contains(word.address()) && !old.contains(word.address()) {
            self.tracer.reach(word);
            return word;
        }
        let object = word.address() as *mut Word;
        // SAFETY: by the heap invariant, a word that points into a space points to a whole object of at
        // least one word. It is copied once, into reserved room, and `scan` then updates the copy's words.
        unsafe {
            let first = object.read();
            if first.tag() == tag::MOVED {
                return Word::stamped(word.stamp(), first.address());
            }
            let copy = self.next;
            let words = match word.tag() {
                tag::PAIR | tag::BAG | tag::SET | tag::MAP => 2,
                tag::INL | tag::INR => 1,
                tag::BIG | tag::TOK | tag::LOC => 1 + first.address().div_ceil(WORD),
                tag::CLOSURE => CLOSURE_HEADER + (word.field(1).bits() >> 1) as usize,
                _ => self.shapes[usize::from(word.stamp() >> 3)].into(),
            };
            if words == 2 {
                ptr::copy_nonoverlapping(object, copy as *mut Word, 2);
            } else {
                ptr::copy_nonoverlapping(object, copy as *mut Word, words);
            }
            self.next += words * WORD;
            object.write(Word::stamped(tag::MOVED.into(), copy));
            Word::stamped(word.stamp(), copy)
        }
    }

    /// Forwards the words of everything copied so far. The address of a closure's code is even, so it
    /// passes for an integer.
    fn scan(&mut self) {
        while self.scanned < self.next {
            // SAFETY: below `next` lie whole objects, in which all is words but what follows a `BYTES` header.
            let word = unsafe { &mut *(self.scanned as *mut Word) };
            self.scanned += WORD;
            if word.tag() == tag::BYTES {
                self.scanned += word.address().next_multiple_of(WORD);
            } else {
                *word = self.forward(*word);
            }
        }
    }
}
