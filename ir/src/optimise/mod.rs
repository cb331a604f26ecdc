//! The optimiser, from IR to IR. `docs/optimiser.md` describes its passes.

mod closures;
mod library;

use crate::{Program, VerifyError, verify, with_deep_stack};

/// Turns the combinators of `program` into one `machine` with the same outputs, faults, halting and
/// snapshots, and changes nothing else. The result [is fused](Program::is_fused).
pub fn fuse(program: &Program) -> Result<Program, VerifyError> {
    with_deep_stack(|| {
        verify(program)?;
        let mut fused = program.clone();
        if !program.is_fused() {
            closures::fuse(&mut fused);
            verify(&fused)?;
        }
        Ok(fused)
    })
}

/// A fused program that behaves as `program` does, and runs faster.
pub fn optimise(program: &Program) -> Result<Program, VerifyError> {
    fuse(program)
}
