//! The boundary with the host: bytes in, bytes out, and a fresh budget for each request.

use std::sync::Arc;

use bisim_ir::{self as ir, Executable, Limits, Options, Stop, ValueRef};

use crate::code::Code;
use crate::interpreter::{Interpreter, link};
use crate::process::{Event, Process};
use crate::stop::{Outcome, Stopped, fault};
use crate::value::{Factory, Value, codec};
use crate::{budget, depth};

/// The room for outputs that stays between steps, so that one large step pins no memory.
const SPARE_OUTPUTS: usize = 4096;

/// Calls can keep this many values at once before they allocate room for more.
const SPARE_PLACES: usize = 256;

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
        let limits = self.options.limits;
        let (code, factory) = (self.code.clone(), Factory::new(self.options));
        let mut spare = vec![Value::Unit; SPARE_PLACES];
        let statics = within(limits.between_steps(), || link(&code, &factory, &mut spare))?;
        let here = Value::Loc(factory.name(location));
        let mut runtime = Runtime {
            code,
            factory,
            statics,
            spare,
        };
        let process = runtime.run(limits.between_steps(), |i| make(i, i.main(), &here))?;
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
    statics: Vec<Value>,
    spare: Vec<Value>,
}

impl Runtime {
    fn run<T>(
        &mut self,
        limits: Limits,
        job: impl FnOnce(&mut Interpreter<'_>) -> Outcome<T>,
    ) -> Result<T, Stop> {
        let mut interpreter = Interpreter {
            code: &self.code,
            factory: &self.factory,
            statics: &self.statics,
            spare: &mut self.spare,
        };
        within(limits, || job(&mut interpreter))
    }
}

/// Runs `job` on a fresh budget.
fn within<T>(limits: Limits, job: impl FnOnce() -> Outcome<T>) -> Result<T, Stop> {
    budget::reset(limits);
    depth::reset(limits);
    job().map_err(Stopped::into_reason)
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
        self.messages.shrink_to(SPARE_OUTPUTS);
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
