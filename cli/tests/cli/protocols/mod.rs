//! The built-in protocols, over many seeds. `BISIM_SEEDS=200` runs more than the usual quick share.

mod two_thirds;

use std::ops::Range;

use bisim::System;
use bisim::diversity::{Choices, Engine};
use bisim::ir::Limits;
use bisim::sim::{End, Probability, Recording, Scenario, simulate};

fn seeds() -> Range<u64> {
    0..std::env::var("BISIM_SEEDS").map_or(20, |count| count.parse().unwrap())
}

fn built_in(name: &str) -> System {
    System::load(name, Limits::DEFAULT).unwrap()
}

/// The default workload, with duplication, and a crash whose victim and step vary with the seed.
fn troubled(system: &System, seed: u64) -> Scenario {
    let calm = system.scenario(None).unwrap();
    let victim = calm.replicas[seed as usize % calm.replicas.len()].clone();
    Scenario {
        seed,
        duplicate: Probability::new(0.2).unwrap(),
        crashes: vec![(victim, seed * 37 % 150)],
        choices: Choices::alone(Engine::Tree.into()),
        steps: Some(1_000_000),
        ..calm
    }
}

/// Runs a scenario that must end by itself, without a fault.
fn run_to_the_end(system: &System, scenario: &Scenario) -> Recording {
    let mut recording = Recording::default();
    let report = simulate(&system.builds, scenario, &mut recording).unwrap();
    assert_eq!(
        (report.end, report.faults),
        (End::Quiet, 0),
        "seed {}",
        scenario.seed
    );
    recording
}
