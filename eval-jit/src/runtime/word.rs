//! A value is one 64-bit word. Its low bits say what it is, so that a kind check is one comparison
//! and most objects need no header:
//!
//! | Low bits | Word |
//! |---|---|
//! | `0` | A small integer, times two |
//! | `01` | An atom: a value that equals no other word |
//! | `011` | An address in the high 48 bits, a detail in the second byte, and a [`tag`] in the first |
//! | `111` | An address in the high 48 bits, and the number of a record shape in the 13 below |
//!
//! # The heap invariant
//!
//! Every word that the runtime or generated code reads points to a live, initialised object of the
//! layout that its tag names. Objects die only in a collection, which runs between evaluations and
//! updates every word that is read afterwards. The safe accessors here rest on that.

use std::{iter, slice};

use bisim_ir::Kind;

/// The first byte of a word.
pub mod tag {
    /// No value: an evaluation stopped.
    pub const FAILED: u8 = 0x01;
    /// The unit.
    pub const UNIT: u8 = 0x05;
    /// False.
    pub const FALSE: u8 = 0x09;
    /// True.
    pub const TRUE: u8 = 0x0d;
    /// Overwrites the first word of an object that the collector has moved, with its new address.
    pub const MOVED: u8 = 0x11;
    /// The first word of an object that holds bytes, with their number.
    pub const BYTES: u8 = 0x15;
    /// A long token that the program mentions.
    pub const INTERNED_TOK: u8 = 0x19;
    /// A long location that the program mentions.
    pub const INTERNED_LOC: u8 = 0x1d;
    /// A token whose bytes fill the word from the top. Four times its length is added to the tag.
    pub const SHORT_TOK: u8 = 0x21;
    /// A location, likewise.
    pub const SHORT_LOC: u8 = 0x41;

    /// No value: generated code has left a body to the runtime's decoder.
    pub const UNREAD: u8 = 0x61;

    /// Two words.
    pub const PAIR: u8 = 0x03;
    /// The first cell of the ascending list of a small bag. The detail is its length.
    pub const BAG: u8 = 0x0b;
    /// A small set, likewise.
    pub const SET: u8 = 0x13;
    /// A small map, likewise: a list of pairs.
    pub const MAP: u8 = 0x1b;
    /// One word.
    pub const INL: u8 = 0x23;
    /// One word.
    pub const INR: u8 = 0x2b;
    /// Code, the number of captured values, and those. The detail is the number of parameters.
    pub const CLOSURE: u8 = 0x33;
    /// The bytes of the limbs of an integer that is not small. The detail is 1 if it is negative.
    pub const BIG: u8 = 0x3b;
    /// The bytes of any other token.
    pub const TOK: u8 = 0x43;
    /// The bytes of any other location.
    pub const LOC: u8 = 0x4b;
    /// A handle, which names a table on Rust's heap.
    pub const LARGE_BAG: u8 = 0x53;
    /// Likewise.
    pub const LARGE_SET: u8 = 0x5b;
    /// Likewise.
    pub const LARGE_MAP: u8 = 0x63;

    /// The low three bits of a record.
    pub const RECORD: u8 = 0b111;
    /// Set in every word that the collector follows.
    pub const POINTER: u8 = 0b11;
}

/// The bytes in a word.
pub const WORD: usize = size_of::<Word>();
/// How far an address is shifted within a word.
pub const ADDRESS_SHIFT: u32 = 16;
/// How many record shapes a word can tell apart.
pub const MAX_SHAPES: usize = 1 << 13;
/// The words of a closure that come before what it captures.
pub const CLOSURE_HEADER: usize = 2;
/// The longest name that fits in a word.
pub const SHORT_NAME: usize = WORD - 1;
/// The bits of a short name's tag that hold its length.
pub const SHORT_LENGTH: u8 = (SHORT_NAME as u8) << 2;
/// What [`KINDS`] holds for functions and records.
pub const OPAQUE: u8 = Kind::ALL.len() as u8;

/// The kind of a word, as a number, by its first byte.
pub static KINDS: [u8; 256] = {
    let mut kinds = [OPAQUE; 256];
    let mut byte = 0;
    while byte < kinds.len() {
        if let Some(kind) = kind_of_tag(byte as u8) {
            kinds[byte] = kind as u8;
        }
        byte += 1;
    }
    kinds
};

const fn kind_of_tag(byte: u8) -> Option<Kind> {
    Some(match byte {
        _ if byte & 1 == 0 => Kind::Int,
        _ if byte & !SHORT_LENGTH == tag::SHORT_TOK => Kind::Tok,
        _ if byte & !SHORT_LENGTH == tag::SHORT_LOC => Kind::Loc,
        tag::UNIT => Kind::Unit,
        tag::FALSE | tag::TRUE => Kind::Bool,
        tag::BIG => Kind::Int,
        tag::INTERNED_TOK | tag::TOK => Kind::Tok,
        tag::INTERNED_LOC | tag::LOC => Kind::Loc,
        tag::PAIR => Kind::Pair,
        tag::INL => Kind::Inl,
        tag::INR => Kind::Inr,
        tag::BAG | tag::LARGE_BAG => Kind::Bag,
        tag::SET | tag::LARGE_SET => Kind::Set,
        tag::MAP | tag::LARGE_MAP => Kind::Map,
        _ => return None,
    })
}

/// The low 16 bits of a word, from its tag and its detail.
pub const fn stamp(tag: u8, detail: u8) -> u16 {
    u16::from_le_bytes([tag, detail])
}

/// The low 16 bits of a record of the shape with this number.
pub const fn record_stamp(shape: usize) -> u16 {
    (shape as u16) << 3 | tag::RECORD as u16
}

/// A value.
#[repr(transparent)]
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Word(u64);

impl Word {
    /// What a function or a helper returns when the evaluation has stopped.
    pub const FAILED: Self = Self(tag::FAILED as u64);
    /// What the entry for a step returns when it has not read the body.
    pub const UNREAD: Self = Self(tag::UNREAD as u64);
    /// The unit.
    pub const UNIT: Self = Self(tag::UNIT as u64);
    /// False.
    pub const FALSE: Self = Self(tag::FALSE as u64);
    /// True.
    pub const TRUE: Self = Self(tag::TRUE as u64);

    /// A Boolean.
    #[inline]
    pub const fn bool(value: bool) -> Self {
        if value { Self::TRUE } else { Self::FALSE }
    }

    /// A small integer, if `value` is one.
    #[inline]
    pub fn small(value: i64) -> Option<Self> {
        value.checked_mul(2).map(|twice| Self(twice as u64))
    }

    /// A size or a count, which is below 2^62.
    #[inline]
    pub const fn count(count: u64) -> Self {
        Self(count << 1)
    }

    /// A name of at most [`SHORT_NAME`] bytes, given from the top of `bytes` down. Such words order as their names do.
    #[inline]
    pub const fn short_name(tag: u8, bytes: u64, length: usize) -> Self {
        Self(bytes | (length as u64) << 2 | tag as u64)
    }

    /// A word with an address or a length in its high bits.
    ///
    /// # Safety
    ///
    /// The heap invariant must hold for the result by the time that anything reads through it.
    #[inline]
    pub const unsafe fn stamped(stamp: u16, address: usize) -> Self {
        Self((address as u64) << ADDRESS_SHIFT | stamp as u64)
    }

    /// The word as generated code sees it.
    #[inline]
    pub const fn bits(self) -> u64 {
        self.0
    }

    /// The first byte.
    #[inline]
    pub const fn tag(self) -> u8 {
        self.0 as u8
    }

    /// The second byte.
    #[inline]
    pub const fn detail(self) -> u8 {
        (self.0 >> 8) as u8
    }

    /// The first two bytes.
    #[inline]
    pub const fn stamp(self) -> u16 {
        self.0 as u16
    }

    /// The high 48 bits.
    #[inline]
    pub const fn address(self) -> usize {
        (self.0 >> ADDRESS_SHIFT) as usize
    }

    /// Whether this is neither a small integer nor an atom.
    #[inline]
    pub const fn is_pointer(self) -> bool {
        self.tag() & tag::POINTER == tag::POINTER
    }

    /// The number of the kind, in the order of kinds, or [`OPAQUE`].
    #[inline]
    pub fn rank(self) -> u8 {
        KINDS[usize::from(self.tag())]
    }

    /// Whether the value is of that kind.
    #[inline]
    pub fn is(self, kind: Kind) -> bool {
        self.rank() == kind as u8
    }

    /// The integer, if it is small.
    #[inline]
    pub const fn as_small(self) -> Option<i64> {
        if self.0 & 1 == 0 {
            Some(self.0 as i64 >> 1)
        } else {
            None
        }
    }

    /// Word `index` of the object.
    ///
    /// # Safety
    ///
    /// This must point to an object of more than `index` words.
    #[inline]
    pub unsafe fn field(self, index: usize) -> Self {
        // SAFETY: the caller vouches for the layout, and the heap invariant for the rest.
        unsafe { (self.address() as *const Self).add(index).read() }
    }

    /// The halves, if this is a pair.
    #[inline]
    pub fn as_pair(self) -> Option<(Self, Self)> {
        // SAFETY: a pair has two words.
        (self.tag() == tag::PAIR).then(|| unsafe { (self.field(0), self.field(1)) })
    }

    /// The contents, if this is an injection on either side.
    #[inline]
    pub fn as_injected(self) -> Option<Self> {
        // SAFETY: an injection has one word.
        matches!(self.tag(), tag::INL | tag::INR).then(|| unsafe { self.field(0) })
    }

    /// The items of a list, as far as it goes.
    #[inline]
    pub fn items(mut self) -> impl Iterator<Item = Self> {
        iter::from_fn(move || {
            let (item, rest) = self.as_pair()?;
            self = rest;
            Some(item)
        })
    }

    /// The length and the bytes, in their order, if this is a short name.
    #[inline]
    pub fn as_short_name(self) -> Option<(usize, [u8; WORD])> {
        let short = self.tag() & tag::POINTER == 1 && self.tag() >= tag::SHORT_TOK;
        short.then(|| ((self.0 >> 2) as usize & SHORT_NAME, self.0.to_be_bytes()))
    }

    /// Likewise, if it is a short name with this tag.
    #[inline]
    pub fn as_short(self, tag: u8) -> Option<(usize, [u8; WORD])> {
        let short = self.tag() & !SHORT_LENGTH == tag;
        short.then(|| ((self.0 >> 2) as usize & SHORT_NAME, self.0.to_be_bytes()))
    }

    /// The bytes of a long name or of a big integer. Anything else has none.
    #[inline]
    pub fn bytes(&self) -> &[u8] {
        use tag::{BIG, INTERNED_LOC, INTERNED_TOK, LOC, TOK};
        if !matches!(self.tag(), BIG | TOK | LOC | INTERNED_TOK | INTERNED_LOC) {
            return &[];
        }
        // SAFETY: such an object is a word that holds a length, and then that many bytes.
        unsafe { slice::from_raw_parts((self.address() + WORD) as _, self.field(0).address()) }
    }

    /// The limbs of a big integer, least significant first. Anything else has none.
    pub fn limbs(&self) -> &[u64] {
        if self.tag() != tag::BIG {
            return &[];
        }
        let bytes = self.bytes();
        // SAFETY: objects are aligned to words, and any bits are a limb.
        unsafe { slice::from_raw_parts(bytes.as_ptr().cast(), bytes.len() / WORD) }
    }

    /// Passes the bytes of a name to `read`.
    #[inline]
    pub fn with_name<R>(self, read: impl FnOnce(&[u8]) -> R) -> R {
        match self.as_short_name() {
            Some((length, bytes)) => read(&bytes[..length]),
            None => read(self.bytes()),
        }
    }
}
