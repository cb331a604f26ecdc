//! What goes into a step, and what comes out.

use std::sync::Arc;

use num_bigint::BigInt;

use crate::value::{DecodeError, Token};
use crate::{Value, ValueRef};

/// The arrival of one message.
#[derive(Clone, Copy, Debug)]
pub struct Event<'a> {
    /// The location that sent it.
    pub sender: &'a str,
    /// The header's words, joined by spaces.
    pub header: &'a str,
    /// The body, which the host has checked against the header's type.
    pub body: ValueRef<'a>,
}

/// A directed message. Outputs are ordered by destination first, as people read them.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Output {
    /// The destination.
    pub to: Arc<str>,
    /// The header's words, joined by spaces.
    pub header: Arc<str>,
    /// The body.
    pub body: Value,
    /// Milliseconds to wait before sending.
    pub delay: BigInt,
}

impl Output {
    /// Reads what a step appended to its buffer, and sorts it, so that it no longer depends on the variant.
    pub fn read_sorted(mut bytes: &[u8]) -> Result<Vec<Self>, DecodeError> {
        let total = bytes.len();
        let mut outputs = Vec::new();
        while !bytes.is_empty() {
            let Some((output, rest)) = Self::split(bytes, outputs.last()) else {
                let cause = "an output is not a directed message";
                let error = ValueRef::split(bytes).err();
                let mut error = error.unwrap_or(DecodeError { offset: 0, cause });
                error.offset += total - bytes.len();
                return Err(error);
            };
            outputs.push(output);
            bytes = rest;
        }
        outputs.sort_unstable();
        Ok(outputs)
    }

    /// The output that `bytes` start with in canonical form, if any, and what follows. It shares what it has
    /// in common with `previous`, so that the body of a broadcast is checked and copied once.
    pub fn split<'b>(mut bytes: &'b [u8], previous: Option<&Self>) -> Option<(Self, &'b [u8])> {
        let mut item = || match Token::read(&mut bytes) {
            Ok(Token::Pair) => Token::read(&mut bytes).ok(),
            _ => None,
        };
        let (Token::Int(delay), Token::Loc(to), Token::Tok(header)) = (item()?, item()?, item()?)
        else {
            return None;
        };
        let header = match previous {
            Some(previous) if *previous.header == *header => Arc::clone(&previous.header),
            _ => header.into(),
        };
        let body = match previous {
            // No value is a prefix of another.
            Some(previous) if bytes.starts_with(previous.body.bytes()) => previous.body.clone(),
            _ => ValueRef::split(bytes).ok()?.0.to_value(),
        };
        let rest = &bytes[body.bytes().len()..];
        let (to, delay) = (to.into(), delay.to_big());
        Some((
            Self {
                to,
                header,
                body,
                delay,
            },
            rest,
        ))
    }

    /// Reads `[delay to header body]`.
    pub fn from_value(value: ValueRef<'_>) -> Option<Self> {
        Self::split(value.bytes(), None).map(|(output, _)| output)
    }

    /// The value `[delay to header body]`.
    pub fn to_value(&self) -> Value {
        let parts = [
            Value::big_int(&self.delay),
            Value::loc(&self.to),
            Value::tok(&self.header),
        ];
        Value::pairs(&parts, &self.body)
    }
}
