//! Measures the ratios of `docs/performance.md`, all in one run, and prints them as its tables.

use std::error::Error;
use std::hint::black_box;
use std::path::PathBuf;
use std::sync::Arc;

use bisim::diversity::{Choices, Crash, Engine, Level, Panel, Tape, Variant, replay};
use bisim::ir::{Containers, Executable, Limits, Stop};
use bisim::measure::{median_ns, ns_per_event};
use bisim::trace::Line;
use bisim::{Origin, System};
use bisim_benches::baseline::Baseline;
use bisim_benches::workload::{self, Dialect, Staged};
use clap::Parser;

type Outcome<T = ()> = Result<T, Box<dyn Error>>;

const ENGINES: [Engine; 3] = [Engine::Jit, Engine::Wasm, Engine::Tree];

/// Measures Bisim against plain Rust, and against itself as its state grows
#[derive(Parser)]
struct Args {
    /// Also measure the original EventML's 2/3 consensus, on a trace of it
    #[arg(long, num_args = 3, value_names = ["SPEC", "CONFIG", "TRACE"])]
    original: Vec<PathBuf>,
    /// Also measure a Nuprl program, against the baseline of --original
    #[arg(long, num_args = 4, value_names = ["PROG", "CONFIG", "TRACE", "LIBRARY"], requires = "original")]
    prog: Vec<PathBuf>,
    /// The tables to measure [default: all]
    #[arg(long, value_parser = ["baselines", "slots", "maps", "panel", "compile"])]
    only: Vec<String>,
}

/// A program, and a trace of it.
struct Case {
    title: String,
    system: System,
    lines: Vec<Line>,
    tape: Tape,
}

impl Case {
    fn new(title: String, system: System, lines: Vec<Line>) -> Self {
        let tape = Tape::new(lines.iter().map(|line| &line.message));
        Self {
            title,
            system,
            lines,
            tape,
        }
    }

    fn simulated(name: &str) -> Self {
        let system = workload::built_in(name);
        let lines = workload::trace(&system, &workload::proposals(&system, 200));
        Self::new(format!("`{name}`"), system, lines)
    }

    fn recorded(title: &str, files: &[PathBuf]) -> Outcome<Option<Self>> {
        let [spec, config, trace, library @ ..] = files else {
            return Ok(None);
        };
        let origin = Origin {
            spec: spec.clone(),
            config: Some(config.clone()),
            library: library.first().cloned(),
        };
        let system = System::load(origin, Limits::DEFAULT)?;
        let lines = system
            .read_trace(trace)?
            .into_iter()
            .map(|entry| entry.line)
            .collect();
        Ok(Some(Self::new(title.to_owned(), system, lines)))
    }

    fn baseline_ns(&self, baseline: &Baseline) -> Outcome<f64> {
        match baseline.first_mismatch(&self.lines)? {
            Some(index) => Err(format!(
                "{}: the baseline differs at event {}",
                self.title,
                index + 1
            )
            .into()),
            None => Ok(ns_per_event(baseline, &self.tape.playback())?),
        }
    }

    /// A row that sets each engine, with its best containers, against `unit` nanoseconds.
    fn print_against(&self, unit: f64) -> Outcome {
        let cell = |engine| {
            let builds = self.system.builds.get_all(
                &Containers::ALL.map(|containers| Variant::new(engine, containers, Level::O2)),
            )?;
            let found = replay(&builds, &self.lines.iter().collect::<Vec<_>>())
                .map_err(|(_, reason)| reason)?;
            if !found.mismatches.is_empty() || !found.abstentions.is_empty() {
                return Err(format!(
                    "{}: {} does not reproduce the trace",
                    self.title,
                    engine.name()
                )
                .into());
            }
            let mut best = (f64::INFINITY, "");
            for build in builds {
                let ns = ns_per_event(&*build.executable, &self.tape.playback())?;
                best = if ns < best.0 {
                    (ns, build.variant.containers.name())
                } else {
                    best
                };
            }
            Ok(format!(
                "{:.0} ns, **{:.1}x** ({})",
                best.0,
                best.0 / unit,
                best.1
            ))
        };
        row(
            &format!("{}, {} events | {unit:.0} ns", self.title, self.lines.len()),
            ENGINES.map(cell),
        )
    }
}

fn heading(columns: &str) {
    println!(
        "\n| {columns} |\n|{}",
        "---|".repeat(columns.split('|').count())
    );
}

fn row(title: &str, cells: impl IntoIterator<Item = Outcome<String>>) -> Outcome {
    println!(
        "| {title} | {} |",
        cells.into_iter().collect::<Outcome<Vec<_>>>()?.join(" | ")
    );
    Ok(())
}

/// The time of an event in a small state and in a large one.
fn growth(executable: &dyn Executable, stages: &[Staged; 2]) -> Outcome<String> {
    let time = |staged: &Staged| {
        let tapes = [&staged.warm_up, &staged.timed].map(Tape::new);
        let [warm_up, timed] = tapes.each_ref().map(Tape::playback);
        let prepare = || {
            let mut processes = warm_up.start(executable)?;
            warm_up.pass(&mut processes, &mut Vec::new());
            Ok::<_, Stop>(processes)
        };
        let pass = median_ns(prepare, |processes| {
            _ = black_box(timed.pass(processes, &mut Vec::new()))
        });
        pass.map(|ns| ns / staged.timed.len() as f64)
    };
    let (small, large) = (time(&stages[0])?, time(&stages[1])?);
    Ok(format!(
        "{small:.0} to {large:.0} ns, **{:.1}x**",
        large / small
    ))
}

fn open_slots(case: &Case, dialect: Dialect, baseline: &Baseline) -> Outcome {
    let replicas: Vec<_> = case.system.replicas().collect();
    let stages = [10, 1_000].map(|open| workload::open_slots(dialect, &replicas, open));
    let cell = |engine| {
        growth(
            &*case
                .system
                .builds
                .get(Variant::new(engine, Containers::Hash, Level::O2))?
                .executable,
            &stages,
        )
    };
    row(
        &case.title,
        [growth(baseline, &stages)]
            .into_iter()
            .chain(ENGINES.map(cell)),
    )
}

fn maps() -> Outcome {
    heading("An update, from 100 to 100,000 entries | `jit` | `wasm` | `tree`");
    let (store, stages) = (workload::store(), [100, 100_000].map(workload::updates));
    for containers in [Containers::Ord, Containers::Hash] {
        let cell = |engine| {
            growth(
                &*store
                    .get(Variant::new(engine, containers, Level::O2))?
                    .executable,
                &stages,
            )
        };
        row(&format!("`{}`", containers.name()), ENGINES.map(cell))?;
    }
    Ok(())
}

fn panel(case: &Case) -> Outcome {
    let builds = case
        .system
        .builds
        .get_all(&Choices::default().seat(0, "").members())?;
    let playback = case.tape.playback();
    let members: f64 = builds
        .iter()
        .map(|build| ns_per_event(&*build.executable, &playback))
        .sum::<Result<_, _>>()?;
    let start = |location: &&str| {
        let (panel, started) = Panel::start(Arc::from(*location), builds.clone());
        started.map(|()| panel)
    };
    let prepare = || {
        playback
            .locations()
            .iter()
            .map(start)
            .collect::<Result<Vec<_>, Crash>>()
    };
    let pass = median_ns(prepare, |panels| {
        playback
            .events()
            .iter()
            .for_each(|&(index, event)| _ = black_box(panels[index].step(event)))
    })?;
    let whole = pass / case.lines.len() as f64;
    row(
        &case.title,
        [Ok(format!(
            "{members:.0} ns | {whole:.0} ns, **{:.2}x**",
            whole / members
        ))],
    )
}

fn compile_times() -> Outcome {
    heading("Optimising and compiling | `jit` | `wasm` | `tree`");
    for protocol in bisim::protocols::ALL {
        let builds = workload::built_in(protocol.name).builds;
        let cell = |engine| {
            let variant = Variant::new(engine, Containers::Hash, Level::O2);
            let ns = median_ns(
                || builds.get(variant),
                |_| _ = black_box(builds.fresh(variant)),
            )?;
            Ok(format!("{:.0} ms", ns / 1e6))
        };
        row(&format!("`{}`", protocol.name), ENGINES.map(cell))?;
    }
    Ok(())
}

fn measure(args: &Args) -> Outcome {
    let wanted = |table: &str| args.only.is_empty() || args.only.iter().any(|name| name == table);
    let ours = [
        (Case::simulated("two-thirds"), Baseline::two_thirds()),
        (Case::simulated("paxos"), Baseline::paxos()),
    ];
    let original = Case::recorded("The original's 2/3 consensus", &args.original)?.map(|case| {
        let (replicas, clients): (Vec<_>, Vec<_>) = (
            case.system.replicas().collect(),
            case.system.externals().collect(),
        );
        let baseline = Baseline::original_two_thirds(&replicas, &clients);
        (case, baseline)
    });
    if wanted("baselines") {
        heading("One event | Plain Rust | `jit` | `wasm` | `tree`");
        let mut unit = f64::NAN;
        for (case, baseline) in ours.iter().chain(&original) {
            unit = case.baseline_ns(baseline)?;
            case.print_against(unit)?;
        }
        if let Some(case) = Case::recorded("A Nuprl program, against the row above", &args.prog)? {
            case.print_against(unit)?;
        }
    }
    if wanted("slots") {
        heading("An event, from 10 to 1,000 open slots | Plain Rust | `jit` | `wasm` | `tree`");
        open_slots(&ours[0].0, Dialect::BuiltIn, &ours[0].1)?;
        original
            .iter()
            .try_for_each(|(case, baseline)| open_slots(case, Dialect::Original, baseline))?;
    }
    if wanted("maps") {
        maps()?;
    }
    if wanted("panel") {
        heading("One event | The members of the default panel, summed | The panel");
        ours.iter()
            .chain(&original)
            .try_for_each(|(case, _)| panel(case))?;
    }
    if wanted("compile") {
        compile_times()?;
    }
    Ok(())
}

fn main() -> std::process::ExitCode {
    match measure(&Args::parse()) {
        Ok(()) => std::process::ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("{error}");
            std::process::ExitCode::from(2)
        }
    }
}
