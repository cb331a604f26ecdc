//! Choosing variants by measurement.

use std::time::{Duration, Instant};

use bisim_diversity::Tape;
use bisim_ir::Stop;
use bisim_system::measure;

use crate::{Assignment, Error, ErrorKind, Result, Spec, Trace, Variant};

/// How fast one variant ran a trace.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Timing {
    /// The variant.
    pub variant: Variant,
    /// The median time of a pass over the trace, divided by its steps, from bytes in to bytes out.
    pub ns_per_event: f64,
    /// The time to optimise and compile the protocol.
    pub compile_time: Duration,
}

impl Spec {
    /// Times each variant on a trace, for at least `window` each. Half a second gives steady figures.
    ///
    /// It first [replays](Spec::replay) the trace, and times nothing if a variant differs from it.
    pub fn measure(
        &self,
        trace: &Trace,
        variants: &[Variant],
        window: Duration,
    ) -> Result<Vec<Timing>> {
        if trace.is_empty() {
            return Err(Error::new(ErrorKind::Argument, "there is no event to time"));
        }
        if let [divergence, ..] = &self.replay(trace, variants)?[..] {
            return Err(Error::new(ErrorKind::Argument, divergence));
        }
        let lines = trace.lines_for(self)?;
        let tape = Tape::new(lines.iter().map(|line| &line.message));
        let playback = tape.playback();
        let time = |&variant: &Variant| {
            let began = Instant::now();
            let build = self
                .system
                .builds
                .fresh(variant.0)
                .map_err(Error::compile)?;
            let compile_time = began.elapsed();
            let ns_per_event = measure::ns_per_event(&*build.executable, &playback, window);
            let stopped = |stop: Stop| {
                Error::new(
                    ErrorKind::Limit,
                    format!("{variant} did not start again: {stop}"),
                )
            };
            Ok(Timing {
                variant,
                ns_per_event: ns_per_event.map_err(stopped)?,
                compile_time,
            })
        };
        variants.iter().map(time).collect()
    }

    /// The fastest assignment in which no two members of a panel share a stage, and no two replicas have the same variant.
    ///
    /// There is none unless the timings include a `tree`, a `jit` and a `wasm-winch` that are independent, as those of [`Variant::all`] do.
    pub fn recommend(&self, timings: &[Timing]) -> Option<Assignment> {
        let cost = |timing: &Timing| (timing.variant.0, timing.ns_per_event);
        let costs: Vec<_> = timings.iter().map(cost).collect();
        bisim_diversity::recommend(&costs, &Vec::from_iter(self.replicas())).map(Assignment)
    }
}
