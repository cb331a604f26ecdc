//! Loads machine code, owns it, and calls it.

use std::mem::{self, ManuallyDrop};
use std::sync::Arc;

use bisim_ir::{CompileError, Value};
use cranelift_codegen::isa::CallConv;
use cranelift_codegen::{FinalizedMachReloc, FinalizedRelocTarget};
use cranelift_jit::{ArenaMemoryProvider, JITBuilder, JITModule};
use cranelift_module::{
    FuncId, FuncOrDataId, Linkage as Visibility, Module, ModuleReloc, ModuleRelocTarget,
    default_libcall_names,
};

use super::backend::{ALIGNMENT, Backend, Routine, error};
use super::closures::closure_stamp;
use super::emit::signature;
use super::glue::{ENTRY_ARITIES, Entry, entry_symbol};
use super::receive::RECEIVE;
use super::unit::{LINK, Linkage};
use crate::runtime::word::Word;
use crate::runtime::{Fault, Image, Outcome, Runtime, Space};

/// The arena grows by whole pages for each function that does not fit, and pages may be this large.
const LARGEST_PAGE: usize = 64 << 10;
/// What the module sets aside after a function for each of its calls, on AArch64.
const VENEER: usize = 24;

/// An operand of `machine`. These are the first globals of a process.
#[derive(Clone, Copy)]
pub enum MachineFunction {
    Start,
    Step,
    Save,
    Load,
}

impl MachineFunction {
    /// How many there are.
    pub const COUNT: usize = 4;
}

/// Executable memory, which Cranelift would otherwise leak.
struct Arena(ManuallyDrop<JITModule>);

// SAFETY: once the code is loaded, the module is not touched until it is dropped.
unsafe impl Sync for Arena {}

impl Drop for Arena {
    fn drop(&mut self) {
        // SAFETY: only `Code` calls into the arena, through `&self`, and the module is not used again.
        unsafe { ManuallyDrop::take(&mut self.0).free_memory() }
    }
}

impl Arena {
    fn new(
        backend: &Backend,
        routines: &[Routine],
        linkage: &Linkage,
    ) -> Result<Self, CompileError> {
        let size = |Routine { code, padding, .. }: &Routine| {
            code.code_buffer().len() + padding + code.buffer.relocs().len() * VENEER + 4 * ALIGNMENT
        };
        let size = routines.iter().map(size).sum::<usize>() + 2 * LARGEST_PAGE;
        let mut builder = JITBuilder::with_isa(backend.isa.clone(), default_libcall_names());
        let memory = ArenaMemoryProvider::new_with_size(2 * size).map_err(error)?;
        builder.memory_provider(Box::new(memory));
        builder.symbols(linkage.helpers.iter().map(|each| (each.name, each.address)));
        let mut arena = Self(ManuallyDrop::new(JITModule::new(builder)));

        // The module only links: the signatures that matter were in the functions' own imports.
        let any = signature(CallConv::Tail, 0);
        let helpers = linkage.helpers.iter().map(|h| (h.name, Visibility::Import));
        let own = routines.iter().map(|r| (&*r.name, Visibility::Local));
        for (name, visibility) in helpers.chain(own) {
            let declared = arena.0.declare_function(name, visibility, &any);
            declared.map_err(error)?;
        }
        for routine in routines {
            arena.define(routine)?;
        }
        arena.0.finalize_definitions().map_err(error)?;
        Ok(arena)
    }

    fn define(&mut self, routine: &Routine) -> Result<(), CompileError> {
        let id = self.id(&routine.name);
        let buffer = &routine.code.buffer;
        let relocations = buffer.relocs().iter().map(|each| self.resolve(each, id));
        let relocations: Vec<_> = relocations.collect();
        let mut bytes = buffer.data().to_vec();
        bytes.resize(bytes.len() + routine.padding, 0);
        let alignment = u64::from(buffer.alignment).max(ALIGNMENT as u64);
        let defined = self
            .0
            .define_function_bytes(id, alignment, &bytes, &relocations);
        defined.map_err(error)
    }

    fn resolve(&self, relocation: &FinalizedMachReloc, within: FuncId) -> ModuleReloc {
        ModuleReloc {
            offset: relocation.offset,
            kind: relocation.kind,
            addend: relocation.addend,
            name: match &relocation.target {
                FinalizedRelocTarget::ExternalName(name) => {
                    let name = name.display(None).to_string();
                    self.id(name.trim_start_matches('%')).into()
                }
                FinalizedRelocTarget::Func(offset) => {
                    ModuleRelocTarget::FunctionOffset(within, *offset)
                }
            },
        }
    }

    fn id(&self, symbol: &str) -> FuncId {
        match self.0.get_name(symbol) {
            Some(FuncOrDataId::Func(id)) => id,
            _ => unreachable!("`{symbol}` is referred to, so it was translated"),
        }
    }

    fn address(&self, symbol: &str) -> *const u8 {
        self.0.get_finalized_function(self.id(symbol))
    }
}

/// A program, ready to run.
pub struct Code {
    image: Arc<Image>,
    entries: [Entry; ENTRY_ARITIES.len()],
    receive: Entry,
    link: usize,
    own_constants: Vec<(usize, Value)>,
    _arena: Arena,
    _statics: Space,
}

impl Code {
    /// Puts `routines` in executable memory, in their order.
    pub(super) fn load(
        backend: &Backend,
        routines: &[Routine],
        linkage: Linkage,
    ) -> Result<Self, CompileError> {
        let arena = Arena::new(backend, routines, &linkage)?;
        for (closure, symbol) in &linkage.closures {
            // SAFETY: the first word of a static closure is for its code, and nothing reads it yet.
            unsafe { (closure.address() as *mut *const u8).write(arena.address(symbol)) }
        }
        // SAFETY: `glue::entry_with` wrote each of these functions with that signature.
        let entry = |name: &str| unsafe { mem::transmute::<*const u8, Entry>(arena.address(name)) };
        Ok(Self {
            image: Arc::new(Image {
                largest_frame: routines.iter().map(Routine::frame).max().unwrap_or(0),
                ..linkage.image
            }),
            entries: ENTRY_ARITIES.map(|arity| entry(&entry_symbol(arity))),
            receive: entry(RECEIVE),
            link: arena.address(LINK) as usize,
            own_constants: linkage.own_constants,
            _arena: arena,
            _statics: linkage.statics,
        })
    }

    /// What a runtime for this program is made from. The methods below take only such a runtime.
    pub fn image(&self) -> Arc<Image> {
        Arc::clone(&self.image)
    }

    /// Evaluates the globals.
    pub fn link(&self, runtime: &mut Runtime) -> Outcome {
        for (global, constant) in &self.own_constants {
            runtime.globals()[*global] = runtime.decode(constant.bytes())?;
        }
        // SAFETY: the function that links takes no arguments, and ignores its closure.
        unsafe { self.enter(runtime, self.link, Word::UNIT, []) }
    }

    /// Calls a function of the machine, after linking.
    #[inline]
    pub fn call<const N: usize>(
        &self,
        runtime: &mut Runtime,
        function: MachineFunction,
        arguments: [Word; N],
    ) -> Outcome {
        let (code, closure) = machine_function(runtime, function, N)?;
        // SAFETY: the code takes `N` arguments and the closure.
        unsafe { self.enter(runtime, code, closure, arguments) }
    }

    /// Calls `step` with the location, the state, the sender and the header, and the value of `body`.
    #[inline(always)]
    pub fn step(&self, runtime: &mut Runtime, others: [Word; 4], body: &[u8]) -> Outcome {
        let (code, closure) = machine_function(runtime, MachineFunction::Step, 5)?;
        let ([a, b, c, d], bytes) = (others.map(Word::bits), body.as_ptr_range());
        let row = [a, b, c, d, bytes.start as u64, bytes.end as u64];
        // SAFETY: that is the row which this entry takes, and the code takes five arguments and the closure.
        let entry =
            |runtime| unsafe { (self.receive)(runtime, code, closure, row.as_ptr().cast()) };
        match runtime.enter(entry)? {
            Word::UNREAD => self.decode_and_step(runtime, others, body),
            result => Ok(result),
        }
    }

    #[inline(never)]
    fn decode_and_step(&self, runtime: &mut Runtime, others: [Word; 4], body: &[u8]) -> Outcome {
        let ([a, b, c, d], body) = (others, runtime.decode(body)?);
        self.call(runtime, MachineFunction::Step, [a, b, c, d, body])
    }

    /// # Safety
    ///
    /// `code` must be a function of this program that takes `N` arguments and `closure`.
    #[inline]
    unsafe fn enter<const N: usize>(
        &self,
        runtime: &mut Runtime,
        code: usize,
        closure: Word,
        arguments: [Word; N],
    ) -> Outcome {
        let entry = ENTRY_ARITIES.iter().position(|&arity| arity == N);
        let entry = self.entries[entry.expect("there is an entry for each machine function")];
        // SAFETY: the entry reads `N` arguments, `self` keeps the code alive, and the caller vouches for it.
        runtime.enter(|runtime| unsafe { entry(runtime, code, closure, arguments.as_ptr()) })
    }
}

/// The code and the closure of a function of the machine, which must take so many arguments.
#[inline]
fn machine_function(
    runtime: &mut Runtime,
    function: MachineFunction,
    arity: usize,
) -> Outcome<(usize, Word)> {
    let closure = runtime.globals()[function as usize];
    if closure.stamp() != closure_stamp(arity) {
        return Err(Fault::NotMachine.into());
    }
    // SAFETY: the first word of a closure is its code.
    Ok((unsafe { closure.field(0) }.bits() as usize, closure))
}
