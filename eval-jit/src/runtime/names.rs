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

/// The length and both ends of a long name, which are all of most names.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Outline {
    length: usize,
    ends: [u64; 2],
}

impl Outline {
    #[inline]
    fn of(name: &[u8]) -> Option<Self> {
        Some(Self {
            length: name.len(),
            ends: [*name.first_chunk()?, *name.last_chunk()?].map(u64::from_ne_bytes),
        })
    }

    #[inline]
    fn is_whole(self) -> bool {
        self.length <= 2 * WORD
    }
}

struct Known {
    hash: u64,
    outline: Outline,
    /// Laid out as an object of the heap.
    object: Box<[u64]>,
}

impl Known {
    #[inline]
    fn as_word(&self, tag: u8) -> Word {
        // SAFETY: `insert` gave it the layout of a name, and its table outlives every heap that uses it.
        unsafe { Word::stamped(tag.into(), self.object.as_ptr() as usize) }
    }
}

/// The long names that a program mentions.
#[derive(Default)]
pub struct Interned {
    table: HashTable<Known>,
    hasher: FixedState,
}

impl Interned {
    /// No names yet.
    pub fn new(seed: u64) -> Self {
        Self {
            table: HashTable::new(),
            hasher: FixedState::with_seed(seed),
        }
    }

    /// Adds `name`, unless it is short.
    pub fn insert(&mut self, name: &[u8]) {
        let (Some(outline), None) = (Outline::of(name), self.find(name)) else {
            return;
        };
        // SAFETY: a header is not followed as a pointer.
        let header = unsafe { Word::stamped(tag::BYTES.into(), name.len()) };
        let words = name.chunks(WORD).map(|chunk| {
            let mut bytes = [0; WORD];
            bytes[..chunk.len()].copy_from_slice(chunk);
            u64::from_ne_bytes(bytes)
        });
        let known = Known {
            hash: self.hash(outline, name),
            outline,
            object: iter::once(header.bits()).chain(words).collect(),
        };
        self.table
            .insert_unique(known.hash, known, |known| known.hash);
    }

    #[inline]
    fn hash(&self, outline: Outline, name: &[u8]) -> u64 {
        match outline.is_whole() {
            true => self
                .hasher
                .hash_one(outline.ends[0] ^ outline.ends[1].rotate_left(29)),
            false => self.hasher.hash_one(name),
        }
    }

    #[inline(always)]
    fn find(&self, name: &[u8]) -> Option<&Known> {
        let outline = Outline::of(name)?;
        self.table.find(self.hash(outline, name), |known| {
            known.outline == outline
                && (outline.is_whole() || known.as_word(tag::INTERNED_TOK).bytes() == name)
        })
    }
}

impl Runtime {
    /// The location with this name.
    #[inline]
    pub fn location(&mut self, name: &str) -> Outcome {
        self.name(NameKind::LOC, name.as_bytes())
    }

    /// The token for the header of a message.
    #[inline(always)]
    pub fn header(&mut self, name: &str) -> Outcome {
        // Headers are mostly long, and worth a copy of the lookup.
        match self.image.names.find(name.as_bytes()) {
            Some(known) => Ok(known.as_word(NameKind::TOK.interned)),
            None => self.name(NameKind::TOK, name.as_bytes()),
        }
    }

    #[inline]
    pub(super) fn name(&mut self, kind: NameKind, name: &[u8]) -> Outcome {
        let length = name.len();
        // Two overlapping reads cover any length without a loop.
        let placed = |bytes: u64, end: usize| bytes << (8 * (WORD - end));
        let bytes = if length > SHORT_NAME {
            return self.long_name(kind, name);
        } else if let (Some(&front), Some(&back)) = (name.first_chunk(), name.last_chunk()) {
            let [front, back] = [front, back].map(|half| u32::from_be_bytes(half).into());
            placed(front, 4) | placed(back, length)
        } else if let (Some(&front), Some(&back)) = (name.first_chunk(), name.last()) {
            placed(u16::from_be_bytes(front).into(), 2) | placed(back.into(), length)
        } else {
            name.first().map_or(0, |&only| placed(only.into(), 1))
        };
        Ok(Word::short_name(kind.short, bytes, length))
    }

    fn long_name(&mut self, kind: NameKind, name: &[u8]) -> Outcome {
        match self.image.names.find(name) {
            Some(known) => Ok(known.as_word(kind.interned)),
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
