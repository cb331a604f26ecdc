//! `bisim fuzz`
//!
//! This process makes and shrinks cases, and runs no generated code. Each of its jobs has a worker
//! process for that, so a crash or a hang is one more finding, and its case is still at hand.

mod campaign;
mod finding;
mod report;
mod worker;

use std::num::NonZero;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::sync::Arc;

use bisim_diversity::fuzz::{Case, Traffic};
use bisim_diversity::{Build, Engine, Variant};
use bisim_ir::{Limits, Stop};
use bisim_system::System;
use clap::{Args, value_parser};

use crate::args::{Format, SeedArg, Setting, VariantArgs};
use crate::outcome::{Failure, Status};
use crate::terminal;

/// The limits for random programs, some of which never end.
const TIGHT: Limits = Limits {
    work: 100_000,
    depth: 2000,
    memory: 8 << 20,
};

/// Look for disagreement between variants, on random programs or on random runs of SPEC
#[derive(Args)]
#[command(
    after_help = "Example:\n  bisim fuzz --seconds 60\n  bisim fuzz paxos --programs 100 --seed 7"
)]
pub struct Fuzz {
    /// A program to run on random messages [default: random programs]
    spec: Option<PathBuf>,
    /// Messages for SPEC, to send and to mutate [default: a built-in's workload]
    #[arg(long, value_name = "FILE", requires = "spec")]
    input: Option<PathBuf>,
    /// The length of each run of SPEC
    #[arg(long, value_name = "N", default_value_t = 1000, requires = "spec", value_parser = value_parser!(u32).range(1..=1_000_000))]
    steps: u32,
    #[command(flatten)]
    seed: SeedArg,
    /// Start no case after this time [default: 10, without --programs]
    #[arg(long, value_name = "N")]
    seconds: Option<u32>,
    /// Try the seed's first N programs, or runs of SPEC; shards divide them
    #[arg(long, value_name = "N")]
    programs: Option<u64>,
    /// Cases to try at once [default: all cores]
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..=1024))]
    jobs: Option<u16>,
    /// Try only the Ith of N parts of the seed's cases; count from 0 or from 1
    #[arg(long, value_name = "I/N", default_value = "1/1")]
    shard: Shard,
    #[command(flatten)]
    variants: VariantArgs,
    /// Stop after this many findings
    #[arg(long, value_name = "N", default_value = "1")]
    findings: NonZero<usize>,
    /// The folder for the files of findings
    #[arg(long, value_name = "DIR", default_value = "fuzz-findings")]
    output: PathBuf,
    /// The seconds after which one case counts as a hang
    #[arg(long, value_name = "N", default_value_t = 300, value_parser = value_parser!(u32).range(1..))]
    timeout: u32,
    /// List how often every construct ran
    #[arg(long, conflicts_with = "spec")]
    constructs: bool,
    /// Corrupt the outputs of one evaluator, to show a finding
    #[arg(long, value_name = "EVALUATOR")]
    sabotage: Option<Engine>,
    #[command(flatten)]
    format: Format,
    /// Try the cases that arrive on standard input
    #[arg(long, hide = true)]
    worker: bool,
    #[command(flatten)]
    setting: Setting,
}

/// The cases whose numbers leave one remainder.
#[derive(Clone, Copy)]
struct Shard {
    first: u64,
    stride: u64,
}

impl FromStr for Shard {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let numbers = |(i, n): (&str, &str)| Some((i.parse::<u32>().ok()?, n.parse().ok()?));
        match text.split_once('/').and_then(numbers) {
            Some((index, count @ 1..)) if index <= count => Ok(Self {
                first: u64::from(index % count),
                stride: count.into(),
            }),
            _ => Err("write I/N, such as 2/8, where N is at least 1 and I is at most N"),
        }
    }
}

/// Where cases come from.
struct Cases {
    seed: u64,
    /// The user's choice, if there is one.
    variants: Vec<Variant>,
    protocol: Option<Protocol>,
}

struct Protocol {
    name: String,
    traffic: Traffic,
    /// The tree evaluator, whose outputs are fed back.
    guide: Build,
}

impl Cases {
    fn get(&self, number: u64) -> Case {
        let mut case = match &self.protocol {
            Some(Protocol { traffic, guide, .. }) => {
                traffic.case(&*guide.executable, self.seed, number)
            }
            None => Case::random(self.seed, number),
        };
        if !self.variants.is_empty() {
            case.variants.clone_from(&self.variants);
        }
        case
    }
}

impl Fuzz {
    pub fn execute(self) -> Result<Status, Failure> {
        if self.worker {
            return worker::serve(&self);
        }
        if self.spec.is_none() && (self.setting.config.is_some() || self.setting.library.is_some())
        {
            return Err(Failure::new("--config and --library need a SPEC"));
        }
        let protocol = self.spec.as_deref().map(|spec| self.protocol(spec));
        let cases = Cases {
            seed: self.seed.or_random(),
            variants: self.variants.or(Vec::new),
            protocol: protocol.transpose()?,
        };
        // At once, so that even a campaign that is killed can be repeated.
        terminal::diagnostic(format_args!("Fuzzing with seed {}", cases.seed));
        let results = campaign::run(&self, &cases)?;
        report::print(&self, cases.seed, &results)
    }

    /// For random programs, each limit that the user has not changed is tight.
    fn limits(&self) -> Limits {
        fn choose<T: PartialEq>(given: T, default: T, tight: T) -> T {
            if given == default { tight } else { given }
        }
        let (given, default) = (self.setting.limits(), Limits::DEFAULT);
        match self.spec {
            Some(_) => given,
            None => Limits {
                work: choose(given.work, default.work, TIGHT.work),
                depth: choose(given.depth, default.depth, TIGHT.depth),
                memory: choose(given.memory, default.memory, TIGHT.memory),
            },
        }
    }

    fn protocol(&self, spec: &Path) -> Result<Protocol, Failure> {
        let system = self.setting.load(spec)?;
        let traffic = self.traffic(&system)?;
        let guide = system.builds.get(Engine::Tree.into())?;
        for at in &traffic.replicas {
            match guide.executable.start(at) {
                Ok(_) => {}
                Err(Stop::Fault(reason)) => return Err(Failure::fault_at_start(at, &reason)),
                Err(limit) => return Err(Failure::at_limit(format!("starting at `{at}` {limit}"))),
            }
        }
        Ok(Protocol {
            name: system.name,
            traffic,
            guide,
        })
    }

    fn traffic(&self, system: &System) -> Result<Traffic, Failure> {
        let inputs = system.inputs(self.input.as_deref())?;
        let examples: Vec<_> = inputs.into_iter().map(|line| line.message).collect();
        let table = system.schema.table();
        if examples.is_empty() && table.is_none_or(|table| table.headers.is_empty()) {
            return Err(Failure::with_help(
                format!("`{}` declares no types to make messages from", system.name),
                "give some messages to mutate with `--input FILE`",
            ));
        }
        let mut replicas: Vec<Arc<str>> = system.replicas().map(Arc::from).collect();
        if replicas.is_empty() {
            replicas.extend(examples.iter().map(|message| message.at.clone()));
            replicas.extend(examples.is_empty().then(|| "here".into()));
            replicas.sort();
            replicas.dedup();
        }
        let configured = system.config.iter().flat_map(|config| config.locations());
        let externals = configured
            .filter(|at| at.external)
            .map(|at| Arc::from(&*at.name));
        Ok(Traffic {
            schema: system.schema.clone(),
            locations: replicas.iter().cloned().chain(externals).collect(),
            replicas,
            examples,
            steps: self.steps as usize,
        })
    }
}
