use std::collections::BTreeSet;

use bisim_diversity::{Choices, Stage, Variant, recommend, shared_by_majority, shared_by_replicas};

use crate::support::variant;

#[test]
fn spellings() {
    for (short, full) in [
        ("tree", "tree:ord:O0"),
        ("jit", "jit:ord:O2"),
        ("wasm:hash", "wasm:hash:O2"),
        ("wasm-winch:seed=7:list", "wasm-winch:list:O0:seed=7"),
    ] {
        assert_eq!(variant(short).to_string(), full);
    }
    for wrong in [
        "",
        "all",
        "jit:",
        "jit:O1",
        "jit:ord:hash",
        "jit:seed=-1",
        "ord",
    ] {
        assert!(wrong.parse::<Variant>().is_err(), "{wrong}");
    }
    let all = Variant::all();
    assert_eq!(
        all.iter()
            .map(|v| variant(&v.to_string()))
            .collect::<BTreeSet<_>>()
            .len(),
        24
    );
}

#[test]
fn no_two_members_of_a_default_panel_share_a_stage() {
    let choices = Choices::default();
    for index in 0..20 {
        let seating = choices.seat(index, "any");
        assert_eq!(
            (
                seating.witnesses.len(),
                shared_by_replicas(&seating.members())
            ),
            (2, vec![])
        );
        assert_ne!(
            seating.assigned.engine,
            choices.seat(index + 1, "any").assigned.engine
        );
    }
}

#[test]
fn rotation_always_changes_the_evaluator() {
    for from in Variant::all() {
        let seating = Choices::default().rotated(from);
        assert!(!seating.assigned.engine.is(from.engine), "{from}");
        assert_eq!(shared_by_replicas(&seating.members()), []);
    }
}

#[test]
fn a_stage_that_a_majority_shares_is_found() {
    let shared = |names: &[&str]| -> Vec<Stage> {
        let members: Vec<_> = names.iter().map(|name| variant(name)).collect();
        shared_by_majority(&members)
            .into_iter()
            .flat_map(|sharing| sharing.stages)
            .collect()
    };
    assert_eq!(
        shared(&["jit:hash:O0", "wasm:O0", "tree"]),
        [Stage::Cranelift]
    );
    assert_eq!(
        shared(&["jit:hash:O0", "wasm-winch", "tree:O2"]),
        [Stage::Fusion]
    );
    assert_eq!(shared(&["jit:hash", "wasm-winch", "tree", "tree:list"]), []);
}

#[test]
fn a_recommendation_is_the_fastest_that_shares_no_stage() {
    let measured = [
        ("tree:hash", 40.0),
        ("tree:O2", 15.0),
        ("tree", 50.0),
        ("wasm", 2.0),
        ("wasm-winch", 30.0),
        ("jit:hash", 1.0),
        ("jit:list", 1.1),
        ("jit", 1.2),
    ];
    let costs = measured.map(|(name, cost)| (variant(name), cost));
    let choices = recommend(&costs, &["a", "b", "c"]).unwrap();
    assert_eq!(
        choices.witnesses,
        Some(vec![variant("wasm-winch"), variant("tree:hash")])
    );
    let assigned: Vec<_> = choices.assigned.into_values().collect();
    assert_eq!(
        assigned,
        ["jit:list", "jit", "jit:list:seed=1"].map(variant)
    );
    assert!(recommend(&costs[..5], &["a"]).is_none());
}
