//! The code for one step of a class, with only the parts that can react to the header.

use std::rc::Rc;

use super::code::{Code, Frame, Register};
use super::effect::{Count, Header};
use super::handlers::Handler;
use super::lift::Lifted;
use super::plan::{Automaton, Kind, Node};
use crate::Prim;
use crate::optimise::graph::{Id, Ids, Operator};

#[derive(Clone, Copy)]
pub(super) struct Event {
    pub l: Id,
    pub sender: Id,
    pub header: Id,
    pub known: Header,
    pub body: Id,
}

#[derive(Clone, Copy)]
pub(super) struct Stepped {
    /// A list.
    pub outputs: Id,
    pub count: Count,
    /// False if the class has just halted. For one with a flag, the constant true if that is as before.
    pub running: Id,
}

impl Code<'_, '_> {
    pub(super) fn call_lifted(
        &mut self,
        lifted: &Lifted,
        frame: Frame<'_>,
        arguments: &[Id],
    ) -> Id {
        let captures = lifted.captures.iter().map(|&id| self.captured(frame, id));
        let arguments: Ids = arguments.iter().copied().chain(captures).collect();
        self.call(lifted.function, &arguments)
    }

    /// Whether `node`, which has a flag if it can halt, is running.
    pub(super) fn runs(&self, node: &Node, frame: Frame<'_>) -> Id {
        node.flag.map_or(Id::TRUE, |flag| self.read(frame, flag))
    }

    pub(super) fn step(&mut self, node: &Node, frame: Frame<'_>, event: Event) -> Stepped {
        let key = (frame.number, std::ptr::from_ref(node));
        if let Some(&(_, stepped)) = self.stepped.iter().find(|(done, _)| *done == key) {
            return stepped;
        }
        let effect = node.effect(event.known, frame.age);
        let (outputs, running) = if effect.is_nothing() {
            (Id::UNIT, Id::TRUE)
        } else if let Some(flag) = node.flag {
            let (outputs, before) = (self.register(Id::UNIT), self.read(frame, flag));
            self.when(before, |code| {
                let (list, running) = code.step_running(node, frame, event);
                code.set(outputs, list);
                code.branch(running, |_| {}, |code| code.write(frame, flag, Id::FALSE));
            });
            let after = self.read(frame, flag);
            (
                self.get(outputs),
                if after == before { Id::TRUE } else { after },
            )
        } else {
            self.step_running(node, frame, event)
        };
        let outputs = if effect.count == Count::Zero {
            Id::UNIT
        } else {
            outputs
        };
        let stepped = Stepped {
            outputs,
            count: effect.count,
            running,
        };
        self.stepped.push((key, stepped));
        stepped
    }

    /// The outputs, and whether the class goes on.
    fn step_running(&mut self, node: &Node, frame: Frame<'_>, event: Event) -> (Id, Id) {
        let inputs: Vec<Stepped> = node
            .inputs
            .iter()
            .map(|input| self.step(input, frame, event))
            .collect();
        let outputs = match &node.kind {
            Kind::Base {
                header,
                with_sender,
            } => {
                let value = if *with_sender {
                    self.prim(Prim::Pair, &[event.sender, event.body])
                } else {
                    event.body
                };
                let matches = match event.known {
                    Header::Unknown => self.prim(Prim::Eq, &[event.header, *header]),
                    _ => Id::TRUE,
                };
                self.choose(matches, |code| code.singleton(value), |_| Id::UNIT)
            }
            Kind::Compose(handler) => self.compose(handler, frame, event.l, &inputs),
            Kind::Par => {
                let all = self.register(inputs[0].outputs);
                self.extend(all, inputs[1].outputs, inputs[1].count);
                self.get(all)
            }
            Kind::OrElse => self.or_else(inputs[0], |_| inputs[1].outputs),
            Kind::Default(handler) => self.or_else(inputs[0], |code| {
                code.call_lifted(&handler.lifted, frame, &[event.l])
            }),
            Kind::Until | Kind::Once | Kind::At(_) => inputs[0].outputs,
            Kind::Output(handler) => self.call_lifted(&handler.lifted, frame, &[event.l]),
            Kind::State(automaton) => self.advance(automaton, frame, event.l, &inputs),
            &Kind::Prior(slot) => {
                let latest = self.read(frame, slot);
                let any = self.any(inputs[0].outputs, inputs[0].count);
                self.when(any, |code| code.write(frame, slot, inputs[0].outputs));
                latest
            }
            &Kind::Skip(slot) => {
                let first_step = |code: &mut Self| {
                    code.write(frame, slot, Id::TRUE);
                    Id::UNIT
                };
                self.choose(self.read(frame, slot), |_| inputs[0].outputs, first_step)
            }
            Kind::Whole => {
                let bag = self.prim(Prim::BagOfList, &[inputs[0].outputs]);
                self.singleton(bag)
            }
            Kind::Bind(children) => self.step_children(children, frame, event, inputs[0]),
            Kind::OnLoc(choice) => {
                let stepped = self.step_chosen(choice, frame, event);
                return (stepped.outputs, stepped.running);
            }
            &Kind::Dynamic { class, process } => {
                let message = self.prim(Prim::Pair, &[event.sender, event.body]);
                let whole = self.prim(Prim::Pair, &[event.header, message]);
                let result = self.library(
                    "step",
                    &[
                        self.captured(frame, class),
                        event.l,
                        self.read(frame, process),
                        whole,
                    ],
                );
                let [next, outputs] = self.halves(result);
                self.write(frame, process, next);
                return (outputs, self.op(Operator::IsLeft, &[next]));
            }
        };
        (outputs, self.goes_on(node, frame, &inputs))
    }

    fn goes_on(&mut self, node: &Node, frame: Frame<'_>, inputs: &[Stepped]) -> Id {
        match &node.kind {
            _ if !node.can_halt => Id::TRUE,
            Kind::Output(_) => Id::FALSE,
            Kind::Compose(_) | Kind::At(_) => inputs
                .iter()
                .fold(Id::TRUE, |all, input| self.and(all, input.running)),
            Kind::Until | Kind::Once => {
                let ends = inputs[inputs.len() - 1];
                let any = self.any(ends.outputs, ends.count);
                self.choose(any, |_| Id::FALSE, |_| inputs[0].running)
            }
            Kind::Bind(children) => self.choose(
                self.runs(&node.inputs[0], frame),
                |_| Id::TRUE,
                |code| code.any_child(children, frame),
            ),
            Kind::Par | Kind::OrElse if inputs.iter().all(|input| input.running == Id::TRUE) => {
                Id::TRUE
            }
            _ => self.any_runs(&node.inputs, frame),
        }
    }

    pub(super) fn any_runs(&mut self, nodes: &[Rc<Node>], frame: Frame<'_>) -> Id {
        nodes
            .iter()
            .fold(Id::FALSE, |any, node| self.or(any, self.runs(node, frame)))
    }

    pub(super) fn singleton(&mut self, item: Id) -> Id {
        self.prim(Prim::Pair, &[item, Id::UNIT])
    }

    fn or_else(&mut self, first: Stepped, second: impl FnOnce(&mut Self) -> Id) -> Id {
        let any = self.any(first.outputs, first.count);
        self.choose(any, |_| first.outputs, second)
    }

    fn compose(&mut self, handler: &Handler, frame: Frame<'_>, l: Id, inputs: &[Stepped]) -> Id {
        let outputs = self.register(Id::UNIT);
        // No loop starts unless there is a choice to make.
        let mut possible = Id::bool(inputs.iter().all(|input| input.count != Count::Zero));
        if inputs
            .iter()
            .rev()
            .skip(1)
            .any(|input| input.count == Count::Many)
        {
            for input in inputs {
                let any = self.any(input.outputs, input.count);
                possible = self.and(possible, any);
            }
        }
        self.when(possible, |code| {
            code.apply_to_choices(handler, frame, inputs, vec![l], outputs)
        });
        self.get(outputs)
    }

    fn apply_to_choices(
        &mut self,
        handler: &Handler,
        frame: Frame<'_>,
        inputs: &[Stepped],
        mut arguments: Vec<Id>,
        outputs: Register,
    ) {
        let [input, rest @ ..] = inputs else {
            let list = self.call_lifted(&handler.lifted, frame, &arguments);
            return self.extend(outputs, list, handler.count);
        };
        self.for_each(input.outputs, input.count, |code, value| {
            arguments.push(value);
            code.apply_to_choices(handler, frame, rest, arguments, outputs);
        });
    }

    fn advance(
        &mut self,
        automaton: &Automaton,
        frame: Frame<'_>,
        l: Id,
        inputs: &[Stepped],
    ) -> Id {
        let Automaton { slot, states, .. } = *automaton;
        let before = self.read(frame, slot);
        let forks = self.register(Id::UNIT);
        for (input, transition) in inputs.iter().zip(&automaton.transitions) {
            self.for_each(input.outputs, input.count, |code, value| {
                if states == Count::One {
                    let new = code.call_lifted(&transition.lifted, frame, &[l, value, before]);
                    return code.for_each(new, transition.count, |code, new| {
                        code.write(frame, slot, new)
                    });
                }
                code.for_each(before, states, |code, old| {
                    let new = code.call_lifted(&transition.lifted, frame, &[l, value, old]);
                    let differs = code.any(new, transition.count);
                    let state = code.choose(differs, |code| code.safe(Prim::Fst, &[new]), |_| old);
                    code.prepend(state, forks);
                });
            });
        }
        let forks = self.get(forks);
        let forked = self.is_pair(forks);
        self.when(forked, |code| code.write(frame, slot, forks));
        let shown = if automaton.outputs_new {
            self.read(frame, slot)
        } else {
            before
        };
        if states == Count::One {
            self.singleton(shown)
        } else {
            shown
        }
    }
}
