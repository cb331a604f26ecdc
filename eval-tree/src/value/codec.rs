//! Canonical bytes.

use num_bigint::{BigInt, Sign};
use smallvec::{SmallVec, smallvec};

use super::collection::{Entry, Map, Set, repeats};
use super::{Factory, Value, integer};
use crate::budget;
use crate::stop::{Outcome, Stopped, fault};

const UNIT: u8 = 0x00;
const FALSE: u8 = 0x01;
const TRUE: u8 = 0x02;
const POSITIVE: u8 = 0x03;
const NEGATIVE: u8 = 0x04;
const TOK: u8 = 0x05;
const LOC: u8 = 0x06;
const PAIR: u8 = 0x07;
const INL: u8 = 0x08;
const INR: u8 = 0x09;
const BAG: u8 = 0x0a;
const SET: u8 = 0x0b;
const MAP: u8 = 0x0c;
const END: u8 = 0x0d;
/// Added to the integers 0 to 127.
const TINY: u8 = 0x80;

/// What remains to be written.
enum Unwritten<'a> {
    Value(&'a Value),
    Repeated(&'a Value, i64),
    /// The remaining entries of a collection with this tag, and its end.
    Entries(u8, &'a [Entry]),
}

/// Appends the bytes of `value`, and faults unless it is data. After a stop, some may have been appended.
pub fn encode(value: &Value, out: &mut Vec<u8>) -> Outcome<()> {
    let mut agenda: SmallVec<[Unwritten<'_>; 8]> = smallvec![Unwritten::Value(value.as_data()?)];
    while let Some(unwritten) = agenda.pop() {
        match unwritten {
            Unwritten::Value(mut value) => loop {
                budget::write(1)?;
                let (tag, first) = match value {
                    Value::Pair(pair) => {
                        agenda.push(Unwritten::Value(&pair.content.1));
                        (PAIR, &pair.content.0)
                    }
                    Value::Inl(inner) => (INL, &inner.content),
                    Value::Inr(inner) => (INR, &inner.content),
                    Value::Bag(all) | Value::Set(all) | Value::Map(all) => {
                        let tag = match value {
                            Value::Bag(_) => BAG,
                            Value::Set(_) => SET,
                            _ => MAP,
                        };
                        agenda.push(Unwritten::Entries(tag, all.content.ascending()?));
                        break out.push(tag);
                    }
                    atom => break write_atom(atom, out)?,
                };
                out.push(tag);
                value = first;
            },
            Unwritten::Repeated(_, 0) => {}
            Unwritten::Repeated(value, times) => {
                agenda.push(Unwritten::Repeated(value, times - 1));
                agenda.push(Unwritten::Value(value));
            }
            Unwritten::Entries(_, []) => out.push(END),
            Unwritten::Entries(tag, [(key, value), rest @ ..]) => {
                agenda.push(Unwritten::Entries(tag, rest));
                match tag {
                    BAG => agenda.push(Unwritten::Repeated(key.value(), repeats(value) - 1)),
                    MAP => agenda.push(Unwritten::Value(value)),
                    _ => {}
                }
                agenda.push(Unwritten::Value(key.value()));
            }
        }
    }
    Ok(())
}

fn write_atom(atom: &Value, out: &mut Vec<u8>) -> Outcome<()> {
    let sign = |negative| if negative { NEGATIVE } else { POSITIVE };
    match atom {
        Value::Unit => out.push(UNIT),
        Value::False => out.push(FALSE),
        Value::True => out.push(TRUE),
        Value::Int(tiny @ 0..=127) => out.push(TINY + *tiny as u8),
        Value::Int(small) => {
            let magnitude = small.unsigned_abs();
            let length = magnitude.ilog2() as usize / 8 + 1;
            write_run(sign(*small < 0), &magnitude.to_le_bytes()[..length], out)?;
        }
        Value::Big(big) => {
            let (big_sign, magnitude) = big.content.to_bytes_le();
            write_run(sign(big_sign == Sign::Minus), &magnitude, out)?;
        }
        Value::Tok(name) => write_run(TOK, name.content.as_bytes(), out)?,
        Value::Loc(name) => write_run(LOC, name.content.as_bytes(), out)?,
        opaque => return Err(opaque.is_not("data")),
    }
    Ok(())
}

fn write_run(tag: u8, bytes: &[u8], out: &mut Vec<u8>) -> Outcome<()> {
    budget::write(bytes.len())?;
    out.push(tag);
    let mut length = bytes.len();
    while length >= 0x80 {
        out.push(length as u8 | 0x80);
        length >>= 7;
    }
    out.push(length as u8);
    out.extend_from_slice(bytes);
    Ok(())
}

/// A value whose parts are still being read.
enum Open {
    Pair,
    PairAfter(Value),
    Inl,
    Inr,
    /// A collection's tag, and where its contents start among those of all open collections.
    Collection(u8, usize),
}

impl Factory {
    /// Reads one value. The host has checked that its bytes are canonical.
    pub fn decode(&self, bytes: &[u8]) -> Outcome<Value> {
        let mut reader = Reader(bytes);
        let mut open: SmallVec<[Open; 8]> = SmallVec::new();
        let mut contents = Vec::new();
        loop {
            budget::work(1)?;
            let mut value = match reader.byte()? {
                UNIT => Value::Unit,
                FALSE => Value::False,
                TRUE => Value::True,
                tiny @ TINY.. => Value::Int((tiny - TINY).into()),
                POSITIVE => read_integer(Sign::Plus, reader.run()?),
                NEGATIVE => read_integer(Sign::Minus, reader.run()?),
                TOK => Value::Tok(self.name(reader.text()?)),
                LOC => Value::Loc(self.name(reader.text()?)),
                END => match open.pop() {
                    Some(Open::Collection(tag, first)) => {
                        self.collection(tag, contents.drain(first..))?
                    }
                    _ => return Err(malformed()),
                },
                tag => {
                    budget::allocated(size_of::<Open>());
                    open.push(match tag {
                        PAIR => Open::Pair,
                        INL => Open::Inl,
                        INR => Open::Inr,
                        BAG | SET | MAP => Open::Collection(tag, contents.len()),
                        _ => return Err(malformed()),
                    });
                    continue;
                }
            };
            // Closes every value that this one completes.
            loop {
                value = match open.pop() {
                    None => return Ok(value),
                    Some(Open::Pair) => break open.push(Open::PairAfter(value)),
                    Some(Open::PairAfter(first)) => Value::pair(first, value),
                    Some(Open::Inl) => Value::inl(value),
                    Some(Open::Inr) => Value::inr(value),
                    Some(collection @ Open::Collection(..)) => {
                        budget::allocated(size_of::<Value>());
                        contents.push(value);
                        break open.push(collection);
                    }
                };
                budget::work(0)?;
            }
        }
    }

    fn collection(&self, tag: u8, mut contents: impl Iterator<Item = Value>) -> Outcome<Value> {
        match tag {
            BAG => self.bag(contents),
            SET => {
                let elements = contents.map(|element| self.key(element));
                Set::of_distinct(&self.no_entries, elements.collect::<Outcome<_>>()?)
            }
            _ => {
                let mut entries = Vec::new();
                while let Some(key) = contents.next() {
                    entries.push((self.key(key)?, contents.next().ok_or_else(malformed)?));
                }
                Map::of_data(&self.no_entries, entries)
            }
        }
    }
}

fn read_integer(sign: Sign, magnitude: &[u8]) -> Value {
    if magnitude.len() >= size_of::<i64>() {
        budget::allocated(magnitude.len());
        return integer::from_big(BigInt::from_bytes_le(sign, magnitude));
    }
    let small = (magnitude.iter()).rfold(0, |high, &byte| high << 8 | i64::from(byte));
    Value::Int(if sign == Sign::Minus { -small } else { small })
}

struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    fn byte(&mut self) -> Outcome<u8> {
        self.0.split_off_first().copied().ok_or_else(malformed)
    }

    /// A length, and then that many bytes.
    fn run(&mut self) -> Outcome<&'a [u8]> {
        let mut length = 0;
        for shift in (0..usize::BITS).step_by(7) {
            let byte = self.byte()?;
            length |= usize::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                break;
            }
        }
        budget::read(length)?;
        self.0.split_off(..length).ok_or_else(malformed)
    }

    fn text(&mut self) -> Outcome<&'a str> {
        str::from_utf8(self.run()?).map_err(|_| malformed())
    }
}

fn malformed() -> Stopped {
    fault("the bytes are not a canonical value")
}
