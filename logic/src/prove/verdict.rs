//! What becomes of a property.

use bisim_eventml::Span;
use bisim_ir::{HeaderTable, Value};

use crate::monitor::Violation;

/// What was shown of one property.
#[derive(Clone, Debug)]
pub enum Verdict {
    /// It holds in every history, for all parameters that meet its assumptions.
    Proved(Proof),
    /// It is false.
    Refuted(Refutation),
    /// Neither was shown.
    Open(Failure),
}

/// The small print of a proof.
#[derive(Clone, Debug)]
pub struct Proof {
    /// The pairs of messages whose headers it takes to differ, though a configuration could make them one.
    pub distinct_headers: Vec<[String; 2]>,
    /// Why it may claim less than it seems to.
    pub remarks: Vec<String>,
}

/// A history in which a property is false, with parameters that meet its assumptions.
#[derive(Clone, Debug)]
pub struct Refutation {
    /// The text of the configuration, unless it is the one that was given.
    pub config: Option<String>,
    /// The parameters that the property depends on, each with its value in that configuration.
    pub parameters: Vec<(String, String)>,
    /// The types of the messages in that configuration.
    pub headers: HeaderTable,
    /// The location.
    pub at: String,
    /// All that the class sees there.
    pub history: Vec<Arrival>,
    /// The events, counted from 1, and the values at which it is false.
    pub violation: Violation,
}

/// One event of a [`Refutation`].
#[derive(Clone, Debug)]
pub struct Arrival {
    /// The sender.
    pub from: String,
    /// The header.
    pub header: String,
    /// The body.
    pub body: Value,
}

/// A part of a proof by induction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    /// No event gives a state machine two inputs, which would fork its state.
    OneState,
    /// An invariant holds at the first event.
    Start,
    /// It holds at an event if it did at those before.
    Keep,
    /// A property of two events holds if the one directly follows the other.
    Neighbours,
    /// It still holds if the first event is one earlier.
    Backwards,
    /// It still holds if the second event is one later.
    Forwards,
}

impl Step {
    /// Its name in reports.
    pub fn name(self) -> &'static str {
        match self {
            Self::OneState => "one-state",
            Self::Start => "start",
            Self::Keep => "keep",
            Self::Neighbours => "neighbours",
            Self::Backwards => "backwards",
            Self::Forwards => "forwards",
        }
    }

    /// What it has to show.
    pub fn claim(self) -> &'static str {
        match self {
            Self::OneState => "no event gives the state machine two inputs",
            Self::Start => "it holds at the first event",
            Self::Keep => "an event keeps it true",
            Self::Neighbours => "it holds from one event to the next",
            Self::Backwards => "it stays true when the first state is taken one event earlier",
            Self::Forwards => "it stays true when the second state is taken one event later",
        }
    }
}

/// Where a proof stopped.
#[derive(Clone, Debug, Default)]
pub struct Failure {
    /// The step, if it got as far as one.
    pub step: Option<Step>,
    /// The message on which that step failed.
    pub message: Option<String>,
    /// The part of the property that was not shown.
    pub conjunct: Option<Span>,
    /// Why.
    pub reason: String,
    /// The solver's case against the step, as names and values. It may be one that no history reaches.
    pub case: Vec<(String, String)>,
    /// What else may help.
    pub remarks: Vec<String>,
}

impl Failure {
    pub(super) fn because(reason: impl Into<String>) -> Self {
        Self {
            reason: reason.into(),
            ..Self::default()
        }
    }
}
