//! Several external locations in one process, and the timing of input lines.

use std::future;
use std::pin::pin;
use std::task::Poll;
use std::time::Duration;

use bisim_ir::Output;
use bisim_node::{Client, Error, PeerStatus};
use bisim_trace::{Line, Message, Schema};
use tokio::time::Instant;

use crate::terminal::shown;

pub struct Clients {
    all: Vec<Client>,
    /// They take turns to be asked first, so that a busy one starves no other.
    turn: usize,
}

impl Clients {
    pub fn new(all: impl Iterator<Item = Result<Client, Error>>) -> Result<Self, Error> {
        let all = all.collect::<Result<_, _>>()?;
        Ok(Self { all, turn: 0 })
    }

    /// Sends `message` as the client that it is from.
    pub fn send(&self, message: &Message) -> Result<(), Error> {
        let mut senders = self
            .all
            .iter()
            .filter(|client| client.name() == &*message.from);
        senders
            .try_for_each(|client| client.send(&message.at, &message.header, message.body.as_ref()))
    }

    /// The next message for any of them. It is safe to cancel.
    pub async fn receive(&mut self) -> Message {
        self.turn += 1;
        let count = self.all.len();
        future::poll_fn(|context| {
            let mut polls = (0..count)
                .map(|offset| pin!(self.all[(self.turn + offset) % count].receive()).poll(context));
            polls.find(Poll::is_ready).unwrap_or(Poll::Pending)
        })
        .await
    }

    /// Every link of every client.
    pub fn links(&self) -> Vec<PeerStatus> {
        self.all.iter().flat_map(Client::peers).collect()
    }

    pub async fn close(self) {
        for client in self.all {
            client.close().await;
        }
    }
}

/// A message that has arrived, as an element of `out`.
pub fn as_output(message: &Message) -> Output {
    Output {
        to: message.at.clone(),
        header: message.header.clone(),
        body: message.body.clone(),
        delay: 0.into(),
    }
}

/// The same, as a line for people. The body is whole, and is JSON.
pub fn describe(schema: &Schema, message: &Message) -> String {
    let body = schema.body_json(&message.header, message.body.as_ref());
    format!(
        "{} -> {}  {}  {body}",
        message.from,
        message.at,
        shown(&message.header)
    )
}

/// Input lines, each of which is due `time` milliseconds after the schedule was made.
pub struct Schedule {
    start: Instant,
    lines: std::vec::IntoIter<Line>,
}

impl Schedule {
    pub fn new(mut lines: Vec<Line>) -> Self {
        lines.sort_by_key(|line| line.time.unwrap_or(0));
        Self {
            start: Instant::now(),
            lines: lines.into_iter(),
        }
    }

    pub fn is_done(&self) -> bool {
        self.lines.len() == 0
    }

    pub fn is_due(&self) -> bool {
        self.wait() == Some(Duration::ZERO)
    }

    fn wait(&self) -> Option<Duration> {
        let due = Duration::from_millis(self.lines.as_slice().first()?.time.unwrap_or(0));
        Some(due.saturating_sub(self.start.elapsed()))
    }

    /// Waits until the next line is due. It is safe to cancel.
    pub async fn next(&mut self) -> Option<Message> {
        match self.wait()? {
            Duration::ZERO => tokio::task::coop::consume_budget().await,
            wait => tokio::time::sleep(wait).await,
        }
        self.lines.next().map(|line| line.message)
    }
}
