//! Replies, in RESP2 and RESP3.

use std::fmt::Display;
use std::io::Write;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::limits;
use crate::store::Blob;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Protocol {
    Resp2 = 2,
    Resp3 = 3,
}

/// Receipts store these, so the order of the variants is part of the stored format.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Reply {
    Status(String),
    Error(String),
    Integer(i64),
    Bulk(Blob),
    Nil,
    NilArray,
    Array(Vec<Reply>),
    Map(Vec<(Reply, Reply)>),
    /// Text to be shown as it is.
    Verbatim(String),
}

impl Reply {
    pub fn ok() -> Self {
        Self::status("OK")
    }

    pub fn status(text: &str) -> Self {
        Self::Status(text.to_owned())
    }

    /// An error is one line, whatever a client's words in it hold.
    pub fn error(text: impl AsRef<str>) -> Self {
        Self::Error(text.as_ref().replace(['\r', '\n'], " "))
    }

    pub fn count(number: impl TryInto<i64>) -> Self {
        Self::Integer(number.try_into().unwrap_or(i64::MAX))
    }

    pub fn bulk(bytes: impl Into<Bytes>) -> Self {
        Self::Bulk(Blob(bytes.into()))
    }

    pub fn array(items: impl IntoIterator<Item = Self>) -> Self {
        Self::Array(items.into_iter().collect())
    }

    pub fn map(fields: impl IntoIterator<Item = (&'static str, Self)>) -> Self {
        let fields = fields.into_iter();
        Self::Map((fields.map(|(name, value)| (Self::bulk(name), value))).collect())
    }

    /// About how much memory it takes.
    pub fn size(&self) -> usize {
        limits::OVERHEAD
            + match self {
                Self::Status(text) | Self::Error(text) | Self::Verbatim(text) => text.len(),
                Self::Bulk(Blob(bytes)) => bytes.len(),
                Self::Integer(_) | Self::Nil | Self::NilArray => 0,
                Self::Array(items) => items.iter().map(Self::size).sum(),
                Self::Map(fields) => fields.iter().map(|(a, b)| a.size() + b.size()).sum(),
            }
    }

    pub fn encode(&self, protocol: Protocol, out: &mut Vec<u8>) {
        let is_resp3 = protocol == Protocol::Resp3;
        match self {
            Self::Status(text) => line(out, '+', text),
            Self::Error(text) => line(out, '-', text),
            Self::Integer(number) => line(out, ':', number),
            Self::Bulk(Blob(bytes)) => sized(out, '$', bytes),
            Self::Nil | Self::NilArray if is_resp3 => line(out, '_', ""),
            Self::Nil => line(out, '$', -1),
            Self::NilArray => line(out, '*', -1),
            Self::Verbatim(text) if is_resp3 => sized(out, '=', format!("txt:{text}").as_bytes()),
            Self::Verbatim(text) => sized(out, '$', text.as_bytes()),
            Self::Array(items) => {
                line(out, '*', items.len());
                items.iter().for_each(|item| item.encode(protocol, out));
            }
            Self::Map(fields) => {
                match protocol {
                    Protocol::Resp2 => line(out, '*', 2 * fields.len()),
                    Protocol::Resp3 => line(out, '%', fields.len()),
                }
                for (name, value) in fields {
                    name.encode(protocol, out);
                    value.encode(protocol, out);
                }
            }
        }
    }
}

fn line(out: &mut Vec<u8>, kind: char, text: impl Display) {
    write!(out, "{kind}{text}\r\n").expect("a vector takes any write");
}

fn sized(out: &mut Vec<u8>, kind: char, bytes: &[u8]) {
    line(out, kind, bytes.len());
    out.extend_from_slice(bytes);
    out.extend_from_slice(b"\r\n");
}
