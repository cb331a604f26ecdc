//! `bisim bench`

mod measure;

use std::path::PathBuf;

use bisim::System;
use bisim::diversity::{Choices, Engine, Playback, Variant};
use bisim::sim::{self, Recording, Scenario};
use bisim::trace::Entry;
use clap::Args;
use measure::Measurement;
use serde::Serialize;

use crate::args::{Format, SeedArg, SpecArgs, VariantArgs};
use crate::outcome::{Failure, Status};
use crate::replay::Replayed;
use crate::terminal::{self, count};

/// Time variants (default: all) on a trace or a simulated run, after checking their outputs
#[derive(Args)]
#[command(
    after_help = "Example:\n  bisim bench two-thirds --variant tree --variant jit --variant wasm"
)]
pub struct Bench {
    #[command(flatten)]
    spec: SpecArgs,
    /// The trace to time [default: that of a simulated run]
    #[arg(long, value_name = "FILE", conflicts_with_all = ["input", "seed", "steps"])]
    trace: Option<PathBuf>,
    /// The input messages of the simulated run [default: a built-in's workload]
    #[arg(long, value_name = "FILE")]
    input: Option<PathBuf>,
    #[command(flatten)]
    seed: SeedArg,
    /// The most steps of the simulated run
    #[arg(long, value_name = "N", default_value_t = 100_000)]
    steps: u64,
    #[command(flatten)]
    variants: VariantArgs,
    #[command(flatten)]
    format: Format,
}

#[derive(Serialize)]
struct Results {
    events: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    seed: Option<u64>,
    results: Vec<Measurement>,
}

impl Bench {
    pub fn execute(self) -> Result<Status, Failure> {
        let system = self.spec.load()?;
        let (entries, seed) = match &self.trace {
            Some(path) => (system.read_trace(path)?, None),
            None => {
                let seed = self.seed.or_random();
                (self.simulated(&system, seed)?, Some(seed))
            }
        };
        if entries.is_empty() {
            return Err(Failure::with_help(
                "there is no event to time",
                "give a trace with --trace, or messages with --input",
            ));
        }

        let variants = self.variants.or(Variant::all);
        let progress = terminal::progress(Some(2 * variants.len() as u64), "stages");
        let compile = |&variant: &Variant| {
            progress.set_message(format!("compiling {variant}"));
            measure::compile(&system.builds, variant)
        };
        let compiled = progress
            .wrap_iter(variants.iter())
            .map(compile)
            .collect::<Result<Vec<_>, _>>()?;
        let builds: Vec<_> = compiled.iter().map(|(build, _)| build.clone()).collect();
        let replayed = Replayed::new(&system, &builds, &entries)?;
        if replayed.status() != Status::Well {
            drop(progress);
            terminal::warn("nothing was timed, because the outputs could not be confirmed");
            return replayed.print(&self.format);
        }

        let playback = Playback::new(entries.iter().map(|entry| &entry.line.message));
        let mut results = Vec::new();
        for (build, compile_time) in compiled {
            progress.set_message(format!("timing {}", build.variant));
            results.push(measure::run(&build, compile_time, &playback)?);
            progress.inc(1);
        }
        drop(progress);
        let results = Results {
            events: entries.len(),
            seed,
            results,
        };
        match self.format.json {
            true => terminal::print_json(&results)?,
            false => terminal::print(results.text(&system.name))?,
        }
        Ok(Status::Well)
    }

    fn simulated(&self, system: &System, seed: u64) -> Result<Vec<Entry>, Failure> {
        let scenario = Scenario {
            seed,
            steps: Some(self.steps),
            choices: Choices::alone(Engine::Tree.into()),
            ..system.scenario(self.input.as_deref())?
        };
        let mut recording = Recording::default();
        sim::simulate(&system.builds, &scenario, &mut recording)?;
        Ok((1..)
            .zip(recording.lines)
            .map(|(number, line)| Entry {
                number,
                span: 0..0,
                line,
            })
            .collect())
    }
}

impl Results {
    fn text(&self, name: &str) -> String {
        let fastest = self
            .results
            .iter()
            .map(|result| result.ns_per_event)
            .fold(f64::INFINITY, f64::min);
        let row = |result: &Measurement| {
            [
                result.variant.to_string(),
                format!("{:>10.0}", result.ns_per_event),
                format!("{:>9.1}x", result.ns_per_event / fastest),
                format!("{:>10.1}", result.compile_ms),
            ]
        };
        let seed = self
            .seed
            .map(|seed| format!(" of a run with the seed {seed}"))
            .unwrap_or_default();
        let table = terminal::table(
            ["variant", "  ns/event", "vs fastest", "compile ms"],
            self.results.iter().map(row),
        );
        format!("{name}, {}{seed}\n\n{table}", count(self.events, "event"))
    }
}
