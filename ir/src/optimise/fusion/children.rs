//! The code for classes that a function returns: those of `on-loc`, and the children of `bind`.

use super::code::{Code, Frame, Register};
use super::effect::{Age, Count};
use super::keys::Path;
use super::plan::{Children, Choice, Index, Node, Variant};
use super::step::{Event, Stepped};
use crate::optimise::graph::{Id, Inlining, Operator};
use crate::{Kind, Prim, Value};

type Visit<'v, C> = &'v mut dyn FnMut(&mut C, &Node);

impl Code<'_, '_> {
    /// Calls the function of `choice`, which has its captures in the first frame. Puts those of the class
    /// that it returns in the second frame, and goes on with `then` for that class.
    pub(super) fn make_choice(
        &mut self,
        choice: &Choice,
        argument: Id,
        frames: [Frame<'_>; 2],
        then: Visit<'_, Self>,
    ) {
        let [outer, frame] = frames;
        let made = self.call_lifted(&choice.make, outer, &[argument]);
        let is_made = |code: &mut Self, _, variant: &Variant| {
            code.prim(Prim::IsRecord(variant.shape), &[made])
        };
        self.select(
            &choice.variants,
            0,
            &is_made,
            &mut |code, number, variant| {
                for (field, &id) in (0..variant.shape.fields).zip(&variant.captures) {
                    let value = code.safe(Prim::Field(variant.shape, field), &[made]);
                    code.capture(frame, id, value);
                }
                if let Some(slot) = choice.chosen {
                    code.write(frame, slot, number);
                }
                then(code, &variant.node);
            },
        );
    }

    /// Goes on with the first variant that passes `test`, or else with the last. Both get its number.
    fn select(
        &mut self,
        variants: &[Variant],
        position: i64,
        test: &dyn Fn(&mut Self, Id, &Variant) -> Id,
        then: &mut dyn FnMut(&mut Self, Id, &Variant),
    ) {
        let [variant, others @ ..] = variants else {
            return;
        };
        let number = self.constant(Value::int(position));
        let passes = if others.is_empty() {
            Id::TRUE
        } else {
            test(self, number, variant)
        };
        let then = std::cell::RefCell::new(then);
        self.branch(
            passes,
            |code| then.borrow_mut()(code, number, variant),
            |code| code.select(others, position + 1, test, *then.borrow_mut()),
        );
    }

    fn with_chosen(&mut self, choice: &Choice, frame: Frame<'_>, then: Visit<'_, Self>) {
        let chosen = choice
            .chosen
            .map_or(Id::UNIT, |slot| self.read(frame, slot));
        let is_chosen =
            |code: &mut Self, number, _: &Variant| code.prim(Prim::Eq, &[chosen, number]);
        self.select(&choice.variants, 0, &is_chosen, &mut |code, _, variant| {
            then(code, &variant.node)
        });
    }

    pub(super) fn step_chosen(
        &mut self,
        choice: &Choice,
        frame: Frame<'_>,
        event: Event,
    ) -> Stepped {
        let [outputs, running] = [Id::UNIT, Id::TRUE].map(|initial| self.register(initial));
        self.with_chosen(choice, frame, &mut |code, node| {
            let stepped = code.step(node, frame, event);
            code.set(outputs, stepped.outputs);
            code.set(running, stepped.running);
        });
        let count = choice.effect(event.known, frame.age).count;
        Stepped {
            outputs: self.get(outputs),
            count,
            running: self.get(running),
        }
    }

    pub(super) fn save_chosen(&mut self, choice: &Choice, frame: Frame<'_>) -> Id {
        let payload = self.register(Id::UNIT);
        self.with_chosen(choice, frame, &mut |code, node| {
            code.assign(payload, |code| code.save(node, frame))
        });
        self.get(payload)
    }

    pub(super) fn any_child(&mut self, children: &Children, parent: Frame<'_>) -> Id {
        let listed = self.is_pair(self.read(parent, children.list));
        let parked = children
            .index
            .as_ref()
            .map_or(Id::FALSE, |index| self.any_parked(index, parent));
        self.or(listed, parked)
    }

    fn any_parked(&mut self, index: &Index, parent: Frame<'_>) -> Id {
        match self.read(parent, index.parked) {
            Id::UNIT => Id::FALSE,
            parked => self.prim(Prim::Is(Kind::Map), &[parked]),
        }
    }

    /// Steps the children that there are, and then spawns and steps one for each output of `source`.
    pub(super) fn step_children(
        &mut self,
        children: &Children,
        parent: Frame<'_>,
        event: Event,
        source: Stepped,
    ) -> Id {
        let outputs = self.register(Id::UNIT);
        let has_none = self.any_child(children, parent) == Id::FALSE;
        if !has_none && !children.choice.effect(event.known, Age::Later).is_nothing() {
            self.wake(children, parent, event, outputs);
        }
        self.for_each(source.outputs, source.count, |code, value| {
            let frame = code.blank(&children.layout, Age::First);
            code.make_choice(
                &children.choice,
                value,
                [parent, frame],
                &mut |code, node| {
                    let started = code.start(node, frame, event.l);
                    code.when(started, |code| {
                        let stepped = code.step(node, frame, event);
                        code.extend(outputs, stepped.outputs, stepped.count);
                        code.when(stepped.running, |code| {
                            code.adopt(children, parent, frame, value)
                        });
                    });
                },
            );
        });
        self.get(outputs)
    }

    fn adopt(&mut self, children: &Children, parent: Frame<'_>, frame: Frame<'_>, value: Id) {
        self.write(frame, children.value, value);
        if let Some(index) = &children.index {
            let parts: Vec<Id> = index
                .key
                .in_value
                .iter()
                .map(|path| self.data_at(value, path))
                .collect();
            let key = self.tuple(parts);
            self.write(frame, index.slot, key);
        }
        let child = self.pack(frame);
        let list = self.prim(Prim::Pair, &[child, self.read(parent, children.list)]);
        self.write(parent, children.list, list);
        let Some(index) = &children.index else {
            return;
        };
        let crowded = self.library("crowded", &[list]);
        self.when(crowded, |code| {
            let key_of =
                code.unit
                    .function("key-of", ["child"], Inlining::Normal, |code, [child]| {
                        let frame = code.unpack(&children.layout, child, Age::Later);
                        code.read(frame, index.slot)
                    });
            let parked = code.library("park", &[key_of, list, code.read(parent, index.parked)]);
            code.write(parent, index.parked, parked);
            code.write(parent, children.list, Id::UNIT);
        });
    }

    /// The part of `value` at `path`. Where there is no such data, no guard compares it, and any key will do.
    fn data_at(&mut self, value: Id, path: &[Prim]) -> Id {
        let [half, rest @ ..] = path else {
            let is_data = self.prim(Prim::IsData, &[value]);
            return self.choose(is_data, |_| value, |_| Id::UNIT);
        };
        let is_pair = self.is_pair(value);
        let descend = |code: &mut Self| {
            let part = code.safe(*half, &[value]);
            code.data_at(part, rest)
        };
        self.choose(is_pair, descend, |_| Id::UNIT)
    }

    fn tuple(&mut self, parts: Vec<Id>) -> Id {
        parts
            .into_iter()
            .rev()
            .reduce(|rest, part| self.prim(Prim::Pair, &[part, rest]))
            .unwrap_or(Id::UNIT)
    }

    fn key_in_body(&mut self, body: Id, paths: &[Path]) -> Id {
        let parts = paths
            .iter()
            .map(|path| {
                path.iter()
                    .fold(body, |value, &half| self.safe(half, &[value]))
            })
            .collect();
        self.tuple(parts)
    }

    /// Steps the children that the event may concern.
    fn wake(&mut self, children: &Children, parent: Frame<'_>, event: Event, outputs: Register) {
        let count = match children.choice.effect(event.known, Age::Later).count {
            Count::Zero => Count::Zero,
            _ => Count::Many,
        };
        let params = ["children", "l", "sender", "header", "body"];
        let wake = self.unit.function(
            "wake",
            params,
            Inlining::Normal,
            |code, [list, l, sender, header, body]| {
                code.unit.declare_body(body, event.known);
                let header = event.known.name().unwrap_or(header);
                code.step_list(
                    children,
                    list,
                    Event {
                        l,
                        sender,
                        header,
                        body,
                        ..event
                    },
                )
            },
        );
        let wake_list = |code: &mut Self, list: Id, store: &dyn Fn(&mut Self, Id)| {
            let result = code.call(
                wake,
                &[list, event.l, event.sender, event.header, event.body],
            );
            let touched = code.is_pair(result);
            code.when(touched, |code| {
                let [list, more] = code.halves(result);
                code.extend(outputs, more, count);
                store(code, list);
            });
        };
        let list = self.read(parent, children.list);
        let any = self.is_pair(list);
        self.when(any, |code| {
            wake_list(code, list, &|code, list| {
                code.write(parent, children.list, list)
            })
        });

        let Some(index) = &children.index else {
            return;
        };
        let wake_parked = |code: &mut Self, key: Id, list: Id| {
            wake_list(code, list, &|code, list| {
                let parked = code.library("repark", &[code.read(parent, index.parked), key, list]);
                code.write(parent, index.parked, parked);
            });
        };
        let (any, parked) = (
            self.any_parked(index, parent),
            self.read(parent, index.parked),
        );
        self.when(any, |code| {
            let Some(paths) = index.key.in_body(event.known) else {
                let entries = code.prim(Prim::MapList, &[parked]);
                return code.repeat(entries, |code, [entry, _]| {
                    let [key, list] = code.halves(entry);
                    wake_parked(code, key, list);
                });
            };
            let key = code.key_in_body(event.body, paths);
            let entry = code.prim(Prim::MapGet, &[parked, key]);
            let found = code.op(Operator::IsLeft, &[entry]);
            code.when(found, |code| {
                let list = code.op(Operator::Contents, &[entry]);
                wake_parked(code, key, list);
            });
        });
    }

    /// Gives `unit` if nothing happens, and otherwise the new list and the outputs. The new list shares
    /// all that comes after the last child that changes.
    fn step_list(&mut self, children: &Children, list: Id, event: Event) -> Id {
        let [zero, one] = [0, 1].map(|n| self.constant(Value::int(n)));
        let [unchanged, passed, front, outputs, touched] =
            [list, zero, Id::UNIT, Id::UNIT, Id::FALSE].map(|initial| self.register(initial));
        let guard = children.index.as_ref().and_then(|index| {
            Some((
                index.slot,
                self.key_in_body(event.body, index.key.in_body(event.known)?),
            ))
        });
        self.repeat(list, |code, [child, rest]| {
            let before = code.get(passed);
            code.assign(passed, |code| code.safe(Prim::Add, &[before, one]));
            let frame = code.unpack(&children.layout, child, Age::Later);
            let concerned = guard.map_or(Id::TRUE, |(slot, key)| {
                code.prim(Prim::Eq, &[key, code.read(frame, slot)])
            });
            code.when(concerned, |code| {
                let stepped = code.step_chosen(&children.choice, frame, event);
                code.extend(outputs, stepped.outputs, stepped.count);
                let differs = code.choose(
                    stepped.running,
                    |code| code.get(frame.changed),
                    |_| Id::TRUE,
                );
                code.when(differs, |code| {
                    code.assign(front, |code| {
                        code.library("take-onto", &[code.get(unchanged), before, code.get(front)])
                    });
                    code.when(stepped.running, |code| {
                        let child = code.pack(frame);
                        code.prepend(child, front);
                    });
                    for (register, value) in
                        [(unchanged, rest), (passed, zero), (touched, Id::TRUE)]
                    {
                        code.set(register, value);
                    }
                });
            });
        });
        let any = self.is_pair(self.get(outputs));
        let happened = self.or(self.get(touched), any);
        let result = |code: &mut Self| {
            let list = code.library("reverse-onto", &[code.get(front), code.get(unchanged)]);
            code.prim(Prim::Pair, &[list, code.get(outputs)])
        };
        self.choose(happened, result, |_| Id::UNIT)
    }

    pub(super) fn save_children(&mut self, children: &Children, parent: Frame<'_>) -> Id {
        let mut list = self.read(parent, children.list);
        if let Some(index) = &children.index {
            list = self.library("unpark", &[list, self.read(parent, index.parked)]);
        }
        let saved = self.register(Id::UNIT);
        self.repeat(list, |code, [child, _]| {
            let frame = code.unpack(&children.layout, child, Age::Later);
            let value = code.library("data", &[code.read(frame, children.value)]);
            let snapshot = code.process(Id::TRUE, |code| code.save_chosen(&children.choice, frame));
            let entry = code.prim(Prim::Pair, &[value, snapshot]);
            code.prepend(entry, saved);
        });
        self.prim(Prim::BagOfList, &[self.get(saved)])
    }

    pub(super) fn load_children(&mut self, children: &Children, parent: Frame<'_>, l: Id, bag: Id) {
        let entries = self.library("load-bag", &[bag]);
        self.repeat(entries, |code, [mut entry, _]| {
            let value = code.next_part(&mut entry);
            let running = code.prim(Prim::Is(Kind::Inl), &[entry]);
            code.library("expect", &[running]);
            let payload = code.op(Operator::Contents, &[entry]);
            let frame = code.blank(&children.layout, Age::Later);
            code.make_choice(
                &children.choice,
                value,
                [parent, frame],
                &mut |code, node| code.load(node, frame, l, payload),
            );
            code.adopt(children, parent, frame, value);
        });
    }
}
