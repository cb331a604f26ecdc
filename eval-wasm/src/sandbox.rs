//! Drives a module in Wasmtime, as any embedder would.

use bisim_ir::{Event, Executable, Limit, Limits, Process, Stop, ValueRef};
use wasmtime::{Instance, Memory, Module, Store, Trap, TypedFunc};

use crate::layout::{INBOX, INBOX_SIZE, REPORT, outcome};
use crate::{Wasm, engine};

/// The stack that is kept for Wasmtime and for the functions of the runtime that do not count theirs.
const STACK_RESERVE: usize = 64 << 10;

/// A module in machine code.
pub(crate) struct Compiled(Module);

impl Compiled {
    pub fn new(compiler: Wasm, bytes: &[u8], limits: Limits) -> wasmtime::Result<Self> {
        Module::from_binary(&engine::shared(compiler, limits)?, bytes).map(Self)
    }

    /// A new instance, after a call of the export `start` or `restore`.
    fn begin(&self, export: &str, location: &str, rest: &[u8]) -> Result<Box<dyn Process>, Stop> {
        // Instantiating runs none of the program, so it fails only for want of memory.
        let mut process =
            Running::instantiate(&self.0, export).map_err(|_| Stop::Limit(Limit::Memory))?;
        let Running { sandbox, begin, .. } = &mut process;
        sandbox.run([location.as_bytes(), rest], |store, at, stack| {
            begin.call(store, (at, location.len() as u32, stack))
        })?;
        Ok(Box::new(process))
    }
}

impl Executable for Compiled {
    fn start(&self, location: &str) -> Result<Box<dyn Process>, Stop> {
        self.begin("start", location, &[])
    }

    fn restore(&self, location: &str, snapshot: ValueRef<'_>) -> Result<Box<dyn Process>, Stop> {
        self.begin("restore", location, snapshot.bytes())
    }
}

/// An instance, and its operations.
struct Running {
    sandbox: Sandbox,
    begin: TypedFunc<(u32, u32, u32), ()>,
    step: TypedFunc<(u32, u32, u32, u32, u32), ()>,
    snapshot: TypedFunc<u32, ()>,
}

impl Running {
    fn instantiate(module: &Module, begin: &str) -> wasmtime::Result<Self> {
        let mut store = Store::new(module.engine(), ());
        let instance = Instance::new(&mut store, module, &[])?;
        Ok(Self {
            begin: instance.get_typed_func(&mut store, begin)?,
            step: instance.get_typed_func(&mut store, "step")?,
            snapshot: instance.get_typed_func(&mut store, "snapshot")?,
            sandbox: Sandbox {
                reserve: instance.get_typed_func(&mut store, "reserve")?,
                recover: instance.get_typed_func(&mut store, "recover")?,
                memory: instance
                    .get_memory(&mut store, "memory")
                    .ok_or_else(|| wasmtime::Error::msg("the module exports no memory"))?,
                store,
            },
        })
    }
}

impl Process for Running {
    fn step(&mut self, event: Event<'_>, outputs: &mut Vec<u8>) -> Result<(), Stop> {
        let input = [
            event.sender.as_bytes(),
            event.header.as_bytes(),
            event.body.bytes(),
        ];
        let [sender, header, body] = input.map(|part| part.len() as u32);
        self.sandbox.run(input, |store, at, stack| {
            self.step.call(store, (at, sender, header, body, stack))
        })?;
        // Most steps output nothing, and need not call `memcpy` to do so.
        if let result @ [_, ..] = self.sandbox.result() {
            outputs.extend_from_slice(result);
        }
        Ok(())
    }

    fn is_halted(&self) -> bool {
        let [_, _, halted] = report(self.sandbox.memory.data(&self.sandbox.store));
        halted != 0
    }

    fn snapshot(&mut self) -> Result<Vec<u8>, Stop> {
        self.sandbox
            .run([], |store, _, stack| self.snapshot.call(store, stack))?;
        Ok(self.sandbox.result().to_vec())
    }
}

/// What every operation needs.
struct Sandbox {
    store: Store<()>,
    memory: Memory,
    reserve: TypedFunc<u32, u32>,
    recover: TypedFunc<(), u32>,
}

impl Sandbox {
    /// Runs an operation, which calls an export with the address of its input and the KiB of stack that
    /// it may use. All that is rare is left to [`Self::persist`].
    #[inline]
    fn run<const N: usize>(
        &mut self,
        input: [&[u8]; N],
        operation: impl Fn(&mut Store<()>, u32, u32) -> wasmtime::Result<()>,
    ) -> Result<(), Stop> {
        let stack = spare_stack();
        let mut trap = None;
        if stack > 0 && length(&input) <= INBOX_SIZE as usize {
            self.write(INBOX, &input);
            match operation(&mut self.store, INBOX, stack) {
                Ok(()) => return Ok(()),
                Err(error) => trap = Some(error),
            }
        }
        self.persist(&input, &operation, stack, trap)
    }

    /// Goes on with an operation on this thread's stack, and then on a deep one if that is not enough.
    #[cold]
    fn persist(
        &mut self,
        input: &[&[u8]],
        operation: Operation<'_>,
        stack: u32,
        trap: Option<wasmtime::Error>,
    ) -> Result<(), Stop> {
        let mut result = match trap {
            _ if stack == 0 => Err(Failure::Stack),
            Some(trap) => self.recover(&trap),
            None => Ok(()),
        };
        result = result.and_then(|()| self.attempt(input, operation, stack));
        if let Err(Failure::Stack) = result {
            // Here Wasmtime's own check guards the stack, so the module's estimate need not.
            let size = self.store.engine().get_max_wasm_stack() + 16 * STACK_RESERVE;
            result = stacker::grow(size, || self.attempt(input, operation, u32::MAX));
        }
        result.map_err(|failure| match failure {
            Failure::Stop(stop) => stop,
            Failure::Stack => Stop::Limit(Limit::Depth),
        })
    }

    /// Repeats an operation for as long as it only runs out of room.
    fn attempt(
        &mut self,
        input: &[&[u8]],
        operation: Operation<'_>,
        stack: u32,
    ) -> Result<(), Failure> {
        loop {
            let at = u32::try_from(length(input))
                .ok()
                .and_then(|length| self.reserve.call(&mut self.store, length).ok())
                .filter(|&at| at != 0)
                .ok_or(Failure::Stop(Stop::Limit(Limit::Memory)))?;
            self.write(at, input);
            match operation(&mut self.store, at, stack) {
                Ok(()) => return Ok(()),
                Err(trap) => self.recover(&trap)?,
            }
        }
    }

    /// Copies the parts of an input into memory, one after another.
    #[inline]
    fn write(&mut self, at: u32, input: &[&[u8]]) {
        let mut room = &mut self.memory.data_mut(&mut self.store)[at as usize..];
        for part in input {
            let (place, rest) = room.split_at_mut(part.len());
            place.copy_from_slice(part);
            room = rest;
        }
    }

    /// Undoes an operation that trapped, and succeeds if it should be tried again.
    fn recover(&mut self, trap: &wasmtime::Error) -> Result<(), Failure> {
        let overflowed = matches!(trap.downcast_ref(), Some(Trap::StackOverflow));
        let stop = match self.recover.call(&mut self.store, ()) {
            _ if overflowed => return Err(Failure::Stack),
            Ok(outcome::AGAIN) => return Ok(()),
            Ok(outcome::MORE_STACK) => return Err(Failure::Stack),
            Ok(outcome::WORK_LIMIT) => Stop::Limit(Limit::Work),
            Ok(outcome::DEPTH_LIMIT) => Stop::Limit(Limit::Depth),
            Ok(outcome::MEMORY_LIMIT) => Stop::Limit(Limit::Memory),
            Ok(_) => Stop::Fault(String::from_utf8_lossy(self.result()).into_owned()),
            Err(error) => Stop::Fault(format!("the sandbox failed: {error}")),
        };
        Err(Failure::Stop(stop))
    }

    /// The bytes that the last operation gave.
    #[inline]
    fn result(&self) -> &[u8] {
        let memory = self.memory.data(&self.store);
        let [at, length, _] = report(memory);
        memory.get(at..at + length).unwrap_or_default()
    }
}

type Operation<'o> = &'o dyn Fn(&mut Store<()>, u32, u32) -> wasmtime::Result<()>;

/// Why an attempt at an operation did not succeed.
enum Failure {
    Stop(Stop),
    Stack,
}

/// The KiB of this thread's stack that the module may use. It is capped, since a thread with no
/// bound may claim more than it can get.
fn spare_stack() -> u32 {
    let left = stacker::remaining_stack().unwrap_or(0).min(8 << 20);
    (left.saturating_sub(STACK_RESERVE) >> 10) as u32
}

fn length(input: &[&[u8]]) -> usize {
    input.iter().map(|part| part.len()).sum()
}

fn report(memory: &[u8]) -> [usize; 3] {
    let (words, _) = memory[REPORT as usize..].as_chunks();
    [0, 1, 2].map(|index| u32::from_le_bytes(words[index]) as usize)
}
