//! The deterministic part of a node: what it does follows from its log alone, on any variant.

use std::collections::BTreeMap;
use std::sync::Arc;

use bisim_diversity::{Build, Crash, Incident, Panel, Recovery};
use bisim_ir::{Event, Output, Value};
use bisim_trace::{Line, Message, Schema};

use super::Settings;
use super::recorder::Recorder;
use super::status::{Fault, Finding};
use crate::Error;
use crate::net::put_message;
use crate::store::{Group, Record};
use crate::throttle::{Throttle, tame};

const MAX_PENDING: usize = 5_000_000;
/// The most locations for which messages are queued, apart from those that are configured.
const MAX_STRANGERS: usize = 256;
const KEPT_FINDINGS: usize = 20;

pub(super) struct Replica {
    location: Arc<str>,
    schema: Schema,
    panel: Panel,
    pub steps: u64,
    /// Microseconds since 1970.
    pub clock: u64,
    /// Timers and messages to itself, by when they are due, and then in the order in which they were sent.
    pending: BTreeMap<(u64, u64), Pending>,
    ever_pending: u64,
    /// For each location that was ever sent to, the messages that leave at the next commit.
    pub staged: BTreeMap<Arc<str>, Vec<u8>>,
    pub recorder: Option<Recorder>,
    pub tally: Tally,
    throttle: Throttle,
}

pub(super) struct Pending {
    pub to: Arc<str>,
    pub header: Arc<str>,
    pub body: Value,
}

#[derive(Default)]
pub(super) struct Tally {
    pub faults: u64,
    pub first_fault: Option<Fault>,
    pub divergences: u64,
    pub findings: Vec<Arc<Finding>>,
}

impl Replica {
    /// The replica after `steps`, which left it in `state`, or without one as it starts.
    pub fn new(
        settings: &Settings,
        builds: Vec<Build>,
        steps: u64,
        state: Option<&Value>,
    ) -> Result<Self, Error> {
        let location = settings.location.clone();
        let (panel, started) = match state {
            Some(state) => Panel::restore(location.clone(), builds, state),
            None => Panel::start(location.clone(), builds),
        };
        let mut replica = Self {
            location,
            schema: settings.schema.clone(),
            panel,
            steps,
            clock: 0,
            pending: BTreeMap::new(),
            ever_pending: 0,
            staged: BTreeMap::new(),
            recorder: None,
            tally: Tally::default(),
            throttle: Throttle::default(),
        };
        replica.settle(started)?;
        let trace = settings.trace.as_deref();
        replica.recorder = trace.map(|path| Recorder::open(path, steps)).transpose()?;
        Ok(replica)
    }

    pub fn step(&mut self, event: Event<'_>) -> Result<(), Error> {
        self.steps += 1;
        let result = self.panel.step(event);
        if let Some(recorder) = &mut self.recorder {
            let agreed = result.as_ref().ok();
            let line = Line {
                out: agreed.map(|outputs| outputs.clone().unwrap_or_default()),
                fault: agreed.is_some_and(Result::is_err).then_some(true),
                ..Line::from(Message {
                    at: self.location.clone(),
                    from: event.sender.into(),
                    header: event.header.into(),
                    body: event.body.to_value(),
                })
            };
            recorder.write(self.schema.line_json(&line))?;
        }
        match self.settle(result)? {
            Ok(outputs) => outputs.into_iter().for_each(|output| self.route(output)),
            Err(reason) => {
                let (header, why) = (tame(event.header), tame(&reason));
                self.throttle.warn(format!(
                    "a step on `{header}` faulted, with no effect: {why}"
                ));
                self.tally.faults += 1;
                let step = self.steps;
                self.tally.first_fault.get_or_insert(Fault { step, reason });
            }
        }
        match self.pending.len() > MAX_PENDING {
            true => Err(Error::Flooded(MAX_PENDING)),
            false => Ok(()),
        }
    }

    fn route(&mut self, output: Output) {
        let Output {
            to, header, body, ..
        } = &output;
        match bisim_trace::wait(&output) {
            0 if *to != self.location => self.stage(to, header, body),
            delay => {
                let due = self.clock.saturating_add(delay.saturating_mul(1000));
                let Output {
                    to, header, body, ..
                } = output;
                self.schedule(due, Pending { to, header, body });
            }
        }
    }

    pub fn schedule(&mut self, due: u64, message: Pending) {
        self.pending.insert((due, self.ever_pending), message);
        self.ever_pending += 1;
    }

    /// When the first pending message is due.
    pub fn next_due(&self) -> Option<u64> {
        self.pending.first_key_value().map(|((due, _), _)| *due)
    }

    pub fn pending(&self) -> usize {
        self.pending.len()
    }

    /// Takes or sends the first pending message, if there is one.
    pub fn fire(&mut self) -> Result<(), Error> {
        let Some((_, Pending { to, header, body })) = self.pending.pop_first() else {
            return Ok(());
        };
        if to != self.location {
            self.stage(&to, &header, &body);
            return Ok(());
        }
        match self.schema.admit(&header, body) {
            Ok(body) => self.step(Event {
                sender: &to,
                header: &header,
                body: body.as_ref(),
            }),
            Err(mismatch) => {
                self.throttle
                    .warn(format!("dropped its own `{header}`: {mismatch}"));
                Ok(())
            }
        }
    }

    fn stage(&mut self, to: &Arc<str>, header: &str, body: &Value) {
        if !self.staged.contains_key(to) && !self.schema.is_location(to) {
            let strangers = self
                .staged
                .keys()
                .filter(|name| !self.schema.is_location(name));
            if strangers.count() >= MAX_STRANGERS {
                return self.throttle.warn(format!(
                    "dropped a message: {MAX_STRANGERS} locations that are not configured have queues, which is the limit"
                ));
            }
            tracing::info!(
                "`{}` is not configured; its messages wait for a client of that name",
                tame(to)
            );
        }
        let messages = self.staged.entry(to.clone()).or_default();
        if let Err(error) = put_message(messages, header, body.bytes()) {
            tracing::error!("dropped `{}` for {}: {error}", tame(header), tame(to));
        }
    }

    /// The state on which the panel agrees, if it is data.
    pub fn state(&mut self) -> Result<Option<Value>, Error> {
        let audited = self.panel.audit();
        self.settle(audited)
    }

    /// Says whether the state could be moved to `builds`.
    pub fn rotate(&mut self, builds: Vec<Build>) -> Result<bool, Error> {
        let rotated = self.panel.rotate(builds);
        self.settle(rotated)
    }

    /// Adds its part of a snapshot, in which its panel has `state`.
    pub fn describe(&self, state: Option<&Value>, records: &mut Group) {
        records.push(&Record::State {
            steps: self.steps,
            snapshot: state.map_or(&[], Value::bytes),
        });
        records.push(&Record::Clock(self.clock));
        for (&(due, _), Pending { to, header, body }) in &self.pending {
            let body = body.bytes();
            records.push(&Record::Pending {
                due,
                to,
                header,
                body,
            });
        }
    }

    /// Reports what happened in the panel while it gave `result`.
    fn settle<T>(&mut self, result: Result<T, Crash>) -> Result<T, Error> {
        let step = self.steps;
        for incident in self.panel.take_incidents() {
            match incident {
                Incident::Divergence(divergence) => {
                    let fate = match divergence.majority {
                        Some(_) => "was outvoted",
                        None => "found no majority",
                    };
                    for (variant, _) in &divergence.dissenters {
                        tracing::error!("at step {step}, {variant} {fate}");
                    }
                    self.tally.divergences += 1;
                    if self.tally.findings.len() < KEPT_FINDINGS {
                        self.tally
                            .findings
                            .push(Arc::new(Finding { step, divergence }));
                    }
                }
                Incident::Abstention(variant, limit) => {
                    tracing::warn!(
                        "at step {step}, {variant} reached the {limit} limit and abstained"
                    );
                }
                Incident::Recovery(variant, Recovery::Restored) => {
                    tracing::info!("{variant} was restored from the majority's snapshot");
                }
                Incident::Recovery(variant, Recovery::Left) => {
                    tracing::warn!("{variant} could not be restored, and left the panel");
                }
            }
        }
        Ok(result?)
    }
}
