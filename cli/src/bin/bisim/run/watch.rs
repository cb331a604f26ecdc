//! Follows a run: the trace and the JSON are written as they happen.

use std::sync::Arc;

use bisim_ir::Output;
use bisim_logic::monitor::{Monitor, Outcome};
use bisim_sim::{self as sim, Observer, Scenario};
use bisim_trace::{Line, Schema};
use indicatif::ProgressBar;

use crate::outcome::Failure;
use crate::page_file::PageFile;
use crate::received::Received;
use crate::terminal;
use crate::trace_file::TraceFile;

pub struct Watch<'s> {
    schema: &'s Schema,
    trace: Option<TraceFile>,
    monitor: Option<Monitor<'s>>,
    page: Option<PageFile<'s>>,
    steps: u64,
    received: Received,
    progress: ProgressBar,
}

impl<'s> Watch<'s> {
    pub fn new(
        scenario: &'s Scenario,
        trace: Option<TraceFile>,
        monitor: Option<Monitor<'s>>,
        page: Option<PageFile<'s>>,
        json: bool,
    ) -> Self {
        Self {
            schema: &scenario.schema,
            trace,
            monitor,
            page,
            steps: 0,
            received: Received::new(json),
            progress: terminal::progress(None, &format!("steps with the seed {}", scenario.seed)),
        }
    }

    pub fn finish(
        self,
        is_complete: bool,
    ) -> Result<(Received, Vec<Outcome>, Option<PageFile<'s>>), Failure> {
        self.trace.map(TraceFile::finish).transpose()?;
        let outcomes = self.monitor.map(|monitor| monitor.finish(is_complete));
        Ok((self.received, outcomes.unwrap_or_default(), self.page))
    }
}

impl Observer for Watch<'_> {
    type Error = Failure;

    fn step(&mut self, line: Line) -> Result<(), Failure> {
        self.progress.inc(1);
        self.steps += 1;
        if let (Some(monitor), Some(step)) = (&mut self.monitor, sim::monitored(self.steps, &line))
        {
            monitor.step(&step);
        }
        self.page.iter_mut().for_each(|page| page.step(&line));
        self.trace
            .as_mut()
            .map_or(Ok(()), |trace| trace.write(self.schema, &line))
    }

    fn output(&mut self, from: &Arc<str>, output: Output) -> Result<(), Failure> {
        self.received.add(self.schema, from, output)
    }
}
