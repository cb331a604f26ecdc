//! Just enough of the canonical bytes, without building values.

use bisim_ir::{Value, ValueRef};
use smallvec::SmallVec;

pub const UNIT: u8 = 0x00;
const POSITIVE: u8 = 0x03;
const NEGATIVE: u8 = 0x04;
const TOK: u8 = 0x05;
const LOC: u8 = 0x06;
pub const PAIR: u8 = 0x07;
pub const MAP: u8 = 0x0c;
pub const END: u8 = 0x0d;
const SMALL: u8 = 0x80;

/// A command stays encoded: protocols only compare and copy it.
pub type Command = SmallVec<[u8; 16]>;

/// A location whose name is shorter than 128 bytes, encoded.
pub struct Name(Vec<u8>);

impl Name {
    pub fn new(name: &str) -> Self {
        Self(Value::loc(name).bytes().to_vec())
    }

    pub fn is(&self, name: &[u8]) -> bool {
        &self.0[2..] == name
    }

    pub fn bytes(&self) -> &[u8] {
        &self.0
    }
}

pub struct Reader<'b>(&'b [u8]);

impl<'b> Reader<'b> {
    pub fn new(body: ValueRef<'b>) -> Self {
        Self(body.bytes())
    }

    /// Takes the next byte if it is `tag`.
    pub fn take(&mut self, tag: u8) -> Option<()> {
        self.0 = self.0.strip_prefix(&[tag])?;
        Some(())
    }

    pub fn int(&mut self) -> Option<i64> {
        let tag = *self.0.split_off_first()?;
        if tag >= SMALL {
            return Some(i64::from(tag - SMALL));
        }
        let digits = self.sized().filter(|digits| digits.len() < 8)?;
        let magnitude = digits
            .iter()
            .rev()
            .fold(0, |sum, &digit| sum << 8 | i64::from(digit));
        match tag {
            POSITIVE => Some(magnitude),
            NEGATIVE => Some(-magnitude),
            _ => None,
        }
    }

    /// An integer that is the first half of a pair.
    pub fn field(&mut self) -> Option<i64> {
        self.take(PAIR)?;
        self.int()
    }

    pub fn location(&mut self) -> Option<&'b [u8]> {
        self.take(LOC)?;
        self.sized()
    }

    /// A token or a list of tokens, still encoded.
    pub fn command(&mut self) -> Option<&'b [u8]> {
        let start = self.0;
        while self.take(PAIR).is_some() {
            self.token()?;
        }
        self.take(UNIT).or_else(|| self.token())?;
        Some(&start[..start.len() - self.0.len()])
    }

    pub fn rest(self) -> &'b [u8] {
        self.0
    }

    fn token(&mut self) -> Option<()> {
        self.take(TOK)?;
        self.sized().map(drop)
    }

    fn sized(&mut self) -> Option<&'b [u8]> {
        let length = self.0.split_off_first().filter(|&&length| length < 0x80)?;
        self.0.split_off(..usize::from(*length))
    }
}

pub fn int(out: &mut Vec<u8>, value: i64) {
    if let Ok(small @ ..SMALL) = u8::try_from(value) {
        return out.push(SMALL + small);
    }
    let magnitude = value.unsigned_abs();
    let length = 8 - magnitude.leading_zeros() as u8 / 8;
    out.extend_from_slice(&[if value < 0 { NEGATIVE } else { POSITIVE }, length]);
    out.extend_from_slice(&magnitude.to_le_bytes()[..length.into()]);
}

/// The tuple of some integers and then an encoded value.
#[inline]
pub fn tuple(out: &mut Vec<u8>, fields: &[i64], last: &[u8]) {
    for &field in fields {
        out.push(PAIR);
        int(out, field);
    }
    out.extend_from_slice(last);
}

/// Sends one message to each of `destinations`, and encodes it only once.
#[inline]
pub fn send_after<'n>(
    out: &mut Vec<u8>,
    delay: i64,
    destinations: impl IntoIterator<Item = &'n Name>,
    header: &str,
    body: impl Fn(&mut Vec<u8>),
) {
    let mut message = 0..0;
    for to in destinations {
        tuple(out, &[delay], &[PAIR]);
        out.extend_from_slice(to.bytes());
        if message.is_empty() {
            message.start = out.len();
            out.extend_from_slice(&[PAIR, TOK, header.len() as u8]);
            out.extend_from_slice(header.as_bytes());
            body(out);
            message.end = out.len();
        } else {
            out.extend_from_within(message.clone());
        }
    }
}

#[inline]
pub fn send<'n>(
    out: &mut Vec<u8>,
    destinations: impl IntoIterator<Item = &'n Name>,
    header: &str,
    body: impl Fn(&mut Vec<u8>),
) {
    send_after(out, 0, destinations, header, body);
}
