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

/// More than any node takes, but for long names and big integers.
const NODE_ROOM: usize = 32;

/// A way to write nodes, in prefix order.
pub trait Format {
    /// The byte that ends a container.
    const END: u8;

    /// The byte for the canonical first byte of a node that is no integer.
    fn start(canonical: u8) -> u8;

    /// A small integer.
    fn small(value: i64, out: &mut Vec<u8>);

    /// An integer, from its magnitude without high zeros, least significant byte first.
    fn integer(negative: bool, magnitude: &[u8], out: &mut Vec<u8>);

    /// What follows the first byte of a name.
    fn name(name: &[u8], out: &mut Vec<u8>);

    /// Likewise, for the first `length` of `bytes`.
    #[inline]
    fn short_name(length: usize, bytes: [u8; WORD], out: &mut Vec<u8>) {
        Self::name(&bytes[..length], out);
    }
}

/// Writes a small integer in the general form.
pub fn write_small<F: Format>(value: i64, out: &mut Vec<u8>) {
    let magnitude = value.unsigned_abs().to_le_bytes();
    F::integer(value < 0, significant(&magnitude), out);
}

fn significant(magnitude: &[u8]) -> &[u8] {
    let top = magnitude.iter().rposition(|&byte| byte != 0);
    &magnitude[..top.map_or(0, |top| top + 1)]
}

struct Canonical;

impl Format for Canonical {
    const END: u8 = byte::END;

    #[inline]
    fn start(canonical: u8) -> u8 {
        canonical
    }

    #[inline]
    fn small(value: i64, out: &mut Vec<u8>) {
        match value {
            0..0x80 => out.push(byte::ZERO + value as u8),
            0x80.. => {
                let length = (value.ilog2() / 8 + 1) as usize;
                out.push(byte::POSITIVE);
                Self::short_name(length, value.to_le_bytes(), out);
            }
            _ => write_small::<Self>(value, out),
        }
    }

    fn integer(negative: bool, magnitude: &[u8], out: &mut Vec<u8>) {
        out.push(match negative {
            true => byte::NEGATIVE,
            false => byte::POSITIVE,
        });
        Self::name(magnitude, out);
    }

    #[inline]
    fn name(name: &[u8], out: &mut Vec<u8>) {
        let mut length = name.len();
        while length >= 0x80 {
            out.push(length as u8 | 0x80);
            length >>= 7;
        }
        out.push(length as u8);
        out.extend_from_slice(name);
    }

    #[inline]
    fn short_name(length: usize, bytes: [u8; WORD], out: &mut Vec<u8>) {
        // Copying a whole word and taking some back is quicker than copying a few bytes.
        out.push(length as u8);
        let end = out.len() + length;
        out.extend_from_slice(&bytes);
        out.truncate(end);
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

impl Runtime {
    /// Appends the canonical bytes of `value`.
    pub fn encode(&mut self, value: Word, out: &mut Vec<u8>) -> Outcome<()> {
        self.write::<Canonical>(value, out)
    }

    /// Appends the canonical bytes of each directed message in the list `outputs`.
    #[inline]
    pub fn encode_outputs(&mut self, mut outputs: Word, out: &mut Vec<u8>) -> Outcome<()> {
        while let Some((output, rest)) = outputs.as_pair() {
            if !is_directed(output) {
                return Err(Fault::NotMessage.into());
            }
            self.encode(output, out)?;
            outputs = rest;
        }
        match outputs {
            Word::UNIT => Ok(()),
            _ => Err(Fault::NotMachine.into()),
        }
    }

    /// Appends `value` in the format `F`.
    pub(super) fn write<F: Format>(&mut self, mut value: Word, out: &mut Vec<u8>) -> Outcome<()> {
        let start = out.len();
        self.scratch.encoding.clear();
        loop {
            self.charge(1)?;
            if out.capacity() - out.len() < NODE_ROOM {
                self.afford(out.len() - start)?;
                out.reserve(NODE_ROOM);
            }
            if let Some((first, second)) = value.as_pair() {
                out.push(F::start(byte::PAIR));
                self.scratch.encoding.push(Pending::Value(second));
                value = first;
                continue;
            } else if let Some(small) = value.as_small() {
                F::small(small, out);
            } else if let Some((length, bytes)) = value.as_short_name() {
                out.push(F::start(name_byte(value)));
                F::short_name(length, bytes, out);
            } else if let Some(contents) = value.as_injected() {
                let left = value.tag() == tag::INL;
                out.push(F::start(if left { byte::INL } else { byte::INR }));
                value = contents;
                continue;
            } else {
                self.write_other::<F>(value, out.len() - start, out)?;
            }
            match self.next_pending::<F>(out) {
                Some(next) => value = next,
                None => return self.charge_memory(out.len() - start),
            }
        }
    }

    #[inline]
    fn write_other<F: Format>(
        &mut self,
        value: Word,
        written: usize,
        out: &mut Vec<u8>,
    ) -> Outcome<()> {
        let bytes = value.bytes();
        self.charge(bytes.len() / WORD)?;
        self.afford(written + bytes.len())?;
        let (start, pending): (u8, fn(Word) -> Pending) = match value.tag() {
            tag::UNIT | tag::FALSE | tag::TRUE => {
                out.push(F::start(match value {
                    Word::UNIT => byte::UNIT,
                    Word::FALSE => byte::FALSE,
                    _ => byte::TRUE,
                }));
                return Ok(());
            }
            tag::INTERNED_TOK | tag::INTERNED_LOC | tag::TOK | tag::LOC => {
                out.push(F::start(name_byte(value)));
                F::name(bytes, out);
                return Ok(());
            }
            tag::BIG => {
                F::integer(integer::is_negative(value), significant(bytes), out);
                return Ok(());
            }
            tag::BAG | tag::LARGE_BAG => (byte::BAG, Pending::Elements),
            tag::SET | tag::LARGE_SET => (byte::SET, Pending::Elements),
            tag::MAP | tag::LARGE_MAP => (byte::MAP, Pending::Entries),
            _ => return Err(Fault::NotData.into()),
        };
        out.push(F::start(start));
        let items = self.ascending(value)?;
        self.scratch.encoding.push(pending(items));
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

#[inline]
fn name_byte(name: Word) -> u8 {
    match name.is(Kind::Tok) {
        true => byte::TOK,
        false => byte::LOC,
    }
}

/// Whether `output` starts as `[delay to header body]` does.
#[inline]
fn is_directed(output: Word) -> bool {
    let mut parts = output.items();
    let mut next_is = |kind| parts.next().is_some_and(|part| part.is(kind));
    next_is(Kind::Int) && next_is(Kind::Loc) && next_is(Kind::Tok)
}
