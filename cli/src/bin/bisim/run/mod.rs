//! `bisim run`

mod caption;
mod report;
mod reproducers;
mod violations;
mod watch;

use std::fmt::Display;
use std::num::NonZero;
use std::path::PathBuf;
use std::str::FromStr;

use bisim_diversity::Engine;
use bisim_logic::monitor::Effort;
use bisim_sim::{self as sim, Probability, Scenario};
use bisim_system::System;
use clap::{Args, ValueEnum};

use crate::args::{Format, SeedArg, SpecArgs};
use crate::choices;
use crate::outcome::{Failure, Status};
use crate::page_file::PageArg;
use crate::received::Received;
use crate::terminal;
use crate::trace_file::TraceFile;

/// Simulate the whole system, each location on its own variant and cross-checked by its panel
#[derive(Args)]
#[command(
    after_help = "Examples:\n  bisim run two-thirds\n  bisim run two-thirds --assign r1=wasm --crash r4@20 --duplicate 0.1\n  bisim run two-thirds --sabotage jit@30 --report run.html"
)]
pub struct Run {
    #[command(flatten)]
    spec: SpecArgs,
    /// The input messages, as JSON Lines [default: a built-in's workload]
    #[arg(long, value_name = "FILE")]
    input: Option<PathBuf>,
    #[command(flatten)]
    seed: SeedArg,
    /// Stop after this many steps [default: when no message or timer is left]
    #[arg(long, value_name = "N")]
    steps: Option<u64>,
    /// Save the run as a trace
    #[arg(long, value_name = "FILE")]
    trace: Option<PathBuf>,
    #[command(flatten)]
    page: PageArg,
    /// How thoroughly to check the specification's properties
    #[arg(long, value_name = "HOW", default_value = "linear")]
    monitor: Monitoring,
    /// Where to save a trace for each location whose panel disagreed, and for each violated property
    #[arg(long, value_name = "DIR", default_value = ".")]
    reproducers: PathBuf,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    choices: choices::ChoiceArgs,
    /// Move each replica to another variant whenever it has taken this many steps
    #[arg(long, value_name = "STEPS", help_heading = "Variants")]
    rotate: Option<NonZero<u64>>,
    /// The chance that a message to a replica is lost
    #[arg(long, value_name = "P", default_value = "0", help_heading = "Failures")]
    drop: Probability,
    /// The chance that a message to a replica arrives twice
    #[arg(long, value_name = "P", default_value = "0", help_heading = "Failures")]
    duplicate: Probability,
    /// Silence a replica from that step of the run on; may be repeated
    #[arg(long, value_name = "LOC@STEP", value_parser = at_step::<String>, help_heading = "Failures")]
    crash: Vec<(String, u64)>,
    /// Corrupt the evaluator's first output from that step on, to show the cross-check at work
    #[arg(long, value_name = "EVALUATOR@STEP", value_parser = at_step::<Engine>, help_heading = "Failures")]
    sabotage: Option<(Engine, u64)>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Monitoring {
    /// Not at all
    Off,
    /// In time proportional to the run, with a bounded history; the result says if that left cases out
    Linear,
    /// In every case, whatever it costs
    Full,
}

impl Monitoring {
    fn effort(self) -> Option<Effort> {
        match self {
            Self::Off => None,
            Self::Linear => Some(Effort::Linear),
            Self::Full => Some(Effort::Full),
        }
    }
}

fn at_step<T: FromStr<Err: Display>>(text: &str) -> Result<(T, u64), String> {
    let (name, step) = text
        .rsplit_once('@')
        .ok_or("expected a name, `@` and the number of a step")?;
    let step = step
        .parse()
        .map_err(|_| format!("`{step}` is not the number of a step"))?;
    Ok((
        name.parse().map_err(|error: T::Err| error.to_string())?,
        step,
    ))
}

impl Run {
    pub fn execute(self) -> Result<Status, Failure> {
        let system = self.spec.load()?;
        let scenario = self.scenario(&system)?;
        choices::warn_of_shared_stages(&scenario);
        warn_of_idle_inputs(&scenario);

        let create = |path: &PathBuf| {
            Ok::<_, Failure>(TraceFile::new(path, self.spec.create(path, &self.input)?))
        };
        let trace = self.trace.as_ref().map(create).transpose()?;
        let properties = system.properties()?;
        let others = self.input.iter().chain(&self.trace);
        let page = (self.page).create(&self.spec, others, &scenario.schema, properties.as_ref())?;
        let properties = properties.as_ref().filter(|all| !all.is_empty());
        let monitor = properties.zip(self.monitor.effort());
        let monitor = monitor.map(|(properties, effort)| properties.monitor(effort));

        let mut watch = watch::Watch::new(&scenario, trace, monitor, page, self.format.json);
        let report = sim::simulate(&system.builds, &scenario, &mut watch)?;
        let (received, outcomes, page) = watch.finish(report.is_complete())?;
        let counterexamples = properties
            .map(|all| violations::save(&system, &scenario, all, &outcomes, &self.reproducers))
            .transpose()?;
        let reproducers = reproducers::save(&system, &scenario, &report, &self.reproducers)?;

        let summary = report::Summary {
            name: &system.name,
            scenario: &scenario,
            report: &report,
            reproducers: &reproducers,
            outcomes: &outcomes,
            counterexamples: counterexamples.as_deref().unwrap_or_default(),
        };
        summary.warn();
        match received {
            Received::Streamed(stream) => stream.close(&summary.json())?,
            Received::Tallied(tally) => terminal::print(summary.text(&tally))?,
        }
        if let Some(page) = page {
            page.finish(summary.caption())?;
        }
        Ok(summary.status())
    }

    fn scenario(&self, system: &System) -> Result<Scenario, Failure> {
        let calm = system.scenario(self.input.as_deref())?;
        for (location, _) in &self.crash {
            choices::require_replica(system, "--crash", location)?;
        }
        let scenario = Scenario {
            seed: self.seed.or_random(),
            steps: self.steps,
            drop: self.drop,
            duplicate: self.duplicate,
            crashes: self
                .crash
                .iter()
                .map(|(location, step)| (location.as_str().into(), *step))
                .collect(),
            choices: self.choices.for_system(system)?,
            rotate: self.rotate,
            sabotage: self.sabotage,
            ..calm
        };
        if let (Some((target, _)), None) = (self.sabotage, self.rotate) {
            let mut members = scenario.seatings().flat_map(|seating| seating.members());
            if !members.any(|member| member.engine.is(target)) {
                return Err(Failure::new(format!(
                    "--sabotage names `{}`, which runs at no location",
                    target.name()
                )));
            }
        }
        Ok(scenario)
    }
}

pub fn warn_of_idle_inputs(scenario: &Scenario) {
    let mut headers = scenario.inputs.iter().map(|line| &line.message.header);
    if scenario.inputs.is_empty() {
        terminal::warn(
            "nothing happens without a message: give some with --input, or in the configuration's %messages",
        );
    } else if let Some(header) =
        headers.find(|header| !header.is_empty() && scenario.schema.ignores(header))
    {
        terminal::warn(format!(
            "an input has the header `{}`, which the program does not declare, so its body is ignored",
            terminal::shown(header)
        ));
    }
}
