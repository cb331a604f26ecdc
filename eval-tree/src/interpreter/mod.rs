//! Linking and calls. What the expressions in a call mean is in `eval`.
//!
//! Variables only borrow their values, so binding one counts no references. That is possible
//! because values are immutable, and each has an owner that outlasts the frame: the statics, a
//! caller, or the frame's own [`Shelf`].

mod eval;
mod shelf;

use std::mem;
use std::ops::Range;

use smallvec::SmallVec;

use crate::code::{BodyId, Code, Function, FunctionId, Repeat, Slot};
use crate::stop::{Outcome, Stopped, fault};
use crate::value::{Captures, Closure, Factory, Fields, Value};
use crate::{budget, depth};
use shelf::Shelf;

/// Frames of these two sizes lie on the native stack. Any other size is a larger power of two.
const SMALL_FRAME: usize = 16;
const MEDIUM_FRAME: usize = 64;

/// Once a loop has made this many more values than its frame has slots, it moves to a new frame.
const CLUTTER: usize = 64;

/// Calls the functions of one program.
pub struct Interpreter<'a> {
    pub code: &'a Code,
    pub factory: &'a Factory,
    pub statics: &'a [Value],
    /// Places for the shelves of calls. They hold the unit while they are free.
    pub spare: &'a mut [Value],
}

/// What a new frame is to evaluate: a function, or the rest of a loop.
#[derive(Clone, Copy)]
struct Task {
    body: BodyId,
    /// The fewest slots that will do.
    slots: usize,
    /// How many operands lie around the body in its function.
    nesting: u32,
}

impl Task {
    fn of(function: &Function) -> Self {
        Self {
            body: function.body,
            slots: function.slots,
            nesting: 0,
        }
    }
}

/// A task under way.
struct Frame<'a> {
    code: &'a Code,
    factory: &'a Factory,
    statics: &'a [Value],
    slots: &'a mut [&'a Value],
    shelf: Shelf<'a>,
    /// That of the task.
    nesting: u32,
    /// If this is set when the evaluation returns, the task is not over.
    moving: &'a mut Option<Move>,
}

/// How a task goes on in a new frame, which leaves the garbage of a loop behind.
struct Move {
    body: BodyId,
    /// The values of the first slots.
    values: Vec<Value>,
}

/// Decodes the constants and evaluates the globals in order. Gives the statics.
pub fn link(code: &Code, factory: &Factory, spare: &mut [Value]) -> Outcome<Vec<Value>> {
    let mut statics = vec![Value::Unit; code.globals.len()];
    for constant in &code.constants {
        statics.push(factory.decode(constant.bytes())?);
    }
    for (index, &function) in code.globals.iter().enumerate() {
        let mut interpreter = Interpreter {
            code,
            factory,
            statics: &statics,
            spare,
        };
        let function = Closure::value(function, Captures::Own(Fields::new()));
        statics[index] = interpreter.call(&function, [])?;
    }
    Ok(statics)
}

impl<'a> Interpreter<'a> {
    /// The value of `main`, which is the last global.
    pub fn main(&self) -> &'a Value {
        &self.statics[self.code.globals.len() - 1]
    }

    /// A call from a combinator or from linking.
    pub fn call<'v>(
        &mut self,
        function: &'v Value,
        arguments: impl IntoIterator<Item = &'v Value>,
    ) -> Outcome<Value> {
        let mut operands = SmallVec::<[&Value; 8]>::new();
        operands.push(function);
        for argument in arguments {
            operands.push(argument);
        }
        // Such a function often only chooses a larger one to go on with.
        let mut task = Task::of(callee(self.code, &operands, None)?);
        task.slots = task.slots.max(MEDIUM_FRAME);
        self.enter(task, &operands)
    }

    #[inline(always)]
    fn enter(&mut self, task: Task, operands: &[&Value]) -> Outcome<Value> {
        depth::nested(|| self.run(task, operands))
    }

    /// Runs `task` in a new frame that starts with `values`, and in those to which it moves.
    #[inline]
    fn run(&mut self, mut task: Task, values: &[&Value]) -> Outcome<Value> {
        let mut moving = None;
        let mut result = self.in_frame(&task, values, &mut moving)?;
        while let Some(next) = moving.take() {
            let values: Vec<_> = next.values.iter().collect();
            task.body = next.body;
            result = self.in_frame(&task, &values, &mut moving)?;
        }
        Ok(result)
    }

    #[inline]
    fn in_frame(
        &mut self,
        task: &Task,
        values: &[&Value],
        moving: &mut Option<Move>,
    ) -> Outcome<Value> {
        if task.slots <= SMALL_FRAME {
            self.in_slots::<SMALL_FRAME>(task, values, moving)
        } else if task.slots <= MEDIUM_FRAME {
            self.in_slots::<MEDIUM_FRAME>(task, values, moving)
        } else {
            budget::work(task.slots / MEDIUM_FRAME)?;
            let bytes = task.slots.next_power_of_two() * size_of::<&Value>();
            depth::occupying(bytes, || self.in_slots::<0>(task, values, moving))
        }
    }

    /// The frame has `ON_STACK` slots on the native stack, or if that is 0, has them on the heap.
    #[inline(never)]
    fn in_slots<const ON_STACK: usize>(
        &mut self,
        task: &Task,
        values: &[&Value],
        moving: &mut Option<Move>,
    ) -> Outcome<Value> {
        let slots = match ON_STACK {
            0 => &mut vec![&Value::Unit; task.slots.next_power_of_two()][..],
            _ => &mut [&Value::Unit; ON_STACK],
        };
        slots[..values.len()].copy_from_slice(values);
        let mut annex = None;
        let mut frame = Frame {
            code: self.code,
            factory: self.factory,
            statics: self.statics,
            slots,
            shelf: Shelf::new(self.spare, &mut annex),
            nesting: task.nesting,
            moving,
        };
        let result = frame.walk(&self.code.bodies[task.body]).cloned();
        let used = frame.shelf.len().min(self.spare.len());
        for place in &mut self.spare[..used] {
            mem::take(place).discard();
        }
        result
    }
}

impl<'a> Frame<'a> {
    /// The interpreter for a call from here, and the values in the slots `operands`.
    #[inline]
    fn for_call(&mut self, operands: Range<Slot>) -> (Interpreter<'_>, &[&'a Value]) {
        let interpreter = Interpreter {
            code: self.code,
            factory: self.factory,
            statics: self.statics,
            spare: self.shelf.spare(),
        };
        (interpreter, &self.slots[operands])
    }

    /// Runs `task` in a frame on top of this, which starts with the values in the slots `operands`.
    /// That does not count as depth.
    #[inline(never)]
    fn delegate(&mut self, task: Task, operands: Range<Slot>) -> Outcome<&'a Value> {
        let (mut interpreter, operands) = self.for_call(operands);
        let result = depth::with_headroom(|| interpreter.run(task, operands))?;
        Ok(self.shelf.keep(result))
    }

    #[inline]
    fn is_cluttered(&self) -> bool {
        self.shelf.len() > self.slots.len() + CLUTTER
    }

    /// Goes on with a loop where its garbage can be freed. If the loop is only an operand, this
    /// frame has more to do afterwards, and stays.
    #[cold]
    fn repeat_in_new_frame(&mut self, round: &Repeat) -> Outcome<&'a Value> {
        if round.nesting == self.nesting {
            return Ok(self.move_out(round.body, round.live));
        }
        let task = Task {
            body: round.body,
            slots: self.slots.len(),
            nesting: round.nesting,
        };
        self.delegate(task, 0..round.live)
    }

    /// Ends this frame, from a tail position of its task. That goes on with `body`, in a frame that
    /// starts with the `live` first slots of this one. What this gives is ignored.
    #[cold]
    fn move_out(&mut self, body: BodyId, live: usize) -> &'a Value {
        let values = self.slots[..live].iter().copied().cloned();
        let values = values.collect();
        *self.moving = Some(Move { body, values });
        &Value::Unit
    }
}

/// Checks a call of the first of `operands`, or else of its `sibling`, and gives the function to run.
#[inline(always)]
fn callee<'a>(
    code: &'a Code,
    operands: &[&Value],
    sibling: Option<FunctionId>,
) -> Outcome<&'a Function> {
    budget::work(1)?;
    let closure = operands[0].as_function()?;
    let function = &code.functions[sibling.unwrap_or(closure.function)];
    match operands.len() - 1 {
        given if given == function.arity => Ok(function),
        given => Err(wrong_arity(function.arity, given)),
    }
}

#[cold]
fn wrong_arity(arity: usize, given: usize) -> Stopped {
    fault(format_args!(
        "a function that takes {arity} argument(s) was given {given}"
    ))
}
