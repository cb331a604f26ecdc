//! The keys of large containers: bytes that order and hash as their values do.
//!
//! Making a key visits the value once and is charged as work. After that a map compares plain bytes,
//! so it cannot fail, recurse, or meet an object that the collector has moved.

use std::mem;
use std::rc::Rc;

use super::encode::{Format, byte, put, significant_bytes};
use super::word::{WORD, Word};
use super::{Outcome, Runtime};

const HEAD: usize = 2 * WORD;

/// No key's bytes start another's, so padding the head with zeros keeps the order.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Key {
    head: [u64; 2],
    tail: Option<Rc<[u8]>>,
}

impl Key {
    /// What it holds on Rust's heap.
    #[inline]
    pub fn tail_bytes(&self) -> usize {
        self.tail.as_ref().map_or(0, |tail| tail.len())
    }

    /// The key that is all in this word.
    #[inline]
    pub fn short(word: u64) -> Self {
        let head = [word, 0];
        Self { head, tail: None }
    }

    /// The word that is all of this key, if there is one.
    #[inline]
    pub fn as_short(&self) -> Option<u64> {
        (self.head[1] == 0 && self.tail.is_none()).then_some(self.head[0])
    }
}

/// Nodes start with bytes in the order of kinds, and the end of a container comes before them all.
struct Ordered;

/// Integers start with this byte, plus or minus their length up to [`LONG`].
const ZERO: u8 = 0x20;
/// A magnitude of this many bytes or more is preceded by its length.
const LONG: usize = WORD + 1;

impl Format for Ordered {
    const END: u8 = 0;

    #[inline]
    fn start(canonical: u8) -> u8 {
        match canonical {
            ..=byte::TRUE => 1 + canonical,
            _ => 2 * ZERO + canonical,
        }
    }

    #[inline]
    fn natural(value: u64, out: &mut Vec<u8>) {
        let length = significant_bytes(value);
        let digits = value.unbounded_shl(8 * (WORD - length) as u32);
        put([ZERO + length as u8], digits.to_be_bytes(), length, out);
    }

    #[inline]
    fn integer(negative: bool, magnitude: &[u8], out: &mut Vec<u8>) {
        let class = magnitude.len().min(LONG) as u8;
        out.push(if negative { ZERO - class } else { ZERO + class });
        // Among negative integers, the greater magnitude comes first.
        let flip = |byte: &u8| if negative { !byte } else { *byte };
        if magnitude.len() >= LONG {
            out.extend(magnitude.len().to_be_bytes().iter().map(flip));
        }
        out.extend(magnitude.iter().rev().map(flip));
    }

    #[inline]
    fn name(canonical: u8, name: &[u8], out: &mut Vec<u8>) {
        // UTF-8 has no byte 0xff, so adding one frees zero to end the name.
        out.push(Self::start(canonical));
        out.extend(name.iter().map(|byte| byte + 1));
        out.push(0);
    }

    #[inline]
    fn short_name(canonical: u8, length: usize, bytes: [u8; WORD], out: &mut Vec<u8>) {
        let raised = u64::from_le_bytes(bytes).wrapping_add(u64::from_le_bytes([1; WORD]));
        let ended = raised & ((1 << (8 * length)) - 1);
        put(
            [Self::start(canonical)],
            ended.to_le_bytes(),
            length + 1,
            out,
        );
    }
}

impl Runtime {
    /// The key for `value`.
    #[inline]
    pub(super) fn key(&mut self, value: Word) -> Outcome<Key> {
        // The commonest keys need no buffer: this is what `natural` writes.
        if let Some(number @ 0..0x100_0000_0000_0000) = value.as_small() {
            let length = significant_bytes(number as u64);
            let digits = (number as u64) << (8 * (WORD - 1 - length));
            return Ok(Key::short(u64::from(ZERO + length as u8) << 56 | digits));
        }
        self.written_key(value)
    }

    fn written_key(&mut self, value: Word) -> Outcome<Key> {
        let mut bytes = mem::take(&mut self.scratch.bytes);
        bytes.clear();
        self.write::<Ordered>(value, &mut bytes)?;
        let tail = (bytes.len() > HEAD).then(|| Rc::from(&bytes[HEAD..]));
        bytes.extend([0; HEAD]);
        let (words, _) = bytes.as_chunks();
        let head = [words[0], words[1]].map(u64::from_be_bytes);
        self.scratch.bytes = bytes;
        Ok(Key { head, tail })
    }
}
