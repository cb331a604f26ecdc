//! A connection between two members: a mark and a version, TLS if the group has certificates, and then
//! messages in postcard, each after its length.

use std::io;

use bytes::{Buf, BytesMut};
use postcard::ser_flavors::Size;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;

use crate::configuration::Configuration;
use crate::limits;
use crate::shared::Shared;
use crate::store::{Batch, Position, Summary, Write};

/// No Redis client begins with this byte.
pub(crate) const MARK: u8 = 0xdb;
const VERSION: u8 = 1;
const MAX_HELLO: usize = 64 << 10;

#[derive(Serialize, Deserialize)]
pub(super) enum Purpose {
    /// Each side in turn sends its `Standing`.
    Heartbeats,
    /// The backup sends its [`Holding`], and then acknowledges [`Order`]s with its `Position`.
    /// The link serves this one incarnation.
    Replication(Configuration),
}

#[derive(Serialize, Deserialize)]
struct Hello {
    from: String,
    to: String,
    purpose: Purpose,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Holding {
    pub position: Position,
    pub committed: u64,
}

/// From a primary to a backup.
#[derive(Serialize, Deserialize)]
pub(super) enum Order {
    /// A piece of a snapshot. It alone is not acknowledged.
    Chunk(Vec<Write>),
    /// The snapshot with this summary is complete, or without one, the backup has the primary's state already.
    Join(Option<Summary>),
    Store(Batch),
    /// Asks whether the backup is still in this incarnation, and gives a commit notice.
    Confirm {
        committed: u64,
    },
}

/// An encoded message.
pub(super) struct Frame(Vec<u8>);

impl Frame {
    pub fn of(message: &impl Serialize) -> Self {
        // Measuring first spares a large batch the copies of a growing vector.
        let encode = || {
            let length: usize = postcard::serialize_with_flavor(message, Size::default())?;
            let mut bytes = Vec::with_capacity(4 + length);
            bytes.extend((length as u32).to_be_bytes());
            postcard::to_extend(message, bytes)
        };
        Self(encode().expect("a message is plain data"))
    }

    pub fn size(&self) -> u64 {
        self.0.len() as u64
    }
}

trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}
impl<S: AsyncRead + AsyncWrite + Send + Unpin> Stream for S {}

pub(super) struct Link {
    stream: Box<dyn Stream>,
    input: BytesMut,
    max_frame: usize,
}

/// The two sides disagree about something that only their operator can mend.
pub(super) fn mismatch(why: impl ToString) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, why.to_string())
}

fn preamble(member: &Shared) -> [u8; 3] {
    [MARK, VERSION, member.tls.is_some().into()]
}

async fn exchange_preambles(member: &Shared, socket: &mut TcpStream) -> io::Result<()> {
    let (mine, mut theirs) = (preamble(member), [0; 3]);
    socket.write_all(&mine).await?;
    socket.read_exact(&mut theirs).await?;
    match theirs {
        _ if theirs == mine => Ok(()),
        [MARK, VERSION, 0] => Err(mismatch("it has no certificates, and this member has")),
        [MARK, VERSION, _] => Err(mismatch("it has certificates, and this member has none")),
        [MARK, version, _] => Err(mismatch(format!(
            "it speaks version {version} of the protocol, and this member version {VERSION}"
        ))),
        _ => Err(mismatch("it is not a member of ShadowDB")),
    }
}

impl Link {
    fn new(stream: Box<dyn Stream>) -> Self {
        Self {
            stream,
            input: BytesMut::new(),
            max_frame: MAX_HELLO,
        }
    }

    pub async fn dial(member: &Shared, to: &str, purpose: Purpose) -> io::Result<Self> {
        let place = member.group.member(to);
        let place = place.ok_or_else(|| mismatch("it is not in the group file"))?;
        let mut socket = TcpStream::connect(place.address()).await?;
        socket.set_nodelay(true)?;
        exchange_preambles(member, &mut socket).await?;
        let mut link = Self::new(match &member.tls {
            Some(tls) => Box::new(tls.connect(socket, to).await?),
            None => Box::new(socket),
        });
        let (from, to) = (member.name.clone(), to.to_owned());
        link.send(&Frame::of(&Hello { from, to, purpose })).await?;
        let verdict: Result<(), String> = link.receive().await?;
        verdict.map(|()| link).map_err(mismatch)
    }

    /// Also gives the name of the member that dialled, and what it wants.
    pub async fn accept(
        member: &Shared,
        mut socket: TcpStream,
    ) -> io::Result<(Self, String, Purpose)> {
        let greet = async {
            exchange_preambles(member, &mut socket).await?;
            let (mut link, certificate) = match &member.tls {
                Some(tls) => {
                    let (stream, certificate) = tls.accept(socket).await?;
                    (Self::new(Box::new(stream)), Some(certificate))
                }
                None => (Self::new(Box::new(socket)), None),
            };
            let Hello { from, to, purpose } = link.receive().await?;
            let verdict = if to != member.name {
                Err(format!("its address is that of `{}`", member.name))
            } else if member.group.member(&from).is_none() {
                Err("its group file does not list this member".to_owned())
            } else if certificate.is_some_and(|shown| !bisim_node::vouches_for(&shown, &from)) {
                Err("it was shown the certificate of somebody else".to_owned())
            } else {
                Ok(())
            };
            link.send(&Frame::of(&verdict)).await?;
            verdict.map_err(mismatch)?;
            link.max_frame = limits::FRAME;
            Ok((link, from, purpose))
        };
        timeout(limits::PATIENCE, greet).await?
    }

    pub async fn send(&mut self, frame: &Frame) -> io::Result<()> {
        let send = async {
            self.stream.write_all(&frame.0).await?;
            self.stream.flush().await
        };
        timeout(limits::STALL, send).await?
    }

    /// It is safe to cancel.
    pub async fn receive<T: DeserializeOwned>(&mut self) -> io::Result<T> {
        loop {
            let length = self.input.first_chunk().copied().map(u32::from_be_bytes);
            let end = 4 + length.unwrap_or(0) as usize;
            if end > self.max_frame {
                return Err(mismatch("it sent an oversized message"));
            }
            if self.input.len() >= end {
                let message = postcard::from_bytes(&self.input[4..end]).map_err(mismatch);
                self.input.advance(end);
                return message;
            }
            self.input.reserve((end - self.input.len()).max(4096));
            if timeout(limits::STALL, self.stream.read_buf(&mut self.input)).await?? == 0 {
                return Err(io::Error::new(
                    io::ErrorKind::UnexpectedEof,
                    "it closed the connection",
                ));
            }
        }
    }
}
