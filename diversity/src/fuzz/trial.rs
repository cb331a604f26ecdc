//! Tries one case: records its trace, lets the oracle say what the outputs should be, and replays it on every variant.

use std::collections::{HashMap, HashSet};
use std::ops::AddAssign;

use bisim_eventml::{Config, NoIncludes, Source, Spec};
use bisim_ir::{Limits, Program, Value, text};
use bisim_logic::{Oracle, Silence};
use bisim_trace::{Line, Message, Schema};

use super::{CONFIG, Stress};
use crate::sabotage::sabotaged;
use crate::{Build, Builds, Engine, Replay, Stage, Variant, Verdict, replay_moving};

/// The oracle is slow, so it follows each location for only so many events.
const JUDGED_EVENTS: usize = 60;

/// A program, ready to be tried.
pub struct Subject {
    builds: Builds,
    eager_builds: Builds,
    schema: Schema,
    /// What the oracle works from.
    meaning: Option<(Spec, Config)>,
    /// An evaluator whose outputs are corrupted on purpose.
    pub sabotage: Option<Engine>,
}

/// What came of a case.
#[derive(Clone, Debug, Default)]
pub struct Trial {
    /// What its steps did.
    pub tally: Tally,
    /// The first thing that went wrong.
    pub finding: Option<Finding>,
    /// Its trace, with the right outputs as far as they are known. It ends at a difference.
    pub lines: Vec<Line>,
}

/// A bug.
#[derive(Clone, Debug)]
pub enum Finding {
    /// A compiler or the oracle refused a valid program.
    Refused {
        /// The variants whose compilers did.
        variants: Vec<Variant>,
        /// What the first said.
        reason: String,
    },
    /// The answers to a step differed.
    Difference(Box<Difference>),
}

/// The first step whose answers differed.
#[derive(Clone, Debug)]
pub struct Difference {
    /// The index of its line.
    pub index: usize,
    /// The answer that is taken to be right.
    pub expected: Verdict,
    /// Whether the oracle vouches for it.
    pub by_oracle: bool,
    /// The variants that gave it.
    pub agreeing: Vec<Variant>,
    /// The answer of the first dissenter.
    pub found: Verdict,
    /// The variants that gave another answer than `expected`.
    pub dissenters: Vec<Variant>,
}

/// Counts of steps, each counted once however many variants took it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Tally {
    /// All steps.
    pub steps: u64,
    /// Those that gave some output.
    pub with_output: u64,
    /// Those that faulted.
    pub faulted: u64,
    /// Those at which some variant reached a limit, and so left that location.
    pub limited: u64,
    /// Those that found the process halted.
    pub after_halting: u64,
    /// Those whose outputs the oracle judged.
    pub judged: u64,
    /// Those at which the oracle alone faulted, which ended its part.
    pub oracle_faults: u64,
    /// Those at which the oracle reached its limit, which ended its part.
    pub oracle_limits: u64,
    /// Snapshots that one variant took and another went on from.
    pub snapshots_moved: u64,
    /// Cases whose program faulted before its first step, on every variant.
    pub faulted_at_start: u64,
}

impl AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        self.steps += other.steps;
        self.with_output += other.with_output;
        self.faulted += other.faulted;
        self.limited += other.limited;
        self.after_halting += other.after_halting;
        self.judged += other.judged;
        self.oracle_faults += other.oracle_faults;
        self.oracle_limits += other.oracle_limits;
        self.snapshots_moved += other.snapshots_moved;
        self.faulted_at_start += other.faulted_at_start;
    }
}

/// The stages that all of `variants` pass through.
pub fn common_stages(variants: &[Variant]) -> Vec<Stage> {
    let mut stages = variants.first().map_or(Vec::new(), |first| first.stages());
    stages.retain(|stage| variants.iter().all(|other| other.stages().contains(stage)));
    stages
}

impl Subject {
    /// A linked program. `meaning` is what it was linked from, if that was EventML.
    pub fn new(
        program: Program,
        schema: Schema,
        meaning: Option<(Spec, Config)>,
        limits: Limits,
    ) -> Self {
        Self {
            eager_builds: Builds::new(program.clone(), limits).collecting_eagerly(),
            builds: Builds::new(program, limits),
            schema,
            meaning,
            sabotage: None,
        }
    }

    /// A random program, from its text. The error is what the front end said.
    pub fn of_source(source: &str, limits: Limits) -> Result<Self, String> {
        let said = |error: bisim_eventml::Error| error.render(false);
        let config = Config::parse(Source::new("random.emlc", CONFIG)).map_err(said)?;
        let locations: Vec<_> = config.locations().iter().map(|l| l.name.clone()).collect();
        let (program, meaning) = if text::is_ir_text(source) {
            (source.parse::<Program>().map_err(|e| e.to_string())?, None)
        } else {
            let spec = Spec::check(Source::new("random.esh", source), &NoIncludes).map_err(said)?;
            (spec.link(&config).map_err(said)?, Some((spec, config)))
        };
        let schema = Schema::new(program.headers.clone(), locations);
        Ok(Self::new(program, schema, meaning, limits))
    }

    /// How its messages are spelled.
    pub fn schema(&self) -> &Schema {
        &self.schema
    }

    /// Runs `messages` on `variants`, of which there must be at least one.
    pub fn trial(&self, messages: &[Message], variants: &[Variant], stress: Stress) -> Trial {
        let mut trial = Trial::default();
        trial.finding = self.run(messages, variants, stress, &mut trial).err();
        trial
    }

    fn run(
        &self,
        messages: &[Message],
        variants: &[Variant],
        stress: Stress,
        trial: &mut Trial,
    ) -> Result<(), Finding> {
        let builds = self.compile(variants, stress)?;
        trial.lines = self.record(&builds[0], messages, &mut trial.tally);
        let judged = self.judge(&trial.lines, &mut trial.tally)?;
        let lines: Vec<_> = judged.iter().collect();
        let Ok(replay) = replay_moving(&builds, &lines, stress.move_every) else {
            trial.tally = Tally {
                faulted_at_start: 1,
                ..Tally::default()
            };
            return Ok(());
        };
        let mut limited: Vec<_> = replay.abstentions.iter().map(|a| a.index).collect();
        limited.dedup();
        trial.tally.limited = limited.len() as u64;
        trial.tally.snapshots_moved = replay.snapshots_moved;
        let Some(difference) = first_difference(&replay, variants, &judged) else {
            return Ok(());
        };
        trial.lines.truncate(difference.index + 1);
        set_answer(&mut trial.lines[difference.index], &difference.expected);
        Err(Finding::Difference(Box::new(difference)))
    }

    fn compile(&self, variants: &[Variant], stress: Stress) -> Result<Vec<Build>, Finding> {
        let builds = match stress.collect_eagerly {
            true => &self.eager_builds,
            false => &self.builds,
        };
        let build = |&variant: &Variant| match self.sabotage {
            Some(engine) if variant.engine.is(engine) => builds.get(variant).map(sabotaged),
            _ => builds.get(variant),
        };
        let all: Result<_, _> = variants.iter().map(build).collect();
        all.map_err(|error| Finding::Refused {
            variants: Vec::from_iter(variants.iter().copied().filter(|v| build(v).is_err())),
            reason: error.to_string(),
        })
    }

    fn admitted(&self, message: &Message) -> Message {
        let mut message = message.clone();
        if self.schema.ignores(&message.header) {
            message.body = Value::unit();
        }
        message
    }

    /// The trace of one build. That of a location ends, with a line that says nothing, where the build cannot go on.
    fn record(&self, build: &Build, messages: &[Message], tally: &mut Tally) -> Vec<Line> {
        let (mut processes, mut lines, mut buffer) = (HashMap::new(), Vec::new(), Vec::new());
        for message in messages {
            let mut line = Line::from(self.admitted(message));
            let is_first = !processes.contains_key(&message.at);
            let slot = processes
                .entry(&message.at)
                .or_insert_with(|| build.executable.start(&message.at).ok());
            let Some(process) = slot else {
                lines.extend(is_first.then_some(line));
                continue;
            };
            tally.steps += 1;
            tally.after_halting += u64::from(process.is_halted());
            buffer.clear();
            let result = process.step(line.message.event(), &mut buffer);
            match Verdict::of_step(&result, &buffer, process.is_halted()) {
                Ok(verdict) => {
                    tally.with_output += u64::from(!verdict.outputs().is_empty());
                    tally.faulted += u64::from(verdict == Verdict::Faulted);
                    set_answer(&mut line, &verdict);
                }
                Err(_) => *slot = None,
            }
            lines.push(line);
        }
        lines
    }

    /// For each message, whether its step or the start before it faults on the tree evaluator.
    pub(super) fn faults(&self, messages: &[Message]) -> Option<Vec<bool>> {
        let build = self.builds.get(Engine::Tree.into()).ok()?;
        let (mut processes, mut buffer) = (HashMap::new(), Vec::new());
        let faults = |message: &Message| {
            let start = || build.executable.start(&message.at);
            let slot = processes.entry(message.at.clone()).or_insert_with(start);
            let step = match slot {
                Ok(process) => process.step(self.admitted(message).event(), &mut buffer),
                Err(stop) => Err(stop.clone()),
            };
            buffer.clear();
            if let Err(limit @ bisim_ir::Stop::Limit(_)) = &step {
                *slot = Err(limit.clone());
            }
            matches!(step, Err(bisim_ir::Stop::Fault(_)))
        };
        Some(messages.iter().map(faults).collect())
    }

    /// The same messages, with the oracle's outputs where it has any to give.
    fn judge(&self, recorded: &[Line], tally: &mut Tally) -> Result<Vec<Line>, Finding> {
        let bare = recorded.iter().map(|line| Line::from(line.message.clone()));
        let mut lines: Vec<_> = bare.collect();
        let Some((spec, config)) = &self.meaning else {
            return Ok(lines);
        };
        let oracle = Oracle::new(spec, config).map_err(|error| Finding::Refused {
            variants: Vec::new(),
            reason: error.render(false),
        })?;
        let mut histories = HashMap::new();
        // A step that faults has no effect, so it is no part of the history.
        let steps = recorded.iter().zip(&mut lines);
        for (Line { message, .. }, line) in steps.filter(|(line, _)| line.out.is_some()) {
            let (history, events_left) = histories
                .entry(&message.at)
                .or_insert_with(|| (oracle.at(&message.at), JUDGED_EVENTS));
            if *events_left == 0 {
                continue;
            }
            match history.extend(message.event()) {
                Ok(outputs) => line.out = Some(outputs),
                Err(Silence::Fault(_)) => tally.oracle_faults += 1,
                Err(Silence::Limit) => tally.oracle_limits += 1,
            }
            tally.judged += u64::from(line.out.is_some());
            *events_left = line.out.as_ref().map_or(0, |_| *events_left - 1);
        }
        Ok(lines)
    }
}

fn set_answer(line: &mut Line, verdict: &Verdict) {
    match verdict {
        Verdict::Went { outputs, .. } => (line.out, line.fault) = (Some(outputs.clone()), None),
        Verdict::Faulted => (line.out, line.fault) = (None, Some(true)),
        Verdict::State(_) | Verdict::Garbled(_) => {}
    }
}

fn first_difference(replay: &Replay, variants: &[Variant], judged: &[Line]) -> Option<Difference> {
    let first = replay.mismatches.first()?;
    let has_left = |variant: &Variant| {
        let mut abstentions = replay.abstentions.iter();
        let at = |index: usize| &judged[index].message.at;
        abstentions.any(|left| {
            left.variant == *variant
                && left.index <= first.index
                && at(left.index) == at(first.index)
        })
    };
    // The states after a step are compared under the same index, but come later.
    let is_state = |verdict: &Verdict| matches!(verdict, Verdict::State(_));
    let answer = |variant: &Variant| {
        let mut mismatches = replay.mismatches.iter();
        let own = mismatches.find(|other| {
            (other.index, other.variant) == (first.index, *variant)
                && is_state(&other.expected) == is_state(&first.expected)
        });
        own.map_or(&first.expected, |mismatch| &mismatch.found)
    };
    let present: Vec<_> = variants.iter().copied().filter(|v| !has_left(v)).collect();
    let side = |verdict: &Verdict| -> (Vec<_>, Vec<_>) {
        let variants = present.iter().copied();
        variants.partition(|variant| answer(variant) == verdict)
    };
    let said = judged[first.index].out.as_ref();
    let by_oracle = !is_state(&first.expected)
        && said.is_some_and(|out| present.iter().any(|v| answer(v).outputs() != out));
    // A majority proves nothing if one bug can reach all of it, as one in the optimiser would.
    let credit = |verdict: &&Verdict| {
        let (side, _) = side(verdict);
        let is_garbled = matches!(verdict, Verdict::Garbled(_));
        let engines: HashSet<_> = side.iter().map(|variant| variant.engine).collect();
        (!is_garbled, common_stages(&side).is_empty(), engines.len())
    };
    let credible = present.iter().rev().map(answer).max_by_key(credit);
    let expected = credible.filter(|verdict| !by_oracle && !side(verdict).1.is_empty());
    let expected = expected.unwrap_or(&first.expected);
    let (agreeing, dissenters) = side(expected);
    Some(Difference {
        index: first.index,
        expected: expected.clone(),
        by_oracle,
        found: dissenters.first().map_or(&first.found, answer).clone(),
        agreeing,
        dissenters,
    })
}
