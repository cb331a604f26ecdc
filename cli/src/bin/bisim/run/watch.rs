//! Follows a run in constant memory: the trace and the JSON are written as they happen.

use std::sync::Arc;

use bisim::ir::Output;
use bisim::sim::{Observer, Scenario};
use bisim::trace::{Line, Schema};
use indicatif::ProgressBar;

use crate::outcome::Failure;
use crate::received::Received;
use crate::terminal;
use crate::trace_file::TraceFile;

pub struct Watch<'s> {
    schema: &'s Schema,
    trace: Option<TraceFile>,
    received: Received,
    progress: ProgressBar,
}

impl<'s> Watch<'s> {
    pub fn new(scenario: &'s Scenario, trace: Option<TraceFile>, json: bool) -> Self {
        Self {
            schema: &scenario.schema,
            trace,
            received: Received::new(json),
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
        self.received.add(self.schema, from, output)
    }
}
