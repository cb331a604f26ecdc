use std::collections::{BTreeMap, BTreeSet};

use bisim::ir::Value;
use bisim::sim::{Probability, Recording, Scenario};

use super::{built_in, run_to_the_end, seeds, troubled};

fn slot_of(body: &Value) -> Value {
    body.as_ref().as_pair().unwrap().0.to_value()
}

/// Checks agreement and validity, and gives the slots that were decided.
fn decided_slots(scenario: &Scenario, recording: &Recording) -> BTreeSet<Value> {
    let mut decisions = BTreeMap::new();
    for (_, notice) in &recording.outputs {
        let proposed = scenario
            .inputs
            .iter()
            .any(|input| input.message.body == notice.body);
        assert!(
            proposed,
            "seed {}: nobody proposed {}",
            scenario.seed, notice.body
        );
        let first = decisions
            .entry(slot_of(&notice.body))
            .or_insert(&notice.body);
        assert_eq!(**first, notice.body, "seed {}", scenario.seed);
    }
    decisions.into_keys().collect()
}

#[test]
fn every_slot_is_decided_despite_duplicates_and_a_crash() {
    let system = built_in("two-thirds");
    for seed in seeds() {
        let scenario = troubled(&system, seed);
        let proposed: BTreeSet<_> = scenario
            .inputs
            .iter()
            .map(|input| slot_of(&input.message.body))
            .collect();
        assert_eq!(
            decided_slots(&scenario, &run_to_the_end(&system, &scenario)),
            proposed,
            "seed {seed}"
        );
    }
}

#[test]
fn loss_does_no_harm() {
    let system = built_in("two-thirds");
    let decided = seeds().map(|seed| {
        let scenario = Scenario {
            drop: Probability::new(0.1).unwrap(),
            ..troubled(&system, seed)
        };
        decided_slots(&scenario, &run_to_the_end(&system, &scenario)).len()
    });
    assert!(decided.sum::<usize>() > 0);
}
