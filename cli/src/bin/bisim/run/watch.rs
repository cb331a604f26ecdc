//! Follows a run in constant memory: the trace and the JSON are written as they happen.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use bisim::ir::Output;
use bisim::sim::{Observer, Scenario};
use bisim::trace::{Line, Schema};
use indicatif::ProgressBar;
use serde::Serialize;

use crate::outcome::Failure;
use crate::terminal;
use crate::trace_file::TraceFile;

/// How many different outputs the table shows.
const ROWS: usize = 40;
const CHUNK: usize = 64 << 10;

pub struct Watch<'s> {
    schema: &'s Schema,
    trace: Option<TraceFile>,
    received: Received,
    progress: ProgressBar,
}

/// What external locations got.
pub enum Received {
    Streamed(JsonStream),
    Tallied(Tally),
}

/// The first different outputs, each with its senders and its count.
#[derive(Default)]
pub struct Tally {
    pub rows: BTreeMap<Output, (BTreeSet<Arc<str>>, u64)>,
    pub others: u64,
}

/// A JSON object whose first field, `outputs`, is still open. Nothing is printed before it is large.
pub struct JsonStream {
    pending: String,
    separator: &'static str,
}

impl JsonStream {
    fn push(&mut self, output: &str) -> Result<(), Failure> {
        self.pending
            .extend([std::mem::replace(&mut self.separator, ","), output]);
        if self.pending.len() > CHUNK {
            terminal::write(std::mem::take(&mut self.pending))?;
        }
        Ok(())
    }

    /// Ends the object with the fields of `rest`.
    pub fn close(self, rest: &impl Serialize) -> Result<(), Failure> {
        terminal::print(format_args!(
            "{}],{}",
            self.pending,
            &terminal::to_json(rest)[1..]
        ))
    }
}

impl<'s> Watch<'s> {
    pub fn new(scenario: &'s Scenario, trace: Option<TraceFile>, json: bool) -> Self {
        let received = match json {
            true => Received::Streamed(JsonStream {
                pending: r#"{"outputs":["#.to_owned(),
                separator: "",
            }),
            false => Received::Tallied(Tally::default()),
        };
        Self {
            schema: &scenario.schema,
            trace,
            received,
            progress: terminal::progress(None, &format!("steps with the seed {}", scenario.seed)),
        }
    }

    pub fn finish(self) -> Result<Received, Failure> {
        self.trace.map(TraceFile::finish).transpose()?;
        Ok(self.received)
    }
}

impl Observer for Watch<'_> {
    type Error = Failure;

    fn step(&mut self, line: Line) -> Result<(), Failure> {
        self.progress.inc(1);
        self.trace
            .as_mut()
            .map_or(Ok(()), |trace| trace.write(self.schema, &line))
    }

    fn output(&mut self, from: &Arc<str>, output: Output) -> Result<(), Failure> {
        match &mut self.received {
            Received::Streamed(stream) => stream.push(&self.schema.output_json(&output))?,
            Received::Tallied(tally)
                if tally.rows.len() < ROWS || tally.rows.contains_key(&output) =>
            {
                let (senders, times) = tally.rows.entry(output).or_default();
                senders.insert(from.clone());
                *times += 1;
            }
            Received::Tallied(tally) => tally.others += 1,
        }
        Ok(())
    }
}
