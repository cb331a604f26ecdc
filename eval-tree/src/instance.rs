//! The boundary with the host: bytes in, bytes out, and a fresh budget for each request.

use std::mem;
use std::sync::Arc;

use bisim_ir::{self as ir, Executable, Limits, Options, Stop, ValueRef};

use crate::code::Code;
use crate::interpreter::Interpreter;
use crate::process::{Event, Process};
use crate::stop::{Outcome, Stopped, fault};
use crate::value::{Factory, Value, codec};

/// The spare slots that buffers keep between steps, so that one deep step pins no memory.
const SPARE_SLOTS: usize = 4096;

/// A program that is ready to be linked.
pub struct Resolved {
    pub code: Arc<Code>,
    pub options: Options,
}

impl Resolved {
    /// Links the program, and makes a process from `main` and the location.
    fn launch(
        &self,
        location: &str,
        make: impl FnOnce(&mut Interpreter<'_>, &Value, &Value) -> Outcome<Process>,
    ) -> Result<Box<dyn ir::Process>, Stop> {
        let mut runtime = Runtime {
            code: self.code.clone(),
            factory: Factory::new(self.options),
            stack: Vec::new(),
        };
        let limits = self.options.limits;
        let here = Value::Loc(runtime.factory.name(location));
        let main = runtime.run(limits.between_steps(), |interpreter| interpreter.link())?;
        let process = runtime.run(limits.between_steps(), |i| make(i, &main, &here))?;
        Ok(Box::new(Instance {
            runtime,
            limits,
            here,
            process,
            messages: Vec::new(),
        }))
    }
}

impl Executable for Resolved {
    fn start(&self, location: &str) -> Result<Box<dyn ir::Process>, Stop> {
        self.launch(location, |interpreter, main, here| {
            interpreter.start(main, here)
        })
    }

    fn restore(&self, location: &str, bytes: ValueRef<'_>) -> Result<Box<dyn ir::Process>, Stop> {
        self.launch(location, |interpreter, main, here| {
            let snapshot = interpreter.factory.decode(bytes.bytes())?;
            interpreter.restore(main, here, &snapshot)
        })
    }
}

/// What an interpreter works with.
struct Runtime {
    code: Arc<Code>,
    factory: Factory,
    /// The globals and the constants.
    stack: Vec<Value>,
}

impl Runtime {
    fn run<T>(
        &mut self,
        limits: Limits,
        job: impl FnOnce(&mut Interpreter<'_>) -> Outcome<T>,
    ) -> Result<T, Stop> {
        let stack = mem::take(&mut self.stack);
        let mut interpreter = Interpreter::new(&self.code, &self.factory, stack, limits);
        let result = job(&mut interpreter);
        self.stack = interpreter.into_stack();
        self.stack.shrink_to(2 * self.stack.len() + SPARE_SLOTS);
        result.map_err(Stopped::into_reason)
    }
}

/// A linked program and its process at one location.
struct Instance {
    runtime: Runtime,
    limits: Limits,
    here: Value,
    process: Process,
    /// The outputs of the step under way.
    messages: Vec<Value>,
}

impl ir::Process for Instance {
    fn step(&mut self, event: ir::Event<'_>, outputs: &mut Vec<u8>) -> Result<(), Stop> {
        if self.process.is_halted() {
            return Ok(());
        }
        let earlier = outputs.len();
        let result = self.runtime.run(self.limits, |interpreter| {
            let factory = interpreter.factory;
            let event = Event {
                here: self.here.clone(),
                sender: Value::Loc(factory.name(event.sender)),
                header: Value::Tok(factory.name(event.header)),
                body: factory.decode(event.body.bytes())?,
            };
            let next = interpreter.step(&self.process, &event, &mut self.messages)?;
            for message in &self.messages {
                check_directed(message)?;
                codec::encode(message, outputs)?;
            }
            Ok(next)
        });
        self.messages.clear();
        self.messages.shrink_to(SPARE_SLOTS);
        if let Some(next) = result.inspect_err(|_| outputs.truncate(earlier))? {
            self.process = next;
        }
        Ok(())
    }

    fn is_halted(&self) -> bool {
        self.process.is_halted()
    }

    fn snapshot(&mut self) -> Result<Vec<u8>, Stop> {
        self.runtime
            .run(self.limits.between_steps(), |interpreter| {
                let mut bytes = Vec::new();
                codec::encode(&interpreter.snapshot(&self.process)?, &mut bytes)?;
                Ok(bytes)
            })
    }
}

/// Faults unless `message` is `[delay to header body]`. Encoding it checks that the body is data.
fn check_directed(message: &Value) -> Outcome<()> {
    if let Value::Pair(message) = message
        && let (Value::Int(_) | Value::Big(_), Value::Pair(addressed)) = &message.content
        && let (Value::Loc(_), Value::Pair(headed)) = &addressed.content
        && let (Value::Tok(_), _) = &headed.content
    {
        return Ok(());
    }
    Err(fault(
        "an output is not a directed message: a delay, a location, a header and a body",
    ))
}
