//! Canonical bytes.

use num_bigint::{BigInt, Sign};
use smallvec::SmallVec;

use super::collection::{Entry, Map, Set, repeats};
use super::{Factory, Name, Value, integer};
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
    let mut agenda = SmallVec::<[Unwritten<'_>; 8]>::new();
    let mut next = Some(Unwritten::Value(value.as_data()?));
    while let Some(unwritten) = next {
        match unwritten {
            Unwritten::Value(mut value) => loop {
                budget::items::<[u8; 2]>(1)?;
                let (tag, first) = match value {
                    // The usual case, as in a list of names or numbers, leaves the agenda alone.
                    Value::Pair(pair) if is_atom(&pair.content.0) => {
                        out.push(PAIR);
                        write_atom(&pair.content.0, out)?;
                        value = &pair.content.1;
                        continue;
                    }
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
        next = agenda.pop();
    }
    Ok(())
}

fn is_atom(value: &Value) -> bool {
    matches!(value, Value::Int(_) | Value::Tok(_) | Value::Loc(_))
}

#[inline(always)]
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

#[inline(always)]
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
#[derive(Clone, Copy)]
enum Open {
    Pair,
    /// A pair whose first half has been read.
    Second,
    Inl,
    Inr,
    Collection,
}

impl Factory {
    /// Reads one value. The host has checked that its bytes are canonical.
    pub fn decode(&self, bytes: &[u8]) -> Outcome<Value> {
        let mut reader = Reader(bytes);
        let mut open = SmallVec::<[Open; 16]>::new();
        // The parts of all open values, and for each open collection its tag and where its own start.
        let mut parts = SmallVec::<[Value; 8]>::new();
        let mut collections = Vec::new();
        loop {
            budget::work(1)?;
            let mut value = match reader.byte()? {
                UNIT => Value::Unit,
                FALSE => Value::False,
                TRUE => Value::True,
                tiny @ TINY.. => Value::Int((tiny - TINY).into()),
                POSITIVE => read_integer(Sign::Plus, reader.run()?),
                NEGATIVE => read_integer(Sign::Minus, reader.run()?),
                TOK => Value::Tok(self.read_name(reader.run()?)?),
                LOC => Value::Loc(self.read_name(reader.run()?)?),
                END => match (open.pop(), collections.pop()) {
                    (Some(Open::Collection), Some((tag, first))) => {
                        self.collection(tag, parts.drain(first..))?
                    }
                    _ => return Err(malformed()),
                },
                tag => {
                    budget::allocated(size_of::<(Open, Value)>());
                    open.push(match tag {
                        PAIR => Open::Pair,
                        INL => Open::Inl,
                        INR => Open::Inr,
                        BAG | SET | MAP => {
                            collections.push((tag, parts.len()));
                            Open::Collection
                        }
                        _ => return Err(malformed()),
                    });
                    continue;
                }
            };
            // Closes every value that this one completes.
            loop {
                value = match open.last_mut() {
                    None => return Ok(value),
                    Some(pair @ Open::Pair) => {
                        *pair = Open::Second;
                        break parts.push(value);
                    }
                    Some(Open::Second) => Value::pair(parts.pop().ok_or_else(malformed)?, value),
                    Some(Open::Inl) => Value::inl(value),
                    Some(Open::Inr) => Value::inr(value),
                    Some(Open::Collection) => {
                        budget::allocated(size_of::<Value>());
                        break parts.push(value);
                    }
                };
                open.pop();
                budget::work(0)?;
            }
        }
    }

    fn read_name(&self, bytes: &[u8]) -> Outcome<Name> {
        match self.recent_name(bytes) {
            Some(name) => Ok(name),
            None => Ok(self.name(str::from_utf8(bytes).map_err(|_| malformed())?)),
        }
    }

    #[inline(never)]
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
    #[inline(always)]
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
}

fn malformed() -> Stopped {
    fault("the bytes are not a canonical value")
}
