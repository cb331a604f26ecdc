//! The built-in protocols, over many seeds. `BISIM_SEEDS=200` runs more than the usual quick share.

mod aneris;
mod byzantine;
mod consensus;
mod paxos;
mod unruly;

use std::ops::Range;

use bisim_diversity::{Choices, Engine};
use bisim_ir::{Limits, Value};
use bisim_sim::{End, Probability, Recording, Scenario, simulate};
use bisim_system::System;
use bisim_trace::Message;

use crate::support::full_run;

fn seeds() -> Range<u64> {
    0..full_run().unwrap_or(20)
}

fn built_in(name: &str) -> System {
    System::load(name, Limits::DEFAULT).unwrap()
}

fn message(from: &str, at: &str, header: &str, body: Value) -> Message {
    Message {
        at: at.into(),
        from: from.into(),
        header: header.into(),
        body,
    }
}

fn halves(pair: &Value) -> (Value, Value) {
    let (first, second) = pair.as_ref().as_pair().unwrap();
    (first.to_value(), second.to_value())
}

fn chance(probability: f64) -> Probability {
    Probability::new(probability).unwrap()
}

/// The default workload, with nothing going wrong.
fn calm(system: &System, seed: u64) -> Scenario {
    Scenario {
        seed,
        choices: Choices::alone(Engine::Tree.into()),
        steps: Some(1_000_000),
        ..system.scenario(None).unwrap()
    }
}

/// Adds duplication, and a crash whose victim and step vary with the seed.
fn troubled(system: &System, calm: Scenario) -> Scenario {
    let victim = calm.replicas[calm.seed as usize % calm.replicas.len()].clone();
    let steps = simulated(system, &calm).lines.len() as u64;
    Scenario {
        duplicate: chance(0.2),
        crashes: vec![(victim, calm.seed * 37 % steps)],
        ..calm
    }
}

/// Runs a scenario that must end by itself, without a fault and with no replica at a limit.
fn simulated(system: &System, scenario: &Scenario) -> Recording {
    let mut recording = Recording::default();
    let report = simulate(&system.builds, scenario, &mut recording).unwrap();
    let stopped = recording.lines.iter().find(|line| line.out.is_none());
    let stopped = stopped.map(|line| &line.message.header);
    let (seed, variant) = (scenario.seed, scenario.choices.fallback);
    assert_eq!(
        (report.end, report.faults, stopped),
        (End::Quiet, 0, None),
        "seed {seed} on {variant:?}"
    );
    recording
}

/// Runs a scenario in the simulator, and on a network that knows no time.
fn on_both_networks(system: &System, scenario: &Scenario) -> [Recording; 2] {
    [
        simulated(system, scenario),
        unruly::run(system, scenario, |_, _| Vec::new()),
    ]
}
