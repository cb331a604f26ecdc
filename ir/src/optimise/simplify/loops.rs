//! Loops. One over a short list that is known is unrolled. Any other keeps as parameters only what
//! changes, with pairs taken apart.

use super::flow::Rest;
use super::{Activation, Simplifier};
use crate::optimise::graph::{End, Function, Id, Ids, Op};
use crate::{Kind, Prim};

/// The longest list, and the most code, that a loop is unrolled for.
const MAX_UNROLLED_ROUNDS: usize = 16;
const MAX_UNROLLED_SIZE: usize = 400;

/// How a loop carries one of its old parameters.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Carry {
    Unchanged,
    Whole,
    Halves,
}

impl Simplifier<'_> {
    /// Writes the loop of the old blocks from `head` up to `after`.
    pub(super) fn repeat(&mut self, activation: &mut Activation, head: usize, after: usize) {
        let function = activation.function.clone();
        let rest = Rest::of(&function, head);
        let copying = activation.copying;
        let mut rounds_left = MAX_UNROLLED_ROUNDS + 1;
        while !activation.arrivals[head].is_empty() {
            let values = self.merge(std::mem::take(&mut activation.arrivals[head]));
            match self.rounds_to_unroll(&function, head, after, &values) {
                Some(rounds) if rounds < rounds_left => {
                    rounds_left = rounds;
                    activation.copying = true;
                    self.progress = true;
                    self.define_all(activation, rest.params, &values);
                    self.proceed(activation, rest);
                    self.region(activation, head + 1, after);
                }
                _ => self.keep_loop(activation, head, after, &values),
            }
        }
        activation.copying = copying;
    }

    /// How many more rounds the loop takes from `values`, if that is known and they are worth writing out.
    fn rounds_to_unroll(
        &mut self,
        function: &Function,
        head: usize,
        after: usize,
        values: &[Id],
    ) -> Option<usize> {
        let rest = Rest::of(function, head);
        let &End::If(condition, [yes, no]) = rest.end else {
            return None;
        };
        let next = if self.foresee(rest, self.current, values)? {
            yes
        } else {
            no
        };
        if !(head..after).contains(&next) {
            return Some(0);
        }
        let (Prim::Is(Kind::Pair | Kind::Unit), &[list]) = self.graph.prim(condition)? else {
            return None;
        };
        let rounds = self.length(values[rest.params.iter().position(|&param| param == list)?])?;
        let blocks = function.blocks[head..after].iter();
        let size: usize = blocks
            .map(|block| 1 + self.size_of(&block.statements))
            .sum();
        (rounds * size <= MAX_UNROLLED_SIZE && self.budget.copy(size)).then_some(rounds)
    }

    fn length(&mut self, mut list: Id) -> Option<usize> {
        for length in 0..=MAX_UNROLLED_ROUNDS {
            if list == Id::UNIT {
                return Some(length);
            }
            list = self.graph.halves(list)?[1];
        }
        None
    }

    fn keep_loop(
        &mut self,
        activation: &mut Activation,
        head: usize,
        after: usize,
        initial: &[Id],
    ) {
        let function = activation.function.clone();
        let rest = Rest::of(&function, head);
        let carries: Vec<Carry> = (0..initial.len())
            .map(|position| self.carry(&function, head, position, initial[position]))
            .collect();
        let new_head = self.drafts.add(&[self.current]);
        self.go_round(new_head, &carries, initial);
        self.current = new_head;
        for ((&old, &initial), carry) in rest.params.iter().zip(initial).zip(&carries) {
            let mut param = || {
                let param = self.graph.variable_like(old);
                self.drafts.blocks[new_head].params.push(param);
                param
            };
            let value = match carry {
                Carry::Unchanged => initial,
                Carry::Whole => param(),
                Carry::Halves => {
                    let halves = [param(), param()];
                    self.progress = true;
                    self.emit(Op::new(Prim::Pair, &halves))
                }
            };
            self.define(activation, old, value);
        }
        self.proceed(activation, rest);
        self.region(activation, head + 1, after);
        for edge in std::mem::take(&mut activation.arrivals[head]) {
            self.current = edge.from;
            self.go_round(new_head, &carries, &edge.values);
        }
    }

    fn carry(&mut self, function: &Function, head: usize, position: usize, initial: Id) -> Carry {
        let block = &function.blocks[head];
        let param = block.params[position];
        let closing = block.sources.iter().filter(|&&source| source >= head);
        let next = closing.map(|&source| function.blocks[source].end.operands()[position]);
        let changed: Ids = next.filter(|&next| next != param).collect();
        let is_taken_apart = |id| matches!(self.graph.prim(id), Some((Prim::Fst | Prim::Snd, &[pair])) if pair == param);
        let nearby = function.blocks[head..]
            .iter()
            .flat_map(|block| block.defined());
        if changed.is_empty() {
            Carry::Unchanged
        } else if changed
            .iter()
            .all(|&next| matches!(self.graph.prim(next), Some((Prim::Pair, _))))
            && nearby.take(MAX_UNROLLED_SIZE).any(is_taken_apart)
            && self.graph.halves(initial).is_some()
        {
            Carry::Halves
        } else {
            Carry::Whole
        }
    }

    fn go_round(&mut self, head: usize, carries: &[Carry], values: &[Id]) {
        let mut arguments = Ids::new();
        for (carry, &value) in carries.iter().zip(values) {
            match carry {
                Carry::Unchanged => {}
                Carry::Whole => arguments.push(value),
                Carry::Halves => arguments
                    .extend([Prim::Fst, Prim::Snd].map(|half| self.emit(Op::new(half, &[value])))),
            }
        }
        self.close(self.current, End::Jump(head, arguments));
    }
}
