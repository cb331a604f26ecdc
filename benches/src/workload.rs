//! Traces to measure on.

use bisim_diversity::{Builds, Choices, Engine};
use bisim_eventml::{Config, NoIncludes, Source, Spec};
use bisim_ir::{Limits, Value};
use bisim_sim::{Recording, Scenario, simulate};
use bisim_system::System;
use bisim_trace::{Line, Message};

/// A built-in protocol.
pub fn built_in(name: &str) -> System {
    System::load(name, Limits::DEFAULT).expect("the built-ins link")
}

/// Proposals for `slots` slots, one every 20 ms, to every replica. Every other slot has two rivals.
pub fn proposals(system: &System, slots: i64) -> Scenario {
    let mut scenario = system.scenario(None).expect("a built-in has locations");
    scenario.choices = Choices::alone(Engine::Tree.into());
    scenario.inputs.clear();
    for slot in 1..=slots {
        for command in ["red", "blue"].into_iter().take(1 + slot as usize % 2) {
            let body = Value::pair(&Value::int(slot), &Value::tok(command));
            let request = |at| Line {
                time: Some(20 * slot as u64),
                ..Line::from(message(at, "client", "propose", body.clone()))
            };
            scenario.inputs.extend(system.replicas().map(request));
        }
    }
    scenario
}

/// The trace of a run.
pub fn trace(system: &System, scenario: &Scenario) -> Vec<Line> {
    let mut recording = Recording::default();
    simulate(&system.builds, scenario, &mut recording).expect("the program starts");
    recording.lines
}

fn message(at: &str, from: &str, header: &str, body: Value) -> Message {
    Message {
        at: at.into(),
        from: from.into(),
        header: header.into(),
        body,
    }
}

/// Messages for one location, of which only the later ones are timed.
pub struct Staged {
    /// They bring the process to its size.
    pub warm_up: Vec<Message>,
    /// They keep it there.
    pub timed: Vec<Message>,
}

/// How the messages of a 2/3 consensus are spelled.
#[derive(Clone, Copy)]
pub enum Dialect {
    /// The built-in's.
    BuiltIn,
    /// The original EventML's.
    Original,
}

/// A window of `open` slots at the first of `replicas`: as the oldest is decided, another is proposed.
pub fn open_slots(dialect: Dialect, replicas: &[&str], open: i64) -> Staged {
    let (prefix, command) = match dialect {
        Dialect::BuiltIn => ("two_thirds", Value::tok("red")),
        Dialect::Original => ("rsc4", Value::list([Value::tok("red")])),
    };
    let (here, zero) = (replicas[0], Value::int(0));
    let about =
        |header: &str, slot| message(here, here, header, Value::pair(&Value::int(slot), &command));
    let vote = |slot, voter: &str| {
        let body = match dialect {
            Dialect::BuiltIn => Value::pairs([&Value::int(slot), &zero], &command),
            Dialect::Original => Value::pair(
                &Value::pair(&Value::pair(&Value::int(slot), &zero), &command),
                &Value::loc(voter),
            ),
        };
        message(here, voter, &format!("{prefix} vote"), body)
    };
    let turn = |slot| {
        let votes = replicas[..3].iter().map(move |voter| vote(slot, voter));
        votes.chain([
            about(&format!("{prefix} decided"), slot),
            about("propose", slot + open),
        ])
    };
    Staged {
        warm_up: (1..=open).map(|slot| about("propose", slot)).collect(),
        timed: (1..=2_000).flat_map(turn).collect(),
    }
}

/// A program that updates one map at each step.
pub fn store() -> Builds {
    let spec = Spec::check(
        Source::new("store.esh", include_str!("../specs/store.esh")),
        &NoIncludes,
    );
    Builds::new(
        spec.and_then(|spec| spec.link(&Config::default()))
            .expect("the spec links"),
        Limits::DEFAULT,
    )
}

/// Updates of scattered keys of a [`store`] that has `size` entries.
pub fn updates(size: i64) -> Staged {
    let put = |key, value| {
        message(
            "here",
            "here",
            "put",
            Value::pair(&Value::int(key), &Value::int(value)),
        )
    };
    Staged {
        warm_up: (0..size).map(|key| put(key, 0)).collect(),
        timed: (0..100_000)
            .map(|n| put(n * 2_654_435_761 % size, n))
            .collect(),
    }
}
