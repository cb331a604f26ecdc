//! `bisim explore`

mod report;

use std::path::PathBuf;
use std::time::Instant;

use bisim_diversity::Variant;
use bisim_sim::explore::{self, Bounds};
use clap::{Args, value_parser};

use crate::args::{Format, SpecArgs};
use crate::outcome::{Failure, Status};
use crate::page_file::PageArg;
use crate::trace_file::TraceFile;
use crate::{findings, terminal};

/// Without `--depth`, a search takes seconds: it ends at whichever bound comes first.
const CASUAL_DEPTH: u32 = 1_000;
const CASUAL_STATES: usize = 500_000;
const CASUAL_HISTORIES: usize = 30_000;
const CASUAL_STEPS: usize = 100_000;
/// With `--depth`, this bounds the memory.
const MOST_STATES: usize = 10_000_000;

/// Check the properties on every schedule of the inputs, within bounds
#[derive(Args)]
#[command(
    after_help = "Examples:\n  bisim explore two-thirds --input rivals.jsonl --depth 10\n  bisim explore mine.esh --crashes 1 --duplicates 1 --report found.html"
)]
pub struct Explore {
    #[command(flatten)]
    spec: SpecArgs,
    /// The input messages, as JSON Lines; each arrives once, at any time [default: a built-in's workload]
    #[arg(long, value_name = "FILE")]
    input: Option<PathBuf>,
    /// The variant that takes the steps
    #[arg(long, value_name = "VARIANT", default_value = "jit")]
    variant: Variant,
    /// Where to save a counterexample [default: a new file in this folder]
    #[arg(long, value_name = "FILE")]
    trace: Option<PathBuf>,
    #[command(flatten)]
    page: PageArg,
    #[command(flatten)]
    format: Format,
    /// The most deliveries, losses and crashes in a schedule [default: as many as 500000 states reach, up to 1000]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(..=10_000), help_heading = "Bounds")]
    depth: Option<u32>,
    /// Stop at about this many states, or when a tenth as many different steps, and at least 100000, have been taken [default: 500000, or 10000000 with --depth]
    #[arg(long, value_name = "N", help_heading = "Bounds")]
    max_states: Option<usize>,
    /// The most replicas that crash
    #[arg(long, value_name = "N", default_value_t = 0, help_heading = "Bounds")]
    crashes: u8,
    /// The most messages that are lost
    #[arg(long, value_name = "N", default_value_t = 0, help_heading = "Bounds")]
    drops: u8,
    /// The most times that a message arrives again
    #[arg(long, value_name = "N", default_value_t = 0, help_heading = "Bounds")]
    duplicates: u8,
}

impl Explore {
    pub fn execute(self) -> Result<Status, Failure> {
        let system = self.spec.load()?;
        let scenario = system.scenario(self.input.as_deref())?;
        crate::run::warn_of_idle_inputs(&scenario);
        let properties = system.properties()?;
        let (schema, properties) = (&system.schema, properties.as_ref());
        if let Some(path) = &self.trace {
            self.spec.require_no_input(path, &self.input)?;
        }
        let others = self.input.iter().chain(&self.trace);
        let page = self.page.create(&self.spec, others, schema, properties)?;
        let build = system.builds.get(self.variant)?;

        let (progress, start) = (terminal::progress(None, "states"), Instant::now());
        let claims = properties.filter(|properties| !properties.is_empty());
        let found = explore::explore(&build, &scenario, claims, self.bounds(), |so_far| {
            progress.set_position(so_far.states as u64);
            progress.set_message(format!("to depth {}", so_far.depth));
        })?;
        let seconds = start.elapsed().as_secs_f64();
        drop(progress);

        let save = || {
            let stem = format!("{}-counterexample", system.name);
            let file = TraceFile::at_or_here(self.trace.as_deref(), &stem)?;
            findings::save(file, schema, &found.schedule.lines)
        };
        let report = report::Report {
            command: &self,
            system: &system,
            inputs: scenario.inputs.len(),
            saved: found.is_counterexample.then(save).transpose()?,
            found: &found,
            seconds,
        };
        findings::warn_of_unknown(&found.outcomes);
        match self.format.json {
            true => terminal::print_json(&report.json())?,
            false => terminal::print(report.text())?,
        }
        if let Some(mut page) = page {
            found.schedule.lines.iter().for_each(|line| page.step(line));
            page.finish(report.caption())?;
        }
        Ok(report.status())
    }

    fn bounds(&self) -> Bounds {
        let asked = self.max_states.or(self.depth.map(|_| MOST_STATES));
        Bounds {
            depth: self.depth.unwrap_or(CASUAL_DEPTH),
            states: asked.unwrap_or(CASUAL_STATES),
            histories: asked.unwrap_or(CASUAL_HISTORIES),
            steps: asked.map_or(CASUAL_STEPS, |states| CASUAL_STEPS.max(states / 10)),
            crashes: self.crashes,
            losses: self.drops,
            duplicates: self.duplicates,
        }
    }
}
