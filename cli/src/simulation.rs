//! The whole system in a deterministic network.

use std::num::NonZero;

use bisim_logic::monitor::Effort;
use bisim_sim::{End, Probability, Recording, Report, Scenario, SimError, Status};
use bisim_trace::Line;

use crate::{Assignment, Divergence, Error, ErrorKind, Message, Result, Spec, Trace};

/// The choices of one simulated run, which is a function of them and never of its variants.
///
/// ```
/// let spec = bisim::Spec::load("two-thirds")?;
/// let propose = |replica| spec.message("client", replica, "propose", &(1, "red"));
/// let proposals = spec.replicas().map(propose).collect::<Result<Vec<_>, _>>()?;
///
/// let run = spec.simulation().inputs(proposals).seed(7).crash("r4", 3).run()?;
/// assert!(run.is_clean());
/// assert_eq!(run.outputs()[0].body::<(u64, String)>()?, (1, "red".to_owned()));
/// # Ok::<(), bisim::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Simulation {
    spec: Spec,
    inputs: Option<Vec<Message>>,
    drop: f64,
    duplicate: f64,
    /// All that needs no check.
    scenario: Scenario,
}

/// What happened in a [`Simulation`].
#[derive(Clone, Debug)]
pub struct Run {
    trace: Trace,
    outputs: Vec<Message>,
    divergences: Vec<Divergence>,
    violations: Vec<String>,
    errors: Vec<Error>,
    is_finished: bool,
}

impl Spec {
    /// A run of every replica on the default [`Assignment`], with the seed 0 and nothing going wrong.
    ///
    /// It starts with the configuration's `%messages` and a built-in's workload, and ends when no message or timer is left.
    pub fn simulation(&self) -> Simulation {
        Simulation {
            spec: self.clone(),
            inputs: None,
            drop: 0.0,
            duplicate: 0.0,
            scenario: Scenario::default(),
        }
    }
}

impl Simulation {
    /// Adds inputs, in place of a built-in's workload. Each enters the network after its [delay](Message::after).
    pub fn inputs(mut self, messages: impl IntoIterator<Item = Message>) -> Self {
        self.inputs.get_or_insert_default().extend(messages);
        self
    }

    /// Decides every delay, loss and duplicate. A later release may give the seed another schedule, so keep the [`Trace`] of a run that matters.
    pub fn seed(mut self, seed: u64) -> Self {
        self.scenario.seed = seed;
        self
    }

    /// Ends the run after so many steps. A run keeps its trace, so a protocol that never rests needs this.
    pub fn max_steps(mut self, steps: u64) -> Self {
        self.scenario.steps = Some(steps);
        self
    }

    /// The chance, from 0 to 1, that a message between locations to a replica is lost.
    pub fn drop(self, chance: f64) -> Self {
        Self {
            drop: chance,
            ..self
        }
    }

    /// The chance, from 0 to 1, that such a message arrives twice.
    pub fn duplicate(self, chance: f64) -> Self {
        Self {
            duplicate: chance,
            ..self
        }
    }

    /// Silences a replica from this step of the run on, counted from 1.
    pub fn crash(mut self, location: &str, step: u64) -> Self {
        self.scenario.crashes.push((location.into(), step));
        self
    }

    /// Chooses the variants.
    pub fn assignment(mut self, assignment: Assignment) -> Self {
        self.scenario.choices = assignment.0;
        self
    }

    /// Moves each replica to another evaluator whenever it has taken so many steps. With 0 it never does.
    pub fn rotate(mut self, steps: u64) -> Self {
        self.scenario.rotate = NonZero::new(steps);
        self
    }

    /// Runs it, and checks the specification's properties.
    pub fn run(&self) -> Result<Run> {
        let mut recording = Recording::default();
        let simulated =
            bisim_sim::simulate(&self.spec.system.builds, &self.checked()?, &mut recording);
        let report = simulated.map_err(|error| match error {
            SimError::Compile(error) => Error::compile(error),
            SimError::FaultAtStart { at, reason } => Error::fault_at_start(&at, reason),
            SimError::LimitAtStart { .. } => Error::new(ErrorKind::Limit, error),
        })?;
        Run::new(&self.spec, recording, &report)
    }

    fn checked(&self) -> Result<Scenario> {
        let (spec, chosen) = (&self.spec, self.scenario.clone());
        let calm = spec.system.scenario(None).map_err(Error::load)?;
        let crashing = chosen.crashes.iter().map(|(location, _)| &**location);
        for location in crashing.chain(chosen.choices.assigned.keys().map(String::as_str)) {
            spec.replica_index(location)?;
        }
        let line = |message: &Message| {
            if !spec.schema.is_location(message.to()) {
                spec.replica_index(message.to())?;
            }
            Ok(Line {
                time: Some(message.delay().as_millis().try_into().unwrap_or(u64::MAX)),
                ..Line::from(spec.admitted(message.inner())?)
            })
        };
        let first = spec.system.first_messages().iter().cloned().map(Ok);
        Ok(Scenario {
            inputs: match &self.inputs {
                Some(inputs) => first
                    .chain(inputs.iter().map(line))
                    .collect::<Result<_>>()?,
                None => calm.inputs,
            },
            schema: calm.schema,
            replicas: calm.replicas,
            externals: calm.externals,
            drop: probability(self.drop)?,
            duplicate: probability(self.duplicate)?,
            ..chosen
        })
    }
}

fn probability(chance: f64) -> Result<Probability> {
    let refusal = || {
        Error::new(
            ErrorKind::Argument,
            format!("{chance} is not a chance from 0 to 1"),
        )
    };
    Probability::new(chance).ok_or_else(refusal)
}

impl Run {
    /// Whether every panel agreed, no property was violated, and no error happened. It says nothing of other runs.
    pub fn is_clean(&self) -> bool {
        self.divergences.is_empty() && self.violations.is_empty() && self.errors.is_empty()
    }

    /// Whether it ended because no message or timer was left.
    pub fn is_finished(&self) -> bool {
        self.is_finished
    }

    /// What external locations got, in order.
    pub fn outputs(&self) -> &[Message] {
        &self.outputs
    }

    /// Every step of every replica.
    pub fn trace(&self) -> &Trace {
        &self.trace
    }

    /// Where members of a panel disagreed.
    pub fn divergences(&self) -> &[Divergence] {
        &self.divergences
    }

    /// The names of the specification's properties and guarantees that the run violated. `bisim run` explains them.
    pub fn violations(&self) -> &[String] {
        &self.violations
    }

    /// The first step that faulted, each replica that stopped by itself, and a flood of messages that ended the run.
    pub fn errors(&self) -> &[Error] {
        &self.errors
    }

    fn new(spec: &Spec, recording: Recording, report: &Report) -> Result<Self> {
        let schema = &spec.schema;
        let faults = report.first_fault.iter();
        let faults = faults.map(|fault| Error::fault(&fault.at, &fault.header, &fault.reason));
        let stops = report
            .replicas
            .iter()
            .filter_map(|replica| match &replica.status {
                Status::Stopped(_, crash) => Some(Error::crash(&replica.location, crash)),
                Status::Running | Status::Crashed(_) => None,
            });
        let flood = (report.end == End::Flooded)
            .then(|| Error::new(ErrorKind::Limit, "too many messages were in flight"));

        let properties = spec.system.properties().map_err(Error::load)?;
        let check =
            |all| bisim_sim::check(all, &recording.lines, Effort::Linear, report.is_complete());
        let outcomes = properties.iter().flat_map(check);
        let violated = outcomes.filter(|outcome| outcome.finding().is_some());
        Ok(Self {
            violations: violated.map(|outcome| outcome.name).collect(),
            errors: faults.chain(stops).chain(flood).collect(),
            divergences: (report.findings.iter())
                .flat_map(|found| {
                    Divergence::of_incident(schema, &found.at, found.step, &found.incident)
                })
                .collect(),
            outputs: (recording.outputs.into_iter())
                .map(|(from, output)| Message::sent(schema, &from, output))
                .collect(),
            is_finished: report.end == End::Quiet,
            trace: spec.trace(recording.lines),
        })
    }
}
