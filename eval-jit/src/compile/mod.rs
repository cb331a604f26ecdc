//! From a fused program to machine code.

mod analysis;
mod backend;
mod closures;
mod code;
mod emit;
mod expression;
mod glue;
mod objects;
mod predicates;
mod primitives;
mod receive;
mod spill;
mod statics;
mod unit;

use std::fmt::Write;

use bisim_ir::{CompileError, Options, Program, optimise, verify, with_deep_stack};
use cranelift_codegen::Context;

use backend::{Backend, Routine};
pub use code::{Code, MachineFunction};
use unit::{Linkage, Unit};

/// Compiles `program` and loads its code.
pub fn compile(program: &Program, options: Options) -> Result<Code, CompileError> {
    let backend = Backend::host()?;
    let (routines, linkage) = routines(&backend, program, options, false)?;
    Code::load(&backend, &routines, linkage)
}

/// The Cranelift IR of each function that the JIT makes for `program`.
pub fn clif(program: &Program, options: Options) -> Result<String, CompileError> {
    let mut text = String::new();
    translate(&Backend::host()?, program, options, &mut |_, context| {
        writeln!(text, "{}", context.func.display()).map_err(backend::error)
    })?;
    Ok(text)
}

/// The machine code that the JIT makes for `program`, in the order of its layout.
pub fn assembly(program: &Program, options: Options) -> Result<String, CompileError> {
    let (routines, _) = routines(&Backend::host()?, program, options, true)?;
    Ok(routines.iter().map(Routine::listing).collect())
}

fn routines(
    backend: &Backend,
    program: &Program,
    options: Options,
    listed: bool,
) -> Result<(Vec<Routine>, Linkage), CompileError> {
    let mut routines = Vec::new();
    let linkage = translate(backend, program, options, &mut |name, context| {
        context.set_disasm(listed);
        routines.push(backend.compile(name, context)?);
        Ok(())
    })?;
    backend::scatter(&mut routines, options.seed);
    Ok((routines, linkage))
}

/// Takes each function in Cranelift's IR, with its symbol.
type Sink<'a> = dyn FnMut(&str, &mut Context) -> Result<(), CompileError> + 'a;

fn translate(
    backend: &Backend,
    program: &Program,
    options: Options,
    sink: &mut Sink<'_>,
) -> Result<Linkage, CompileError> {
    verify(program)?;
    let fused;
    let program = if program.is_fused() {
        program
    } else {
        fused = optimise::fuse(program)?;
        &fused
    };
    with_deep_stack(|| Unit::new(program, options, backend.native_convention())?.translate(sink))
}
