//! A program as the interpreter walks it: the IR's expressions, with places instead of names.
//!
//! Each call has a frame of slots: the function, its arguments, and then the variables that are in
//! scope. The globals and the constants, in that order, are the statics.

use std::sync::Arc;

use bisim_ir::{Combinator, Kind, Prim, Shape, with_deep_stack};

/// An index into [`Code::functions`].
pub type FunctionId = usize;
/// An index into [`Code::bodies`].
pub type BodyId = usize;
/// An index into a frame.
pub type Slot = usize;

/// A plain tag is quicker to dispatch on than one that is packed into a field.
#[repr(u8)]
pub enum Node {
    Local(Slot),
    Static(usize),
    /// One of the values that the current function captured.
    Captured(usize),

    // The primitives that usually allocate nothing.
    Fst(Box<Node>),
    Snd(Box<Node>),
    Field(Shape, u16, Box<Node>),
    Is(Kind, Box<Node>),
    Eq(Box<[Node; 2]>),
    Lt(Box<[Node; 2]>),
    Le(Box<[Node; 2]>),
    Add(Box<[Node; 2]>),
    Sub(Box<[Node; 2]>),

    // What makes a new value.
    Pair(Box<[Node; 2]>),
    Unary(Prim, Box<Node>),
    Binary(Prim, Box<[Node; 2]>),
    MapPut(Box<[Node; 3]>),
    Record(u16, Box<[Node]>),
    Class(Box<Combinator>, Box<[Node]>),
    /// A function, and the variables that it captures.
    Lambda(FunctionId, Box<[Node]>),
    /// The first of several functions of a `rec`, and the variables that they capture between them.
    Rec(FunctionId, Box<[Node]>),
    /// A function of the same `rec` as the one in this slot.
    Sibling(Slot, FunctionId),
    Call(Box<Call>),

    // What decides where to go on.
    Let(Bindings, Box<Node>),
    If(Box<[Node; 3]>),
    /// The slot is for the contents of the injection.
    Case(Slot, Box<[Node; 3]>),
    /// Fills the parameters of a join and goes on with its body. A join leaves no node but its entry.
    Jump(Bindings, BodyId),
    /// A jump from inside that body, which starts another round of a loop.
    Repeat(Box<Repeat>),
    /// A call that takes over the current frame.
    TailCall(Box<Call>),
    Fault(Arc<str>),
    /// An operand so deep in its expression that the native stack needs checking.
    Deep(Box<Node>),
}

/// Slots, each with what fills it, in order.
pub type Bindings = Box<[(Slot, Node)]>;

pub struct Repeat {
    pub bindings: Bindings,
    pub body: BodyId,
    /// How many slots are in scope in the body.
    pub live: usize,
    /// How many operands lie around the loop in its function.
    pub nesting: u32,
}

pub struct Call {
    /// The function, then its arguments.
    pub operands: Box<[Node]>,
    /// Their values wait in the slots from this one on.
    pub first: Slot,
    /// The function to run instead, which has the same captures.
    pub sibling: Option<FunctionId>,
}

pub struct Function {
    pub arity: usize,
    /// The size of its frame.
    pub slots: usize,
    pub body: BodyId,
}

#[derive(Default)]
pub struct Code {
    pub constants: Vec<bisim_ir::Value>,
    pub functions: Vec<Function>,
    /// Those of functions and of joins.
    pub bodies: Vec<Node>,
    /// For each global and lastly for `main`, a function without parameters that computes it.
    pub globals: Vec<FunctionId>,
}

impl Drop for Code {
    fn drop(&mut self) {
        with_deep_stack(|| self.bodies.clear());
    }
}
