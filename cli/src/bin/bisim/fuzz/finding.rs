//! Saves a failing case, shrinks it, and finds out which variants are to blame.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use bisim_diversity::fuzz::{self, Case};
use bisim_diversity::{Engine, Variant};
use bisim_ir::{Limits, text};
use bisim_trace::{Line, Schema};

use super::worker::{Kind, Problem, Worker};
use super::{Cases, Fuzz};
use crate::outcome::Failure;
use crate::terminal::{self, shell_word};

/// The most smaller cases that are tried.
const ATTEMPTS: usize = 4000;
/// The same for a hang, and how long each may take.
const HANG: (usize, Duration) = (60, Duration::from_secs(10));

pub struct Found {
    /// The number of its case.
    pub number: u64,
    pub case: Case,
    pub problem: Problem,
    /// Whether a second try failed too. If not, the case is as it was made.
    pub recurs: bool,
    /// The saved program, or SPEC.
    pub program: PathBuf,
    pub trace: PathBuf,
    schema: Schema,
}

pub fn parsed(variants: &[String]) -> Vec<Variant> {
    variants
        .iter()
        .filter_map(|name| name.parse().ok())
        .collect()
}

/// Of these variants, the one that compiles soonest.
fn cheapest(variants: &[String]) -> Option<Variant> {
    let variants = parsed(variants).into_iter();
    variants.min_by_key(|variant| {
        (
            variant.engine == Engine::Wasm,
            variant.engine,
            variant.level,
        )
    })
}

impl Found {
    /// Writes the case as it is, so that nothing that happens later can lose it.
    pub fn save(
        fuzz: &Fuzz,
        cases: &Cases,
        number: u64,
        case: Case,
        problem: Problem,
    ) -> Result<Self, Failure> {
        let folder = match fs::create_dir_all(&fuzz.output) {
            Ok(()) => fuzz.output.clone(),
            Err(error) => {
                terminal::warn(format!(
                    "cannot write to `{}`: {error}",
                    fuzz.output.display()
                ));
                std::env::temp_dir()
            }
        };
        let protocol = cases.protocol.as_ref();
        let name = protocol.map_or("random", |protocol| &protocol.name);
        let trace = folder.join(format!("{name}-{}-{number}.jsonl", cases.seed));
        let is_ir = case
            .source()
            .is_some_and(|source| text::is_ir_text(&source));
        let beside = || trace.with_extension(if is_ir { "ir" } else { "esh" });
        let schema = protocol.map(|protocol| protocol.traffic.schema.clone());
        let found = Self {
            number,
            program: fuzz.spec.clone().unwrap_or_else(beside),
            schema: schema.or_else(|| case.schema()).unwrap_or_default(),
            recurs: true,
            trace,
            case,
            problem,
        };
        found.write().map(|()| found)
    }

    fn write(&self) -> Result<(), Failure> {
        let write = |path: &Path, text: &str| {
            fs::write(path, text).map_err(|error| Failure::writing(path, error))
        };
        if let Some(source) = self.case.source() {
            write(&self.program, &source)?;
            write(&self.program.with_extension("emlc"), fuzz::CONFIG)?;
        }
        write(&self.trace, &self.trace_text())
    }

    pub fn trace_text(&self) -> String {
        let lines = self.case.messages.iter().cloned().map(Line::from);
        let bare = || {
            lines
                .map(|line| self.schema.line_json(&line) + "\n")
                .collect()
        };
        self.problem.trace.clone().unwrap_or_else(bare)
    }

    /// Shrinks the case on as few variants as show the problem, and then asks all of them.
    pub fn shrink(&mut self, fuzz: &Fuzz, cases: &Cases) -> Result<(), Failure> {
        let (mut worker, mut attempts) = (Worker::new(fuzz), ATTEMPTS);
        if self.problem.kind == Kind::Hang {
            (attempts, worker.timeout) = (HANG.0, worker.timeout.min(HANG.1));
        }
        let Some(problem) = examine(&mut worker, &self.case)? else {
            self.recurs = false;
            return Ok(());
        };
        let mut narrow = self.case.clone();
        let few = [cheapest(&problem.agreeing), cheapest(&problem.dissenters)];
        narrow.variants = few.into_iter().flatten().collect();
        if let Some((step, at)) = &problem.step {
            narrow.messages.truncate(*step);
            narrow.messages.retain(|message| *message.at == **at);
        }
        let mut failure = None;
        let mut fails = |case: &Case| match worker.ask(case) {
            Ok(reply) => reply
                .problem
                .is_some_and(|other| other.kind == problem.kind),
            Err(error) => {
                failure = Some(error);
                false
            }
        };
        if narrow.variants.is_empty() {
            narrow.variants.push(self.case.variants[0]);
        }
        let start = if fails(&narrow) {
            narrow
        } else {
            self.case.clone()
        };
        let small = fuzz::shrink(start, &self.schema, attempts, &mut fails);
        failure.map_or(Ok(()), Err)?;
        let mut wide = small.clone();
        wide.variants = match cases.variants.is_empty() {
            true => Variant::all(),
            false => cases.variants.clone(),
        };
        let seeded = small.variants.iter().filter(|v| !wide.variants.contains(v));
        wide.variants.extend(seeded.collect::<Vec<_>>());
        for case in [wide, small] {
            if let Some(problem) = examine(&mut worker, &case)? {
                (self.case, self.problem) = (case, problem);
                break;
            }
        }
        self.write()
    }

    /// The command that shows the problem again.
    pub fn command(&self, fuzz: &Fuzz) -> String {
        let files = [&self.program, &self.trace].map(|path| shell_word(path));
        let mut words = vec![format!("bisim replay {} {}", files[0], files[1])];
        let setting = [
            ("config", &fuzz.setting.config),
            ("library", &fuzz.setting.library),
        ];
        for (flag, path) in setting {
            words.extend(
                path.iter()
                    .map(|path| format!("--{flag} {}", shell_word(path))),
            );
        }
        let stress = self.case.stress;
        words.extend(
            stress
                .collect_eagerly
                .then(|| "--collect-eagerly".to_owned()),
        );
        words.extend(
            stress
                .move_every
                .map(|steps| format!("--move-every {steps}")),
        );
        let dissenters = parsed(&self.problem.dissenters);
        if !dissenters.is_empty() && dissenters.iter().all(|variant| variant.seed != 0) {
            let chosen = cheapest(&self.problem.agreeing)
                .into_iter()
                .chain(dissenters);
            words.extend(chosen.map(|variant| format!("--variant {variant}")));
        }
        let limits = fuzz.limits();
        if limits != Limits::DEFAULT
            && (fuzz.spec.is_some() || self.problem.kind != Kind::Difference)
        {
            let (work, depth, memory) = (limits.work, limits.depth, limits.memory >> 20);
            words.push(format!(
                "--max-work {work} --max-depth {depth} --max-memory {memory}"
            ));
        }
        words.join(" ")
    }
}

/// The problem of `case`. A worker that dies names nobody, so then each variant is tried alone.
fn examine(worker: &mut Worker, case: &Case) -> Result<Option<Problem>, Failure> {
    let mut problem = worker.ask(case)?.problem;
    if let Some(problem) = &mut problem
        && matches!(problem.kind, Kind::Crash | Kind::Hang)
    {
        let mut alone = case.clone();
        for &variant in &case.variants {
            alone.variants = vec![variant];
            if worker
                .ask(&alone)?
                .problem
                .is_some_and(|own| own.kind == problem.kind)
            {
                problem.dissenters.push(variant.to_string());
            }
        }
    }
    Ok(problem)
}
