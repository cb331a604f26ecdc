//! Programs extracted by Nuprl (`.prog`). `docs/prog.md` gives their meaning.
//!
//! Linking is one pass of partial evaluation. It unfolds the definitions that the program reaches,
//! applies the functions that it knows, and writes IR for whatever has to wait for run time.

mod code;
mod definitions;
mod functions;
mod known;
mod machine;
mod parameters;
mod primitives;
mod problem;
mod term;
mod unfold;

use bisim_ir::{Program, with_deep_stack};

use self::definitions::Definitions;
use self::problem::{File, Problem};
use self::unfold::Unfolder;
use crate::{Config, Error, Source};

/// How deeply a term may nest, as written and once its definitions are unfolded.
pub const MAX_NESTING: usize = 20_000;
/// How deeply functions and branches may nest in each other, once definitions are unfolded.
pub const MAX_BLOCK_NESTING: usize = 3_000;
/// How many terms a program may unfold to.
pub const MAX_TERMS: usize = 2_000_000;

/// Parses `program`, without linking it.
pub fn check(program: &Source) -> Result<(), Error> {
    with_deep_stack(|| Definitions::read(&program.text, None).map(drop))
        .map_err(|problem| problem.into_error(|_| program))
}

/// Gives `program` its definitions and its parameters. The result is untyped, and its `main` is a
/// `machine`. Of `library`, the text of Nuprl's `alldefs`, only what the program reaches is parsed.
pub fn link(program: &Source, library: Option<&Source>, config: &Config) -> Result<Program, Error> {
    let lower = || {
        let (definitions, main) =
            Definitions::read(&program.text, library.map(|library| &*library.text))?;
        let mut unfolder = Unfolder::new(&definitions, main.at);
        let start = unfolder.program(&main, config)?;
        Ok(machine::program(unfolder.code, start))
    };
    with_deep_stack(lower).map_err(|problem: Problem| {
        problem.into_error(|file| match file {
            File::Program => program,
            File::Library => library.unwrap_or(program),
            File::Config => config.source(),
        })
    })
}

/// Runs one level of a recursion over terms.
fn with_stack<R>(level: impl FnOnce() -> R) -> R {
    stacker::maybe_grow(256 << 10, 8 << 20, level)
}
