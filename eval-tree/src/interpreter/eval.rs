//! What expressions mean.
//!
//! `walk` follows tail positions, `borrow` gives what a variable can hold, `test` gives truth values,
//! and `make` gives new values. Each of the four takes any node, and hands on those of the others.
//! Inlining is forced only in release builds, since elsewhere it takes much stack.

use std::ops::Range;

use bisim_ir::Prim;

use super::{Frame, Task, callee};
use crate::code::{Bindings, Call, FunctionId, Node, Slot};
use crate::stop::{Outcome, fault};
use crate::value::{Captures, Class, Closure, Fields, Heap, Record, Value, fill, integer, order};
use crate::{budget, depth, primitive};

impl<'a> Frame<'a> {
    /// Evaluates `node`. Tail positions go round the loop, so they take no stack.
    pub(super) fn walk(&mut self, mut node: &'a Node) -> Outcome<&'a Value> {
        loop {
            node = match node {
                Node::Let(bindings, body) => {
                    self.bind(bindings)?;
                    body
                }
                Node::If(parts) => {
                    let [condition, then, otherwise] = &**parts;
                    match self.test(condition)? {
                        true => then,
                        false => otherwise,
                    }
                }
                Node::Case(slot, parts) => {
                    let [subject, left, right] = &**parts;
                    let (contents, arm) = match self.operand(subject)? {
                        Value::Inl(inner) => (&inner.content, left),
                        Value::Inr(inner) => (&inner.content, right),
                        other => return Err(other.is_not("an injection")),
                    };
                    self.slots[*slot] = contents;
                    arm
                }
                Node::Jump(bindings, body) => {
                    self.bind(bindings)?;
                    &self.code.bodies[*body]
                }
                Node::Repeat(round) => {
                    budget::work(1)?;
                    self.bind(&round.bindings)?;
                    if self.is_cluttered() {
                        return self.repeat_in_new_frame(round);
                    }
                    &self.code.bodies[round.body]
                }
                Node::TailCall(call) => {
                    let operands = self.prepare(call)?;
                    let function = callee(self.code, &self.slots[operands.clone()], call.sibling)?;
                    if function.slots > self.slots.len() {
                        // Sizes at least double, so no chain of tail calls leaves many frames behind.
                        return self.delegate(Task::of(function), operands);
                    }
                    self.slots.copy_within(operands, 0);
                    if self.is_cluttered() {
                        return Ok(self.move_out(function.body, 1 + function.arity));
                    }
                    &self.code.bodies[function.body]
                }
                Node::Fault(reason) => return Err(fault(reason)),
                Node::Deep(inner) => return self.walk_with_headroom(inner),
                _ => return self.operand(node),
            };
        }
    }

    #[cold]
    fn walk_with_headroom(&mut self, node: &'a Node) -> Outcome<&'a Value> {
        depth::with_headroom(|| self.walk(node))
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn bind(&mut self, bindings: &'a Bindings) -> Outcome<()> {
        for (slot, value) in bindings {
            self.slots[*slot] = self.borrow(value)?;
        }
        Ok(())
    }

    /// Evaluates `node`, which must give a Boolean.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn test(&mut self, node: &'a Node) -> Outcome<bool> {
        match node {
            Node::Is(kind, value) => Ok(self.operand(value)?.kind() == Some(*kind)),
            Node::Eq(operands) => {
                let (a, b) = self.both(operands)?;
                order::equal(a, b)
            }
            Node::Lt(operands) => {
                let (a, b) = self.both(operands)?;
                Ok(integer::compare(a, b)?.is_lt())
            }
            Node::Le(operands) => {
                let (a, b) = self.both(operands)?;
                Ok(integer::compare(a, b)?.is_le())
            }
            _ => self.operand(node)?.as_bool(),
        }
    }

    #[inline(never)]
    fn test_apart(&mut self, node: &'a Node) -> Outcome<bool> {
        self.test(node)
    }

    /// Evaluates `node` to a value that lasts as long as the frame.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn borrow(&mut self, node: &'a Node) -> Outcome<&'a Value> {
        Ok(match node {
            Node::Local(slot) => self.slots[*slot],
            Node::Static(index) => &self.statics[*index],
            Node::Captured(index) => &self.slots[0].as_function()?.captured()[*index],
            Node::Fst(pair) => &self.operand(pair)?.as_pair()?.0,
            Node::Snd(pair) => &self.operand(pair)?.as_pair()?.1,
            Node::Field(shape, index, record) => {
                &self.operand(record)?.as_record(*shape)?[usize::from(*index)]
            }
            Node::Is(..) | Node::Eq(..) | Node::Lt(..) | Node::Le(..) => {
                match self.test_apart(node)? {
                    true => &Value::True,
                    false => &Value::False,
                }
            }
            Node::Add(operands) => {
                let (a, b) = self.both(operands)?;
                self.shelf.keep(integer::add(a, b)?)
            }
            Node::Sub(operands) => {
                let (a, b) = self.both(operands)?;
                self.shelf.keep(integer::sub(a, b)?)
            }
            Node::Pair(..)
            | Node::Unary(..)
            | Node::Binary(..)
            | Node::MapPut(..)
            | Node::Record(..)
            | Node::Class(..)
            | Node::Lambda(..)
            | Node::Rec(..)
            | Node::Sibling(..)
            | Node::Call(..) => {
                let value = self.make(node)?;
                self.shelf.keep(value)
            }
            Node::Let(..)
            | Node::If(..)
            | Node::Case(..)
            | Node::Jump(..)
            | Node::Repeat(..)
            | Node::TailCall(..)
            | Node::Fault(..)
            | Node::Deep(..) => self.walk(node)?,
        })
    }

    /// As `borrow`. Most operands are variables or constants, and those take no native call.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn operand(&mut self, node: &'a Node) -> Outcome<&'a Value> {
        match node {
            Node::Local(slot) => Ok(self.slots[*slot]),
            Node::Static(index) => Ok(&self.statics[*index]),
            _ => self.borrow_apart(node),
        }
    }

    #[inline(never)]
    fn borrow_apart(&mut self, node: &'a Node) -> Outcome<&'a Value> {
        self.borrow(node)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn both(&mut self, [a, b]: &'a [Node; 2]) -> Outcome<(&'a Value, &'a Value)> {
        Ok((self.operand(a)?, self.operand(b)?))
    }

    /// Evaluates `node` to a value that the caller owns. Its arms stay apart, so it needs no stack.
    #[inline(never)]
    fn make(&mut self, node: &'a Node) -> Outcome<Value> {
        match node {
            Node::Pair(halves) => self.pair(halves),
            Node::Unary(prim, a) => self.unary(*prim, a),
            Node::Binary(prim, operands) => self.binary(*prim, operands),
            Node::MapPut(operands) => self.map_put(operands),
            Node::Record(tag, fields) => self.record(*tag, fields),
            Node::Class(combinator, operands) => self.construct(operands, |operands| {
                let combinator = (**combinator).clone();
                Value::Class(Heap::new(Class {
                    combinator,
                    operands,
                }))
            }),
            Node::Lambda(id, captured) => self.construct(captured, |values| {
                Closure::value(*id, Captures::Own(values))
            }),
            Node::Rec(id, captured) => self.construct(captured, |values| {
                Closure::value(*id, Captures::Shared(Heap::new(values)))
            }),
            Node::Sibling(slot, id) => self.sibling(*slot, *id),
            Node::Call(call) => self.call(call),
            _ => self.copy(node),
        }
    }

    /// As `make`, with the short cut of `operand`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn part(&mut self, node: &'a Node) -> Outcome<Value> {
        match node {
            Node::Local(_) | Node::Static(_) => Ok(self.operand(node)?.clone()),
            _ => self.make(node),
        }
    }

    #[inline(never)]
    fn pair(&mut self, [first, second]: &'a [Node; 2]) -> Outcome<Value> {
        Ok(Value::pair(self.part(first)?, self.part(second)?))
    }

    #[inline(never)]
    fn copy(&mut self, node: &'a Node) -> Outcome<Value> {
        Ok(self.borrow(node)?.clone())
    }

    #[inline(never)]
    fn unary(&mut self, prim: Prim, a: &'a Node) -> Outcome<Value> {
        primitive::unary(self.factory, prim, self.operand(a)?)
    }

    #[inline(never)]
    fn binary(&mut self, prim: Prim, operands: &'a [Node; 2]) -> Outcome<Value> {
        let (a, b) = self.both(operands)?;
        primitive::binary(self.factory, prim, a, b)
    }

    #[inline(never)]
    fn map_put(&mut self, [map, key, value]: &'a [Node; 3]) -> Outcome<Value> {
        let (map, key, value) = (self.operand(map)?, self.part(key)?, self.part(value)?);
        primitive::map_put(self.factory, map, key, value)
    }

    #[inline(never)]
    fn sibling(&self, slot: Slot, id: FunctionId) -> Outcome<Value> {
        Ok(self.slots[slot].as_function()?.sibling(id))
    }

    #[inline(never)]
    fn call(&mut self, call: &'a Call) -> Outcome<Value> {
        let operands = self.prepare(call)?;
        let (mut interpreter, operands) = self.for_call(operands);
        let function = callee(interpreter.code, operands, call.sibling)?;
        interpreter.enter(Task::of(function), operands)
    }

    /// Fills the record where it lies, since it is too large to move cheaply.
    #[inline(never)]
    fn record(&mut self, tag: u16, parts: &'a [Node]) -> Outcome<Value> {
        let fields = Fields::new();
        let mut record = Heap::new(Record { tag, fields });
        let fields = &mut record.unique().expect("it is new").fields;
        fill(fields, parts, |part| self.part(part))?;
        Ok(Value::Record(record))
    }

    /// Makes something that holds the values of `parts`.
    #[inline(never)]
    fn construct(
        &mut self,
        parts: &'a [Node],
        make: impl FnOnce(Fields) -> Value,
    ) -> Outcome<Value> {
        let mut fields = Fields::new();
        fill(&mut fields, parts, |part| self.part(part))?;
        Ok(make(fields))
    }

    /// Evaluates the operands of `call` into free slots, and gives those.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn prepare(&mut self, call: &'a Call) -> Outcome<Range<Slot>> {
        let mut slots = call.first..call.first;
        for operand in &call.operands {
            self.slots[slots.end] = self.operand(operand)?;
            slots.end += 1;
        }
        Ok(slots)
    }
}
