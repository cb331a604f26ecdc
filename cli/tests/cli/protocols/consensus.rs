//! What all three consensus protocols promise.

use std::collections::{BTreeMap, BTreeSet};

use bisim_ir::Value;
use bisim_sim::{Recording, Scenario};

use super::{built_in, calm, chance, halves, on_both_networks, seeds, troubled};

const PROTOCOLS: [&str; 3] = ["two-thirds", "two-thirds-byzantine", "paxos"];

/// The slots and commands that the client proposed.
pub fn proposals(scenario: &Scenario) -> BTreeSet<(Value, Value)> {
    let messages = scenario.inputs.iter().map(|input| &input.message);
    messages
        .filter(|message| &*message.from == "client")
        .map(|message| halves(&message.body))
        .collect()
}

/// Checks agreement and validity, and gives the slots that were decided.
pub fn decided_slots(scenario: &Scenario, recording: &Recording) -> BTreeSet<Value> {
    let (seed, proposals) = (scenario.seed, proposals(scenario));
    let mut decisions = BTreeMap::new();
    for (_, notice) in &recording.outputs {
        let decision = halves(&notice.body);
        assert!(
            proposals.contains(&decision),
            "seed {seed}: nobody proposed {}",
            notice.body
        );
        let first = decisions.entry(decision.0).or_insert(&notice.body);
        assert_eq!(**first, notice.body, "seed {seed}");
    }
    decisions.into_keys().collect()
}

pub fn assert_all_decided(scenario: &Scenario, recording: &Recording) {
    let proposed: BTreeSet<_> = proposals(scenario)
        .into_iter()
        .map(|(slot, _)| slot)
        .collect();
    assert_eq!(
        decided_slots(scenario, recording),
        proposed,
        "seed {}",
        scenario.seed
    );
}

#[test]
fn every_slot_is_decided_despite_duplicates_and_a_crash() {
    for system in PROTOCOLS.map(built_in) {
        for seed in seeds() {
            let scenario = troubled(&system, calm(&system, seed));
            for recording in on_both_networks(&system, &scenario) {
                assert_all_decided(&scenario, &recording);
            }
        }
    }
}

#[test]
fn loss_does_no_harm() {
    for system in PROTOCOLS.map(built_in) {
        let mut decided = 0;
        for seed in seeds() {
            let scenario = Scenario {
                drop: chance(0.1),
                ..troubled(&system, calm(&system, seed))
            };
            for recording in on_both_networks(&system, &scenario) {
                decided += decided_slots(&scenario, &recording).len();
            }
        }
        assert!(
            decided > 0,
            "{} was safe only by doing nothing",
            system.name
        );
    }
}
