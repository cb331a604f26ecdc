//! The optimiser, from IR to IR. `docs/optimiser.md` describes its passes.

mod closures;
mod finish;
mod fusion;
mod graph;
mod library;
mod lower;
mod order;
mod raise;
mod simplify;

use self::graph::{Function, Graph};
use self::library::Shapes;
use self::simplify::{Budget, simplify};
use crate::{Program, VerifyError, verify, with_deep_stack};

/// The most rounds of simplification before static fusion, and again after it.
const ROUNDS: usize = 5;

/// Turns the combinators of `program` into one `machine` with the same outputs, faults, halting and
/// snapshots, and changes nothing else. The result [is fused](Program::is_fused).
pub fn fuse(program: &Program) -> Result<Program, VerifyError> {
    with_deep_stack(|| {
        verify(program)?;
        let mut fused = program.clone();
        closures::fuse(&mut fused, Shapes::of(program).for_classes());
        verify(&fused)?;
        Ok(fused)
    })
}

/// A fused program with the same outputs, faults, halting and snapshots as `program`, made to run fast.
/// One whose optimised form would pass the verifier's limits is only [fused](fuse).
pub fn optimise(program: &Program) -> Result<Program, VerifyError> {
    verify(program)?;
    with_deep_stack(|| run_passes(program)).map_or_else(|| fuse(program), Ok)
}

fn run_passes(program: &Program) -> Option<Program> {
    let mut shapes = Shapes::of(program);
    let class = shapes.for_classes();
    let graph = &mut Graph::new(program.typed);
    let check = |graph: &Graph, top: &Function| {
        if cfg!(debug_assertions)
            && let Some(raised) = raise::raise(graph, top, program)
        {
            within_limits(&raised);
        }
    };

    let mut top = lower::lower(graph, program)?;
    check(graph, &top);
    let budget = &mut Budget::for_size(top.size);
    top = simplify(graph, top, budget, ROUNDS)?;
    check(graph, &top);
    if let Some(fused) = fusion::fuse(
        graph,
        &top,
        program.headers.as_ref(),
        &mut shapes,
        class,
        budget,
    ) {
        check(graph, &fused);
        *budget = Budget::for_size(fused.size);
        top = simplify(graph, fused, budget, ROUNDS)?;
    }
    let mut optimised = raise::raise(graph, &top, program)?;
    closures::fuse(&mut optimised, class);
    within_limits(&optimised).then_some(optimised)
}

/// Runs the verifier on the result of a pass, which may be too deep or too wide but has no other excuse.
fn within_limits(program: &Program) -> bool {
    let verdict = verify(program);
    debug_assert!(
        verdict
            .as_ref()
            .err()
            .is_none_or(|error| error.cause.starts_with("there are more than")),
        "a pass broke the program: {verdict:?}"
    );
    verdict.is_ok()
}
