//! The native-code evaluator. Cranelift compiles every function of a program, and a small runtime
//! supplies memory, containers, big integers and the codec. `docs/jit.md` gives the design.

mod compile;
mod process;
mod runtime;

use std::sync::Arc;

use bisim_ir::{CompileError, Evaluator, Executable, Options, Program};

pub use compile::{assembly, clif};

// Words hold addresses, and big integers are stored as their little-endian bytes.
const _: () = assert!(cfg!(all(
    target_pointer_width = "64",
    target_endian = "little"
)));

/// Compiles programs to code for this machine.
#[derive(Clone, Copy, Debug, Default)]
pub struct Jit;

impl Evaluator for Jit {
    fn compile(
        &self,
        program: &Program,
        options: Options,
    ) -> Result<Arc<dyn Executable>, CompileError> {
        let code = Arc::new(compile::compile(program, options)?);
        Ok(Arc::new(process::Compiled { code, options }))
    }
}
