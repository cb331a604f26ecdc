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
/// The smallest chunk of the old generation.
const LEAST_CHUNK: usize = 16 << 10;
/// How much large containers may allocate before their dead versions are swept.
const LARGE_NURSERY: usize = 128 << 10;
/// Under eager collection, one in this many collections is major.
const EAGER_MAJOR: u64 = 3;

/// What has survived a collection.
pub struct OldGeneration {
    space: Space,
    /// The unused part of the last chunk.
    free: Range<usize>,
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
            allowance: LEAST_ALLOWANCE,
            epoch: 0,
            eager,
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
        let mut condemned = Space::default();
        if major {
            condemned = mem::take(&mut old.space);
            old.free = 0..0;
        }

        let mut copier = Copier {
            condemned: [&self.nursery.space, &condemned],
            shapes: &self.image.shapes,
            to: &mut old.space,
            free: old.free.clone(),
            scanned: old.free.start,
            filled: Vec::new(),
            copied: 0,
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

        let copied = copier.copied;
        let survived = copied + self.large.sweep(&copier.tracer);
        old.free = copier.free;
        old.allowance = match major {
            true => LEAST_ALLOWANCE + survived / 2,
            false => old.allowance.saturating_sub(survived),
        };
        if old.eager {
            condemned.poison();
            self.nursery.space.poison();
        }
        self.empty_nursery(if major { 0 } else { copied });
    }
}

/// Copies what is reached out of the condemned spaces.
struct Copier<'a> {
    condemned: [&'a Space; 2],
    shapes: &'a [u16],
    to: &'a mut Space,
    free: Range<usize>,
    /// From here to `free` lie copies whose words have not been forwarded.
    scanned: usize,
    /// More such copies, in earlier chunks.
    filled: Vec<Range<usize>>,
    copied: usize,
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
        // least one word. It is copied once, into fresh room, and `scan` then updates the copy's words.
        unsafe {
            let first = object.read();
            if first.tag() == tag::MOVED {
                return Word::stamped(word.stamp(), first.address());
            }
            let words = match word.tag() {
                tag::PAIR | tag::BAG | tag::SET | tag::MAP => 2,
                tag::INL | tag::INR => 1,
                tag::BIG | tag::TOK | tag::LOC => 1 + first.address().div_ceil(WORD),
                tag::CLOSURE => CLOSURE_HEADER + (word.field(1).bits() >> 1) as usize,
                _ => self.shapes[usize::from(word.stamp() >> 3)].into(),
            };
            let copy = self.take(words * WORD);
            if words == 2 {
                ptr::copy_nonoverlapping(object, copy as *mut Word, 2);
            } else {
                ptr::copy_nonoverlapping(object, copy as *mut Word, words);
            }
            object.write(Word::stamped(tag::MOVED.into(), copy));
            Word::stamped(word.stamp(), copy)
        }
    }

    /// The address of room for `bytes`.
    #[inline]
    fn take(&mut self, bytes: usize) -> usize {
        if self.free.len() < bytes {
            self.add_chunk(bytes);
        }
        self.copied += bytes;
        self.free.start += bytes;
        self.free.start - bytes
    }

    #[cold]
    fn add_chunk(&mut self, bytes: usize) {
        self.filled.push(self.scanned..self.free.start);
        // A collection cannot be refused, so this is the end, as it is for any Rust allocation.
        let chunk = self.to.grow(bytes.max(LEAST_CHUNK));
        self.free = chunk.unwrap_or_else(|| handle_alloc_error(Layout::new::<Word>()));
        self.scanned = self.free.start;
    }

    /// Forwards the words of every copy, and of the copies that this makes.
    fn scan(&mut self) {
        loop {
            let latest = mem::replace(&mut self.scanned, self.free.start)..self.free.start;
            let latest = Some(latest).filter(|copies| !copies.is_empty());
            match latest.or_else(|| self.filled.pop()) {
                Some(copies) => self.scan_range(copies),
                None => return,
            }
        }
    }

    /// The address of a closure's code is even, so it passes for an integer.
    #[inline]
    fn scan_range(&mut self, Range { mut start, end }: Range<usize>) {
        while start < end {
            // SAFETY: these are whole objects, in which all is words but what follows a `BYTES` header.
            let word = unsafe { &mut *(start as *mut Word) };
            start += WORD;
            if word.is_pointer() {
                *word = self.forward(*word);
            } else if word.tag() == tag::BYTES {
                start += word.address().next_multiple_of(WORD);
            }
        }
    }
}
