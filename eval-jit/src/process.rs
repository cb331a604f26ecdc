//! Runs the machine of a compiled program.

use std::sync::Arc;

use bisim_ir::{Event, Executable, Options, Process, Stop, ValueRef};

use crate::compile::{Code, MachineFunction};
use crate::runtime::word::{Word, tag};
use crate::runtime::{Fault, Outcome, Runtime, byte};

/// The snapshot of a halted process.
const HALTED: [u8; 2] = [byte::INR, byte::UNIT];

/// A compiled program, with the options for its processes.
pub struct Compiled {
    pub code: Arc<Code>,
    pub options: Options,
}

impl Compiled {
    /// Links the program, and makes the first state from the location with `first`.
    fn launch(
        &self,
        location: &str,
        first: impl Fn(&mut Runtime, Word) -> Outcome<Option<Word>>,
    ) -> Result<Box<dyn Process>, Stop> {
        let mut runtime = Runtime::new(self.code.image(), self.options);
        runtime.set_limits(self.options.limits.between_steps());
        runtime.evaluate(|runtime| self.code.link(runtime))?;
        let (here, state) = runtime.evaluate(|runtime| {
            let here = runtime.location(location)?;
            Ok((here, first(runtime, here)?))
        })?;
        runtime.set_limits(self.options.limits);
        let mut machine = Box::new(Machine {
            runtime,
            code: Arc::clone(&self.code),
            options: self.options,
            here,
            state,
        });
        machine.rest();
        Ok(machine)
    }
}

impl Executable for Compiled {
    fn start(&self, location: &str) -> Result<Box<dyn Process>, Stop> {
        self.launch(location, |runtime, here| {
            unless_halted(self.code.call(runtime, MachineFunction::Start, [here])?)
        })
    }

    fn restore(&self, location: &str, snapshot: ValueRef<'_>) -> Result<Box<dyn Process>, Stop> {
        self.launch(location, |runtime, here| match snapshot.bytes() {
            [byte::INL, payload @ ..] => {
                let payload = runtime.decode(payload)?;
                let state = self
                    .code
                    .call(runtime, MachineFunction::Load, [here, payload]);
                state.map(Some)
            }
            bytes if bytes == HALTED => Ok(None),
            _ => Err(Fault::NotSnapshot.into()),
        })
    }
}

/// The state in what `start` or `step` gave.
#[inline]
fn unless_halted(result: Word) -> Outcome<Option<Word>> {
    let contents = result.as_injected().ok_or(Fault::NotMachine)?;
    Ok((result.tag() == tag::INL).then_some(contents))
}

struct Machine {
    runtime: Runtime,
    /// Owns the code and the constants that words in the runtime's heap point to.
    code: Arc<Code>,
    options: Options,
    here: Word,
    state: Option<Word>,
}

impl Machine {
    /// Lets the collector run. Every evaluation ends with this.
    #[inline]
    fn rest(&mut self) {
        if self.runtime.collection_is_due() {
            let roots = [&mut self.here].into_iter().chain(&mut self.state);
            self.runtime.collect(roots);
        }
    }
}

impl Process for Machine {
    fn step(&mut self, event: Event<'_>, outputs: &mut Vec<u8>) -> Result<(), Stop> {
        let Some(state) = self.state else {
            return Ok(());
        };
        let written = outputs.len();
        let result = self.runtime.evaluate(
            #[inline(always)]
            |runtime| {
                let sender = runtime.location(event.sender)?;
                let header = runtime.header(event.header)?;
                let others = [self.here, state, sender, header];
                let result = self.code.step(runtime, others, event.body.bytes())?;
                let (next, messages) = result.as_pair().ok_or(Fault::NotMachine)?;
                let next = unless_halted(next)?;
                if messages != Word::UNIT {
                    runtime.encode_outputs(messages, outputs)?;
                }
                self.state = next;
                Ok(())
            },
        );
        if result.is_err() {
            outputs.truncate(written);
        }
        self.rest();
        result
    }

    fn is_halted(&self) -> bool {
        self.state.is_none()
    }

    fn snapshot(&mut self) -> Result<Vec<u8>, Stop> {
        let Some(state) = self.state else {
            return Ok(HALTED.to_vec());
        };
        self.runtime.set_limits(self.options.limits.between_steps());
        let result = self.runtime.evaluate(|runtime| {
            let payload = self.code.call(runtime, MachineFunction::Save, [state])?;
            let mut bytes = vec![byte::INL];
            runtime.encode(payload, &mut bytes)?;
            Ok(bytes)
        });
        self.runtime.set_limits(self.options.limits);
        self.rest();
        result
    }
}
