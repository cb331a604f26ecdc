//! How two locations open a link. After the preambles the dialler says hello, the listener answers with
//! its own, and the dialler agrees. Either may instead refuse, and says why.

use std::io;
use std::sync::Arc;

use bytes::{Buf, BufMut};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;

use super::channel::{Channel, Link};
use super::exchange::{Identity, Role};
use super::tls;
use super::wire::{self, Frames, MAGIC, VERSION, violation};
use crate::throttle::tame;
use crate::{Fingerprint, Replica};

const MAX_GREETING: usize = 4 << 10;
/// The most peers of one location.
const MAX_PEERS: usize = 1024;
/// The first bytes of a TLS handshake, and of a TLS alert.
const TLS_RECORDS: [&[u8]; 2] = [&[0x16, 0x03], &[0x15, 0x03]];

pub(super) trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}
impl<S: AsyncRead + AsyncWrite + Send + Unpin> Stream for S {}

/// A connection whose handshake is done.
pub(super) struct Connection {
    pub stream: Box<dyn Stream>,
    pub frames: Frames,
    pub channel: Arc<Channel>,
    /// Its place among the connections of its channel.
    pub number: u64,
}

#[derive(Serialize, Deserialize)]
struct Hello {
    from: String,
    to: String,
    program: Fingerprint,
    role: Role,
    incarnation: u64,
    /// How many messages the sender has ever had for the receiver.
    sent: u64,
    /// The incarnation of the receiver that the sender knows, and how many of its messages it has confirmed.
    known: Option<(u64, u64)>,
}

/// Each reason reads right at both ends.
#[derive(Serialize, Deserialize)]
enum Refusal {
    Busy(String),
    Mismatch(String),
    /// A replica that has crashed may not come back.
    Crashed(String),
}

/// Why there is no connection.
pub(super) struct Failure {
    pub link: Link,
    /// The peer, if it proved who it is.
    pub channel: Option<Arc<Channel>>,
}

impl From<Link> for Failure {
    fn from(link: Link) -> Self {
        let channel = None;
        Self { link, channel }
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::from(match tls::diagnose(&error) {
            Some(why) => Link::Refused(why),
            None if error.kind() == io::ErrorKind::InvalidData => Link::Refused(error.to_string()),
            None => Link::Down(wire::cause(&error)),
        })
    }
}

impl Refusal {
    /// How things stand for the side that was refused.
    fn heard(self) -> Link {
        match self {
            Self::Busy(why) => Link::Down(tame(&why)),
            Self::Mismatch(why) => Link::Refused(tame(&why)),
            Self::Crashed(why) => Link::Expelled(tame(&why)),
        }
    }
}

/// `may_yield` lets the listener keep another process that is connected under this location's name.
pub(super) async fn dial(
    me: &Identity,
    peer: &Replica,
    may_yield: bool,
) -> Result<Connection, Failure> {
    let socket = TcpStream::connect(&peer.address).await?;
    // While nobody listens on a local port, TCP may connect a socket to itself.
    if socket.local_addr()? == socket.peer_addr()? {
        return Err(io::Error::from(io::ErrorKind::ConnectionRefused).into());
    }
    socket.set_nodelay(true)?;
    let mut talk = Talk::open(match &me.tls {
        Some(tls) => Box::new(tls.connect(socket, &peer.name).await?),
        None => Box::new(socket),
    })
    .await?;
    let channel = me.channels.open(&peer.name);
    let mut own = hello(me, &channel);
    if may_yield && own.role == Role::Client {
        own.role = Role::StandIn;
    }
    talk.say(&own).await?;
    let theirs: Hello = talk.hear::<Result<_, _>>().await?.map_err(Refusal::heard)?;
    if let Err(refusal) = vet(me, &theirs).and_then(|()| vet_history(me, &channel, &theirs)) {
        return Err(talk.refuse(refusal).await.into());
    }
    talk.say(&Ok::<(), Refusal>(())).await?;
    talk.conclude(me, channel, &theirs)
}

pub(super) async fn accept(me: &Identity, socket: TcpStream) -> Result<Connection, Failure> {
    socket.set_nodelay(true)?;
    let (stream, certificate): (Box<dyn Stream>, _) = match &me.tls {
        Some(tls) => {
            let (stream, certificate) = tls.accept(socket).await?;
            (Box::new(stream), Some(certificate))
        }
        None => (Box::new(socket), None),
    };
    let mut talk = Talk::open(stream).await?;
    let theirs: Hello = talk.hear().await?;
    if certificate.is_some_and(|certificate| !tls::vouches_for(&certificate, &theirs.from)) {
        let why = format!("the certificate is not that of `{}`", theirs.from);
        return Err(talk.refuse(Refusal::Mismatch(why)).await.into());
    }
    let admitted = vet(me, &theirs).and_then(|()| {
        let channel = me.channels.open(&theirs.from);
        vet_history(me, &channel, &theirs).map(|()| channel)
    });
    let channel = match admitted {
        Ok(channel) => channel,
        Err(refusal) => return Err(talk.refuse(refusal).await.into()),
    };
    talk.say(&Ok::<_, Refusal>(hello(me, &channel))).await?;
    match talk.hear::<Result<(), Refusal>>().await? {
        Ok(()) => talk.conclude(me, channel, &theirs),
        Err(refusal) => Err(Failure {
            link: refusal.heard(),
            channel: Some(channel),
        }),
    }
}

fn hello(me: &Identity, channel: &Channel) -> Hello {
    let state = channel.lock();
    Hello {
        from: me.name.to_string(),
        to: channel.name.to_string(),
        program: me.network.program,
        role: me.role,
        incarnation: me.incarnation,
        sent: state.outbox.waiting().end,
        known: state.incarnation.map(|known| (known, state.confirmed)),
    }
}

/// Whether the two belong to one deployment.
fn vet(me: &Identity, theirs: &Hello) -> Result<(), Refusal> {
    let (name, from) = (&me.name, &theirs.from);
    let is_replica = me.network.position(from).is_some();
    let why = if theirs.program != me.network.program {
        let (own, other) = (me.network.program, theirs.program);
        format!(
            "`{from}` runs another program than `{name}`, or other parameters ({other} against {own})"
        )
    } else if theirs.to != **name {
        format!("`{from}` dialled `{}` and reached `{name}`", theirs.to)
    } else if from == &**name || from.is_empty() || tame(from) != *from {
        format!("`{from}` cannot be the name of a peer of `{name}`")
    } else if is_replica != (theirs.role == Role::Replica) {
        format!("`{from}` and `{name}` disagree on whether `{from}` is a replica")
    } else if me.channels.get(from).is_none() && me.channels.all().len() >= MAX_PEERS {
        format!("`{name}` already knows {MAX_PEERS} peers, which is the limit")
    } else {
        return Ok(());
    };
    Err(Refusal::Mismatch(why))
}

/// Whether the peer may go on from where it was. A replica that has forgotten a promise could break it.
fn vet_history(me: &Identity, channel: &Channel, theirs: &Hello) -> Result<(), Refusal> {
    let (name, from, state) = (&me.name, &theirs.from, channel.lock());
    let known = state.progress();
    let is_another = known
        .incarnation
        .is_some_and(|met| met != theirs.incarnation);
    if theirs.role == Role::StandIn && is_another && state.link == Link::Up {
        return Err(Refusal::Busy(format!(
            "another process is connected as `{from}`"
        )));
    }
    if me.role != Role::Replica || theirs.role != Role::Replica {
        return Ok(());
    }
    let kept = theirs.known.filter(|&(met, _)| met == me.incarnation);
    let why = if known.crashed {
        format!("`{name}` has declared `{from}` crashed, since its queue overflowed")
    } else if is_another {
        format!("`{name}` knew `{from}` before, and `{from}` has restarted without its log")
    } else if theirs.sent < known.received || kept.map_or(0, |(_, count)| count) < known.delivered {
        format!("the log of `{from}` lacks messages that it has exchanged with `{name}`")
    } else {
        return Ok(());
    };
    Err(Refusal::Crashed(why))
}

/// A connection during its handshake.
struct Talk {
    stream: Box<dyn Stream>,
    frames: Frames,
}

impl Talk {
    async fn open(mut stream: Box<dyn Stream>) -> io::Result<Self> {
        stream
            .write_all(&[&MAGIC[..], &VERSION.to_le_bytes()].concat())
            .await?;
        stream.flush().await?;
        let mut frames = Frames::default();
        let start = frames.take(&mut stream, 2).await?;
        if TLS_RECORDS.contains(&&start[..]) {
            return Err(violation("it speaks TLS, and this location does not"));
        }
        if start != MAGIC[..2] || frames.take(&mut stream, MAGIC.len() - 2).await? != MAGIC[2..] {
            return Err(violation("it does not speak Bisim's protocol"));
        }
        match frames.take(&mut stream, 4).await?.get_u32_le() {
            VERSION => Ok(Self { stream, frames }),
            other => Err(violation(format!(
                "it speaks version {other} of the wire format, and this release version {VERSION}"
            ))),
        }
    }

    async fn say(&mut self, what: &impl Serialize) -> io::Result<()> {
        let bytes = postcard::to_stdvec(what).map_err(io::Error::other)?;
        let mut frame = Vec::new();
        frame.put_u32_le(bytes.len() as u32);
        frame.put_slice(&bytes);
        self.stream.write_all(&frame).await?;
        self.stream.flush().await
    }

    async fn hear<T: DeserializeOwned>(&mut self) -> io::Result<T> {
        let frame = self.frames.next(&mut self.stream, MAX_GREETING).await?;
        postcard::from_bytes(&frame).map_err(|_| violation("it sent a malformed greeting"))
    }

    /// Gives how things stand for the side that refuses.
    async fn refuse(mut self, refusal: Refusal) -> Link {
        // The refusal stands, whether or not the peer stays to hear it.
        let _ = self.say(&Err::<(), _>(&refusal)).await;
        match refusal.heard() {
            Link::Expelled(why) => Link::Refused(why),
            link => link,
        }
    }

    fn conclude(
        self,
        me: &Identity,
        channel: Arc<Channel>,
        theirs: &Hello,
    ) -> Result<Connection, Failure> {
        // The peer may have been declared crashed, or have connected twice, while the greetings travelled.
        if vet_history(me, &channel, theirs).is_err() {
            return Err(Link::Down("its greeting was overtaken".to_owned()).into());
        }
        let mut state = channel.lock();
        let number = state.connect(theirs.incarnation);
        channel.set_link(&mut state, Link::Up);
        drop(state);
        Ok(Connection {
            stream: self.stream,
            frames: self.frames,
            channel,
            number,
        })
    }
}
