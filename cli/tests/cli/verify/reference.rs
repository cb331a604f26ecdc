//! The monitors and the search take many shortcuts. Here they are compared with versions that take none.

use bisim_diversity::{Build, Engine};
use bisim_ir::{Limits, Value};
use bisim_logic::monitor::{Effort, Properties};
use bisim_sim::explore::{Bounds, explore};
use bisim_sim::{Scenario, check, play};
use bisim_system::System;
use bisim_trace::{Line, Message};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::sums;

fn load(claims: &str) -> System {
    let folder = sums(claims, "n1 add 0");
    folder.write("sums.emlc", folder.read("two.emlc"));
    System::load(folder.path("sums.esh").to_str().unwrap(), Limits::DEFAULT).unwrap()
}

fn properties(system: &System) -> Properties<'_> {
    Properties::new(
        system.spec.as_ref().unwrap(),
        system.config.as_ref().unwrap(),
    )
    .unwrap()
}

fn message(at: &str, header: &str, body: Value) -> Message {
    Message {
        at: at.into(),
        from: at.into(),
        header: header.into(),
        body,
    }
}

fn is_violated(properties: &Properties<'_>, lines: &[Line], is_complete: bool) -> bool {
    let outcomes = check(properties, lines, Effort::Full, is_complete);
    outcomes.iter().any(|outcome| outcome.finding().is_some())
}

/// One event: what was added, if anything, and the sum before and after.
struct Event {
    added: Option<i64>,
    before: i64,
    after: i64,
}

/// A claim, and whether it holds of the first and the last of some events.
type Meaning = (&'static str, fn(&Event, &[Event], &Event) -> bool);

const MEANINGS: [Meaning; 7] = [
    (
        "ordering p on a then b in Sum == b <= a + 3",
        |first, _, last| last.after <= first.after + 3,
    ),
    (
        "ordering p on a then b in Sum == a <> b",
        |first, _, last| first.after != last.after,
    ),
    (
        "progress p on a then b in Sum with add'base == a <> b",
        |first, all, last| {
            all[1..].iter().all(|event| event.added.is_none()) || first.after != last.after
        },
    ),
    (
        "progress p on a then b in EarlierSum with add'base == a <> b",
        |first, all, last| {
            all[..all.len() - 1]
                .iter()
                .all(|event| event.added.is_none())
                || first.before != last.before
        },
    ),
    (
        "progress p on a then b in Sum with n in add'base and condition (s). n > s == b - a <> n - 1",
        |first, all, last| {
            (all[1..].iter()).all(|event| {
                (event.added).is_none_or(|n| n <= event.before || last.after - first.after != n - 1)
            })
        },
    ),
    (
        "memory p on a then b in Sum with n in add'base == n > 0 => b >= a",
        |first, _, last| {
            first
                .added
                .is_none_or(|n| n <= 0 || last.after >= first.after)
        },
    ),
    (
        "memory p on a then b in EarlierSum with n in add'base == b >= n",
        |first, _, last| first.added.is_none_or(|n| last.before >= n),
    ),
];

#[test]
fn the_monitors_agree_with_the_definitions() {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    for (claim, holds) in MEANINGS {
        let system = load(&format!("{claim} ;;"));
        let (properties, build) = (
            properties(&system),
            system.builds.get(Engine::Tree.into()).unwrap(),
        );
        let mut violations = 0;
        for _ in 0..300 {
            let mut sum = 0;
            let events: Vec<_> = (0..random.random_range(2..7))
                .map(|_| {
                    let (added, before) = (
                        random.random_bool(0.7).then(|| random.random_range(-2..4)),
                        sum,
                    );
                    sum += added.unwrap_or(0);
                    Event {
                        added,
                        before,
                        after: sum,
                    }
                })
                .collect();
            let mut pairs =
                (0..events.len()).flat_map(|last| (0..last).map(move |first| (first, last)));
            let expected = pairs
                .any(|(first, last)| !holds(&events[first], &events[first..=last], &events[last]));
            let messages = events.iter().map(|event| match event.added {
                Some(n) => message("n1", "add", Value::int(n)),
                None => message("n1", "start", Value::int(0)),
            });
            let lines = play(&build, messages);
            assert_eq!(
                is_violated(&properties, &lines, true),
                expected,
                "{claim}: {lines:?}"
            );
            violations += usize::from(expected);
        }
        assert!((10..290).contains(&violations), "{claim}: {violations}");
    }
}

/// The fewest steps of any schedule that goes on from `run` and violates a property.
fn shortest(
    build: &Build,
    properties: &Properties<'_>,
    run: &[Line],
    in_flight: &[Line],
) -> Option<usize> {
    if is_violated(properties, run, in_flight.is_empty()) {
        return Some(run.len());
    }
    let after_delivering = |index: usize| {
        let mut in_flight = in_flight.to_vec();
        let mut run = [run, &[in_flight.remove(index)]].concat();
        let out = play(build, run.iter().map(|line| line.message.clone()))
            .pop()
            .unwrap()
            .out;
        let last = run.len() - 1;
        let internal = out
            .iter()
            .flatten()
            .filter(|output| !properties.is_external(&output.to));
        in_flight.extend(internal.map(|output| {
            Line {
                cause: Some(run.len() as u64),
                ..Message {
                    from: run[last].message.at.clone(),
                    ..message(&output.to, &output.header, output.body.clone())
                }
                .into()
            }
        }));
        run[last].out = out;
        shortest(build, properties, &run, &in_flight)
    };
    (0..in_flight.len()).filter_map(after_delivering).min()
}

const UNBOUNDED: Bounds = Bounds {
    depth: u32::MAX,
    states: usize::MAX,
    histories: usize::MAX,
    steps: usize::MAX,
    crashes: 0,
    losses: 0,
    duplicates: 0,
};

#[test]
fn a_search_that_reuses_no_step_stops_at_the_bound_on_steps() {
    let system = load("");
    let inputs = (0..20).map(|bit| message("n1", "add", Value::int(1 << bit)).into());
    let scenario = Scenario {
        inputs: inputs.collect(),
        ..system.scenario(None).unwrap()
    };
    let build = system.builds.get(Engine::Tree.into()).unwrap();
    let bounds = Bounds {
        steps: 1_000,
        ..UNBOUNDED
    };
    let found = explore(&build, &scenario, None, bounds, |_| {}).unwrap();
    assert!(!found.is_closed && found.progress.states < 10_000);
}

#[test]
fn the_search_agrees_with_trying_every_schedule() {
    let guarantees = [
        "forall d e : Event. forall a b : Int. total'base observes a @ d /\\ total'base observes b @ e => a <> b + 2",
        "forall e : Event. forall n : Int. news'base observes n @ e /\\ n <> 0
           => (exists d : Event. add'base observes n @ d /\\ d before e)",
        "forall d e : Event. add'base observes 1 @ d /\\ add'base observes 2 @ e => not (d before e)",
        "forall d e : Event. forall n : Int. total'base observes n @ d /\\ total'base observes n @ e => d = e",
        "forall e : Event. add'base observes 1 @ e => (exists d : Event. total'base observes 1 @ d)",
        "forall e : Event. forall a b : Int. EarlierSum observes a @ e /\\ news'base observes b @ e => a <= b",
    ];
    let guarantees = guarantees.map(|text| format!("let p = {text} ;; guarantee p"));
    let of_machines = MEANINGS.map(|(claim, _)| format!("{claim} ;;"));
    let mut random = ChaCha8Rng::seed_from_u64(2);
    for claim in guarantees.iter().chain(&of_machines) {
        let system = load(claim);
        let (properties, build) = (
            properties(&system),
            system.builds.get(Engine::Tree.into()).unwrap(),
        );
        let (mut held, mut violated) = (0, 0);
        while held < 3 || violated < 3 {
            assert!(held + violated < 500, "{claim}: {violated} violations");
            let input = |_| {
                let at = ["n1", "n1", "n2"][random.random_range(0..3)];
                Line::from(match random.random_range(-1..5) {
                    4 => message(at, "tell", Value::loc("n2")),
                    n => message(at, "add", Value::int(n)),
                })
            };
            let scenario = Scenario {
                inputs: (0..4).map(input).collect(),
                ..system.scenario(None).unwrap()
            };
            let found = explore(&build, &scenario, Some(&properties), UNBOUNDED, |_| {}).unwrap();
            let steps = found
                .is_counterexample
                .then_some(found.schedule.lines.len());
            let expected = shortest(&build, &properties, &[], &scenario.inputs);
            assert_eq!(steps, expected, "{claim}: {:?}", scenario.inputs);
            assert_eq!(found.is_closed, expected.is_none());
            held += usize::from(expected.is_none());
            violated += usize::from(expected.is_some());
        }
    }
}
