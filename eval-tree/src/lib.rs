//! The tree-walking interpreter: the reference for `docs/ir.md`.
//!
//! `resolve` gives each variable a place, once. `interpreter` and `primitive` then say what expressions
//! mean, and `process` what the combinators do. Values and processes are immutable and counted by
//! reference, so a step that stops is undone by forgetting its result. Every check is made, whether or
//! not the program is typed.

mod budget;
mod code;
mod depth;
mod instance;
mod interpreter;
mod primitive;
mod process;
mod resolve;
mod stop;
mod value;

use std::sync::Arc;

use bisim_ir::{CompileError, Evaluator, Executable, Options, Program, verify};

/// The tree-walking interpreter.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tree;

impl Evaluator for Tree {
    fn compile(
        &self,
        program: &Program,
        options: Options,
    ) -> Result<Arc<dyn Executable>, CompileError> {
        verify(program)?;
        let code = Arc::new(resolve::program(program)?);
        Ok(Arc::new(instance::Resolved { code, options }))
    }
}
