//! The sandboxed evaluator: a program becomes one WebAssembly module with no imports, which Wasmtime
//! runs. `docs/wasm.md` describes the module.

mod analysis;
mod codegen;
mod constant;
mod engine;
mod image;
mod layout;
mod linker;
mod runtime;
mod sandbox;

use std::sync::Arc;

use bisim_ir::{CompileError, Evaluator, Executable, Options, Program, verify, with_deep_stack};

/// The sandboxed evaluator, by the compiler that turns its module into machine code.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Wasm {
    /// Wasmtime's optimising compiler.
    Cranelift,
    /// Wasmtime's single-pass compiler, which shares no optimiser with Cranelift.
    Winch,
}

impl Evaluator for Wasm {
    fn compile(
        &self,
        program: &Program,
        options: Options,
    ) -> Result<Arc<dyn Executable>, CompileError> {
        let bytes = module(program, options)?;
        let compiled = with_deep_stack(|| sandbox::Compiled::new(*self, &bytes, options.limits));
        Ok(Arc::new(compiled.map_err(backend_error)?))
    }
}

/// The module for `program`, in the binary format. It needs only WebAssembly 2.0.
pub fn module(program: &Program, options: Options) -> Result<Vec<u8>, CompileError> {
    verify(program)?;
    let text = with_deep_stack(|| linker::link(program, options))?;
    wat::parse_str(text).map_err(backend_error)
}

/// The module for `program`, in the text format.
pub fn module_text(program: &Program, options: Options) -> Result<String, CompileError> {
    wasmprinter::print_bytes(module(program, options)?).map_err(backend_error)
}

fn backend_error(error: impl std::fmt::Display) -> CompileError {
    CompileError::Backend(format!("WebAssembly cannot take this program: {error:#}"))
}
