//! Keeps a connection up to every peer: it dials with back-off, and listens.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::net::TcpListener;
use tokio::sync::mpsc;
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::{Instant, sleep, timeout};

use super::channel::{Batch, Channels, Link};
use super::handshake::{self, Connection, Failure};
use super::{Tls, pump, wire};
use crate::throttle::Throttle;
use crate::{Network, Replica};

const FIRST_PAUSE: Duration = Duration::from_millis(10);
const LONGEST_PAUSE: Duration = Duration::from_millis(500);
/// Past this many handshakes at once the oldest is dropped, so that silent connections keep nobody out.
const MAX_HANDSHAKES: usize = 128;
/// How long a location that stops lets its last messages leave.
const LINGER: Duration = Duration::from_millis(500);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Role {
    Replica,
    /// It displaces another process that is connected under its name.
    Client,
    /// A client that waits until no other process is connected under its name.
    StandIn,
}

/// This end of every link.
pub(crate) struct Identity {
    pub name: Arc<str>,
    pub role: Role,
    pub incarnation: u64,
    pub network: Network,
    pub tls: Option<Tls>,
    pub channels: Arc<Channels>,
}

/// Dropping it closes every connection.
pub(crate) struct Exchange {
    /// Each connection bounds its own share of it.
    pub inbox: mpsc::UnboundedReceiver<Batch>,
    pub channels: Arc<Channels>,
    _tasks: JoinSet<()>,
    /// Keeps the inbox open, even for a location without peers.
    _sender: mpsc::UnboundedSender<Batch>,
}

impl Exchange {
    /// A replica dials those before it in the network, and a client dials all.
    pub fn open(me: Identity, listener: Option<TcpListener>) -> Self {
        let (me, mut tasks) = (Arc::new(me), JoinSet::new());
        let (sender, inbox) = mpsc::unbounded_channel();
        let replicas = me.network.replicas.iter();
        for peer in replicas.take_while(|peer| peer.name != me.name) {
            tasks.spawn(keep_dialling(me.clone(), peer.clone(), sender.clone()));
        }
        if let Some(listener) = listener {
            tasks.spawn(listen(me.clone(), listener, sender.clone()));
        }
        Self {
            inbox,
            channels: me.channels.clone(),
            _tasks: tasks,
            _sender: sender,
        }
    }

    /// Lets connections write what they owe, and closes them.
    pub async fn close(self) {
        let (channels, deadline) = (self.channels.all(), Instant::now() + LINGER);
        channels
            .iter()
            .for_each(|channel| channel.news.send_replace(()));
        while channels.iter().any(|channel| channel.is_busy()) && Instant::now() < deadline {
            sleep(Duration::from_millis(1)).await;
        }
    }
}

async fn in_time(
    handshake: impl Future<Output = Result<Connection, Failure>>,
) -> Result<Connection, Failure> {
    let done = timeout(wire::SILENCE, handshake).await;
    done.unwrap_or_else(|_| Err(wire::silence().into()))
}

async fn keep_dialling(me: Arc<Identity>, peer: Replica, inbox: mpsc::UnboundedSender<Batch>) {
    let channel = me.channels.open(&peer.name);
    let (mut pause, mut was_connected) = (FIRST_PAUSE, false);
    loop {
        // A client that was displaced must not displace its successor in turn.
        match in_time(handshake::dial(&me, &peer, was_connected)).await {
            Ok(connection) => {
                let since = Instant::now();
                pump::run(connection, inbox.clone()).await;
                was_connected = true;
                if since.elapsed() > LONGEST_PAUSE {
                    pause = FIRST_PAUSE;
                }
            }
            Err(failure) => channel.set_link(&mut channel.lock(), failure.link),
        }
        sleep(pause).await;
        pause = LONGEST_PAUSE.min(pause * 2);
    }
}

async fn listen(me: Arc<Identity>, listener: TcpListener, inbox: mpsc::UnboundedSender<Batch>) {
    let (mut handshakes, mut connections) = (JoinSet::new(), JoinSet::new());
    let mut oldest_first = VecDeque::<AbortHandle>::new();
    let mut throttle = Throttle::default();
    loop {
        tokio::select! {
            accepted = listener.accept() => match accepted {
                Ok((socket, address)) => {
                    oldest_first.retain(|handshake| !handshake.is_finished());
                    if oldest_first.len() >= MAX_HANDSHAKES {
                        oldest_first.drain(..1).for_each(|handshake| handshake.abort());
                    }
                    let me = me.clone();
                    let greet = async move { (address.ip(), in_time(handshake::accept(&me, socket)).await) };
                    oldest_first.push_back(handshakes.spawn(greet));
                }
                Err(error) => {
                    throttle.warn(format!("cannot accept a connection: {error}"));
                    sleep(FIRST_PAUSE).await;
                }
            },
            Some(done) = handshakes.join_next() => match done {
                Ok((_, Ok(connection))) => _ = connections.spawn(pump::run(connection, inbox.clone())),
                Ok((_, Err(Failure { link, channel: Some(channel) }))) => {
                    let mut state = channel.lock();
                    if state.link != Link::Up {
                        channel.set_link(&mut state, link);
                    }
                }
                Ok((host, Err(Failure { link: Link::Refused(why), .. }))) => {
                    throttle.warn(format!("refused a connection from {host}: {why}"));
                }
                Ok((host, Err(failure))) => tracing::debug!("a connection from {host} is {}", failure.link),
                Err(_dropped) => {}
            },
            Some(_) = connections.join_next() => {}
        }
    }
}
