//! What expressions mean.

use bisim_ir::{Limit, Limits, Prim};

use crate::code::{Binding, Code, Node, Place};
use crate::stop::{Outcome, Stopped, fault, reached};
use crate::value::{Captures, Class, Closure, Factory, Fields, Heap, Record, Value, pop_fields};
use crate::{budget, primitive};

/// The native stack that suffices between two checks, even in an unoptimised build.
const HEADROOM: usize = 192 << 10;

/// How much native stack is added at a time, and the work that this counts as.
const SEGMENT: usize = 16 << 20;
const SEGMENT_WORK: usize = 100;

/// The stacks may grow with the limit on depth, within these bounds, or else up to the limit on memory.
const STACK_PER_LEVEL: u64 = 5 << 10;
const MIN_STACK: u64 = 1 << 30;
const MAX_STACK: u64 = 4 << 30;

/// Evaluates within one budget: for a step, a snapshot, or linking and starting.
pub struct Interpreter<'a> {
    code: &'a Code,
    pub factory: &'a Factory,
    /// Laid out as [`crate::code`] says.
    stack: Vec<Value>,
    depth_left: u32,
    /// The bytes that `stack` and added native stack may take. One level of depth can need any
    /// amount of either, so the limit on depth does not bound them.
    stack_room: usize,
}

impl<'a> Interpreter<'a> {
    /// Starts a new budget. `stack` is empty, or holds the globals and constants of a linked program.
    pub fn new(code: &'a Code, factory: &'a Factory, stack: Vec<Value>, limits: Limits) -> Self {
        budget::reset(limits);
        let for_depth = (u64::from(limits.depth) * STACK_PER_LEVEL).clamp(MIN_STACK, MAX_STACK);
        let stack_room = for_depth.max(limits.memory);
        Self {
            code,
            factory,
            stack,
            depth_left: limits.depth,
            stack_room: stack_room.try_into().unwrap_or(usize::MAX),
        }
    }

    /// Gives the stack back, without the frames that a stop has left on it.
    pub fn into_stack(mut self) -> Vec<Value> {
        let statics = self.code.globals.len() + self.code.constants.len();
        self.stack.truncate(statics);
        self.stack
    }

    /// Decodes the constants, evaluates the globals in order, and gives the value of `main`.
    pub fn link(&mut self) -> Outcome<Value> {
        let code = self.code;
        self.stack.resize(code.globals.len(), Value::Unit);
        for constant in &code.constants {
            self.stack.push(self.factory.decode(constant.bytes())?);
        }
        for (index, &function) in code.globals.iter().enumerate() {
            let function = Closure::value(function, Captures::Own(Fields::new()));
            self.stack[index] = self.call(&function, [])?;
        }
        Ok(self.stack[code.globals.len() - 1].clone())
    }

    pub fn call<'v>(
        &mut self,
        function: &Value,
        arguments: impl IntoIterator<Item = &'v Value>,
    ) -> Outcome<Value> {
        let frame = self.stack.len();
        self.stack.push(function.clone());
        self.stack.extend(arguments.into_iter().cloned());
        self.enter(frame)
    }

    /// Runs `inner` one level deeper: in a call, or in a nested process.
    #[inline]
    pub fn nested<T>(&mut self, inner: impl FnOnce(&mut Self) -> Outcome<T>) -> Outcome<T> {
        if self.depth_left == 0 {
            return Err(reached(Limit::Depth));
        }
        self.depth_left -= 1;
        let result = self.with_headroom(inner);
        self.depth_left += 1;
        result
    }

    #[inline]
    fn with_headroom<T>(&mut self, inner: impl FnOnce(&mut Self) -> Outcome<T>) -> Outcome<T> {
        if size_of_val(&self.stack[..]) + SEGMENT > self.stack_room {
            Err(reached(Limit::Memory))
        } else if stacker::remaining_stack().is_some_and(|left| left > HEADROOM) {
            inner(self)
        } else {
            self.on_new_segment(inner)
        }
    }

    #[cold]
    #[inline(never)]
    fn on_new_segment<T>(&mut self, inner: impl FnOnce(&mut Self) -> Outcome<T>) -> Outcome<T> {
        budget::work(SEGMENT_WORK)?;
        self.stack_room -= SEGMENT;
        let result = stacker::grow(SEGMENT, || inner(self));
        self.stack_room += SEGMENT;
        result
    }

    /// Evaluates `node` in the frame that starts at `frame`. Tail positions go round the loop.
    fn eval(&mut self, mut node: &'a Node, frame: usize) -> Outcome<Value> {
        let height = self.stack.len();
        let result = loop {
            node = match node {
                Node::Let(bindings, body) => {
                    for binding in bindings {
                        self.bind(binding, frame)?;
                    }
                    body
                }
                Node::If(parts) => {
                    let [condition, then, otherwise] = &**parts;
                    match self.operand(condition, frame)?.as_bool()? {
                        true => then,
                        false => otherwise,
                    }
                }
                Node::Case(parts) => {
                    let [subject, left, right] = &**parts;
                    let (contents, arm) = match &self.operand(subject, frame)? {
                        Value::Inl(inner) => (inner.content.clone(), left),
                        Value::Inr(inner) => (inner.content.clone(), right),
                        other => return Err(other.is_not("an injection")),
                    };
                    self.stack.push(contents);
                    arm
                }
                Node::Jump {
                    join,
                    slot,
                    arguments,
                } => {
                    budget::work(1)?;
                    self.replace_from(frame + *slot as usize, arguments, frame)?;
                    &self.code.joins[*join as usize]
                }
                Node::TailCall(operands) => {
                    self.replace_from(frame, operands, frame)?;
                    self.body(frame)?
                }
                Node::Call(operands) => {
                    let callee = self.push_all(operands, frame)?;
                    break self.enter(callee);
                }
                Node::Read(place) => break Ok(self.read(*place, frame).clone()),
                Node::Sibling(id) => break Ok(self.closure(frame).sibling(*id)),
                Node::Unary(prim, a) => break self.unary(*prim, a, frame),
                Node::Binary(prim, operands) => break self.binary(*prim, operands, frame),
                Node::MapPut(operands) => break self.map_put(operands, frame),
                Node::Lambda(id, captured) => {
                    break self.construct(captured, frame, |values| {
                        Closure::value(*id, Captures::Own(values))
                    });
                }
                Node::Record(tag, fields) => {
                    break self.construct(fields, frame, |fields| {
                        Value::Record(Heap::new(Record { tag: *tag, fields }))
                    });
                }
                Node::Class(combinator, operands) => {
                    break self.construct(operands, frame, |operands| {
                        let combinator = (**combinator).clone();
                        Value::Class(Heap::new(Class {
                            combinator,
                            operands,
                        }))
                    });
                }
                Node::Fault(reason) => return Err(fault(reason)),
                Node::Deep(inner) => break self.with_headroom(|this| this.eval(inner, frame)),
            };
        };
        if self.stack.len() > height {
            self.stack.truncate(height);
        }
        result
    }

    /// As `eval`, with a short cut for the operands that have no tail positions to go round.
    #[inline]
    fn operand(&mut self, node: &'a Node, frame: usize) -> Outcome<Value> {
        match node {
            Node::Read(place) => Ok(self.read(*place, frame).clone()),
            Node::Unary(prim, a) => self.unary(*prim, a, frame),
            Node::Binary(prim, operands) => self.binary(*prim, operands, frame),
            _ => self.eval(node, frame),
        }
    }

    #[inline]
    fn read(&self, place: Place, frame: usize) -> &Value {
        match place {
            Place::Static(index) => &self.stack[index as usize],
            Place::Local(slot) => &self.stack[frame + slot as usize],
            Place::Captured(index) => &self.closure(frame).captured()[index as usize],
        }
    }

    #[inline]
    fn closure(&self, frame: usize) -> &Heap<Closure> {
        match &self.stack[frame] {
            Value::Function(closure) => closure,
            _ => unreachable!("a frame starts with its function"),
        }
    }

    /// A primitive only borrows its operands, so a variable is read where it lies.
    #[inline(never)]
    fn unary(&mut self, prim: Prim, a: &'a Node, frame: usize) -> Outcome<Value> {
        match a {
            Node::Read(a) => primitive::unary(self.factory, prim, self.read(*a, frame)),
            _ => primitive::unary(self.factory, prim, &self.operand(a, frame)?),
        }
    }

    #[inline(never)]
    fn binary(&mut self, prim: Prim, operands: &'a [Node; 2], frame: usize) -> Outcome<Value> {
        let (computed_a, computed_b);
        let (a, b) = match operands {
            [Node::Read(a), Node::Read(b)] => (self.read(*a, frame), self.read(*b, frame)),
            [Node::Read(a), b] => {
                computed_b = self.operand(b, frame)?;
                (self.read(*a, frame), &computed_b)
            }
            [a, Node::Read(b)] => {
                computed_a = self.operand(a, frame)?;
                (&computed_a, self.read(*b, frame))
            }
            [a, b] => {
                computed_a = self.operand(a, frame)?;
                computed_b = self.operand(b, frame)?;
                (&computed_a, &computed_b)
            }
        };
        primitive::binary(self.factory, prim, a, b)
    }

    #[inline]
    fn bind(&mut self, binding: &'a Binding, frame: usize) -> Outcome<()> {
        match binding {
            Binding::Value(node) => {
                let value = self.operand(node, frame)?;
                self.stack.push(value);
            }
            Binding::Rec(ids, captured) => {
                let shared = self.construct(captured, frame, Heap::new)?;
                let function = |id: &_| Closure::value(*id, Captures::Shared(shared.clone()));
                self.stack.extend(ids.iter().map(function));
            }
        }
        Ok(())
    }

    /// Evaluates `operands` onto the stack, and gives the index of the first.
    #[inline]
    fn push_all(&mut self, operands: &'a [Node], frame: usize) -> Outcome<usize> {
        let first = self.stack.len();
        for operand in operands {
            let value = self.operand(operand, frame)?;
            self.stack.push(value);
        }
        Ok(first)
    }

    /// Evaluates `operands`, and then puts them in place of everything from `start` up.
    fn replace_from(&mut self, start: usize, operands: &'a [Node], frame: usize) -> Outcome<()> {
        let first = self.push_all(operands, frame)?;
        for offset in 0..operands.len() {
            self.stack.swap(start + offset, first + offset);
        }
        self.stack.truncate(start + operands.len());
        Ok(())
    }

    /// Makes something that holds the values of `operands`.
    #[inline(never)]
    fn construct<T>(
        &mut self,
        operands: &'a [Node],
        frame: usize,
        make: impl FnOnce(Fields) -> T,
    ) -> Outcome<T> {
        let first = self.push_all(operands, frame)?;
        Ok(make(pop_fields(&mut self.stack, first)))
    }

    #[inline(never)]
    fn map_put(&mut self, [map, key, value]: &'a [Node; 3], frame: usize) -> Outcome<Value> {
        let map = self.operand(map, frame)?;
        let key = self.operand(key, frame)?;
        let value = self.operand(value, frame)?;
        primitive::map_put(self.factory, &map, key, value)
    }

    /// Makes the call whose function and arguments lie on top of the stack, from `frame` up.
    #[inline]
    fn enter(&mut self, frame: usize) -> Outcome<Value> {
        let body = self.body(frame)?;
        let result = self.nested(|this| this.eval(body, frame));
        self.stack.truncate(frame);
        result
    }

    /// Checks that call, and gives the code to run.
    #[inline]
    fn body(&self, frame: usize) -> Outcome<&'a Node> {
        budget::work(1)?;
        let Value::Function(closure) = &self.stack[frame] else {
            return Err(self.stack[frame].is_not("a function"));
        };
        let function = &self.code.functions[closure.function as usize];
        let (arity, given) = (function.arity, self.stack.len() - frame - 1);
        if arity != given {
            return Err(wrong_arity(arity, given));
        }
        Ok(&function.body)
    }
}

#[cold]
fn wrong_arity(arity: usize, given: usize) -> Stopped {
    fault(format_args!(
        "a function that takes {arity} argument(s) was given {given}"
    ))
}
