//! `two-thirds-byzantine`, with one replica replaced by a liar.

use std::collections::BTreeSet;

use bisim_ir::{Direction, Value};
use bisim_sim::{Recording, Scenario};
use bisim_system::System;
use bisim_trace::{Line, Message};
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::consensus::{assert_all_decided, decided_slots, proposals};
use super::{built_in, calm, chance, halves, message, on_both_networks, seeds, simulated, unruly};

const NAME: &str = "two-thirds-byzantine";
const VOTE: &str = "two_thirds_byzantine vote";
const DECIDED: &str = "two_thirds_byzantine decided";

/// A scenario in which one replica's own process never runs. Its lies are among the inputs: for every slot
/// and peer, proposals, claims and votes in several rounds, also for a command that only it knows.
fn with_liar(system: &System, seed: u64) -> Scenario {
    let mut scenario = Scenario {
        duplicate: chance(0.2),
        ..calm(system, seed)
    };
    let liar = scenario.replicas[seed as usize % scenario.replicas.len()].clone();
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    for (slot, proposed) in proposals(&scenario) {
        // The invented command sorts first, so that it would win any tie.
        let commands = [proposed, Value::tok("a-lie")];
        for peer in &scenario.replicas {
            let votes = [-1, 0, 0, 1, 2, 3, 1_000_000].map(|round| (VOTE, Some(Value::int(round))));
            for (header, round) in votes
                .into_iter()
                .chain([(DECIDED, None), ("propose", None)])
            {
                let body = Value::pairs(
                    [&slot].into_iter().chain(&round),
                    commands.choose(&mut random).unwrap(),
                );
                // A stranger's word must not count either.
                let sender = if header != "propose" && random.random_bool(0.3) {
                    "stranger"
                } else {
                    &liar
                };
                if *peer != liar {
                    scenario
                        .inputs
                        .push(message(sender, peer, header, body).into());
                }
            }
        }
    }
    Scenario {
        crashes: vec![(liar, 0)],
        ..scenario
    }
}

/// Tells each voter that its vote is shared and decided, which keeps the replicas divided for as long as can be.
fn flatter(heard: &Message, _: &mut ChaCha8Rng) -> Vec<Message> {
    if &*heard.header != VOTE {
        return Vec::new();
    }
    let (slot, rest) = halves(&heard.body);
    let claim = Value::pair(&slot, &halves(&rest).1);
    [(VOTE, heard.body.clone()), (DECIDED, claim)]
        .map(|(header, body)| message(&heard.at, &heard.from, header, body))
        .into()
}

/// The liar's runs: with its prepared lies on both networks, and answering votes as they come.
fn runs(system: &System, scenario: &Scenario) -> Vec<Recording> {
    let mut unprepared = scenario.clone();
    unprepared
        .inputs
        .retain(|line| &*line.message.from == "client");
    let mut runs = Vec::from(on_both_networks(system, scenario));
    runs.push(unruly::run(system, &unprepared, flatter));
    runs
}

#[test]
fn a_liar_changes_nothing() {
    let system = built_in(NAME);
    let headers = &system.schema.table().unwrap().headers;
    let internal = headers
        .iter()
        .filter(|(_, header)| header.direction == Direction::Internal);
    assert!(
        internal.map(|(name, _)| &**name).eq([DECIDED, VOTE]),
        "the liar must forge every internal message"
    );
    for seed in seeds() {
        let scenario = with_liar(&system, seed);
        let proposals = proposals(&scenario);
        for recording in runs(&system, &scenario) {
            assert_all_decided(&scenario, &recording);
            let notices: BTreeSet<_> = recording.outputs.iter().collect();
            assert_eq!(
                notices.len(),
                5 * 5,
                "seed {seed}: each correct replica decides each slot"
            );
            let sent = recording
                .lines
                .iter()
                .flat_map(|line| line.out.iter().flatten());
            for vote in sent.filter(|output| &*output.header == VOTE) {
                let (slot, rest) = halves(&vote.body);
                assert!(
                    proposals.contains(&(slot, halves(&rest).1)),
                    "seed {seed}: adopted {}",
                    vote.body
                );
            }
        }
    }
}

#[test]
fn a_liar_and_loss_together_do_no_harm() {
    let system = built_in(NAME);
    let mut decided = 0;
    for seed in seeds() {
        let scenario = Scenario {
            drop: chance(0.05),
            ..with_liar(&system, seed)
        };
        for recording in runs(&system, &scenario) {
            decided += decided_slots(&scenario, &recording).len();
        }
    }
    assert!(decided > 0);
}

/// Proposals for slot 1, the first to `r1` and so on.
fn told(system: &System, commands: &[&str]) -> Scenario {
    let proposal = |(index, command): (usize, &&str)| {
        let body = Value::pair(&Value::int(1), &Value::tok(command));
        Line::from(message(
            "client",
            &format!("r{}", index + 1),
            "propose",
            body,
        ))
    };
    Scenario {
        inputs: commands.iter().enumerate().map(proposal).collect(),
        ..calm(system, 0)
    }
}

#[test]
fn a_command_needs_two_replicas_behind_it() {
    let system = built_in(NAME);
    for commands in [&["x", "x"][..], &["a", "b", "c", "x", "x"]] {
        let scenario = told(&system, commands);
        assert_all_decided(&scenario, &simulated(&system, &scenario));
    }
    for commands in [&["x"][..], &["a", "b", "c", "d", "e", "f"]] {
        assert_eq!(simulated(&system, &told(&system, commands)).outputs, []);
    }
}
