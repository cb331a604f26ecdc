//! What the combinators mean: starting a class here, then `step` and `snapshot`.

mod snapshot;
mod step;

use bisim_ir::Combinator;
use smallvec::SmallVec;

use crate::interpreter::Interpreter;
use crate::stop::Outcome;
use crate::value::{Class, Heap, Value};
use crate::{budget, depth};
pub use step::Event;

/// A process is immutable: a step gives a new one, which shares all that did not change.
#[derive(Clone)]
pub enum Process {
    Halted,
    Running(Heap<Running>),
}

/// A started combinator. `on-loc` and `at` never appear, since they become the process that they start.
#[derive(Clone)]
pub struct Running {
    class: Heap<Class>,
    /// The processes of its class operands.
    inputs: SmallVec<[Process; 2]>,
    /// The states of `state` and `memory`, the latest outputs under `prior`, or a machine's one state.
    held: SmallVec<[Value; 1]>,
    /// The running children of `bind`, each with the value that spawned it.
    children: Vec<(Value, Process)>,
    /// Whether `skip` has had its first step.
    has_stepped: bool,
}

impl Process {
    pub fn is_halted(&self) -> bool {
        matches!(self, Self::Halted)
    }
}

impl Running {
    fn new(class: &Heap<Class>) -> Self {
        Self {
            class: class.clone(),
            inputs: SmallVec::new(),
            held: SmallVec::new(),
            children: Vec::new(),
            has_stepped: false,
        }
    }

    fn machine(class: &Heap<Class>, state: Value) -> Self {
        Self {
            held: SmallVec::from_buf([state]),
            ..Self::new(class)
        }
    }

    /// This as a process, which has halted if its inputs say so.
    fn into_process(self) -> Process {
        use Combinator::{Bind, Compose, Once, OrElse, Par, Skip, Until};
        let halted = match self.class.combinator {
            Compose => self.inputs.iter().any(Process::is_halted),
            Par | OrElse => self.inputs.iter().all(Process::is_halted),
            Bind => self.inputs[0].is_halted() && self.children.is_empty(),
            Until | Once => self.inputs[0].is_halted(),
            Skip => self.inputs[0].is_halted() && self.has_stepped,
            _ => false,
        };
        if halted {
            return Process::Halted;
        }
        budget::allocated(
            size_of_val(&self.inputs[..])
                + size_of_val(&self.held[..])
                + size_of_val(&self.children[..]),
        );
        Process::Running(Heap::new(self))
    }
}

/// The operands that are started and stepped with `class`.
fn class_operands(class: &Class) -> impl ExactSizeIterator<Item = &Value> {
    use Combinator as C;
    let (operands, stride) = match class.combinator {
        C::Base(_) | C::From(_) | C::Output | C::OnLoc | C::At | C::Machine => (&[][..], 1),
        C::Bind | C::Once | C::Prior | C::Default | C::Skip | C::Whole => (&class.operands[..1], 1),
        C::Par | C::Until | C::OrElse => (&class.operands[..], 1),
        C::Compose => (&class.operands[1..], 1),
        C::State | C::Memory => (&class.operands[2..], 2),
    };
    operands.iter().step_by(stride)
}

/// The state in what a machine's `start` or `step` gave, or `None` if it has halted.
fn machine_state(result: &Value) -> Outcome<Option<Value>> {
    match result {
        Value::Inl(state) => Ok(Some(state.content.clone())),
        Value::Inr(_) => Ok(None),
        _ => Err(result.is_not("an injection from a machine")),
    }
}

impl Interpreter<'_> {
    /// Starts `class` at the location `here`.
    pub fn start(&mut self, class: &Value, here: &Value) -> Outcome<Process> {
        budget::work(1)?;
        depth::nested(|| self.start_class(class.as_class()?, here))
    }

    fn start_class(&mut self, class: &Heap<Class>, here: &Value) -> Outcome<Process> {
        let operands = &class.operands;
        let mut running = Running::new(class);
        match class.combinator {
            Combinator::OnLoc => {
                let chosen = self.call(&operands[0], [here])?;
                return self.start(&chosen, here);
            }
            Combinator::At if self.is_among(here, &operands[1])? => {
                return self.start(&operands[0], here);
            }
            Combinator::At => return Ok(Process::Halted),
            Combinator::State | Combinator::Memory => {
                running.held.push(self.call(&operands[0], [here])?);
            }
            Combinator::Machine => match machine_state(&self.call(&operands[0], [here])?)? {
                Some(state) => running.held.push(state),
                None => return Ok(Process::Halted),
            },
            _ => {}
        }
        for operand in class_operands(class) {
            running.inputs.push(self.start(operand, here)?);
        }
        Ok(running.into_process())
    }

    fn is_among(&self, here: &Value, locations: &Value) -> Outcome<bool> {
        let here = self.factory.key(here.clone())?;
        Ok(locations.as_bag()?.count(&here)? > 0)
    }
}
