//! A network that is harsher than the simulator's. Any message in flight may come next, so timers fire
//! far too early, and a replica's messages to itself are lost and repeated like any others.

use std::collections::HashMap;

use bisim_diversity::Engine;
use bisim_ir::Output;
use bisim_sim::{Recording, Scenario};
use bisim_system::System;
use bisim_trace::{Line, Message};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// Runs a scenario that must end by itself. `usurper` gets the messages of a crashed replica, and answers in its name.
pub fn run(
    system: &System,
    scenario: &Scenario,
    mut usurper: impl FnMut(&Message, &mut ChaCha8Rng) -> Vec<Message>,
) -> Recording {
    let executable = system.builds.get(Engine::Tree.into()).unwrap().executable;
    let mut processes: HashMap<_, _> = scenario
        .replicas
        .iter()
        .map(|name| (name, executable.start(name).unwrap()))
        .collect();
    let mut random = ChaCha8Rng::seed_from_u64(scenario.seed);
    let mut in_flight: Vec<_> = scenario
        .inputs
        .iter()
        .map(|line| line.message.clone())
        .collect();
    let mut recording = Recording::default();
    while !in_flight.is_empty() {
        let step = recording.lines.len() as u64 + 1;
        assert!(
            Some(step) != scenario.steps,
            "seed {}: the run does not end",
            scenario.seed
        );
        let message = in_flight.swap_remove(random.random_range(0..in_flight.len()));
        if random.random_bool(scenario.drop.get()) {
            continue;
        }
        if random.random_bool(scenario.duplicate.get()) {
            in_flight.push(message.clone());
        }
        if scenario
            .crashes
            .iter()
            .any(|(victim, since)| *victim == message.at && *since <= step)
        {
            in_flight.extend(usurper(&message, &mut random));
            continue;
        }
        let mut bytes = Vec::new();
        processes
            .get_mut(&message.at)
            .unwrap()
            .step(message.event(), &mut bytes)
            .unwrap();
        let outputs = Output::read_sorted(&bytes).unwrap();
        for output in outputs.iter().cloned() {
            if scenario.externals.contains(&output.to) {
                recording.outputs.push((message.at.clone(), output));
            } else {
                in_flight.push(super::message(
                    &message.at,
                    &output.to,
                    &output.header,
                    output.body,
                ));
            }
        }
        recording.lines.push(Line {
            out: Some(outputs),
            ..Line::from(message)
        });
    }
    recording
}
