//! What goes into a step, and what comes out.

use std::sync::Arc;

use num_bigint::BigInt;

use crate::value::{DecodeError, View};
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
            let offset = total - bytes.len();
            let (value, rest) = ValueRef::split(bytes).map_err(|error| DecodeError {
                offset: offset + error.offset,
                ..error
            })?;
            let cause = "an output is not a directed message";
            outputs.push(Self::from_value(value).ok_or(DecodeError { offset, cause })?);
            bytes = rest;
        }
        outputs.sort_unstable();
        Ok(outputs)
    }

    /// Reads `[delay to header body]`.
    pub fn from_value(value: ValueRef<'_>) -> Option<Self> {
        let (delay, rest) = value.as_pair()?;
        let (to, message) = rest.as_pair()?;
        let (header, body) = message.as_pair()?;
        match (delay.view(), to.view(), header.view()) {
            (View::Int(delay), View::Loc(to), View::Tok(header)) => Some(Self {
                to: to.into(),
                header: header.into(),
                body: body.to_value(),
                delay: delay.to_big(),
            }),
            _ => None,
        }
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
