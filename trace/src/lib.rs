//! Traces as JSON Lines, one delivered message a line. `docs/traces.md` gives the format.

mod decode;
mod encode;
mod read;
mod rust;
mod schema;

use std::ops::Range;
use std::sync::Arc;

use bisim_ir::{Event, Output, Value};
pub use decode::MAX_NESTING;
pub use rust::Misfit;
pub use schema::Schema;

/// A message on its way to a location.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Message {
    /// The receiver.
    pub at: Arc<str>,
    /// The sender.
    pub from: Arc<str>,
    /// The header's words, joined by spaces.
    pub header: Arc<str>,
    /// The body, which fits the header's type.
    pub body: Value,
}

impl Message {
    /// Its arrival, as an evaluator takes it.
    pub fn event(&self) -> Event<'_> {
        Event {
            sender: &self.from,
            header: &self.header,
            body: self.body.as_ref(),
        }
    }
}

/// A message, and what is known about its delivery.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Line {
    /// The message.
    pub message: Message,
    /// Virtual milliseconds since the start.
    pub time: Option<u64>,
    /// The line that sent the message, counted from 1.
    pub cause: Option<u64>,
    /// What the step output, ascending.
    pub out: Option<Vec<Output>>,
    /// Whether the step faulted.
    pub fault: Option<bool>,
}

impl From<Message> for Line {
    fn from(message: Message) -> Self {
        Self {
            message,
            time: None,
            cause: None,
            out: None,
            fault: None,
        }
    }
}

/// A line, and where it stands in its file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Entry {
    /// Counted from 1, blank lines included.
    pub number: usize,
    /// Its bytes.
    pub span: Range<usize>,
    /// What it says.
    pub line: Line,
}

/// Why text is not a trace.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("at byte {}: {cause}", span.start)]
pub struct ReadError {
    /// The bytes at fault.
    pub span: Range<usize>,
    /// What is wrong with them.
    pub cause: String,
    /// What would be right.
    pub help: Option<String>,
}

/// The milliseconds for which an output waits before it is sent. A negative delay is none.
pub fn wait(output: &Output) -> u64 {
    let beyond = if output.delay < 0.into() { 0 } else { u64::MAX };
    u64::try_from(&output.delay).unwrap_or(beyond)
}

/// Makes room for one more level of a recursion over a value.
fn deeper<R>(level: impl FnOnce() -> R) -> R {
    stacker::maybe_grow(64 << 10, 1 << 20, level)
}
