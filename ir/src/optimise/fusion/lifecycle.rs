//! The code that starts, saves and loads a class.

use super::code::{Code, Frame};
use super::effect::Count;
use super::plan::{Kind, Node};
use crate::optimise::graph::{Id, Operator};
use crate::{Prim, Value};

impl Code<'_, '_> {
    /// Fills the slots of `node`, and gives whether it runs.
    pub(super) fn start(&mut self, node: &Node, frame: Frame<'_>, l: Id) -> Id {
        let running = if let Kind::At(locations) = node.kind {
            let count = self.prim(Prim::BagCount, &[self.captured(frame, locations), l]);
            let zero = self.constant(Value::int(0));
            let here = self.prim(Prim::Lt, &[zero, count]);
            self.choose(
                here,
                |code| code.start(&node.inputs[0], frame, l),
                |_| Id::FALSE,
            )
        } else {
            let inputs: Vec<Id> = node
                .inputs
                .iter()
                .map(|input| self.start(input, frame, l))
                .collect();
            self.start_own(node, frame, l, &inputs)
        };
        if let Some(flag) = node.flag {
            self.write(frame, flag, running);
        }
        running
    }

    fn start_own(&mut self, node: &Node, frame: Frame<'_>, l: Id, inputs: &[Id]) -> Id {
        match &node.kind {
            Kind::Compose(_) => {
                return inputs
                    .iter()
                    .fold(Id::TRUE, |all, &running| self.and(all, running));
            }
            Kind::Par | Kind::OrElse => return self.or(inputs[0], inputs[1]),
            Kind::Until | Kind::Once | Kind::At(_) | Kind::Bind(_) => return inputs[0],
            Kind::OnLoc(choice) => {
                let running = self.register(Id::FALSE);
                self.make_choice(choice, l, [frame, frame], &mut |code, node| {
                    code.assign(running, |code| code.start(node, frame, l));
                });
                return self.get(running);
            }
            &Kind::Dynamic { class, process } => {
                let started = self.library("start", &[self.captured(frame, class), l]);
                self.write(frame, process, started);
                return self.op(Operator::IsLeft, &[started]);
            }
            Kind::State(automaton) => {
                let state = self.call(self.captured(frame, automaton.initial), &[l]);
                let states = if automaton.states == Count::One {
                    state
                } else {
                    self.singleton(state)
                };
                self.write(frame, automaton.slot, states);
            }
            &Kind::Skip(slot) => self.write(frame, slot, Id::FALSE),
            // A blank slot is an empty list already.
            Kind::Base { .. }
            | Kind::Output(_)
            | Kind::Prior(_)
            | Kind::Default(_)
            | Kind::Whole => {}
        }
        Id::TRUE
    }

    fn snapshot(&mut self, node: &Node, frame: Frame<'_>) -> Id {
        self.process(self.runs(node, frame), |code| code.save(node, frame))
    }

    /// The payload of the snapshot of `node`, which is running.
    pub(super) fn save(&mut self, node: &Node, frame: Frame<'_>) -> Id {
        let own = match &node.kind {
            Kind::Once | Kind::At(_) => return self.save(&node.inputs[0], frame),
            Kind::OnLoc(choice) => return self.save_chosen(choice, frame),
            &Kind::Dynamic { class, process } => {
                let state = self.op(Operator::Contents, &[self.read(frame, process)]);
                return self.library("save-state", &[self.captured(frame, class), state]);
            }
            Kind::State(automaton) => {
                let stored = self.read(frame, automaton.slot);
                let states = if automaton.states == Count::One {
                    self.singleton(stored)
                } else {
                    stored
                };
                Some(self.library("save-bag", &[states]))
            }
            &Kind::Prior(slot) => Some(self.library("save-bag", &[self.read(frame, slot)])),
            &Kind::Skip(slot) => Some(self.read(frame, slot)),
            _ => None,
        };
        let mut parts = Vec::from_iter(own);
        parts.extend(node.inputs.iter().map(|input| self.snapshot(input, frame)));
        if let Kind::Bind(children) = &node.kind {
            parts.push(self.save_children(children, frame));
        }
        parts.extend(ends_in_unit(node).then_some(Id::UNIT));
        let payload = parts
            .into_iter()
            .rev()
            .reduce(|rest, part| self.prim(Prim::Pair, &[part, rest]));
        payload.expect("a payload has a part")
    }

    /// Fills the slots of `node` from a snapshot.
    fn restore(&mut self, node: &Node, frame: Frame<'_>, l: Id, snapshot: Id) {
        let checked = self.library("expect-process", &[snapshot]);
        let running = self.op(Operator::IsLeft, &[checked]);
        self.branch(
            running,
            |code| {
                let payload = code.op(Operator::Contents, &[checked]);
                code.load(node, frame, l, payload);
            },
            |code| {
                if node.flag.is_none() {
                    code.library("expect", &[Id::FALSE]);
                }
            },
        );
        if let Some(flag) = node.flag {
            self.write(frame, flag, running);
        }
    }

    /// Fills the slots of `node` from the payload of a snapshot.
    pub(super) fn load(&mut self, node: &Node, frame: Frame<'_>, l: Id, mut payload: Id) {
        let own = match &node.kind {
            Kind::Once | Kind::At(_) => return self.load(&node.inputs[0], frame, l, payload),
            Kind::OnLoc(choice) => {
                return self.make_choice(choice, l, [frame, frame], &mut |code, node| {
                    code.load(node, frame, l, payload)
                });
            }
            &Kind::Dynamic { class, process } => {
                let state = self.library("load-state", &[self.captured(frame, class), l, payload]);
                let loaded = self.prim(Prim::Inl, &[state]);
                return self.write(frame, process, loaded);
            }
            Kind::State(automaton) if automaton.states == Count::One => {
                Some((automaton.slot, "load-one"))
            }
            Kind::State(automaton) => Some((automaton.slot, "load-bag")),
            &Kind::Prior(slot) => Some((slot, "load-bag")),
            &Kind::Skip(slot) => Some((slot, "expect-bool")),
            _ => None,
        };
        if let Some((slot, reader)) = own {
            let part = self.next_part(&mut payload);
            let value = self.library(reader, &[part]);
            self.write(frame, slot, value);
        }
        let more_follows = ends_in_unit(node) || matches!(node.kind, Kind::Bind(_));
        for (position, input) in (1..).zip(&node.inputs) {
            let is_last = position == node.inputs.len() && !more_follows;
            let snapshot = if is_last {
                payload
            } else {
                self.next_part(&mut payload)
            };
            self.restore(input, frame, l, snapshot);
        }
        if let Kind::Bind(children) = &node.kind {
            self.load_children(children, frame, l, payload);
        } else if more_follows {
            self.library("expect-unit", &[payload]);
        }
    }

    /// Takes the first half of what should be a pair, and leaves the second.
    pub(super) fn next_part(&mut self, parts: &mut Id) -> Id {
        let checked = self.library("expect-pair", &[*parts]);
        let [first, rest] = self.halves(checked);
        *parts = rest;
        first
    }
}

/// Whether the payload of `node` is a list.
fn ends_in_unit(node: &Node) -> bool {
    matches!(
        node.kind,
        Kind::Base { .. } | Kind::Output(_) | Kind::Compose(_) | Kind::State(_)
    )
}
