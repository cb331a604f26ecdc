//! A program as the interpreter walks it: the IR's expressions, with places instead of names.
//!
//! All variables live on one stack. At its bottom lie the globals and then the constants. Above them
//! each call has a frame: the function, its arguments, and the variables that are now in scope.

use std::sync::Arc;

use bisim_ir::{Combinator, Prim, with_deep_stack};

/// An index into [`Code::functions`].
pub type FunctionId = u32;

/// Where a value is found.
#[derive(Clone, Copy)]
pub enum Place {
    /// A global or a constant, counted from the bottom of the stack.
    Static(u32),
    /// A slot of the current frame.
    Local(u32),
    /// One of the values that the current function captured.
    Captured(u32),
}

pub enum Node {
    Read(Place),
    /// A function of the same `rec` as the current one.
    Sibling(FunctionId),
    Let(Box<[Binding]>, Box<Node>),
    /// A function, and the variables that it captures.
    Lambda(FunctionId, Box<[Node]>),
    /// The function, then its arguments.
    Call(Box<[Node]>),
    /// A call that takes over the current frame.
    TailCall(Box<[Node]>),
    If(Box<[Node; 3]>),
    Case(Box<[Node; 3]>),
    /// A join leaves no node but its entry: a jump knows all there is to know about it.
    Jump {
        /// An index into [`Code::joins`].
        join: u32,
        /// The slot of the first parameter.
        slot: u32,
        arguments: Box<[Node]>,
    },
    Unary(Prim, Box<Node>),
    Binary(Prim, Box<[Node; 2]>),
    MapPut(Box<[Node; 3]>),
    Record(u16, Box<[Node]>),
    Class(Box<Combinator>, Box<[Node]>),
    Fault(Arc<str>),
    /// An operand so deep in its expression that the native stack needs checking.
    Deep(Box<Node>),
}

/// Fills the next slots of the frame.
pub enum Binding {
    Value(Node),
    /// Functions, and the variables that they capture between them.
    Rec(Box<[FunctionId]>, Box<[Node]>),
}

pub struct Function {
    pub arity: usize,
    pub body: Node,
}

#[derive(Default)]
pub struct Code {
    pub constants: Vec<bisim_ir::Value>,
    pub functions: Vec<Function>,
    /// The body of each join.
    pub joins: Vec<Node>,
    /// For each global and lastly for `main`, a function without parameters that computes it.
    pub globals: Vec<FunctionId>,
}

impl Drop for Code {
    fn drop(&mut self) {
        with_deep_stack(|| {
            self.functions.clear();
            self.joins.clear();
        });
    }
}
