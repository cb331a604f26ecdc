//! How values and the start of memory are laid out.
//!
//! A value is 32 bits. An even one is a small integer, doubled. An odd one points a little below an
//! object that is aligned to 8 bytes: the distance is its [`Pointer`] kind, and loads add it back as
//! their offset.

use bisim_ir::{Kind, Shape};

/// What an odd value points to, by how far below it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Pointer {
    /// Two values.
    Pair = 7,
    /// One value.
    Inl = 5,
    /// One value.
    Inr = 3,
    /// A header, then values or bytes.
    Boxed = 1,
}

impl Pointer {
    /// The offset of the object's word `index` from the value.
    pub const fn word(self, index: u32) -> u32 {
        self as u32 + 4 * index
    }

    /// The value that points to `address`.
    pub const fn to(self, address: u32) -> u32 {
        address - self as u32
    }

    /// The low three bits of such a value.
    pub const fn tag(self) -> u32 {
        8 - self as u32
    }
}

/// The small integer `value`, if there is one.
pub(crate) fn small_int(value: i64) -> Option<u32> {
    let doubled = i32::try_from(value.checked_mul(2)?).ok()?;
    Some(doubled.cast_unsigned())
}

/// The kind of a closure, which holds its table index as a small integer and then what it captured.
/// Kinds of data are numbered as [`Kind`] is, and the runtime's own records come after this one.
pub(crate) const CLOSURE: u32 = Kind::Map as u32 + 1;
/// The kind that the runtime reports for any record of the program.
pub(crate) const RECORD: u32 = CLOSURE + 1;
/// The kind of a class.
pub(crate) const CLASS: u32 = RECORD + 1;
/// The fields of a class: four functions and four operands.
pub(crate) const CLASS_FIELDS: usize = 8;

/// The header of a record of the program. Like [`header`], it looks like a small integer.
pub(crate) const fn record_header(shape: Shape) -> u32 {
    (shape.tag as u32) << 16 | (shape.fields as u32) << 3
}

/// The header of any other object that holds values. Its low byte depends on `kind` alone.
pub(crate) const fn header(kind: u32, fields: u32) -> u32 {
    fields << 8 | kind << 3 | 2
}

/// The header of an object that holds a length and bytes. It is odd and too high to be a value.
pub(crate) const fn raw_header(kind: Kind) -> u32 {
    0xffff_ff07 | (kind as u32) << 3
}

/// The header of a big integer below zero.
pub(crate) const NEGATIVE_HEADER: u32 = raw_header(Kind::Int) - 0x100;

/// What a function gives when it has left a tail call pending. It is not a value.
pub(crate) const BOUNCE: u32 = u32::MAX;

/// The address of three words that an operation leaves for the embedder: where its result is, how long
/// that is, and whether the process has halted.
pub(crate) const REPORT: u32 = 0;
/// Where the embedder writes an operation's input, if it fits.
pub(crate) const INBOX: u32 = 16;
/// The size of the inbox.
pub(crate) const INBOX_SIZE: u32 = 8192;
/// Where a pending call keeps its table index, its closure and its arguments.
pub(crate) const PENDING: u32 = INBOX + INBOX_SIZE;
/// The address of the first atom: a value that is equal to no other object.
pub(crate) const ATOMS: u32 = PENDING + 4 * (bisim_ir::MAX_ARITY as u32 + 2);

/// The value `unit`.
pub(crate) const UNIT: u32 = Pointer::Boxed.to(ATOMS);
/// The value `false`.
pub(crate) const FALSE: u32 = UNIT + 8;
/// The value `true`.
pub(crate) const TRUE: u32 = FALSE + 8;

/// What `recover` says of an operation that trapped.
pub(crate) mod outcome {
    /// Memory has grown, and the operation should be called again.
    pub const AGAIN: u32 = 0;
    /// The operation should be called again with more stack.
    pub const MORE_STACK: u32 = 1;
    /// It reached the work limit.
    pub const WORK_LIMIT: u32 = 2;
    /// It reached the depth limit.
    pub const DEPTH_LIMIT: u32 = 3;
    /// It reached the memory limit.
    pub const MEMORY_LIMIT: u32 = 4;
    /// It faulted, and the result is the reason.
    pub const FAULT: u32 = 5;
}

/// The multiplier of every hash: 2^64 over the golden ratio.
pub(crate) const MULTIPLIER: u64 = 0x9e37_79b9_7f4a_7c15;

const _: () = assert!(ATOMS.is_multiple_of(8) && bisim_ir::MAX_FIELDS < 1 << 13);
