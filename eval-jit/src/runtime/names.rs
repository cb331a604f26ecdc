//! Tokens and locations.
//!
//! A name has exactly one form: it is in the word if it is short, interned if the program mentions it,
//! and otherwise an ordinary object. So a name of the program is recognised by comparing words, and
//! names from messages are collected like anything else.

use std::hash::BuildHasher;
use std::{iter, mem};

use bisim_ir::Kind;
use foldhash::fast::FixedState;
use hashbrown::HashTable;

use super::word::{SHORT_NAME, WORD, Word, tag};
use super::{Fault, Outcome, Runtime};

/// Enough that few of the names of a protocol want the same one.
const SHORTCUTS: usize = 256;

/// The tags of the three forms of one kind of name.
#[derive(Clone, Copy)]
pub struct NameKind {
    short: u8,
    interned: u8,
    other: u8,
}

impl NameKind {
    pub const TOK: Self = Self {
        short: tag::SHORT_TOK,
        interned: tag::INTERNED_TOK,
        other: tag::TOK,
    };
    pub const LOC: Self = Self {
        short: tag::SHORT_LOC,
        interned: tag::INTERNED_LOC,
        other: tag::LOC,
    };
}

/// The length, the ends and the middle of a long name, which are all of most names.
#[derive(Clone, Copy, Default)]
pub struct Outline {
    pub length: usize,
    pub words: [u64; 3],
}

impl Outline {
    /// Where the words are taken from.
    #[inline]
    pub fn offsets(length: usize) -> [usize; 3] {
        [0, (length - WORD) / 2, length - WORD]
    }

    /// The outline, unless the name is short.
    #[inline]
    pub fn of(name: &[u8]) -> Option<Self> {
        let length = Some(name.len()).filter(|&length| length > SHORT_NAME)?;
        // SAFETY: the name has at least a word, and no offset lies within a word of its end.
        let word = |offset| unsafe { name.as_ptr().add(offset).cast::<u64>().read_unaligned() };
        let words = Self::offsets(length).map(word);
        Some(Self { length, words })
    }

    /// Whether the words cover the name.
    #[inline]
    pub fn is_whole(self) -> bool {
        self.length <= size_of_val(&self.words)
    }

    #[inline]
    fn is(&self, other: Self) -> bool {
        self.length == other.length && (0..3).all(|index| self.words[index] == other.words[index])
    }

    /// Its place among the [`Interned::shortcuts`].
    #[inline]
    fn shortcut(self) -> usize {
        const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;
        let [first, _, last] = self.words;
        ((first ^ last.rotate_left(29)).wrapping_mul(GOLDEN) >> (u64::BITS - SHORTCUTS.ilog2()))
            as usize
    }
}

/// A long name, laid out as an object of the heap.
struct Known(Box<[u64]>);

impl Known {
    fn address(&self) -> usize {
        self.0.as_ptr() as usize
    }
}

/// The long names that a program mentions.
pub struct Interned {
    table: HashTable<(u64, Known)>,
    hasher: FixedState,
    /// Whole outlines and their addresses, for the names that came first to each place.
    shortcuts: Box<[(Outline, usize); SHORTCUTS]>,
}

impl Default for Interned {
    fn default() -> Self {
        Self::new(0)
    }
}

impl Interned {
    /// No names yet.
    pub fn new(seed: u64) -> Self {
        Self {
            table: HashTable::new(),
            hasher: FixedState::with_seed(seed),
            shortcuts: Box::new([Default::default(); SHORTCUTS]),
        }
    }

    /// Adds `name`, unless it is short.
    pub fn insert(&mut self, name: &[u8]) {
        let (Some(outline), None) = (Outline::of(name), self.find(NameKind::TOK, name)) else {
            return;
        };
        // SAFETY: a header is not followed as a pointer.
        let header = unsafe { Word::stamped(tag::BYTES.into(), name.len()) };
        let words = name.chunks(WORD).map(|chunk| {
            let mut bytes = [0; WORD];
            bytes[..chunk.len()].copy_from_slice(chunk);
            u64::from_ne_bytes(bytes)
        });
        let known = Known(iter::once(header.bits()).chain(words).collect());
        let hash = self.hasher.hash_one(name);
        let entry = self
            .table
            .insert_unique(hash, (hash, known), |entry| entry.0);
        let shortcut = &mut self.shortcuts[outline.shortcut()];
        if outline.is_whole() && shortcut.0.length == 0 {
            *shortcut = (outline, entry.get().1.address());
        }
    }

    #[inline]
    fn word(kind: NameKind, address: usize) -> Word {
        // SAFETY: `insert` gave it the layout of a name, and the table outlives every heap that uses it.
        unsafe { Word::stamped(kind.interned.into(), address) }
    }

    fn find(&self, kind: NameKind, name: &[u8]) -> Option<Word> {
        let word = |(_, known): &(u64, Known)| Self::word(kind, known.address());
        let hash = self.hasher.hash_one(name);
        let found = self.table.find(hash, |entry| word(entry).bytes() == name);
        found.map(word)
    }

    /// The word for `name`, if it is short or has a shortcut.
    #[inline(always)]
    fn at_once(&self, kind: NameKind, name: &[u8]) -> Option<Word> {
        let length = name.len();
        // Two overlapping reads cover any length without a loop.
        let placed = |bytes: u64, end: usize| bytes << (8 * (WORD - end));
        let bytes = if length > SHORT_NAME {
            let outline = Outline::of(name)?;
            let (known, address) = &self.shortcuts[outline.shortcut()];
            return known.is(outline).then(|| Self::word(kind, *address));
        } else if let (Some(&front), Some(&back)) = (name.first_chunk(), name.last_chunk()) {
            let [front, back] = [front, back].map(|half| u32::from_be_bytes(half).into());
            placed(front, 4) | placed(back, length)
        } else if let (Some(&front), Some(&back)) = (name.first_chunk(), name.last()) {
            placed(u16::from_be_bytes(front).into(), 2) | placed(back.into(), length)
        } else {
            name.first().map_or(0, |&only| placed(only.into(), 1))
        };
        Some(Word::short_name(kind.short, bytes, length))
    }
}

impl Runtime {
    /// The location with this name.
    #[inline(always)]
    pub fn location(&mut self, name: &str) -> Outcome {
        self.name(NameKind::LOC, name.as_bytes())
    }

    /// The token for the header of a message.
    #[inline(always)]
    pub fn header(&mut self, name: &str) -> Outcome {
        self.name(NameKind::TOK, name.as_bytes())
    }

    #[inline(always)]
    pub(super) fn name(&mut self, kind: NameKind, name: &[u8]) -> Outcome {
        match self.image.names.at_once(kind, name) {
            Some(word) => Ok(word),
            None => self.long_name(kind, name),
        }
    }

    /// A name that is not short.
    #[inline(never)]
    fn long_name(&mut self, kind: NameKind, name: &[u8]) -> Outcome {
        match self.image.names.find(kind, name) {
            Some(word) => Ok(word),
            None => self.bytes_object(kind.other.into(), name),
        }
    }

    /// `words`.
    pub(super) fn words(&mut self, token: Word) -> Outcome {
        if !token.is(Kind::Tok) {
            return Err(Fault::NotToken.into());
        }
        self.charge(token.bytes().len() / WORD)?;
        token.with_name(|text| {
            let mut parts = text.rsplit(|&byte| byte == b' ');
            parts.try_fold(Word::UNIT, |rest, part| {
                if part.is_empty() {
                    return Ok(rest);
                }
                self.charge(1)?;
                let word = self.name(NameKind::TOK, part)?;
                self.pair(word, rest)
            })
        })
    }

    /// `unwords`.
    pub(super) fn unwords(&mut self, list: Word) -> Outcome {
        self.length(list)?;
        let mut text = mem::take(&mut self.scratch.bytes);
        text.clear();
        for (index, token) in list.items().enumerate() {
            if !token.is(Kind::Tok) {
                return Err(Fault::NotToken.into());
            }
            self.charge(token.bytes().len() / WORD)?;
            self.afford(text.len() + token.bytes().len())?;
            text.extend((index > 0).then_some(b' '));
            token.with_name(|name| text.extend_from_slice(name));
        }
        let token = self.name(NameKind::TOK, &text);
        self.scratch.bytes = text;
        token
    }
}
