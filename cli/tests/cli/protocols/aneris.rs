//! The six properties of an ordered broadcast, across swaps.

use std::collections::{BTreeMap, BTreeSet};

use bisim_ir::Value;
use bisim_ir::value::{Token, View};
use bisim_sim::{Recording, Scenario};
use bisim_system::System;
use bisim_trace::Line;

use super::{
    built_in, calm, chance, halves, message, on_both_networks, seeds, simulated, troubled,
};

const REPLICAS: [&str; 2] = ["r1", "r2"];

/// A request to every replica.
fn request(header: &str, id: i64, token: &str, time: u64) -> [Line; 2] {
    let body = Value::pair(&Value::int(id), &Value::tok(token));
    REPLICAS.map(|replica| Line {
        time: Some(time),
        ..message("client", replica, header, body.clone()).into()
    })
}

/// Broadcasts that share ids, and swaps to both protocols, to the one in use and to none.
fn busy(system: &System, seed: u64) -> Scenario {
    let swaps = [
        "paxos",
        "two-thirds",
        "paxos",
        "paxos",
        "raft",
        "two-thirds",
    ];
    let inputs = (0..30).flat_map(|n| match n % 5 {
        2 => request("swap", n, swaps[n as usize / 5], 8 * n as u64),
        _ => request("broadcast", n / 2, &format!("c{n}"), 8 * n as u64),
    });
    Scenario {
        inputs: inputs.collect(),
        ..calm(system, seed)
    }
}

fn requests(scenario: &Scenario) -> BTreeSet<Value> {
    let tagged = |line: &Line| match &*line.message.header {
        "swap" => Value::inl(&line.message.body),
        _ => Value::inr(&line.message.body),
    };
    scenario.inputs.iter().map(tagged).collect()
}

/// The protocol that a swap chooses.
fn chosen(request: &Value) -> Option<&'static str> {
    let View::Inl(swap) = request.view() else {
        return None;
    };
    match swap.tokens().last() {
        Some(Token::Tok("paxos")) => Some("paxos"),
        Some(Token::Tok("two-thirds")) => Some("two_thirds"),
        _ => None,
    }
}

/// Checks what must hold whatever is lost, and gives each replica's deliveries in order.
fn logs<'r>(scenario: &Scenario, recording: &'r Recording) -> BTreeMap<&'r str, Vec<Value>> {
    let (seed, requests) = (scenario.seed, requests(scenario));
    let mut logs = BTreeMap::<_, Vec<Value>>::from(REPLICAS.map(|replica| (replica, Vec::new())));
    for line in &recording.lines {
        let Some(log) = logs.get_mut(&*line.message.at) else {
            continue;
        };
        let outputs = || line.out.iter().flatten();
        for (slot, request) in outputs()
            .filter(|output| &*output.header == "deliver")
            .map(|output| halves(&output.body))
        {
            assert_eq!(
                slot,
                Value::int(log.len() as i64 + 1),
                "seed {seed}: gap-freedom"
            );
            assert!(requests.contains(&request), "seed {seed}: validity");
            assert!(!log.contains(&request), "seed {seed}: uniqueness");
            log.push(request);
        }
        for proposal in outputs().filter(|output| output.header.ends_with(" propose")) {
            let in_use = log.iter().rev().find_map(chosen).unwrap_or("two_thirds");
            assert!(
                proposal.header.starts_with(in_use),
                "seed {seed}: a swap counts from the next slot"
            );
            let batch = batch(&proposal.body);
            let (_, before_last) = batch.split_last().unwrap();
            assert!(
                before_last
                    .iter()
                    .all(|request| matches!(request.view(), View::Inr(_))),
                "seed {seed}: a swap ends its batch"
            );
        }
    }
    assert!(
        logs["r1"]
            .iter()
            .zip(&logs["r2"])
            .all(|(one, other)| one == other),
        "seed {seed}: agreement"
    );
    logs
}

/// The requests in a proposal.
fn batch(proposal: &Value) -> Vec<Value> {
    let cells = std::iter::successors(proposal.as_ref().as_pair(), |(_, rest)| rest.as_pair());
    cells
        .skip(1)
        .map(|(request, _)| request.to_value())
        .collect()
}

/// Termination and relay: each replica that does not crash delivers every request.
fn assert_all_delivered(scenario: &Scenario, recording: &Recording) {
    for (replica, log) in logs(scenario, recording) {
        if scenario
            .crashes
            .iter()
            .all(|(victim, _)| **victim != *replica)
        {
            assert_eq!(
                BTreeSet::from_iter(log),
                requests(scenario),
                "seed {} at {replica}",
                scenario.seed
            );
        }
    }
}

#[test]
fn every_request_is_delivered_despite_duplicates_and_a_crash() {
    let system = built_in("aneris");
    for seed in seeds() {
        for workload in [calm(&system, seed), busy(&system, seed)] {
            let scenario = troubled(&system, workload);
            for recording in on_both_networks(&system, &scenario) {
                assert_all_delivered(&scenario, &recording);
            }
        }
    }
}

#[test]
fn loss_does_no_harm() {
    let system = built_in("aneris");
    let mut swapped = 0;
    for seed in seeds() {
        let scenario = Scenario {
            drop: chance(0.05),
            ..troubled(&system, busy(&system, seed))
        };
        for recording in on_both_networks(&system, &scenario) {
            swapped += logs(&scenario, &recording)
                .values()
                .flatten()
                .filter_map(chosen)
                .count();
        }
    }
    assert!(swapped > 0);
}

#[test]
fn waiting_requests_are_batched() {
    let system = built_in("aneris");
    let inputs = (0..500)
        .flat_map(|id| request("broadcast", id, "x", 0))
        .collect();
    let scenario = Scenario {
        inputs,
        ..calm(&system, 0)
    };
    let recording = simulated(&system, &scenario);
    assert_all_delivered(&scenario, &recording);
    let proposals = recording
        .lines
        .iter()
        .filter(|line| line.message.header.ends_with(" propose"));
    assert_eq!(
        proposals.map(|line| batch(&line.message.body).len()).max(),
        Some(100)
    );
}
