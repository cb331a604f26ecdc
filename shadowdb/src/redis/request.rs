//! Requests: arrays of bulk strings, or inline commands.
//!
//! General RESP decoders recurse on nested arrays, start again whenever more bytes come, and know no inline
//! commands. A server needs none of the first, and must bound a request before it has arrived.

use bytes::{Buf, Bytes, BytesMut};

use crate::limits;

const MAX_LINE: usize = 64 << 10;
/// What Redis allows a client that has not given its password.
const STRANGER_ARGUMENTS: usize = 10;
const STRANGER_BYTES: usize = 16 << 10;

/// An integer in its one spelling: no plus sign, leading zero or space.
pub(crate) fn integer(text: &[u8]) -> Option<i64> {
    match text {
        _ if text.len() > 20 => None,
        b"0" | [b'1'..=b'9', ..] | [b'-', b'1'..=b'9', ..] => {
            str::from_utf8(text).ok()?.parse().ok()
        }
        _ => None,
    }
}

/// What a request counts for against the limits.
pub(super) fn size(words: &[Bytes]) -> usize {
    words.iter().map(|word| word.len() + limits::OVERHEAD).sum()
}

/// Holds the part of a request that has arrived.
#[derive(Default)]
pub(super) struct Parser {
    words: Vec<Bytes>,
    missing: usize,
    size: usize,
    /// The length of the next word, once its header has been read.
    length: Option<usize>,
}

/// After a protocol error, the connection is closed.
type Parsed<T> = Result<Option<T>, String>;

impl Parser {
    /// The next whole request in `input`, which is never empty.
    pub fn next(&mut self, input: &mut BytesMut, trusted: bool) -> Parsed<Vec<Bytes>> {
        while self.missing == 0 {
            let is_array = input.starts_with(b"*");
            let what = if is_array {
                "mbulk count string"
            } else {
                "inline request"
            };
            let Some(line) = line(input, what)? else {
                return Ok(None);
            };
            if is_array {
                let count = integer(&line[1..]).map(|count| count.max(0) as usize);
                self.missing = count
                    .filter(|&count| count <= limits::TRANSACTION / limits::OVERHEAD)
                    .ok_or("invalid multibulk length")?;
                self.size = 0;
                if !trusted && self.missing > STRANGER_ARGUMENTS {
                    return Err("unauthenticated multibulk length".into());
                }
            } else {
                let words = split(&line).ok_or("unbalanced quotes in request")?;
                if !words.is_empty() {
                    return Ok(Some(words));
                }
            }
        }
        while self.missing > 0 {
            if self.length.is_none() {
                self.length = self.header(input, trusted)?;
            }
            let Some(length) = self.length.take_if(|length| input.len() >= *length + 2) else {
                return Ok(None);
            };
            self.words.push(Bytes::copy_from_slice(&input[..length]));
            input.advance(length + 2);
            self.missing -= 1;
        }
        Ok(Some(std::mem::take(&mut self.words)))
    }

    fn header(&mut self, input: &mut BytesMut, trusted: bool) -> Parsed<usize> {
        let Some(line) = line(input, "bulk count string")? else {
            return Ok(None);
        };
        let Some(digits) = line.strip_prefix(b"$") else {
            let found = line.first().map_or(' ', |&byte| byte.into());
            return Err(format!("expected '$', got '{found}'"));
        };
        let length = integer(digits).and_then(|length| usize::try_from(length).ok());
        let length = length.ok_or("invalid bulk length")?;
        self.size = self.size.saturating_add(length + limits::OVERHEAD);
        if self.size > limits::TRANSACTION {
            let limit = limits::TRANSACTION >> 20;
            Err(format!(
                "invalid bulk length: a request has at most {limit} MiB"
            ))
        } else if !trusted && length > STRANGER_BYTES {
            Err("unauthenticated bulk length".into())
        } else {
            Ok(Some(length))
        }
    }
}

fn line(input: &mut BytesMut, what: &str) -> Parsed<BytesMut> {
    match input.iter().take(MAX_LINE).position(|&byte| byte == b'\n') {
        Some(end) => {
            let mut line = input.split_to(end + 1);
            line.truncate(end - usize::from(line.ends_with(b"\r\n")));
            Ok(Some(line))
        }
        None if input.len() >= MAX_LINE => Err(format!("too big {what}")),
        None => Ok(None),
    }
}

/// The words of an inline command, unless its quotes are unbalanced.
fn split(mut line: &[u8]) -> Option<Vec<Bytes>> {
    let mut words = Vec::new();
    loop {
        line = line.trim_ascii_start();
        if line.is_empty() {
            return Some(words);
        }
        let is_end = |byte: &u8| byte.is_ascii_whitespace() || b"\"'".contains(byte);
        let (bare, rest) = line.split_at(line.iter().position(is_end).unwrap_or(line.len()));
        let mut word = bare.to_vec();
        line = match rest {
            [quote @ (b'"' | b'\''), quoted @ ..] => unquote(*quote, quoted, &mut word)?,
            _ => rest,
        };
        words.push(word.into());
    }
}

/// Appends what stands before the closing quote to `word`, and returns what follows it.
fn unquote<'a>(quote: u8, mut text: &'a [u8], word: &mut Vec<u8>) -> Option<&'a [u8]> {
    let hex = |digit: &u8| char::from(*digit).to_digit(16).map(|digit| digit as u8);
    loop {
        let (byte, rest) = match (quote, text) {
            (_, []) => return None,
            (b'"', [b'\\', b'x', high, low, rest @ ..]) if hex(high).and(hex(low)).is_some() => {
                (hex(high)? << 4 | hex(low)?, rest)
            }
            (b'"', [b'\\', escaped, rest @ ..]) => {
                let known = b"nrtba".iter().position(|letter| letter == escaped);
                (known.map_or(*escaped, |at| b"\n\r\t\x08\x07"[at]), rest)
            }
            (b'\'', [b'\\', b'\'', rest @ ..]) => (quote, rest),
            (_, [end, rest @ ..]) if *end == quote => {
                return (rest.first().is_none_or(u8::is_ascii_whitespace)).then_some(rest);
            }
            (_, [byte, rest @ ..]) => (*byte, rest),
        };
        word.push(byte);
        text = rest;
    }
}
