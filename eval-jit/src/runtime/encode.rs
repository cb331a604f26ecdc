//! From values to bytes: one walk without recursion, and the canonical format.

use bisim_ir::Kind;

use super::word::{WORD, Word, tag};
use super::{Fault, Outcome, Runtime, integer};

/// The first byte of each node in the canonical encoding.
pub mod byte {
    pub const UNIT: u8 = 0x00;
    pub const FALSE: u8 = 0x01;
    pub const TRUE: u8 = 0x02;
    pub const POSITIVE: u8 = 0x03;
    pub const NEGATIVE: u8 = 0x04;
    pub const TOK: u8 = 0x05;
    pub const LOC: u8 = 0x06;
    pub const PAIR: u8 = 0x07;
    pub const INL: u8 = 0x08;
    pub const INR: u8 = 0x09;
    pub const BAG: u8 = 0x0a;
    pub const SET: u8 = 0x0b;
    pub const MAP: u8 = 0x0c;
    pub const END: u8 = 0x0d;
    /// The integers from 0 to 127 follow.
    pub const ZERO: u8 = 0x80;
}

/// About how many bytes encode one node, which is one unit of work.
pub const BYTES_PER_NODE: usize = 2;
/// How much is written between charges.
const CHARGE_EVERY: usize = 4096;

/// A way to write nodes, in prefix order.
pub trait Format {
    /// The byte that ends a container.
    const END: u8;

    /// The byte for the canonical first byte of a node that is no integer.
    fn start(canonical: u8) -> u8;

    /// A small integer that is not negative.
    fn natural(value: u64, out: &mut Vec<u8>);

    /// An integer, from its magnitude without high zeros, least significant byte first.
    fn integer(negative: bool, magnitude: &[u8], out: &mut Vec<u8>);

    /// A name, with its canonical first byte.
    fn name(canonical: u8, name: &[u8], out: &mut Vec<u8>);

    /// Likewise, for the first `length` of `bytes`.
    fn short_name(canonical: u8, length: usize, bytes: [u8; WORD], out: &mut Vec<u8>);
}

/// Appends `head` and the first `length` bytes of `word`. Copying all and taking some back is quicker
/// than copying a few.
#[inline(always)]
pub fn put<const N: usize>(head: [u8; N], word: [u8; WORD], length: usize, out: &mut Vec<u8>) {
    out.reserve(N + WORD);
    let end = out.len() + N + length.min(WORD);
    let room = out.spare_capacity_mut().as_mut_ptr().cast::<u8>();
    // SAFETY: there is room for both arrays, and `end` is within them.
    unsafe {
        room.cast::<[u8; N]>().write(head);
        room.add(N).cast::<[u8; WORD]>().write(word);
        out.set_len(end);
    }
}

/// How many bytes `value` has, without high zeros.
#[inline]
pub fn significant_bytes(value: u64) -> usize {
    WORD - value.leading_zeros() as usize / 8
}

struct Canonical;

impl Canonical {
    #[inline]
    fn counted(start: u8, bytes: &[u8], out: &mut Vec<u8>) {
        out.push(start);
        let mut length = bytes.len();
        while length >= 0x80 {
            out.push(length as u8 | 0x80);
            length >>= 7;
        }
        out.push(length as u8);
        out.extend_from_slice(bytes);
    }
}

impl Format for Canonical {
    const END: u8 = byte::END;

    #[inline]
    fn start(canonical: u8) -> u8 {
        canonical
    }

    #[inline(always)]
    fn natural(value: u64, out: &mut Vec<u8>) {
        if value < 0x80 {
            return out.push(byte::ZERO + value as u8);
        }
        let length = significant_bytes(value);
        put(
            [byte::POSITIVE, length as u8],
            value.to_le_bytes(),
            length,
            out,
        );
    }

    fn integer(negative: bool, magnitude: &[u8], out: &mut Vec<u8>) {
        let start = if negative {
            byte::NEGATIVE
        } else {
            byte::POSITIVE
        };
        Self::counted(start, magnitude, out);
    }

    #[inline]
    fn name(canonical: u8, name: &[u8], out: &mut Vec<u8>) {
        Self::counted(canonical, name, out);
    }

    #[inline(always)]
    fn short_name(canonical: u8, length: usize, bytes: [u8; WORD], out: &mut Vec<u8>) {
        put([canonical, length as u8], bytes, length, out);
    }
}

/// What is left to write.
#[derive(Clone, Copy)]
pub enum Pending {
    Value(Word),
    /// The rest of the list of a bag or a set.
    Elements(Word),
    /// The rest of the list of a map.
    Entries(Word),
}

/// Writes `value` if it is one of the common values that point to nothing.
#[inline(always)]
fn write_atom<F: Format>(value: Word, out: &mut Vec<u8>) -> bool {
    if let Some(small @ 0..) = value.as_small() {
        F::natural(small as u64, out);
    } else if let Some((length, bytes)) = value.as_short_name() {
        F::short_name(name_byte(value), length, bytes, out);
    } else if value == Word::UNIT {
        out.push(F::start(byte::UNIT));
    } else {
        return false;
    }
    true
}

#[inline]
fn name_byte(name: Word) -> u8 {
    byte::TOK + (name.rank() - Kind::Tok as u8)
}

impl Runtime {
    /// Appends the canonical bytes of `value`.
    #[inline]
    pub fn encode(&mut self, value: Word, out: &mut Vec<u8>) -> Outcome<()> {
        let start = out.len();
        if write_atom::<Canonical>(value, out) {
            return self.charge_bytes(out.len() - start);
        }
        self.write::<Canonical>(value, out)
    }

    #[inline]
    pub(super) fn charge_bytes(&mut self, bytes: usize) -> Outcome<()> {
        self.charge(bytes.div_ceil(BYTES_PER_NODE))?;
        self.charge_memory(bytes)
    }

    /// Appends `value` in the format `F`.
    pub(super) fn write<F: Format>(&mut self, mut value: Word, out: &mut Vec<u8>) -> Outcome<()> {
        let mut charged = out.len();
        self.scratch.encoding.clear();
        loop {
            if out.len() - charged > CHARGE_EVERY {
                self.charge_bytes(out.len() - charged)?;
                charged = out.len();
            }
            if let Some((first, second)) = value.as_pair() {
                out.push(F::start(byte::PAIR));
                if write_atom::<F>(first, out) {
                    value = second;
                } else {
                    self.scratch.encoding.push(Pending::Value(second));
                    value = first;
                }
                continue;
            }
            if !write_atom::<F>(value, out) {
                self.write_other::<F>(value, out)?;
            }
            match self.next_pending::<F>(out) {
                Some(next) => value = next,
                None => return self.charge_bytes(out.len() - charged),
            }
        }
    }

    /// Writes the node of what is neither a pair nor a common atom, and leaves its parts pending.
    #[inline(never)]
    fn write_other<F: Format>(&mut self, value: Word, out: &mut Vec<u8>) -> Outcome<()> {
        let mut start = |canonical| out.push(F::start(canonical));
        let mut parts = None;
        match value.tag() {
            tag::INTERNED_TOK | tag::INTERNED_LOC | tag::TOK | tag::LOC => {
                F::name(name_byte(value), value.bytes(), out);
            }
            tag::FALSE => start(byte::FALSE),
            tag::TRUE => start(byte::TRUE),
            side @ (tag::INL | tag::INR) => {
                start(if side == tag::INL {
                    byte::INL
                } else {
                    byte::INR
                });
                parts = value.as_injected().map(Pending::Value);
            }
            tag::BAG | tag::LARGE_BAG | tag::SET | tag::LARGE_SET => {
                start(if value.is(Kind::Bag) {
                    byte::BAG
                } else {
                    byte::SET
                });
                parts = Some(Pending::Elements(self.ascending(value)?));
            }
            tag::MAP | tag::LARGE_MAP => {
                start(byte::MAP);
                parts = Some(Pending::Entries(self.ascending(value)?));
            }
            tag::BIG => write_integer::<F>(integer::is_negative(value), value.bytes(), out),
            _ => {
                let small = value.as_small().ok_or(Fault::NotData)?;
                write_integer::<F>(small < 0, &small.unsigned_abs().to_le_bytes(), out);
            }
        }
        if let Some(parts) = parts {
            self.scratch.encoding.push(parts);
        }
        Ok(())
    }

    /// The next value to write, after ending the containers that have none left.
    #[inline]
    fn next_pending<F: Format>(&mut self, out: &mut Vec<u8>) -> Option<Word> {
        let stack = &mut self.scratch.encoding;
        loop {
            match stack.pop()? {
                Pending::Value(value) => return Some(value),
                Pending::Elements(list) => {
                    if let Some((element, rest)) = list.as_pair() {
                        stack.push(Pending::Elements(rest));
                        return Some(element);
                    }
                }
                Pending::Entries(list) => {
                    if let Some((entry, rest)) = list.as_pair() {
                        let (key, value) = entry.as_pair().expect("a map's items are pairs");
                        stack.extend([Pending::Entries(rest), Pending::Value(value)]);
                        return Some(key);
                    }
                }
            }
            out.push(F::END);
        }
    }
}

fn write_integer<F: Format>(negative: bool, magnitude: &[u8], out: &mut Vec<u8>) {
    let top = magnitude.iter().rposition(|&byte| byte != 0);
    F::integer(negative, &magnitude[..top.map_or(0, |top| top + 1)], out);
}
