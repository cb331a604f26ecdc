//! Testing variants against each other.

use std::fmt;

use bisim_diversity::{Bounds, Conclusion, Incident, Side, difference};
use bisim_ir::Limit;
use bisim_trace::Schema;

use crate::{Error, ErrorKind, Message, Result, Spec, Trace, Variant};

/// A variant did something else than the others, or than a trace says. It prints with what each did.
#[derive(Clone, PartialEq, Eq)]
pub struct Divergence {
    location: String,
    step: u64,
    variant: Variant,
    difference: String,
}

/// What [`Spec::diff`] showed.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[must_use]
pub enum Verdict {
    /// The variants are bisimilar over the given messages, up to the equality of snapshots.
    Bisimilar,
    /// There is no difference to this depth. Deeper states exist, or a limit cut a path short.
    #[non_exhaustive]
    Bounded {
        /// The number of deliveries.
        depth: usize,
    },
    /// The variants differ.
    #[non_exhaustive]
    Different {
        /// A shortest trace that shows it.
        trace: Trace,
        /// Those who did something else than most.
        divergences: Vec<Divergence>,
    },
}

impl Spec {
    /// Feeds the messages of a trace to each variant, and compares their outputs, faults and final states with the trace and
    /// with each other. No divergence means that they agreed on this trace. A variant that reaches a limit is an error.
    ///
    /// ```
    /// use bisim::{Spec, Variant};
    ///
    /// let spec = Spec::load("two-thirds")?;
    /// let run = spec.simulation().seed(7).run()?;
    /// assert_eq!(spec.replay(run.trace(), &[Variant::tree(), Variant::wasm()])?, []);
    /// # Ok::<(), bisim::Error>(())
    /// ```
    pub fn replay(&self, trace: &Trace, variants: &[Variant]) -> Result<Vec<Divergence>> {
        let lines = trace.lines_for(self)?;
        let replay = bisim_diversity::replay(&self.builds(variants)?, &Vec::from_iter(&lines));
        let replay = replay.map_err(|(at, reason)| Error::fault_at_start(&at, reason))?;
        if let ([], [first, ..]) = (&replay.mismatches[..], &replay.abstentions[..]) {
            return Err(at_limit(
                Variant(first.variant),
                first.limit,
                first.index + 1,
            ));
        }
        let divergences = replay.mismatches.iter().map(|mismatch| Divergence {
            location: lines[mismatch.index].message.at.to_string(),
            step: mismatch.index as u64 + 1,
            variant: Variant(mismatch.variant),
            difference: difference(Some(&mismatch.expected), &mismatch.found, &self.schema),
        });
        Ok(divergences.collect())
    }

    /// Compares at least two variants on every sequence of up to `depth` of these messages, with repeats, at each location that
    /// gets one. It gives up at two million states.
    ///
    /// ```
    /// use bisim::{Spec, Variant, Verdict};
    ///
    /// let spec = Spec::load("two-thirds")?;
    /// let messages = [
    ///     spec.message("client", "r1", "propose", &(1, "red"))?,
    ///     spec.message("client", "r1", "propose", &(2, "blue"))?,
    /// ];
    /// assert_eq!(spec.diff(&messages, &[Variant::tree(), Variant::jit()], 5)?, Verdict::Bisimilar);
    /// # Ok::<(), bisim::Error>(())
    /// ```
    pub fn diff(
        &self,
        messages: &[Message],
        variants: &[Variant],
        depth: usize,
    ) -> Result<Verdict> {
        if messages.is_empty() || variants.len() < 2 {
            let text = "a comparison needs a message and two variants";
            return Err(Error::new(ErrorKind::Argument, text));
        }
        let messages = messages
            .iter()
            .map(|message| self.admitted(message.inner()));
        let side = Side {
            messages: messages.collect::<Result<_>>()?,
            builds: self.builds(variants)?,
        };
        let states = Bounds::MOST_STATES;
        let search = bisim_diversity::diff(&[side], Bounds { depth, states }, |_| ());
        match search.conclusion {
            Conclusion::Closed => Ok(Verdict::Bisimilar),
            Conclusion::Open => Ok(Verdict::Bounded {
                depth: search.depth,
            }),
            Conclusion::FaultAtStart(at, reason) => Err(Error::fault_at_start(&at, reason)),
            Conclusion::Different(shown) => {
                let dissenters = shown.dissenters.iter();
                let divergences = dissenters.map(|(_, variant, found)| Divergence {
                    location: shown.at.to_string(),
                    step: shown.trace.len() as u64,
                    variant: Variant(*variant),
                    difference: difference(Some(&shown.expected), found, &self.schema),
                });
                Ok(Verdict::Different {
                    divergences: divergences.collect(),
                    trace: self.trace(shown.trace),
                })
            }
        }
    }
}

fn at_limit(variant: Variant, limit: Limit, step: usize) -> Error {
    let text = format!("{variant} reached the {limit} limit in step {step}");
    Error::new(ErrorKind::Limit, text)
}

impl Divergence {
    /// The replica at which it happened.
    pub fn location(&self) -> &str {
        &self.location
    }

    /// The step in or after which it was seen, counted from 1 along the trace, or for a [`Replica`](crate::Replica) along its own steps.
    pub fn step(&self) -> u64 {
        self.step
    }

    /// The variant that differed.
    pub fn variant(&self) -> Variant {
        self.variant
    }

    pub(crate) fn of_incident(
        schema: &Schema,
        at: &str,
        step: u64,
        incident: &Incident,
    ) -> Vec<Self> {
        let Incident::Divergence(divergence) = incident else {
            return Vec::new();
        };
        let dissenters = divergence.dissenters.iter().map(|(variant, found)| Self {
            location: at.to_owned(),
            step,
            variant: Variant(*variant),
            difference: difference(divergence.majority.as_ref(), found, schema),
        });
        dissenters.collect()
    }
}

impl fmt::Display for Divergence {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (variant, at, step) = (self.variant, &self.location, self.step);
        write!(
            f,
            "{variant} differs at `{at}` in step {step}:{}",
            self.difference
        )
    }
}

impl fmt::Debug for Divergence {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
