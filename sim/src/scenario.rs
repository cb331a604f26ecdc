//! Everything that decides a run.

use std::num::NonZero;
use std::str::FromStr;
use std::sync::Arc;

use bisim_diversity::{Choices, Engine, Seating};
use bisim_trace::{Line, Schema};

/// A system, its inputs and what goes wrong. Steps are counted over all replicas, from 1, like the lines of the trace.
#[derive(Clone, Debug, Default)]
pub struct Scenario {
    /// The types of messages.
    pub schema: Schema,
    /// The locations that run the program.
    pub replicas: Vec<Arc<str>>,
    /// The locations that only receive.
    pub externals: Vec<Arc<str>>,
    /// Each enters the network at its `time`, or at the start.
    pub inputs: Vec<Line>,
    /// Decides every delay, loss and duplicate.
    pub seed: u64,
    /// Stop after this many steps, even if messages are left.
    pub steps: Option<u64>,
    /// The chance that the network loses a message.
    pub drop: Probability,
    /// The chance that it delivers one twice.
    pub duplicate: Probability,
    /// Replicas, each with the step from which it is silent.
    pub crashes: Vec<(Arc<str>, u64)>,
    /// The variants and their panels.
    pub choices: Choices,
    /// Each replica moves to another variant whenever it has taken this many steps.
    pub rotate: Option<NonZero<u64>>,
    /// Corrupt the first output that this engine makes from this step on.
    pub sabotage: Option<(Engine, u64)>,
}

impl Scenario {
    /// The variants at each replica when the run starts.
    pub fn seatings(&self) -> impl Iterator<Item = Seating> {
        let replicas = self.replicas.iter().enumerate();
        replicas.map(|(index, name)| self.choices.seat(index, name))
    }
}

/// A number from 0 to 1.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Probability(f64);

impl Probability {
    /// `None` unless `chance` is from 0 to 1.
    pub fn new(chance: f64) -> Option<Self> {
        (0.0..=1.0).contains(&chance).then_some(Self(chance))
    }

    /// The number.
    pub fn get(self) -> f64 {
        self.0
    }
}

impl FromStr for Probability {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let chance = text.parse().ok().and_then(Self::new);
        chance.ok_or("a probability is a number from 0 to 1, such as 0.05")
    }
}
