//! What is compared between variants.

use std::collections::HashMap;
use std::hash::Hash;

use bisim_ir::{Limit, Output, Process, Stop, Value};

/// What one variant did, without the diagnostics that may differ between variants.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Verdict {
    /// It started, or took a step.
    Went {
        /// Ascending.
        outputs: Vec<Output>,
        /// Whether it has now halted.
        halted: bool,
    },
    /// Starting or the step faulted.
    Faulted,
    /// Its snapshot, if its state is data.
    State(Option<Value>),
    /// It gave bytes that are not canonical, which is always a bug.
    Garbled(String),
}

impl Verdict {
    /// The verdict on a step, or on starting, that had this result and left these bytes.
    pub fn of_step(result: &Result<(), Stop>, outputs: &[u8], halted: bool) -> Result<Self, Limit> {
        match result {
            Ok(()) => Ok(match Output::read_sorted(outputs) {
                Ok(outputs) => Self::Went { outputs, halted },
                Err(error) => Self::Garbled(error.to_string()),
            }),
            Err(Stop::Fault(_)) => Ok(Self::Faulted),
            Err(Stop::Limit(limit)) => Err(*limit),
        }
    }

    /// The verdict on the state of a process.
    pub fn of_state(process: &mut dyn Process) -> Result<Self, Limit> {
        Self::of_state_like(process, None)
    }

    /// Likewise. A snapshot that repeats the `likely` verdict need not be checked again.
    pub(crate) fn of_state_like(
        process: &mut dyn Process,
        likely: Option<&Self>,
    ) -> Result<Self, Limit> {
        match process.snapshot() {
            Ok(bytes)
                if let Some(same @ Self::State(Some(known))) = likely
                    && known.bytes() == bytes =>
            {
                Ok(same.clone())
            }
            Ok(bytes) => Ok(match Value::from_bytes(&bytes) {
                Ok(snapshot) => Self::State(Some(snapshot)),
                Err(error) => Self::Garbled(error.to_string()),
            }),
            Err(Stop::Fault(_)) => Ok(Self::State(None)),
            Err(Stop::Limit(limit)) => Err(limit),
        }
    }

    /// What a step sent.
    pub fn outputs(&self) -> &[Output] {
        match self {
            Self::Went { outputs, .. } => outputs,
            _ => &[],
        }
    }
}

/// The most common item, and its count. Of several, the one that got to that count first.
pub(crate) fn most_common<T: Eq + Hash + Copy>(
    items: impl Iterator<Item = T>,
) -> Option<(T, usize)> {
    let mut counts = HashMap::new();
    let mut best: Option<(T, usize)> = None;
    for item in items {
        let count = counts
            .entry(item)
            .and_modify(|count| *count += 1)
            .or_insert(1);
        if best.is_none_or(|(_, most)| *count > most) {
            best = Some((item, *count));
        }
    }
    best
}
