//! The code for the children of a `bind`.

use super::code::{Code, Frame, Register};
use super::effect::{Age, Count};
use super::plan::{Children, Index};
use super::step::{Event, Stepped};
use crate::optimise::graph::{Id, Inlining, Operator};
use crate::{Kind, Prim, Value};

/// Several integers are folded into one key by this factor.
const KEY_FACTOR: i64 = 8191;

impl Index {
    /// The name of a library function on the parked children.
    fn function(&self, verb: &str) -> String {
        format!(
            "{}-{verb}",
            if self.key.is_integers {
                "trie"
            } else {
                "table"
            }
        )
    }
}

impl Code<'_, '_> {
    pub(super) fn any_child(&mut self, children: &Children, parent: Frame<'_>) -> Id {
        let listed = self.is_pair(self.read(parent, children.list));
        let parked = children
            .index
            .as_ref()
            .map_or(Id::FALSE, |index| self.any_parked(index, parent));
        self.or(listed, parked)
    }

    fn any_parked(&mut self, index: &Index, parent: Frame<'_>) -> Id {
        let parked = self.read(parent, index.parked);
        if parked == Id::UNIT {
            return Id::FALSE;
        }
        let none = self.prim(Prim::Is(Kind::Unit), &[parked]);
        self.prim(Prim::Not, &[none])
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
            let frames = [parent, frame];
            code.make_choice(&children.choice, value, frames, &mut |code, node| {
                let started = code.start(node, frame, event.l);
                code.when(started, |code| {
                    let stepped = code.step(node, frame, event);
                    code.extend(outputs, stepped.outputs, stepped.count);
                    code.when(stepped.running, |code| code.adopt(children, frames, value));
                });
            });
        });
        self.get(outputs)
    }

    fn adopt(&mut self, children: &Children, [parent, frame]: [Frame<'_>; 2], value: Id) {
        self.write(frame, children.value, value);
        if let Some(index) = &children.index {
            let test = if index.key.is_integers {
                Prim::Is(Kind::Int)
            } else {
                Prim::IsData
            };
            let parts = index.key.in_value.iter();
            let parts = parts.map(|path| self.part_at(value, path, test)).collect();
            let key = self.key(index, parts);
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
            let [get, put] = ["get", "put"].map(|verb| code.unit.library(&index.function(verb)));
            let key_of =
                code.unit
                    .function("key-of", ["child"], Inlining::Normal, |code, [child]| {
                        code.key_of(children, index, child)
                    });
            let parked = code.read(parent, index.parked);
            let parked = code.library("park", &[get, put, key_of, list, parked]);
            code.write(parent, index.parked, parked);
            code.write(parent, children.list, Id::UNIT);
        });
    }

    /// The part of `value` at `path`. If there is none that passes `test`, no message is for this child,
    /// and any key will do.
    fn part_at(&mut self, value: Id, path: &[Prim], test: Prim) -> Id {
        let otherwise = |code: &mut Self| code.constant(Value::int(0));
        let [half, rest @ ..] = path else {
            let passes = self.prim(test, &[value]);
            return self.choose(passes, |_| value, otherwise);
        };
        let is_pair = self.is_pair(value);
        let descend = |code: &mut Self| {
            let part = code.safe(*half, &[value]);
            code.part_at(part, rest, test)
        };
        self.choose(is_pair, descend, otherwise)
    }

    /// Equal parts give equal keys. Different ones may too, which only wakes a child in vain.
    fn key(&mut self, index: &Index, parts: Vec<Id>) -> Id {
        let factor = self.constant(Value::int(KEY_FACTOR));
        let key = parts.into_iter().reduce(|key, part| {
            if !index.key.is_integers {
                return self.prim(Prim::Pair, &[part, key]);
            }
            let shifted = self.prim(Prim::Mul, &[key, factor]);
            self.prim(Prim::Add, &[shifted, part])
        });
        key.expect("a key has a part")
    }

    fn key_of(&mut self, children: &Children, index: &Index, child: Id) -> Id {
        let frame = self.unpack(&children.layout, child, Age::Later);
        self.read(frame, index.slot)
    }

    /// The key of the only children that `event` can concern, if its header has one.
    fn key_of_event(&mut self, index: &Index, event: Event) -> Option<Id> {
        let paths = index.key.in_body(event.known)?.iter();
        let parts = paths.map(|path| {
            path.iter()
                .fold(event.body, |value, &half| self.safe(half, &[value]))
        });
        let parts = parts.collect();
        Some(self.key(index, parts))
    }

    /// A function that runs [`Self::step_list`] on events like `event`.
    fn waker(&mut self, children: &Children, mut event: Event) -> Id {
        let params = ["children", "l", "sender", "header", "body"];
        self.unit
            .function("wake", params, Inlining::Normal, |code, params| {
                let (list, header);
                [list, event.l, event.sender, header, event.body] = params;
                event.header = event.known.name().unwrap_or(header);
                code.unit.declare_body(event.body, event.known);
                code.step_list(children, list, event)
            })
    }

    /// Steps the children that the event may concern.
    fn wake(&mut self, children: &Children, parent: Frame<'_>, event: Event, outputs: Register) {
        let count = match children.choice.effect(event.known, Age::Later).count {
            Count::Zero => Count::Zero,
            _ => Count::Many,
        };
        let waker = self.waker(children, event);
        let wake_list = |code: &mut Self, list: Id, store: &dyn Fn(&mut Self, Id)| {
            let any = code.is_pair(list);
            let call = |code: &mut Self| {
                code.call(
                    waker,
                    &[list, event.l, event.sender, event.header, event.body],
                )
            };
            let result = code.choose(any, call, |_| Id::UNIT);
            let touched = code.is_pair(result);
            code.when(touched, |code| {
                let [list, more] = code.halves(result);
                code.extend(outputs, more, count);
                store(code, list);
            });
        };
        let store = |code: &mut Self, list| code.write(parent, children.list, list);
        wake_list(self, self.read(parent, children.list), &store);

        let Some(index) = &children.index else {
            return;
        };
        let wake_parked = |code: &mut Self, key: Id, list: Id| {
            wake_list(code, list, &|code, list| {
                let parked = code.read(parent, index.parked);
                let parked = code.library(&index.function("put"), &[parked, key, list]);
                code.write(parent, index.parked, parked);
            });
        };
        let any = self.any_parked(index, parent);
        self.when(any, |code| {
            let parked = code.read(parent, index.parked);
            if let Some(key) = code.key_of_event(index, event) {
                let list = code.library(&index.function("get"), &[parked, key]);
                return wake_parked(code, key, list);
            }
            let lists = code.library(&index.function("lists"), &[parked]);
            code.repeat(lists, |code, [list, _]| {
                let child = code.safe(Prim::Fst, &[list]);
                let key = code.key_of(children, index, child);
                wake_parked(code, key, list);
            });
        });
    }

    /// Gives `unit` if nothing happens, and otherwise the new list and the outputs. The new list shares
    /// all that comes after the last child that changes, and has the changed ones in front.
    fn step_list(&mut self, children: &Children, list: Id, event: Event) -> Id {
        let [zero, one] = [0, 1].map(|n| self.constant(Value::int(n)));
        // The run of unchanged children since the last change, and the one before it. That one is copied
        // only when it is known onto what.
        let [run, length, held, held_length] =
            [list, zero, Id::UNIT, zero].map(|id| self.register(id));
        let [front, outputs] = [Id::UNIT; 2].map(|id| self.register(id));
        let copy_held = |code: &mut Self, onto: Register| {
            let arguments = [held, held_length, onto].map(|register| code.get(register));
            code.library("take-onto", &arguments)
        };
        let index = children.index.as_ref();
        let guard = index.and_then(|index| Some((index.slot, self.key_of_event(index, event)?)));
        self.repeat(list, |code, [child, rest]| {
            let passed = code.get(length);
            code.assign(length, |code| code.safe(Prim::Add, &[passed, one]));
            let frame = code.unpack(&children.layout, child, Age::Later);
            let concerned = guard.map_or(Id::TRUE, |(slot, key)| {
                code.prim(Prim::Eq, &[key, code.read(frame, slot)])
            });
            code.when(concerned, |code| {
                let stepped = code.step_chosen(&children.choice, frame, event);
                code.extend(outputs, stepped.outputs, stepped.count);
                let changed = code.get(frame.changed);
                let differs = code.choose(stepped.running, |_| changed, |_| Id::TRUE);
                code.when(differs, |code| {
                    code.assign(front, |code| copy_held(code, front));
                    code.when(stepped.running, |code| {
                        let child = code.pack(frame);
                        code.prepend(child, front);
                    });
                    code.set(held, code.get(run));
                    code.set(held_length, passed);
                    code.set(run, rest);
                    code.set(length, zero);
                });
            });
        });
        let [changed, any] = [held, outputs].map(|list| self.is_pair(self.get(list)));
        let happened = self.or(changed, any);
        let result = |code: &mut Self| {
            let back = copy_held(code, run);
            let list = code.library("reverse-onto", &[code.get(front), back]);
            code.prim(Prim::Pair, &[list, code.get(outputs)])
        };
        self.choose(happened, result, |_| Id::UNIT)
    }

    pub(super) fn save_children(&mut self, children: &Children, parent: Frame<'_>) -> Id {
        let mut list = self.read(parent, children.list);
        if let Some(index) = &children.index {
            let lists = self.library(&index.function("lists"), &[self.read(parent, index.parked)]);
            list = self.library("unpark", &[lists, list]);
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
        // A class that is shared is loaded once for each place where it stands.
        for slot in children
            .index
            .iter()
            .map(|index| index.parked)
            .chain([children.list])
        {
            self.write(parent, slot, Id::UNIT);
        }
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
            code.adopt(children, [parent, frame], value);
        });
    }
}
