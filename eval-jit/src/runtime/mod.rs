//! What generated code leans on: the heap, containers, big integers, comparison and the codec.

mod allocate;
mod collect;
mod compare;
mod container;
mod decode;
mod encode;
mod handle;
pub mod helpers;
mod integer;
mod key;
mod large;
mod lineage;
mod names;
mod outputs;
mod registry;
mod shortcuts;
mod slab;
mod space;
mod stack;
mod table;
pub mod word;

use std::mem::offset_of;
use std::sync::Arc;

use bisim_ir::{Limit, Limits, Options, Stop};

pub use allocate::SLACK;
pub use container::Container;
pub use decode::for_each_name;
pub use encode::byte;
pub use names::Interned;
pub use space::Space;
use word::Word;

/// Why an evaluation stopped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Abort {
    /// The runtime found a fault.
    Fault(Fault),
    /// Generated code found a fault, and left its number in [`Registers::reason`].
    Raised,
    /// A limit was reached.
    Limit(Limit),
    /// The native stack ran out before the depth limit did.
    OutOfStack,
}

/// A fault that the runtime can find.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    NotInteger,
    NotToken,
    NotList,
    NotContainer(Container),
    NotData,
    DivisionByZero,
    NotMachine,
    NotMessage,
    NotSnapshot,
    Panic,
}

impl Fault {
    /// The reason, for people.
    pub fn describe(self) -> &'static str {
        match self {
            Self::NotInteger => "expected an integer",
            Self::NotToken => "expected a token",
            Self::NotList => "expected a list",
            Self::NotContainer(Container::Bag) => "expected a bag",
            Self::NotContainer(Container::Set) => "expected a set",
            Self::NotContainer(Container::Map) => "expected a map",
            Self::NotData => "expected data, and found a function or a record",
            Self::DivisionByZero => "division by zero",
            Self::NotMachine => "a function of the machine has the wrong parameters or result",
            Self::NotMessage => "an output is not a directed message",
            Self::NotSnapshot => "the value is not a snapshot",
            Self::Panic => "internal error in the JIT's runtime",
        }
    }
}

impl From<Fault> for Abort {
    fn from(fault: Fault) -> Self {
        Self::Fault(fault)
    }
}

/// The result of anything that an evaluation does.
pub type Outcome<T = Word> = Result<T, Abort>;

/// What the runtime must know about a compiled program.
#[derive(Default)]
pub struct Image {
    /// The long names that the program mentions.
    pub names: Arc<Interned>,
    /// The number of fields of each record shape.
    pub shapes: Vec<u16>,
    /// The reason for each fault that generated code raises.
    pub reasons: Vec<Arc<str>>,
    /// How many globals are computed when a process starts.
    pub globals: usize,
    /// The size of the largest stack frame.
    pub largest_frame: usize,
}

/// The part of a [`Runtime`] that generated code reads and writes.
#[repr(C)]
pub struct Registers {
    /// Where the next object goes.
    next: usize,
    /// Generated code polls when `next` passes this, and lowers it by one for each unit of work.
    limit: usize,
    /// Generated code asks leave to go on when the stack pointer is below this.
    stack_limit: usize,
    /// The frame pointer of the function through which Rust entered.
    entry_frame: usize,
    /// The operands and the result of a helper that is called with all registers preserved.
    operands: [Word; 2],
    result: Word,
    /// An index into [`Image::reasons`].
    reason: usize,
    /// The first of [`Runtime::globals`].
    globals: *const Word,
}

/// Where generated code finds each of the [`Registers`], from the address of the [`Runtime`].
pub mod offset {
    use super::{Runtime, offset_of};

    pub const NEXT: i32 = offset_of!(Runtime, registers.next) as i32;
    pub const LIMIT: i32 = offset_of!(Runtime, registers.limit) as i32;
    pub const STACK_LIMIT: i32 = offset_of!(Runtime, registers.stack_limit) as i32;
    pub const ENTRY_FRAME: i32 = offset_of!(Runtime, registers.entry_frame) as i32;
    pub const OPERANDS: [i32; 2] = {
        let first = offset_of!(Runtime, registers.operands);
        [first as i32, (first + super::word::WORD) as i32]
    };
    pub const RESULT: i32 = offset_of!(Runtime, registers.result) as i32;
    pub const REASON: i32 = offset_of!(Runtime, registers.reason) as i32;
    pub const GLOBALS: i32 = offset_of!(Runtime, registers.globals) as i32;
}

/// The heap and the budgets of one process.
#[repr(C)]
pub struct Runtime {
    registers: Registers,
    budget: allocate::Budget,
    ration: allocate::Ration,
    stack: stack::Bounds,
    /// Why generated code returned [`Word::FAILED`].
    abort: Abort,
    nursery: allocate::Nursery,
    survivors: collect::Survivors,
    registry: registry::Registry,
    options: Options,
    image: Arc<Image>,
    /// Written once, by linking. Its length never changes.
    globals: Vec<Word>,
    scratch: Scratch,
}

/// The explicit stacks and buffers of walks over values, kept to spare each walk an allocation.
#[derive(Default)]
struct Scratch {
    comparing: Vec<(Word, Word)>,
    checking: Vec<Word>,
    encoding: Vec<encode::Pending>,
    open: Vec<decode::Open>,
    decoded: Vec<Word>,
    bytes: Vec<u8>,
}

impl Runtime {
    /// An empty heap. Nothing can be evaluated until it has been given limits.
    pub fn new(image: Arc<Image>, options: Options) -> Self {
        let globals = vec![Word::UNIT; image.globals];
        Self {
            registers: Registers {
                next: allocate::NO_CHUNK,
                limit: 0,
                stack_limit: 0,
                entry_frame: 0,
                operands: [Word::UNIT; 2],
                result: Word::UNIT,
                reason: 0,
                globals: globals.as_ptr(),
            },
            budget: allocate::Budget::default(),
            ration: allocate::Ration::default(),
            stack: stack::Bounds::new(image.largest_frame),
            abort: Abort::Raised,
            nursery: allocate::Nursery::default(),
            survivors: collect::Survivors::new(options.eager_collection),
            registry: registry::Registry::default(),
            options,
            image,
            globals,
            scratch: Scratch::default(),
        }
    }

    /// Sets the limits of each evaluation from now on.
    pub fn set_limits(&mut self, limits: Limits) {
        self.ration = allocate::Ration::new(limits);
        self.stack.set_limits(limits);
    }

    /// The globals that are computed when a process starts.
    pub fn globals(&mut self) -> &mut [Word] {
        &mut self.globals
    }

    /// Calls generated code through `entry`, which is given this runtime.
    #[inline]
    pub fn enter(&mut self, entry: impl FnOnce(*mut Self) -> Word) -> Outcome {
        self.abort = Abort::Raised;
        self.registers.globals = self.globals.as_mut_ptr();
        match entry(self) {
            Word::FAILED => Err(self.abort),
            result => Ok(result),
        }
    }

    #[cold]
    fn explain(&self, abort: Abort) -> Stop {
        match abort {
            Abort::Fault(fault) => Stop::Fault(fault.describe().to_owned()),
            Abort::Raised => Stop::Fault(self.image.reasons[self.registers.reason].to_string()),
            Abort::Limit(limit) => Stop::Limit(limit),
            Abort::OutOfStack => Stop::Limit(Limit::Depth),
        }
    }
}
