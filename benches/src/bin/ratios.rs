//! Measures the ratios of `docs/performance.md`, all in one run, and prints them as its tables.

use std::error::Error;
use std::hint::black_box;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use bisim_benches::baseline::Baseline;
use bisim_benches::workload::{self, Dialect, Staged};
use bisim_diversity::{Choices, Crash, Engine, Level, Panel, Tape, Variant, replay};
use bisim_ir::{Containers, Executable, Limits, Stop};
use bisim_system::measure::{median_ns, ns_per_event};
use bisim_system::{Origin, System};
use bisim_trace::Line;
use clap::Parser;

type Outcome<T = ()> = Result<T, Box<dyn Error>>;

const TURN: Duration = Duration::from_millis(15);
const TURNS: u32 = 11;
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
            ..Origin::default()
        };
        let system = System::load(origin, Limits::DEFAULT)?;
        let lines = system
            .read_trace(trace)?
            .into_iter()
            .map(|entry| entry.line)
            .collect();
        Ok(Some(Self::new(title.to_owned(), system, lines)))
    }

    fn timer<'a>(&'a self, executable: &'a dyn Executable) -> Timer<'a> {
        let playback = self.tape.playback();
        Box::new(move || Ok(ns_per_event(executable, &playback, TURN)?))
    }

    fn baseline_timer<'a>(&'a self, baseline: &'a Baseline) -> Outcome<Timer<'a>> {
        match baseline.first_mismatch(&self.lines)? {
            Some(index) => Err(format!(
                "{}: the baseline differs at event {}",
                self.title,
                index + 1
            )
            .into()),
            None => Ok(self.timer(baseline)),
        }
    }

    /// A row that sets each engine, with its best containers, against a baseline.
    fn print_against(&self, baseline: Timer<'_>) -> Outcome {
        let variants = ENGINES.map(|engine| {
            Containers::ALL.map(|containers| Variant::new(engine, containers, Level::O2))
        });
        let builds = self.system.builds.get_all(variants.as_flattened())?;
        let found = replay(&builds, &self.lines.iter().collect::<Vec<_>>())
            .map_err(|(_, reason)| reason)?;
        if !found.mismatches.is_empty() || !found.abstentions.is_empty() {
            return Err(format!("{}: a variant does not reproduce the trace", self.title).into());
        }
        let (unit, ratios) = in_turns(
            baseline,
            builds
                .iter()
                .map(|build| self.timer(&*build.executable))
                .collect(),
        )?;
        let cell = |ratios: &[f64]| {
            let best = ratios
                .iter()
                .zip(Containers::ALL)
                .min_by(|a, b| a.0.total_cmp(b.0));
            let (ratio, containers) = best.ok_or("no containers")?;
            Ok(format!(
                "{:.0} ns, **{ratio:.1}x** ({})",
                ratio * unit,
                containers.name()
            ))
        };
        row(
            &format!("{}, {} events | {unit:.0} ns", self.title, self.lines.len()),
            ratios.chunks(Containers::ALL.len()).map(cell),
        )
    }
}

/// Gives the nanoseconds of an event, measured for one turn.
type Timer<'a> = Box<dyn Fn() -> Outcome<f64> + 'a>;

/// The time of `unit`, and the ratio to it of each of `others`. A shared machine changes speed from
/// one second to the next, so each ratio is the median over short turns that stand side by side.
fn in_turns(unit: Timer<'_>, others: Vec<Timer<'_>>) -> Outcome<(f64, Vec<f64>)> {
    let (mut units, mut ratios) = (Vec::new(), vec![Vec::new(); others.len()]);
    for _ in 0..TURNS {
        for (other, ratios) in others.iter().zip(&mut ratios) {
            let ns = unit()?;
            ratios.push(other()? / ns);
            units.push(ns);
        }
    }
    let median = |mut figures: Vec<f64>| {
        figures.sort_by(f64::total_cmp);
        figures[figures.len() / 2]
    };
    Ok((median(units), ratios.into_iter().map(median).collect()))
}

fn comparison(first: Timer<'_>, second: Timer<'_>) -> Outcome<String> {
    let (unit, ratios) = in_turns(first, vec![second])?;
    Ok(format!(
        "{unit:.0} to {:.0} ns, **{:.2}x**",
        unit * ratios[0],
        ratios[0]
    ))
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
fn growth(executable: &dyn Executable, [small, large]: &[Staged; 2]) -> Outcome<String> {
    let timer = |staged: &Staged| -> Timer<'_> {
        let tapes = [&staged.warm_up, &staged.timed].map(Tape::new);
        Box::new(move || {
            let [warm_up, timed] = tapes.each_ref().map(Tape::playback);
            let prepare = || {
                let mut processes = warm_up.start(executable)?;
                warm_up.pass(&mut processes, &mut Vec::new());
                Ok::<_, Stop>(processes)
            };
            let pass = median_ns(TURN, prepare, |processes| {
                _ = black_box(timed.pass(processes, &mut Vec::new()))
            })?;
            Ok(pass / timed.events().len() as f64)
        })
    };
    comparison(timer(small), timer(large))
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
    let members = || {
        builds
            .iter()
            .map(|build| case.timer(&*build.executable)())
            .sum()
    };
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
    let pass = |panels: &mut Vec<Panel>| {
        playback
            .events()
            .iter()
            .for_each(|&(index, event)| _ = black_box(panels[index].step(event)))
    };
    let whole = || Ok(median_ns(TURN, prepare, pass)? / case.lines.len() as f64);
    row(
        &case.title,
        [comparison(Box::new(members), Box::new(whole))],
    )
}

fn compile_times() -> Outcome {
    heading("Optimising and compiling | `jit` | `wasm` | `tree`");
    for protocol in bisim_protocols::ALL {
        let builds = workload::built_in(protocol.name).builds;
        let cell = |engine| {
            let variant = Variant::new(engine, Containers::Hash, Level::O2);
            let ns = median_ns(
                TURNS * TURN,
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
        for (case, baseline) in ours.iter().chain(&original) {
            case.print_against(case.baseline_timer(baseline)?)?;
        }
        let prog = Case::recorded("A Nuprl program, against the row above", &args.prog)?;
        if let Some((prog, (case, baseline))) = prog.zip(original.as_ref()) {
            prog.print_against(case.baseline_timer(baseline)?)?;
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
        heading("One event | From the sum of the default panel's members to the panel");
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
