//! First-order terms, and their text in SMT-LIB.

mod build;
mod query;
mod sorts;
mod terms;

pub use query::script;
pub use sorts::{Bindings, Opaque, Shape, Sort, Sorts};
pub use terms::{CONS, LEFT, NIL, Op, Operation, RIGHT, Symbol, Template, Term, Terms};
