//! Compiles one program for many variants, once for each.

use std::borrow::Cow;
use std::collections::HashMap;
use std::num::NonZero;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, OnceLock};
use std::thread;

use bisim_eval_jit::Jit;
use bisim_eval_tree::Tree;
use bisim_eval_wasm::Wasm;
use bisim_ir::{
    CompileError, Evaluator, Executable, Limits, Options, Program, VerifyError, optimise,
};

use crate::{Engine, Level, Variant};

/// A program, compiled for one variant.
#[derive(Clone)]
pub struct Build {
    /// The variant.
    pub variant: Variant,
    /// The result.
    pub executable: Arc<dyn Executable>,
}

type Compiled = Result<Build, CompileError>;

/// A program, and the builds of it that were asked for so far.
pub struct Builds {
    program: Program,
    limits: Limits,
    eager_collection: bool,
    optimised: OnceLock<Result<Program, VerifyError>>,
    compiled: Mutex<HashMap<Variant, Arc<OnceLock<Compiled>>>>,
}

impl Builds {
    /// Compiles nothing yet.
    pub fn new(program: Program, limits: Limits) -> Self {
        Self {
            program,
            limits,
            eager_collection: false,
            optimised: OnceLock::new(),
            compiled: Mutex::default(),
        }
    }

    /// Makes every build collect garbage after each step, to expose a collector's mistakes.
    #[must_use]
    pub fn collecting_eagerly(mut self) -> Self {
        self.eager_collection = true;
        self
    }

    /// What evaluators are given at this level.
    pub fn program(&self, level: Level) -> Result<&Program, CompileError> {
        match level {
            Level::O0 => Ok(&self.program),
            Level::O2 => {
                let optimised = self
                    .optimised
                    .get_or_init(|| optimise::optimise(&self.program));
                optimised.as_ref().map_err(|error| error.clone().into())
            }
        }
    }

    /// What the evaluator of this variant is told.
    pub fn options(&self, variant: Variant) -> Options {
        Options {
            containers: variant.containers,
            seed: variant.seed,
            limits: self.limits,
            eager_collection: self.eager_collection,
        }
    }

    /// The build for one variant.
    pub fn get(&self, variant: Variant) -> Result<Build, CompileError> {
        let slot = self
            .compiled
            .lock()
            .expect("nothing panics under this lock")
            .entry(variant)
            .or_default()
            .clone();
        slot.get_or_init(|| self.unshared(variant)).clone()
    }

    /// The builds for several variants, compiled on all cores.
    pub fn get_all(&self, variants: &[Variant]) -> Result<Vec<Build>, CompileError> {
        let next = AtomicUsize::new(0);
        let work = || {
            while let Some(&variant) = variants.get(next.fetch_add(1, Ordering::Relaxed)) {
                // An error is kept, and returned below.
                let _ = self.get(variant);
            }
        };
        let cores = thread::available_parallelism().map_or(1, NonZero::get);
        thread::scope(|scope| {
            for _ in 1..cores.min(variants.len()) {
                // If no thread can be had, this one does all the work.
                let _ = thread::Builder::new()
                    .stack_size(8 << 20)
                    .spawn_scoped(scope, work);
            }
            work();
        });
        variants.iter().map(|&variant| self.get(variant)).collect()
    }

    /// A build that is not kept, for a variant that will not be asked for again.
    pub fn unshared(&self, variant: Variant) -> Result<Build, CompileError> {
        self.compile(self.program(variant.level)?, variant)
    }

    /// Optimises and compiles from the start, and keeps nothing: the whole cost of a variant.
    pub fn fresh(&self, variant: Variant) -> Result<Build, CompileError> {
        let program = match variant.level {
            Level::O0 => Cow::Borrowed(&self.program),
            Level::O2 => Cow::Owned(optimise::optimise(&self.program)?),
        };
        self.compile(&program, variant)
    }

    fn compile(&self, program: &Program, variant: Variant) -> Compiled {
        let evaluator: &dyn Evaluator = match variant.engine {
            Engine::Tree => &Tree,
            Engine::Jit => &Jit,
            Engine::Wasm => &Wasm::Cranelift,
            Engine::WasmWinch => &Wasm::Winch,
        };
        let executable = evaluator.compile(program, self.options(variant))?;
        Ok(Build {
            variant,
            executable,
        })
    }
}
