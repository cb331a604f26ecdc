//! `bisim emit`

mod ilf;

use std::io::Write;
use std::path::PathBuf;

use bisim_diversity::{Engine, Level, Variant};
use bisim_ir::{CompileError, Options, Program};
use clap::{Args, ValueEnum};

use crate::args::SpecArgs;
use crate::outcome::{Failure, Status};
use crate::{oracle, terminal};

/// Show a stage of compilation
#[derive(Args)]
#[command(
    after_help = "Examples:\n  bisim emit ir two-thirds --level O2\n  bisim emit wasm two-thirds --output two-thirds.wasm\n  bisim emit ilf two-thirds"
)]
pub struct Emit {
    /// What to show
    stage: Stage,
    #[command(flatten)]
    spec: SpecArgs,
    /// Take the containers, level and seed of this variant [default: tree for ir, jit for clif and asm, wasm for wasm]
    #[arg(long)]
    variant: Option<Variant>,
    /// The optimisation level, in place of the variant's
    #[arg(long, value_name = "O0|O2")]
    level: Option<Level>,
    /// Write to a file. `wasm` to a .wasm file gives the binary module
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// For `ilf`: also evaluate the formulas at each line of this trace, and compare with its `out`
    #[arg(long, value_name = "TRACE")]
    check: Option<PathBuf>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Stage {
    /// The process IR, which every command also reads
    Ir,
    /// Cranelift's IR, as the JIT makes it
    Clif,
    /// The JIT's native code
    Asm,
    /// The sandbox's WebAssembly module
    Wasm,
    /// The classes as formulas of the Logic of Events; needs no configuration
    Loe,
    /// The inductive logical form: exactly when each message is sent; needs no configuration
    Ilf,
}

impl Emit {
    pub fn execute(self) -> Result<Status, Failure> {
        if self.check.is_some() && !matches!(self.stage, Stage::Ilf) {
            return Err(Failure::new("`--check` goes only with `emit ilf`"));
        }
        let binary = self
            .output
            .as_ref()
            .and_then(|path| path.extension())
            .is_some_and(|extension| extension == "wasm");
        let bytes = match self.stage {
            Stage::Ir => self.compiled(Engine::Tree, |program, _| Ok(program.to_string()))?,
            Stage::Clif => self.compiled(Engine::Jit, bisim_eval_jit::clif)?,
            Stage::Asm => self.compiled(Engine::Jit, bisim_eval_jit::assembly)?,
            Stage::Wasm if binary => self.compiled(Engine::Wasm, bisim_eval_wasm::module)?,
            Stage::Wasm => self.compiled(Engine::Wasm, bisim_eval_wasm::module_text)?,
            Stage::Loe => {
                let checked = self.spec.setting.check(&self.spec.spec)?;
                bisim_logic::formulas(oracle::eventml(checked.spec(), &checked.name)?).into_bytes()
            }
            Stage::Ilf => {
                let checked = self.spec.setting.check(&self.spec.spec)?;
                let formulas = ilf::of(checked.spec(), &checked.name)?;
                formulas.to_string().into_bytes()
            }
        };
        match &self.output {
            Some(path) => self
                .spec
                .create(path, &self.check)?
                .write_all(&bytes)
                .map_err(|error| Failure::writing(path, error))?,
            None => terminal::write(String::from_utf8_lossy(&bytes))?,
        }
        match &self.check {
            Some(trace) => ilf::check(&self.spec.load()?, trace),
            None => Ok(Status::Well),
        }
    }

    /// Shows the program of the chosen variant, or else of the default one of `engine`.
    fn compiled<T: Into<Vec<u8>>>(
        &self,
        engine: Engine,
        show: fn(&Program, Options) -> Result<T, CompileError>,
    ) -> Result<Vec<u8>, Failure> {
        let system = self.spec.load()?;
        let variant = self.variant.unwrap_or(engine.into());
        let program = system.builds.program(self.level.unwrap_or(variant.level))?;
        Ok(show(program, system.builds.options(variant))?.into())
    }
}
