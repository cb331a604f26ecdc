//! Moves parcels over one connection, in both directions, until it breaks.

use std::convert::Infallible;
use std::io;
use std::sync::{Arc, MutexGuard};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::sync::{Semaphore, mpsc};
use tokio::time::MissedTickBehavior;

use super::channel::{Batch, Channel, Link, State};
use super::handshake::Connection;
use super::wire::{self, Frames, MAX_FRAME, Parcel};

/// A confirmation waits at most this long for a message to ride on.
const TICK: Duration = Duration::from_millis(50);
const TICKS_PER_HEARTBEAT: u32 = 20;
/// A connection stops reading while this many of its bytes wait to be taken.
const READ_AHEAD: usize = 256 << 10;

/// One connection's claim on a channel.
struct Pump {
    channel: Arc<Channel>,
    number: u64,
}

pub(super) async fn run(connection: Connection, inbox: mpsc::UnboundedSender<Batch>) {
    let (reader, writer) = tokio::io::split(connection.stream);
    let pump = Pump {
        channel: connection.channel,
        number: connection.number,
    };
    let Err(error) = tokio::select! {
        broken = pump.read(reader, connection.frames, inbox) => broken,
        broken = pump.write(writer) => broken,
    };
    let mut state = pump.channel.lock();
    if state.connection == pump.number {
        let link = Link::Down(wire::cause(&error));
        pump.channel.set_link(&mut state, link);
    }
}

impl Pump {
    fn state(&self) -> io::Result<MutexGuard<'_, State>> {
        let state = self.channel.lock();
        match state.connection == self.number && !state.crashed {
            true => Ok(state),
            false => Err(io::Error::other("the connection was given up")),
        }
    }

    async fn read(
        &self,
        mut stream: impl AsyncRead + Unpin,
        mut frames: Frames,
        inbox: mpsc::UnboundedSender<Batch>,
    ) -> io::Result<Infallible> {
        let room = Arc::new(Semaphore::new(READ_AHEAD));
        loop {
            let parcel = Parcel::parse(frames.next(&mut stream, MAX_FRAME).await?)?;
            self.state()?.acknowledge(parcel.confirmed)?;
            if !parcel.messages.is_empty() {
                let size = (parcel.messages.len() + size_of::<Batch>()).min(READ_AHEAD);
                let granted = room.clone().acquire_many_owned(size as u32).await;
                let granted = granted.map_err(io::Error::other)?;
                let taken = inbox.send(Batch::new(
                    self.channel.clone(),
                    self.number,
                    parcel,
                    granted,
                ));
                taken.map_err(|_| io::Error::other("this location is stopping"))?;
            }
        }
    }

    /// Starts from the oldest message that is not confirmed, since the last connection may have lost any of them.
    async fn write(&self, mut stream: impl AsyncWrite + Unpin) -> io::Result<Infallible> {
        let mut news = self.channel.news.subscribe();
        let mut ticks = tokio::time::interval(TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let (mut frame, mut idle_ticks) = (Vec::new(), TICKS_PER_HEARTBEAT);
        loop {
            let written = {
                let state = self.state()?;
                let waiting = state.outbox.waiting();
                let first = state.written.0.max(waiting.start);
                let is_due = first < waiting.end
                    || state.written != (first, state.confirmed)
                    || idle_ticks >= TICKS_PER_HEARTBEAT;
                let fill = |frame: &mut Vec<u8>| state.outbox.read(first, frame);
                match is_due {
                    true => Some((
                        Parcel::write(&mut frame, state.confirmed, first, fill)?,
                        state.confirmed,
                    )),
                    false => None,
                }
            };
            match written {
                Some(written) => {
                    stream.write_all(&frame).await?;
                    stream.flush().await?;
                    self.state()?.written = written;
                    idle_ticks = 0;
                }
                None => tokio::select! {
                    biased;
                    _ = news.changed() => {}
                    _ = ticks.tick() => idle_ticks += 1,
                },
            }
        }
    }
}
