//! The bytes on a connection. Integers are little-endian.
//!
//! | Part | Layout |
//! |---|---|
//! | Preamble | `bisimnet`, and the version in 4 bytes |
//! | Frame | Its length in 4 bytes, and then a step of the handshake, or after that a parcel |
//! | Parcel | The count of messages confirmed and the number of the first one here, in 8 bytes each, and then messages |
//! | Message | The lengths of the header and the body in 4 bytes each, the header, and the body's canonical bytes |

use std::io::{self, ErrorKind};
use std::time::Duration;

use bytes::{Buf, BufMut, Bytes, BytesMut};
use tokio::io::{AsyncRead, AsyncReadExt};

pub(super) const MAGIC: &[u8; 8] = b"bisimnet";
pub(super) const VERSION: u32 = 1;

/// The most bytes in the header and the body of one message.
pub const MAX_MESSAGE: usize = 64 << 20;
/// A frame takes no further message once it has this many bytes.
pub(super) const FULL_FRAME: usize = 64 << 10;
pub(super) const MAX_FRAME: usize = MAX_MESSAGE + 2 * FULL_FRAME;
/// A connection on which nothing arrives for this long is broken.
pub(super) const SILENCE: Duration = Duration::from_secs(5);

const PARCEL_HEAD: usize = 20;

/// A message of more than [`MAX_MESSAGE`] bytes.
#[derive(Debug, thiserror::Error)]
#[error("a message of {0} bytes is larger than the limit of {MAX_MESSAGE}")]
pub(crate) struct TooLarge(usize);

pub(crate) fn put_message(buffer: &mut Vec<u8>, header: &str, body: &[u8]) -> Result<(), TooLarge> {
    if header.len() + body.len() > MAX_MESSAGE {
        return Err(TooLarge(header.len() + body.len()));
    }
    buffer.put_u32_le(header.len() as u32);
    buffer.put_u32_le(body.len() as u32);
    buffer.put_slice(header.as_bytes());
    buffer.put_slice(body);
    Ok(())
}

/// The header and the body of each whole message in these bytes. It holds what is still unread.
pub(crate) struct Messages<'a>(pub &'a [u8]);

impl<'a> Iterator for Messages<'a> {
    type Item = (&'a [u8], &'a [u8]);

    fn next(&mut self) -> Option<Self::Item> {
        let mut rest = self.0;
        let lengths = (rest.try_get_u32_le().ok()?, rest.try_get_u32_le().ok()?);
        let (header, rest) = rest.split_at_checked(lengths.0 as usize)?;
        let (body, rest) = rest.split_at_checked(lengths.1 as usize)?;
        self.0 = rest;
        Some((header, body))
    }
}

/// What a frame holds after the handshake. Without messages it is a heartbeat.
pub(super) struct Parcel {
    pub confirmed: u64,
    pub first: u64,
    pub messages: Bytes,
}

impl Parcel {
    pub fn parse(mut frame: Bytes) -> io::Result<Self> {
        let malformed = || violation("it sent a malformed frame");
        let confirmed = frame.try_get_u64_le().map_err(|_| malformed())?;
        let first = frame.try_get_u64_le().map_err(|_| malformed())?;
        let mut messages = Messages(&frame);
        let count = messages.by_ref().count() as u64;
        if !messages.0.is_empty() || first.checked_add(count).is_none() {
            return Err(malformed());
        }
        Ok(Self {
            confirmed,
            first,
            messages: frame,
        })
    }

    /// Replaces `frame` with one whose messages `fill` appends.
    pub fn write<R>(
        frame: &mut Vec<u8>,
        confirmed: u64,
        first: u64,
        fill: impl FnOnce(&mut Vec<u8>) -> R,
    ) -> R {
        frame.clear();
        frame.shrink_to(4 * FULL_FRAME);
        frame.resize(PARCEL_HEAD, 0);
        let filled = fill(frame);
        let length = frame.len() as u32 - 4;
        let mut head = &mut frame[..PARCEL_HEAD];
        head.put_u32_le(length);
        head.put_u64_le(confirmed);
        head.put_u64_le(first);
        filled
    }
}

/// Cuts a stream into frames. Memory grows with the bytes that came, never with a length that was claimed.
#[derive(Default)]
pub(super) struct Frames(BytesMut);

impl Frames {
    pub async fn next(
        &mut self,
        stream: &mut (impl AsyncRead + Unpin),
        limit: usize,
    ) -> io::Result<Bytes> {
        let length = self.take(stream, 4).await?.get_u32_le() as usize;
        if length > limit {
            return Err(violation(format!(
                "it sent a frame of {length} bytes, and the limit is {limit}"
            )));
        }
        self.take(stream, length).await
    }

    pub async fn take(
        &mut self,
        stream: &mut (impl AsyncRead + Unpin),
        length: usize,
    ) -> io::Result<Bytes> {
        while self.0.len() < length {
            if self.0.capacity() - self.0.len() < FULL_FRAME / 16 {
                self.0.reserve(FULL_FRAME);
            }
            let read = tokio::time::timeout(SILENCE, stream.read_buf(&mut self.0)).await;
            if read.map_err(|_| silence())?? == 0 {
                return Err(ErrorKind::UnexpectedEof.into());
            }
        }
        Ok(self.0.split_to(length).freeze())
    }
}

pub(super) fn violation(what: impl Into<String>) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, what.into())
}

pub(super) fn silence() -> io::Error {
    let why = format!("it did not answer within {} seconds", SILENCE.as_secs());
    io::Error::new(ErrorKind::TimedOut, why)
}

/// Why a connection ended, in words.
pub(super) fn cause(error: &io::Error) -> String {
    match error.kind() {
        ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset | ErrorKind::BrokenPipe => {
            "it closed the connection".to_owned()
        }
        _ => error.to_string(),
    }
}
