//! `bisim bench`

mod chart;
mod memory;
mod results;

use std::io::Write;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use bisim_diversity::{Build, Choices, Engine, Tape, Variant};
use bisim_sim::{self as sim, Recording, Scenario};
use bisim_system::{System, measure};
use bisim_trace::Entry;
use clap::Args;
pub use memory::PeakMemory;
use results::{Measurement, Results};

use crate::args::{Format, SeedArg, SpecArgs, VariantArgs};
use crate::outcome::{Failure, Status};
use crate::replay::Replayed;
use crate::terminal;

/// Each variant's passes are repeated for at least this long.
const WINDOW: Duration = Duration::from_millis(500);

/// Time variants (default: all) on a trace or a simulated run, and recommend an assignment
#[derive(Args)]
#[command(after_help = "Example:\n  bisim bench two-thirds --chart speed.svg")]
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
    /// Also draw the results, as SVG
    #[arg(long, value_name = "FILE")]
    chart: Option<PathBuf>,
    #[command(flatten)]
    variants: VariantArgs,
    #[command(flatten)]
    format: Format,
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
            let began = Instant::now();
            let build = system.builds.fresh(variant);
            build.map(|build| (build, began.elapsed()))
        };
        let compiled = progress
            .wrap_iter(variants.iter())
            .map(compile)
            .collect::<Result<Vec<_>, _>>()?;
        let builds: Vec<_> = compiled.iter().map(|(build, _)| build.clone()).collect();
        let replayed = Replayed::new(&system, &builds, &entries, None)?;
        if replayed.status() != Status::Well {
            drop(progress);
            terminal::warn("nothing was timed, because the outputs could not be confirmed");
            return replayed.print(&self.format);
        }

        let create = |path| {
            Ok::<_, Failure>((
                path,
                self.spec
                    .create(PathBuf::as_path(path), self.trace.iter().chain(&self.input))?,
            ))
        };
        let chart = self.chart.as_ref().map(create).transpose()?;
        let tape = Tape::new(entries.iter().map(|entry| &entry.line.message));
        let (playback, job) = (tape.playback(), memory::Job::new(&system.builds, &tape)?);
        let mut results = Vec::new();
        for (
            Build {
                variant,
                executable,
            },
            compile_time,
        ) in progress.wrap_iter(compiled.into_iter())
        {
            progress.set_message(format!("timing {variant}"));
            let stopped =
                |stop| Failure::at_limit(format!("{variant} did not start again: {stop}"));
            results.push(Measurement {
                variant,
                ns_per_event: measure::ns_per_event(&*executable, &playback, WINDOW)
                    .map_err(stopped)?,
                p99_ns: measure::p99_step_ns(&*executable, &playback, WINDOW / 4)
                    .map_err(stopped)?,
                compile_ms: compile_time.as_secs_f64() * 1e3,
                peak_memory_bytes: job.peak_bytes(variant, self.spec.setting.limits()),
            });
        }
        drop(progress);

        let results = Results::new(&system, entries.len(), seed, results);
        if let Some((path, mut file)) = chart {
            let svg = chart::svg(&results.title(&system.name), &results.results);
            file.write_all(svg.as_bytes())
                .map_err(|error| Failure::writing(path, error))?;
        }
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
