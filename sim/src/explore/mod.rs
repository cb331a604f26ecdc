//! A breadth-first search of every schedule of a system, on Stateright. See `docs/verify.md`.
//!
//! Stateright's thread sees only numbers. The caller's thread owns the processes and the monitors, which
//! cannot move between threads, and is asked once about each step of each replica.

mod atlas;
mod model;
mod pasts;
mod replicas;

use std::collections::BTreeSet;
use std::convert::Infallible;
use std::sync::{Arc, mpsc};
use std::thread;

use bisim_diversity::Build;
use bisim_ir::Limit;
use bisim_logic::monitor::{Outcome, Properties};
use bisim_trace::{Line, Message};
use stateright::{Checker, Model};

use crate::{Scenario, SimError};
use atlas::Atlas;
use model::{Question, Schedules};

/// How far a search goes.
#[derive(Clone, Copy, Debug)]
pub struct Bounds {
    /// The most moves in a schedule. A delivery, a loss and a crash are each one.
    pub depth: u32,
    /// About the most states.
    pub states: usize,
    /// The same for [`Precision::Histories`], where each costs far more.
    pub histories: usize,
    /// About the most different steps of replicas and monitors. Each costs as much as many states that reuse it.
    pub steps: usize,
    /// The most replicas that crash.
    pub crashes: u8,
    /// The most messages that are lost.
    pub losses: u8,
    /// The most extra deliveries.
    pub duplicates: u8,
}

/// When two schedules have led to the same state. A search starts with the first, and starts again with the
/// next if that leaves a property in doubt.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Precision {
    /// They have the same snapshots and messages in flight, and the guarantees have seen the same.
    Snapshots,
    /// And each state machine has had the same values.
    Values,
    /// Each location has had the same events, in the same order.
    Histories,
}

/// How far a search has come.
#[derive(Clone, Copy, Debug, Default)]
pub struct Progress {
    /// The different states that it has reached.
    pub states: usize,
    /// Every schedule of this many moves has been checked.
    pub depth: u32,
}

/// Something that the environment did.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Mishap {
    /// This replica crashed.
    Crash(Arc<str>),
    /// The network lost this message.
    Loss(Message),
    /// It will deliver this message once more.
    Duplicate(Message),
}

/// One schedule.
#[derive(Clone, Debug, Default)]
pub struct Schedule {
    /// Its deliveries.
    pub lines: Vec<Line>,
    /// Each with the number of deliveries before it.
    pub mishaps: Vec<(usize, Mishap)>,
    /// Why the last step faulted, if it did.
    pub fault: Option<String>,
}

/// The result of a search.
#[derive(Clone, Debug)]
pub struct Exploration {
    /// How far it came.
    pub progress: Progress,
    /// What it told apart.
    pub precision: Precision,
    /// Whether no schedule leads out of the states that it reached.
    pub is_closed: bool,
    /// The first limit that cut a schedule short.
    pub limit: Option<Limit>,
    /// The headers that some schedule sent.
    pub sent: BTreeSet<Arc<str>>,
    /// Of every property. If there is a counterexample, they are about that alone.
    pub outcomes: Vec<Outcome>,
    /// Whether `schedule` violates a property or ends in a fault. No shorter one does.
    pub is_counterexample: bool,
    /// Otherwise it is a shortest one that sends the header which takes longest to reach.
    pub schedule: Schedule,
}

/// Searches the schedules of the scenario's inputs, with `build` at every replica.
pub fn explore(
    build: &Build,
    scenario: &Scenario,
    properties: Option<&Properties<'_>>,
    bounds: Bounds,
    mut progress: impl FnMut(Progress),
) -> Result<Exploration, SimError<Infallible>> {
    let (mut precision, mut is_lazy) = (Precision::Snapshots, true);
    loop {
        let mut atlas = Atlas::new(build, scenario, properties, precision);
        let (questions, inbox) = mpsc::channel();
        let model = Schedules::new(
            atlas.origin()?,
            bounds,
            precision,
            is_lazy,
            questions.clone(),
        );
        // With one thread, the search is the same every time, and the first violation is a shortest one.
        let mut checker = model.checker().threads(1).spawn_bfs();
        let workers = checker.handles();
        let most = match precision {
            Precision::Histories => bounds.histories,
            _ => bounds.states,
        };
        thread::scope(|scope| {
            scope.spawn(move || {
                let ends: Vec<_> = workers.into_iter().map(|worker| worker.join()).collect();
                let _ = questions.send(None);
                if let Some(panic) = ends.into_iter().find_map(Result::err) {
                    std::panic::resume_unwind(panic);
                }
            });
            // If this thread panics, the inbox goes, and that ends the other.
            for question in inbox.into_iter().map_while(|question| question) {
                match question {
                    Question::Edges(wanted, reply) => _ = reply.send(atlas.edges(&wanted)),
                    Question::Summary(summary, label, reply) => {
                        _ = reply.send(atlas.summary(summary, label));
                    }
                    Question::Confirm(moves, is_quiet, reply) => {
                        _ = reply.send(atlas.confirm(&moves, is_quiet));
                    }
                    Question::GoOn(depth, reply) => {
                        let states = checker.unique_state_count();
                        progress(Progress { states, depth });
                        _ = reply.send(states < most && atlas.steps() < bounds.steps);
                    }
                }
            }
        });
        let ending = checker.model().ending();
        if ending.needs_every_step {
            is_lazy = false;
        } else if ending.is_in_doubt {
            precision = atlas.finer();
        } else {
            return Ok(atlas.finish(&ending, checker.unique_state_count()));
        }
    }
}
