//! What a location knows of one peer, whether or not they are connected.

use std::collections::BTreeMap;
use std::fmt;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Instant;

use serde::{Deserialize, Serialize};
use tokio::sync::{OwnedSemaphorePermit, watch};

use super::outbox::{Backlog, Outbox};
use super::wire::{Messages, Parcel, violation};
use crate::QueueBounds;

/// How things stand with a peer.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Link {
    /// Nothing is known yet.
    Awaited,
    /// Messages flow.
    Up,
    /// It cannot be reached at present, for this reason.
    Down(String),
    /// The handshake failed for a reason that waiting will not mend, such as another program.
    Refused(String),
    /// It takes this replica for crashed, for good.
    Expelled(String),
    /// Its queue overflowed, and messages for it are dropped.
    Crashed,
}

impl fmt::Display for Link {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Awaited => f.write_str("awaited"),
            Self::Up => f.write_str("up"),
            Self::Down(why) => write!(f, "down: {why}"),
            Self::Refused(why) | Self::Expelled(why) => write!(f, "refused: {why}"),
            Self::Crashed => f.write_str("declared crashed"),
        }
    }
}

/// One peer, as an operator sees it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PeerStatus {
    /// Its location.
    pub name: Arc<str>,
    /// Whether it runs the program.
    pub is_replica: bool,
    /// Whether messages flow.
    pub link: Link,
    /// How many messages it has not confirmed.
    pub queued: u64,
    /// Their bytes in memory.
    pub memory_bytes: u64,
    /// Their bytes on disk.
    pub disk_bytes: u64,
}

/// The part of a channel that a node stores, besides the messages that wait.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Progress {
    /// The peer's, once it is known. A location draws one whenever it starts without a log.
    pub incarnation: Option<u64>,
    /// How many messages of that incarnation were taken.
    pub received: u64,
    /// How many of ours need no more sending.
    pub delivered: u64,
    pub crashed: bool,
}

/// Messages from one peer, some of which may have come before.
pub(crate) struct Batch {
    pub channel: Arc<Channel>,
    pub arrival: Instant,
    connection: u64,
    parcel: Parcel,
    /// How many bytes of its messages were read.
    read: usize,
    _room: OwnedSemaphorePermit,
}

/// A message as it came, which nobody has checked.
pub(crate) struct Arrived<'b> {
    pub from: &'b Channel,
    pub header: &'b [u8],
    pub body: &'b [u8],
}

impl Batch {
    pub(super) fn new(
        channel: Arc<Channel>,
        connection: u64,
        parcel: Parcel,
        room: OwnedSemaphorePermit,
    ) -> Self {
        Self {
            channel,
            arrival: Instant::now(),
            connection,
            parcel,
            read: 0,
            _room: room,
        }
    }

    /// The next message that is new, which from now on counts as received.
    pub fn take(&mut self) -> Option<Arrived<'_>> {
        let mut state = self.channel.lock();
        if state.connection != self.connection {
            // The newer connection brings these again.
            self.read = self.parcel.messages.len();
        }
        let mut unread = Messages(&self.parcel.messages[self.read..]);
        loop {
            let (header, body) = unread.next()?;
            self.read = self.parcel.messages.len() - unread.0.len();
            self.parcel.first += 1;
            if self.parcel.first > state.received {
                state.received = self.parcel.first;
                let from = &self.channel;
                return Some(Arrived { from, header, body });
            }
        }
    }

    pub fn is_empty(&self) -> bool {
        self.read == self.parcel.messages.len()
    }
}

pub(crate) struct Channel {
    pub name: Arc<str>,
    pub is_replica: bool,
    state: Mutex<State>,
    /// Wakes the connection when there is something to send.
    pub(super) news: watch::Sender<()>,
}

pub(super) struct State {
    pub incarnation: Option<u64>,
    received: u64,
    /// How many of the received messages are safe, so that the peer may forget them.
    pub confirmed: u64,
    pub outbox: Outbox,
    pub crashed: bool,
    pub link: Link,
    /// Counts connections. Only the latest may act.
    pub connection: u64,
    /// What that connection has written: the number of the next message, and a count confirmed.
    pub written: (u64, u64),
}

impl State {
    pub fn progress(&self) -> Progress {
        Progress {
            incarnation: self.incarnation,
            received: self.received,
            delivered: self.outbox.waiting().start,
            crashed: self.crashed,
        }
    }

    /// Makes way for a new connection to this incarnation of the peer.
    pub fn connect(&mut self, incarnation: u64) -> u64 {
        if self.incarnation.replace(incarnation) != Some(incarnation) {
            (self.received, self.confirmed) = (0, 0);
        }
        (self.crashed, self.written) = (false, (0, 0));
        self.connection += 1;
        self.connection
    }

    /// The peer says that it has the first `count` of our messages.
    pub fn acknowledge(&mut self, count: u64) -> io::Result<()> {
        if count > self.outbox.waiting().end {
            return Err(violation("it confirmed messages that were never sent"));
        }
        self.outbox.forget_before(count);
        Ok(())
    }

    fn discard_all(&mut self) {
        let end = self.outbox.waiting().end;
        self.outbox = Outbox::default();
        self.outbox.forget_before(end);
    }
}

impl Channel {
    pub(super) fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().expect("nothing panics under this lock")
    }

    pub fn progress(&self) -> Progress {
        self.lock().progress()
    }

    pub fn backlog(&self) -> Backlog {
        Backlog(self.lock().outbox.clone())
    }

    /// Lets the peer forget every message that was taken so far.
    pub fn confirm(&self) {
        let mut state = self.lock();
        state.confirmed = state.received;
    }

    /// Goes back to what was stored.
    pub fn resume(&self, progress: Progress) {
        let mut state = self.lock();
        (state.incarnation, state.crashed) = (progress.incarnation, progress.crashed);
        (state.received, state.confirmed) = (progress.received, progress.received);
        state.outbox.forget_before(progress.delivered);
    }

    /// Whether a connection has yet to write a message or a confirmation.
    pub fn is_busy(&self) -> bool {
        let state = self.lock();
        let owed = (state.outbox.waiting().end, state.confirmed);
        state.link == Link::Up && !state.crashed && state.written != owed
    }

    pub fn status(&self) -> PeerStatus {
        let state = self.lock();
        let waiting = state.outbox.waiting();
        PeerStatus {
            name: self.name.clone(),
            is_replica: self.is_replica,
            link: match state.crashed {
                true => Link::Crashed,
                false => state.link.clone(),
            },
            queued: waiting.end - waiting.start,
            memory_bytes: state.outbox.memory_bytes(),
            disk_bytes: state.outbox.disk_bytes(),
        }
    }

    /// Records how things stand, and logs what is new about it.
    pub(super) fn set_link(&self, state: &mut State, link: Link) {
        let name = &self.name;
        match (&state.link, &link) {
            (old, new) if old == new => {}
            (_, Link::Refused(_) | Link::Expelled(_)) => {
                tracing::warn!("the link to {name} is {link}");
            }
            (Link::Up, _) | (_, Link::Up) => tracing::info!("the link to {name} is {link}"),
            _ => tracing::debug!("the link to {name} is {link}"),
        }
        state.link = link;
    }
}

/// All channels of one location.
pub(crate) struct Channels {
    by_name: Mutex<BTreeMap<Arc<str>, Arc<Channel>>>,
    replicas: Vec<Arc<str>>,
    bounds: QueueBounds,
    spill_folder: PathBuf,
}

impl Channels {
    /// Channels to `replicas`. Those to other locations are made when they are first needed.
    pub fn new(replicas: Vec<Arc<str>>, bounds: QueueBounds, spill_folder: Option<&Path>) -> Self {
        let channels = Self {
            by_name: Mutex::default(),
            replicas,
            bounds,
            spill_folder: spill_folder.map_or_else(std::env::temp_dir, Path::to_owned),
        };
        channels
            .replicas
            .iter()
            .for_each(|name| _ = channels.open(name));
        channels
    }

    fn lock(&self) -> MutexGuard<'_, BTreeMap<Arc<str>, Arc<Channel>>> {
        self.by_name.lock().expect("nothing panics under this lock")
    }

    pub fn get(&self, name: &str) -> Option<Arc<Channel>> {
        self.lock().get(name).cloned()
    }

    pub fn all(&self) -> Vec<Arc<Channel>> {
        self.lock().values().cloned().collect()
    }

    pub fn statuses(&self) -> Vec<PeerStatus> {
        self.all().iter().map(|channel| channel.status()).collect()
    }

    pub fn open(&self, name: &str) -> Arc<Channel> {
        let mut by_name = self.lock();
        if let Some(channel) = by_name.get(name) {
            return channel.clone();
        }
        let state = State {
            incarnation: None,
            received: 0,
            confirmed: 0,
            outbox: Outbox::default(),
            crashed: false,
            link: Link::Awaited,
            connection: 0,
            written: (0, 0),
        };
        let channel = Arc::new(Channel {
            name: name.into(),
            is_replica: self.replicas.iter().any(|replica| &**replica == name),
            state: Mutex::new(state),
            news: watch::Sender::new(()),
        });
        by_name.insert(channel.name.clone(), channel.clone());
        channel
    }

    /// Sends `messages`. If they overflow the queue, the peer is declared crashed.
    pub fn send(&self, channel: &Channel, messages: &[u8]) {
        let mut state = channel.lock();
        let overflow = match self.enqueue(&mut state, messages) {
            Err(error) => Some(format!("its queue cannot spill to disk: {error}")),
            Ok(()) => (state.outbox.disk_bytes() > self.bounds.disk)
                .then(|| format!("more than {} bytes on disk wait for it", self.bounds.disk)),
        };
        if let Some(why) = overflow {
            tracing::error!("{} is declared crashed: {why}", channel.name);
            state.crashed = true;
            state.discard_all();
        }
        drop(state);
        channel.news.send_replace(());
    }

    /// Queues again what was sent before a restart. The log says whether that overflowed, so it is not judged twice.
    pub fn requeue(&self, channel: &Channel, messages: &[u8]) -> Result<(), crate::Error> {
        self.enqueue(&mut channel.lock(), messages)
            .map_err(crate::Error::file("spill a queue to", &self.spill_folder))
    }

    fn enqueue(&self, state: &mut State, messages: &[u8]) -> io::Result<()> {
        // Even a message that is dropped takes a number, so that numbers follow from the steps alone.
        state.outbox.push(messages);
        if state.crashed {
            state.discard_all();
        }
        state.outbox.spill(self.bounds.memory, &self.spill_folder)
    }
}
