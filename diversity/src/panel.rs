//! The variants at one location, which vote on everything that they do.

use std::sync::Arc;

use bisim_ir::{Event, Limit, Output, Process, Stop, Value};

use crate::unanimity::common_outputs;
use crate::verdict::most_common;
use crate::{Build, Engine, Variant, Verdict, sabotage};

/// Snapshots are compared after this many steps at the least, and otherwise after one step for each
/// byte of the last, so that their cost stays linear in the length of the run.
const MIN_AUDIT_INTERVAL: u64 = 256;

/// One replica. It releases an output only when more than half of all its members agree on it.
pub struct Panel {
    location: Arc<str>,
    members: Vec<Member>,
    steps: u64,
    next_audit: u64,
    has_state: bool,
    incidents: Vec<Incident>,
}

struct Member {
    build: Build,
    /// `None` once it has left the panel.
    process: Option<Box<dyn Process>>,
    result: Result<(), Stop>,
    outputs: Vec<u8>,
}

/// Something that a report must mention.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Incident {
    /// Members disagreed.
    Divergence(Divergence),
    /// A member reached a limit, and the others went on without its vote.
    Abstention(Variant, Limit),
    /// What became of a member that dissented or abstained.
    Recovery(Variant, Recovery),
}

/// A disagreement within a panel.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Divergence {
    /// What more than half of the members said, if anything.
    pub majority: Option<Verdict>,
    /// Those who said something else. Without a majority, all who voted.
    pub dissenters: Vec<(Variant, Verdict)>,
}

/// The fate of a member whose state can no longer be trusted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Recovery {
    /// It goes on from a snapshot on which the majority agreed.
    Restored,
    /// There was no such snapshot, or it could not restore it.
    Left,
}

/// Why a replica has stopped. A crash is what the protocols tolerate.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Crash {
    /// It faulted before its first message, which is an error in the program.
    #[error("it faulted while starting: {0}")]
    FaultAtStart(String),
    /// Too many members reached a limit.
    #[error("it reached the {0} limit")]
    Limit(Limit),
    /// The members disagreed.
    #[error("its panel had no majority")]
    NoMajority,
}

/// Each present member's index, with its verdict or the limit that kept it from one.
type Ballots = Vec<(usize, Result<Verdict, Limit>)>;

impl Member {
    fn new(build: Build, started: Result<Box<dyn Process>, Stop>) -> Self {
        let (process, result) = match started {
            Ok(process) => (Some(process), Ok(())),
            Err(stop) => (None, Err(stop)),
        };
        Self {
            build,
            process,
            result,
            outputs: Vec::new(),
        }
    }

    fn is_halted(&self) -> bool {
        self.process
            .as_ref()
            .is_some_and(|process| process.is_halted())
    }

    fn verdict(&self) -> Result<Verdict, Limit> {
        Verdict::of_step(&self.result, &self.outputs, self.is_halted())
    }
}

impl Panel {
    /// Starts each build at `location`. The panel is returned even if it crashed, for its incidents.
    pub fn start(location: Arc<str>, builds: Vec<Build>) -> (Self, Result<(), Crash>) {
        Self::convene(location, builds, None)
    }

    /// As [`Panel::start`], for a replica that was in the state of `snapshot`.
    pub fn restore(
        location: Arc<str>,
        builds: Vec<Build>,
        snapshot: &Value,
    ) -> (Self, Result<(), Crash>) {
        Self::convene(location, builds, Some(snapshot))
    }

    fn convene(
        location: Arc<str>,
        builds: Vec<Build>,
        snapshot: Option<&Value>,
    ) -> (Self, Result<(), Crash>) {
        let start = |build: Build| {
            let started = match snapshot {
                Some(snapshot) => build.executable.restore(&location, snapshot.as_ref()),
                None => build.executable.start(&location),
            };
            Member::new(build, started)
        };
        let mut panel = Self {
            members: builds.into_iter().map(start).collect(),
            location,
            steps: 0,
            next_audit: MIN_AUDIT_INTERVAL,
            has_state: true,
            incidents: Vec::new(),
        };
        let ballots = panel
            .members
            .iter()
            .map(Member::verdict)
            .enumerate()
            .collect();
        let started = panel.settle(ballots).and_then(|verdict| match verdict {
            Verdict::Faulted => Err(Crash::FaultAtStart(panel.fault_reason())),
            _ => Ok(()),
        });
        (panel, started)
    }

    /// Steps every member, and gives the agreed outputs in ascending order, or the reason for an agreed fault.
    pub fn step(&mut self, event: Event<'_>) -> Result<Result<Vec<Output>, String>, Crash> {
        self.step_sabotaged(event, &mut None)
    }

    /// As [`Panel::step`]. If a member on the engine `target` outputs anything, one output is corrupted and `target` is cleared.
    pub fn step_sabotaged(
        &mut self,
        event: Event<'_>,
        target: &mut Option<Engine>,
    ) -> Result<Result<Vec<Output>, String>, Crash> {
        if self.steps == self.next_audit && self.members.len() > 1 {
            self.audit()?;
        }
        self.steps += 1;
        for member in &mut self.members {
            let Some(process) = &mut member.process else {
                continue;
            };
            member.outputs.clear();
            member.result = process.step(event, &mut member.outputs);
            target.take_if(|&mut named| {
                member.build.variant.engine.is(named) && sabotage::corrupt(&mut member.outputs)
            });
        }
        if let Some(outputs) = self.unanimous_outputs() {
            return Ok(Ok(outputs));
        }
        let present = self
            .members
            .iter()
            .enumerate()
            .filter(|(_, member)| member.process.is_some());
        Ok(
            match self.settle(
                present
                    .map(|(index, member)| (index, member.verdict()))
                    .collect(),
            )? {
                Verdict::Went { outputs, .. } => Ok(outputs),
                _ => Err(self.fault_reason()),
            },
        )
    }

    /// The usual case, which needs no ballots.
    fn unanimous_outputs(&self) -> Option<Vec<Output>> {
        let (first, others) = self.members.split_first()?;
        let halted = first.is_halted();
        let went = |member: &Member| member.process.is_some() && member.result.is_ok();
        if !went(first)
            || !others
                .iter()
                .all(|other| went(other) && other.is_halted() == halted)
        {
            return None;
        }
        common_outputs(
            &first.outputs,
            others.iter().map(|other| &other.outputs[..]),
        )
    }

    /// Compares the members' snapshots, and gives the one on which the majority agrees, if any.
    pub fn audit(&mut self) -> Result<Option<Value>, Crash> {
        let mut ballots = self.state_ballots();
        // A snapshot changes nothing, so a member that cannot afford one is still sound.
        let everyone_voted = ballots.iter().all(|(_, ballot)| ballot.is_ok());
        ballots.retain(|(_, ballot)| ballot.is_ok());
        let verdict = match everyone_voted || self.majority(&ballots).is_some() {
            true => Some(self.settle(ballots)?),
            false => None,
        };
        self.has_state &= verdict != Some(Verdict::State(None));
        let snapshot = snapshot_in(verdict);
        let interval = snapshot
            .as_ref()
            .map_or(self.steps, |state| state.bytes().len() as u64);
        self.next_audit = self.steps + interval.max(MIN_AUDIT_INTERVAL);
        Ok(snapshot)
    }

    /// Moves the replica to other builds, through an agreed snapshot. Says whether that could be done.
    pub fn rotate(&mut self, builds: Vec<Build>) -> Result<bool, Crash> {
        let Some(snapshot) = self.audit()? else {
            return Ok(false);
        };
        let restore = |build: Build| {
            let restored = build.executable.restore(&self.location, snapshot.as_ref());
            Member::new(build, restored)
        };
        let successors: Vec<Member> = builds.into_iter().map(restore).collect();
        let refused = successors
            .iter()
            .filter(|member| matches!(member.result, Err(Stop::Fault(_))));
        let dissenters: Vec<_> = refused
            .map(|member| (member.build.variant, Verdict::Faulted))
            .collect();
        if !dissenters.is_empty() {
            let majority = Some(Verdict::State(Some(snapshot)));
            self.incidents.push(Incident::Divergence(Divergence {
                majority,
                dissenters,
            }));
        }
        let all_restored = successors.iter().all(|member| member.process.is_some());
        if all_restored {
            self.members = successors;
        }
        Ok(all_restored)
    }

    /// What has happened since this was last called.
    pub fn take_incidents(&mut self) -> Vec<Incident> {
        std::mem::take(&mut self.incidents)
    }

    /// Whether the state was data at every audit so far. If not, members are compared by outputs alone.
    pub fn has_state(&self) -> bool {
        self.has_state
    }

    /// How many messages it has been given.
    pub fn steps(&self) -> u64 {
        self.steps
    }

    /// Finds the majority, records who is not in it, and repairs them.
    fn settle(&mut self, mut ballots: Ballots) -> Result<Verdict, Crash> {
        let majority = self.majority(&ballots).cloned();
        let variant = |index: usize| self.members[index].build.variant;
        ballots
            .retain(|(_, ballot)| majority.is_none() || ballot.as_ref().ok() != majority.as_ref());
        let voters = ballots
            .iter()
            .filter_map(|(index, ballot)| Some((variant(*index), ballot.clone().ok()?)));
        let dissenters: Vec<_> = voters.collect();
        let mut limits = ballots
            .iter()
            .filter_map(|(index, ballot)| Some((variant(*index), *ballot.as_ref().err()?)));

        let Some(majority) = majority else {
            let disagreed = dissenters
                .iter()
                .any(|(_, v)| *v != dissenters[0].1 || matches!(v, Verdict::Garbled(_)));
            if let (false, Some((_, limit))) = (disagreed, limits.next()) {
                return Err(Crash::Limit(limit));
            }
            let divergence = Divergence {
                majority: None,
                dissenters,
            };
            self.incidents.push(Incident::Divergence(divergence));
            return Err(Crash::NoMajority);
        };
        let abstentions: Vec<_> = limits
            .map(|(variant, limit)| Incident::Abstention(variant, limit))
            .collect();
        self.incidents.extend(abstentions);
        if !dissenters.is_empty() {
            let majority = Some(majority.clone());
            self.incidents.push(Incident::Divergence(Divergence {
                majority,
                dissenters,
            }));
        }
        // Neither a fault nor a limit has any effect, so those two leave the same state.
        ballots.retain(|(_, ballot)| ballot.is_ok() || majority != Verdict::Faulted);
        self.recover(ballots.iter().map(|(index, _)| *index).collect());
        Ok(majority)
    }

    fn majority<'b>(&self, ballots: &'b Ballots) -> Option<&'b Verdict> {
        let cast = ballots
            .iter()
            .filter_map(|(_, ballot)| ballot.as_ref().ok());
        let (verdict, votes) =
            most_common(cast.filter(|verdict| !matches!(verdict, Verdict::Garbled(_))))?;
        (2 * votes > self.members.len()).then_some(verdict)
    }

    fn recover(&mut self, outvoted: Vec<usize>) {
        if outvoted.is_empty() {
            return;
        }
        for &index in &outvoted {
            self.members[index].process = None;
        }
        let ballots = self.state_ballots();
        let snapshot = snapshot_in(self.majority(&ballots).cloned());
        for index in outvoted {
            let member = &mut self.members[index];
            let restore = |state: &Value| {
                member
                    .build
                    .executable
                    .restore(&self.location, state.as_ref())
                    .ok()
            };
            member.process = snapshot.as_ref().and_then(restore);
            let recovery = if member.process.is_some() {
                Recovery::Restored
            } else {
                Recovery::Left
            };
            self.incidents
                .push(Incident::Recovery(member.build.variant, recovery));
        }
    }

    fn state_ballots(&mut self) -> Ballots {
        let mut ballots = Ballots::new();
        for (index, member) in self.members.iter_mut().enumerate() {
            if let Some(process) = &mut member.process {
                let likely = ballots.last().and_then(|(_, ballot)| ballot.as_ref().ok());
                ballots.push((index, Verdict::of_state_like(&mut **process, likely)));
            }
        }
        ballots
    }

    fn fault_reason(&self) -> String {
        // The interpreter, where there is one, knows the most about a fault.
        let faults = self
            .members
            .iter()
            .filter_map(|member| match &member.result {
                Err(Stop::Fault(reason)) => Some((member.build.variant, reason)),
                _ => None,
            });
        faults
            .min()
            .map(|(_, reason)| reason.clone())
            .unwrap_or_default()
    }
}

fn snapshot_in(verdict: Option<Verdict>) -> Option<Value> {
    match verdict {
        Some(Verdict::State(snapshot)) => snapshot,
        _ => None,
    }
}
