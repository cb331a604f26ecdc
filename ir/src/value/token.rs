//! One node of a value, and its bytes.

use std::cmp::Ordering;
use std::fmt;

use num_bigint::{BigInt, Sign};

use super::{Kind, ValueRef};

pub(super) mod tag {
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
    pub const SMALL: u8 = 0x80;
}

/// One node of a value in prefix order. Values are ordered as their sequences of tokens are.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Token<'a> {
    /// Closes a container.
    End,
    /// The unit.
    Unit,
    /// A Boolean.
    Bool(bool),
    /// An integer.
    Int(Int<'a>),
    /// A token of the program: a name.
    Tok(&'a str),
    /// A location.
    Loc(&'a str),
    /// Two values follow.
    Pair,
    /// One value follows.
    Inl,
    /// One value follows.
    Inr,
    /// Elements follow, then [`Token::End`].
    Bag,
    /// Elements follow, then [`Token::End`].
    Set,
    /// Keys and values follow in turn, then [`Token::End`].
    Map,
}

/// An integer inside a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Int<'a> {
    negative: bool,
    /// Least significant byte first, and the last not zero.
    magnitude: &'a [u8],
}

/// The magnitudes that a one-byte integer can borrow.
static SMALL_MAGNITUDES: [u8; 128] = {
    let mut bytes = [0; 128];
    let mut n = 0;
    while n < 128 {
        bytes[n as usize] = n;
        n += 1;
    }
    bytes
};

impl<'a> Int<'a> {
    pub(super) fn new(negative: bool, magnitude: &'a [u8]) -> Self {
        let length = magnitude
            .iter()
            .rposition(|&byte| byte != 0)
            .map_or(0, |last| last + 1);
        Self {
            negative: negative && length > 0,
            magnitude: &magnitude[..length],
        }
    }

    /// The integer, if it fits.
    pub fn to_i64(self) -> Option<i64> {
        let mut bytes = [0; 8];
        bytes
            .get_mut(..self.magnitude.len())?
            .copy_from_slice(self.magnitude);
        let magnitude = i128::from(u64::from_le_bytes(bytes));
        i64::try_from(if self.negative { -magnitude } else { magnitude }).ok()
    }

    /// The integer.
    pub fn to_big(self) -> BigInt {
        let sign = if self.negative {
            Sign::Minus
        } else {
            Sign::Plus
        };
        BigInt::from_bytes_le(sign, self.magnitude)
    }

    /// The byte that stands for it, if one does.
    fn small(self) -> Option<u8> {
        match (self.negative, self.magnitude) {
            (_, []) => Some(tag::SMALL),
            (false, &[n @ ..tag::SMALL]) => Some(tag::SMALL + n),
            _ => None,
        }
    }
}

impl Ord for Int<'_> {
    fn cmp(&self, other: &Self) -> Ordering {
        let (a, b) = (self.magnitude, other.magnitude);
        let by_magnitude = a
            .len()
            .cmp(&b.len())
            .then_with(|| a.iter().rev().cmp(b.iter().rev()));
        let within_sign = if self.negative {
            by_magnitude.reverse()
        } else {
            by_magnitude
        };
        other.negative.cmp(&self.negative).then(within_sign)
    }
}

impl PartialOrd for Int<'_> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl fmt::Display for Int<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.to_i64() {
            Some(small) => small.fmt(f),
            None => self.to_big().fmt(f),
        }
    }
}

impl<'a> Token<'a> {
    /// The kind of the value that starts with this token.
    pub fn kind(self) -> Option<Kind> {
        Some(match self {
            Self::End => return None,
            Self::Unit => Kind::Unit,
            Self::Bool(_) => Kind::Bool,
            Self::Int(_) => Kind::Int,
            Self::Tok(_) => Kind::Tok,
            Self::Loc(_) => Kind::Loc,
            Self::Pair => Kind::Pair,
            Self::Inl => Kind::Inl,
            Self::Inr => Kind::Inr,
            Self::Bag => Kind::Bag,
            Self::Set => Kind::Set,
            Self::Map => Kind::Map,
        })
    }

    /// Takes one token off `bytes`, or says why they do not start with one in canonical form.
    pub(crate) fn read(bytes: &mut &'a [u8]) -> Result<Self, &'static str> {
        let first = *bytes.split_off_first().ok_or(TRUNCATED)?;
        Ok(match first {
            tag::UNIT => Self::Unit,
            tag::FALSE => Self::Bool(false),
            tag::TRUE => Self::Bool(true),
            tag::SMALL.. => {
                let n = usize::from(first - tag::SMALL);
                Self::Int(Int::new(false, &SMALL_MAGNITUDES[n..=n]))
            }
            tag::POSITIVE | tag::NEGATIVE => {
                let magnitude = read_counted(bytes)?;
                let int = Int::new(first == tag::NEGATIVE, magnitude);
                if int.small().is_some() || int.magnitude.len() != magnitude.len() {
                    return Err("an integer is not in its shortest form");
                }
                Self::Int(int)
            }
            tag::TOK => Self::Tok(read_name(bytes)?),
            tag::LOC => Self::Loc(read_name(bytes)?),
            tag::PAIR => Self::Pair,
            tag::INL => Self::Inl,
            tag::INR => Self::Inr,
            tag::BAG => Self::Bag,
            tag::SET => Self::Set,
            tag::MAP => Self::Map,
            tag::END => Self::End,
            _ => return Err("unknown tag"),
        })
    }

    pub(super) fn write(self, out: &mut Vec<u8>) {
        match self {
            Self::End => out.push(tag::END),
            Self::Unit => out.push(tag::UNIT),
            Self::Bool(false) => out.push(tag::FALSE),
            Self::Bool(true) => out.push(tag::TRUE),
            Self::Int(int) => match int.small() {
                Some(byte) => out.push(byte),
                None if int.negative => write_counted(out, tag::NEGATIVE, int.magnitude),
                None => write_counted(out, tag::POSITIVE, int.magnitude),
            },
            Self::Tok(name) => write_counted(out, tag::TOK, name.as_bytes()),
            Self::Loc(name) => write_counted(out, tag::LOC, name.as_bytes()),
            Self::Pair => out.push(tag::PAIR),
            Self::Inl => out.push(tag::INL),
            Self::Inr => out.push(tag::INR),
            Self::Bag => out.push(tag::BAG),
            Self::Set => out.push(tag::SET),
            Self::Map => out.push(tag::MAP),
        }
    }
}

const TRUNCATED: &str = "the value is cut short";

fn read_name<'a>(bytes: &mut &'a [u8]) -> Result<&'a str, &'static str> {
    str::from_utf8(read_counted(bytes)?).map_err(|_| "a name is not UTF-8")
}

fn read_counted<'a>(bytes: &mut &'a [u8]) -> Result<&'a [u8], &'static str> {
    let mut length: u64 = 0;
    for shift in (0..63).step_by(7) {
        let byte = *bytes.split_off_first().ok_or(TRUNCATED)?;
        length |= u64::from(byte & 0x7f) << shift;
        if byte == 0 && shift > 0 {
            return Err("a length is not in its shortest form");
        }
        if byte < 0x80 {
            let length = usize::try_from(length).map_err(|_| TRUNCATED)?;
            return bytes.split_off(..length).ok_or(TRUNCATED);
        }
    }
    Err(TRUNCATED)
}

fn write_counted(out: &mut Vec<u8>, tag: u8, bytes: &[u8]) {
    out.push(tag);
    let mut length = bytes.len();
    while length >= 0x80 {
        out.push(length as u8 | 0x80);
        length >>= 7;
    }
    out.push(length as u8);
    out.extend_from_slice(bytes);
}

/// The tokens of a value.
#[derive(Clone, Debug)]
pub struct Tokens<'a>(&'a [u8]);

impl<'a> Tokens<'a> {
    pub(super) fn new(canonical: &'a [u8]) -> Self {
        Self(canonical)
    }

    pub(super) fn rest(&self) -> &'a [u8] {
        self.0
    }

    /// The next token, without taking it.
    pub fn peek(&self) -> Option<Token<'a>> {
        self.clone().next()
    }

    /// Takes the whole value that starts here. At the end of a container it takes nothing.
    pub fn next_value(&mut self) -> Option<ValueRef<'a>> {
        let start = self.0;
        self.peek()?.kind()?;
        let (mut wanted, mut open) = (1_usize, 0_usize);
        while wanted > 0 {
            // Inside a container only its end matters.
            match self.next()? {
                Token::Bag | Token::Set | Token::Map => open += 1,
                Token::End if open == 1 => (open, wanted) = (0, wanted - 1),
                Token::End => open -= 1,
                _ if open > 0 => {}
                Token::Pair => wanted += 1,
                Token::Inl | Token::Inr => {}
                _ => wanted -= 1,
            }
        }
        Some(ValueRef(&start[..start.len() - self.0.len()]))
    }
}

impl<'a> Iterator for Tokens<'a> {
    type Item = Token<'a>;

    fn next(&mut self) -> Option<Self::Item> {
        Token::read(&mut self.0).ok()
    }
}
