//! The process IR of Bisim, and everything that is defined on it alone. `docs/ir.md` gives its meaning.

mod evaluator;
mod expr;
pub mod golden;
mod headers;
mod limits;
mod message;
mod operator;
pub mod optimise;
mod program;
mod stack;
pub mod text;
pub mod value;
mod verify;

pub use evaluator::{CompileError, Containers, Evaluator, Executable, Options, Process, Stop};
pub use expr::{Arm, Binding, Expr, Join, Lambda};
pub use headers::{BodyMismatch, Direction, Header, HeaderTable, Type};
pub use limits::{Limit, Limits};
pub use message::{Event, Output};
pub use operator::{Combinator, Prim, Shape};
pub use program::{Label, Names, Program, Var};
pub use stack::with_deep_stack;
pub use value::{Kind, Value, ValueRef};
pub use verify::{MAX_ARITY, MAX_FIELDS, MAX_NESTING, VerifyError, verify};
