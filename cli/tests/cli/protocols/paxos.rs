//! Changes of leader in `paxos`.

use std::ops::Range;

use bisim_diversity::{Choices, Engine, Variant};
use bisim_ir::{Containers, Output, Value};
use bisim_sim::{Recording, Scenario};
use bisim_system::System;
use bisim_trace::Line;

use super::consensus::{assert_all_decided, decided_slots};
use super::{built_in, calm, chance, full_run, message, on_both_networks, seeds, simulated};

/// Proposals at this time, in which each leader is told its own name.
fn rivalry(slots: Range<i64>, time: u64) -> impl Iterator<Item = Line> {
    slots.flat_map(move |slot| {
        ["r1", "r2"].map(|leader| {
            let body = Value::pair(&Value::int(slot), &Value::tok(leader));
            Line {
                time: Some(time),
                ..message("client", leader, "propose", body).into()
            }
        })
    })
}

fn adoptions(recording: &Recording) -> usize {
    recording
        .lines
        .iter()
        .filter(|line| &*line.message.header == "paxos adopted")
        .count()
}

/// Gives `r1` each message in turn, and checks the bodies of its outputs with one header.
#[track_caller]
fn converse(watched: &str, script: &[(&str, &str, &str, &[&str])]) {
    let build = built_in("paxos").builds.get(Engine::Tree.into()).unwrap();
    let mut process = build.executable.start("r1").unwrap();
    for (from, header, body, expected) in script {
        let mut bytes = Vec::new();
        process
            .step(
                message(from, "r1", header, body.parse().unwrap()).event(),
                &mut bytes,
            )
            .unwrap();
        let outputs = Output::read_sorted(&bytes).unwrap();
        let seen = outputs.iter().filter(|output| &*output.header == watched);
        assert_eq!(
            seen.map(|output| output.body.to_string())
                .collect::<Vec<_>>(),
            *expected,
            "after {header} {body}"
        );
    }
}

#[test]
fn an_acceptor_keeps_its_promise_and_reports_what_is_open() {
    converse(
        "paxos promise",
        &[
            ("r1", "paxos accept", r#"[0 1 "a"]"#, &[]),
            ("r1", "paxos accept", r#"[0 2 "b"]"#, &[]),
            (
                "r2",
                "paxos prepare",
                "[3 1]",
                &[r#"[3 (map 1 [0 "a"] 2 [0 "b"])]"#],
            ),
            ("r1", "paxos accept", r#"[2 2 "late"]"#, &[]),
            ("r1", "paxos prepare", "[2 1]", &[]),
            ("r1", "paxos prepare", "[4 2]", &[r#"[4 (map 2 [0 "b"])]"#]),
        ],
    );
}

#[test]
fn votes_under_different_ballots_do_not_add_up() {
    converse(
        "notify",
        &[
            ("client", "propose", r#"[1 "mine"]"#, &[]),
            ("r2", "paxos accepted", "[0 1]", &[]),
            ("r1", "paxos tick", "0", &[]),
            ("r1", "paxos tick", "1", &[]),
            ("r1", "paxos tick", "2", &[]),
            (
                "r1",
                "paxos adopted",
                r#"[2 (map 1 [1 "theirs"]) (map 1 [0 "mine"]) unit]"#,
                &[],
            ),
            ("r3", "paxos accepted", "[2 1]", &[]),
            ("r3", "paxos accepted", "[2 1]", &[]),
            ("r1", "paxos accepted", "[0 1]", &[]),
            ("r2", "paxos accepted", "[2 1]", &[r#"[1 "theirs"]"#]),
        ],
    );
}

#[test]
fn rival_leaders_agree() {
    let system = built_in("paxos");
    let mut changes = 0;
    for seed in seeds() {
        let inputs = rivalry(-1..6, 0).collect();
        let scenario = Scenario {
            inputs,
            drop: chance(0.3),
            duplicate: chance(0.2),
            ..calm(&system, seed)
        };
        for recording in on_both_networks(&system, &scenario) {
            decided_slots(&scenario, &recording);
            changes += adoptions(&recording);
        }
    }
    assert!(
        changes >= seeds().count(),
        "only {changes} changes of leader"
    );
}

#[test]
fn a_proposal_that_reaches_a_leader_is_decided_despite_loss() {
    let system = built_in("paxos");
    for seed in seeds() {
        let scenario = Scenario {
            drop: chance(0.3),
            ..calm(&system, seed)
        };
        let recording = simulated(&system, &scenario);
        let arrived = recording
            .lines
            .iter()
            .filter(|line| &*line.message.header == "propose" && &*line.message.at != "r3");
        assert_all_decided(
            &Scenario {
                inputs: arrived.cloned().collect(),
                ..scenario
            },
            &recording,
        );
    }
}

#[test]
fn a_run_ends_without_a_majority() {
    let system = built_in("paxos");
    let scenario = Scenario {
        crashes: vec![("r1".into(), 0), ("r3".into(), 0)],
        ..calm(&system, 0)
    };
    assert_eq!(simulated(&system, &scenario).outputs, []);
}

/// Decides `before`, crashes the leader, and has its successor decide `after`.
fn change_leader(system: &System, before: Range<i64>, after: Range<i64>, variants: &[Variant]) {
    const CRASH: u64 = 60_000;
    let spaced = before.flat_map(|slot| rivalry(slot..slot + 1, slot.unsigned_abs()));
    let mut scenario = Scenario {
        inputs: spaced.chain(rivalry(after, CRASH)).collect(),
        choices: Choices::alone(Engine::Jit.into()),
        ..calm(system, 1)
    };
    let earlier = simulated(system, &scenario)
        .lines
        .partition_point(|line| line.time < Some(CRASH));
    scenario.crashes = vec![("r1".into(), earlier as u64 + 1)];
    for &variant in variants {
        scenario.choices = Choices::alone(variant);
        let recording = simulated(system, &scenario);
        assert_all_decided(&scenario, &recording);
        assert!(adoptions(&recording) > 0);
    }
}

#[test]
fn the_leader_changes_after_ten_thousand_slots() {
    let system = built_in("paxos");
    let mut variants = Engine::ALL.map(Variant::from).to_vec();
    if full_run().is_some() {
        let with = |containers| {
            Engine::ALL.map(|engine| Variant {
                containers,
                ..engine.into()
            })
        };
        variants = Containers::ALL.into_iter().flat_map(with).collect();
        // The gap at the start makes the acceptors report every vote.
        change_leader(&system, 10_001..20_001, 1..10_001, &variants);
    }
    change_leader(&system, 1..10_001, 10_001..10_011, &variants);
}

#[test]
fn a_successor_fills_gaps_in_a_long_log() {
    change_leader(
        &built_in("paxos"),
        10..1_000,
        -5..20,
        &[Engine::Tree.into()],
    );
}
