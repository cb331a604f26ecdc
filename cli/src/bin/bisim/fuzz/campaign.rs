//! Hands out cases to the jobs, and adds up what comes back in the order of the cases, so that the number of jobs changes nothing.

use std::collections::{BTreeMap, BTreeSet};
use std::panic::{self, AssertUnwindSafe};
use std::sync::Mutex;
use std::time::{Duration, Instant};

use bisim_diversity::Variant;
use bisim_diversity::fuzz::{Case, Census, Tally};
use indicatif::ProgressBar;
use rayon::prelude::*;

use super::finding::Found;
use super::worker::{Reply, Worker};
use super::{Cases, Fuzz};
use crate::outcome::Failure;
use crate::terminal;

/// How long a campaign runs unless the user says otherwise.
const DEFAULT_SECONDS: u32 = 10;

#[derive(Default)]
pub struct Results {
    pub programs: u64,
    pub tally: Tally,
    pub census: Census,
    /// Those that ran some case, without their seeds.
    pub variants: BTreeSet<Variant>,
    pub findings: Vec<Found>,
    /// Without the time for shrinking.
    pub elapsed: Duration,
}

struct Campaign<'c> {
    fuzz: &'c Fuzz,
    cases: &'c Cases,
    deadline: Option<Instant>,
    progress: ProgressBar,
    ledger: Mutex<Ledger>,
}

#[derive(Default)]
struct Ledger {
    handed_out: u64,
    /// Those among the finished cases, whether they have been added up or not.
    problems: usize,
    has_failed: bool,
    /// Finished cases, by their turns, that wait for an earlier one.
    waiting: BTreeMap<u64, (Case, Reply, Census)>,
    results: Results,
}

pub fn run(fuzz: &Fuzz, cases: &Cases) -> Result<Results, Failure> {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let pool = rayon::ThreadPoolBuilder::new()
        .num_threads(fuzz.jobs.map_or(cores, usize::from))
        .stack_size(16 << 20)
        .build()
        .map_err(|error| Failure::new(format!("cannot start the jobs: {error}")))?;
    let seconds = fuzz
        .seconds
        .or(fuzz.programs.is_none().then_some(DEFAULT_SECONDS));
    let share = |all: u64| {
        all.saturating_sub(fuzz.shard.first)
            .div_ceil(fuzz.shard.stride)
    };
    let unit = if fuzz.spec.is_some() {
        "runs"
    } else {
        "programs"
    };
    let start = Instant::now();
    let campaign = Campaign {
        fuzz,
        cases,
        deadline: seconds.map(|seconds| start + Duration::from_secs(seconds.into())),
        progress: terminal::progress(fuzz.programs.map(share), unit),
        ledger: Mutex::default(),
    };
    let outcomes = pool.broadcast(|_| {
        let outcome = campaign.job();
        campaign.ledger().has_failed |= outcome.is_err();
        outcome
    });
    outcomes.into_iter().collect::<Result<(), _>>()?;
    let mut results = std::mem::take(&mut campaign.ledger().results);
    results.elapsed = start.elapsed();
    campaign.progress.set_message("(shrinking)");
    let findings = results.findings.par_iter_mut();
    pool.install(|| findings.try_for_each(|found| found.shrink(fuzz, cases)))?;
    Ok(results)
}

impl Campaign<'_> {
    fn ledger(&self) -> std::sync::MutexGuard<'_, Ledger> {
        self.ledger.lock().expect("nothing panics under this lock")
    }

    fn number(&self, turn: u64) -> u64 {
        self.fuzz.shard.first + turn * self.fuzz.shard.stride
    }

    fn next_turn(&self) -> Option<u64> {
        let mut ledger = self.ledger();
        let turn = ledger.handed_out;
        let is_over = ledger.has_failed
            || ledger.problems >= self.fuzz.findings.get()
            || self
                .fuzz
                .programs
                .is_some_and(|all| self.number(turn) >= all)
            || self.deadline.is_some_and(|end| Instant::now() >= end);
        ledger.handed_out += u64::from(!is_over);
        (!is_over).then_some(turn)
    }

    fn job(&self) -> Result<(), Failure> {
        let mut worker = Worker::new(self.fuzz);
        while let Some(turn) = self.next_turn() {
            let number = self.number(turn);
            let case = self.cases.get(number);
            let reply = worker.ask(&case)?;
            let count = || Census::of(&case, self.fuzz.limits(), self.cases.seed ^ number);
            // A probe is another program, and a panic on it must not end the campaign.
            let census = (reply.problem.is_none() && reply.tally.steps > 0)
                .then(|| panic::catch_unwind(AssertUnwindSafe(count)).ok());
            let mut ledger = self.ledger();
            ledger.problems += usize::from(reply.problem.is_some());
            let census = census.flatten().unwrap_or_default();
            ledger.waiting.insert(turn, (case, reply, census));
            self.add_up(&mut ledger)?;
            self.progress.inc(1);
        }
        Ok(())
    }

    fn add_up(&self, ledger: &mut Ledger) -> Result<(), Failure> {
        let results = &mut ledger.results;
        while results.findings.len() < self.fuzz.findings.get()
            && let Some((case, reply, census)) = ledger.waiting.remove(&results.programs)
        {
            let unseeded = |&variant| Variant { seed: 0, ..variant };
            results.variants.extend(case.variants.iter().map(unseeded));
            results.tally += reply.tally;
            results.census += census;
            if let Some(problem) = reply.problem {
                let number = self.number(results.programs);
                let found = Found::save(self.fuzz, self.cases, number, case, problem)?;
                results.findings.push(found);
            }
            results.programs += 1;
        }
        Ok(())
    }
}
