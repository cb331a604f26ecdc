//! What a run tells its caller, as it goes and at its end.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::sync::Arc;

use bisim_diversity::{Crash, Incident, Seating};
use bisim_ir::Output;
use bisim_trace::Line;

/// Is told everything that grows with the length of a run, so that the simulator need not keep it.
pub trait Observer {
    /// What ends the run early.
    type Error;

    /// A replica took a step. The line has no `out` if the replica stopped in it.
    fn step(&mut self, line: Line) -> Result<(), Self::Error>;

    /// An external location got a message.
    fn output(&mut self, from: &Arc<str>, output: Output) -> Result<(), Self::Error>;
}

/// An observer that keeps everything.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Recording {
    /// The trace.
    pub lines: Vec<Line>,
    /// What external locations got, each with its sender.
    pub outputs: Vec<(Arc<str>, Output)>,
}

impl Observer for Recording {
    type Error = Infallible;

    fn step(&mut self, line: Line) -> Result<(), Infallible> {
        self.lines.push(line);
        Ok(())
    }

    fn output(&mut self, from: &Arc<str>, output: Output) -> Result<(), Infallible> {
        self.outputs.push((from.clone(), output));
        Ok(())
    }
}

/// The summary of a run.
#[derive(Clone, Debug, Default)]
pub struct Report {
    /// Steps taken by replicas.
    pub events: u64,
    /// Virtual milliseconds at the last delivery.
    pub time: u64,
    /// Why it ended.
    pub end: End,
    /// In the order of the scenario.
    pub replicas: Vec<Replica>,
    /// What panels reported, in order.
    pub findings: Vec<Finding>,
    /// How many steps faulted.
    pub faults: u64,
    /// The first of them.
    pub first_fault: Option<Fault>,
    /// Messages that the network lost.
    pub dropped: u64,
    /// Messages that it delivered twice.
    pub duplicated: u64,
    /// Messages whose bodies did not fit their headers.
    pub refused: u64,
    /// Messages for locations that are not configured.
    pub undeliverable: BTreeMap<Arc<str>, u64>,
    /// The step in which an output was corrupted.
    pub sabotaged: Option<u64>,
}

impl Report {
    /// Whether nothing more could have happened, so that what is not yet true never will be.
    pub fn is_complete(&self) -> bool {
        let stopped = |replica: &Replica| matches!(replica.status, Status::Stopped(..));
        self.end == End::Quiet && !self.replicas.iter().any(stopped)
    }
}

/// Why a run ended.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum End {
    /// No message or timer was left.
    #[default]
    Quiet,
    /// It had taken the steps that it was allowed.
    Steps,
    /// More than [`MAX_IN_FLIGHT`](crate::MAX_IN_FLIGHT) messages were in flight.
    Flooded,
}

/// One replica at the end of a run.
#[derive(Clone, Debug)]
pub struct Replica {
    /// Its name.
    pub location: Arc<str>,
    /// Its variants at the start.
    pub seating: Seating,
    /// The messages that it was given.
    pub steps: u64,
    /// How often it moved to another variant.
    pub rotations: u64,
    /// Whether its state was data whenever that was looked at.
    pub has_state: bool,
    /// Whether it was still running.
    pub status: Status,
}

/// Whether a replica runs.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Status {
    /// It does.
    Running,
    /// The scenario silenced it from this step on.
    Crashed(u64),
    /// It stopped by itself in this step.
    Stopped(u64, Crash),
}

/// An incident in a panel.
#[derive(Clone, Debug)]
pub struct Finding {
    /// The step in or after which it happened; 0 for the start.
    pub step: u64,
    /// The panel's location.
    pub at: Arc<str>,
    /// What happened.
    pub incident: Incident,
}

/// A step on which a panel agreed that it faults.
#[derive(Clone, Debug)]
pub struct Fault {
    /// The step.
    pub step: u64,
    /// The location.
    pub at: Arc<str>,
    /// The header of its message.
    pub header: Arc<str>,
    /// The reason, as one of the evaluators gave it.
    pub reason: String,
}
