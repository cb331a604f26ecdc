//! Cranelift's settings, and the machine code of single functions.

use std::fmt::Display;

use bisim_ir::CompileError;
use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::isa::{CallConv, OwnedTargetIsa};
use cranelift_codegen::settings::{self, Configurable};
use cranelift_codegen::{CompiledCode, Context};
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// The alignment of a function.
pub const ALIGNMENT: usize = 16;
/// The most padding after a function, in units of the alignment.
const MOST_PADDING: usize = 7;

/// Cranelift's complaint, as ours.
pub fn error(cause: impl Display) -> CompileError {
    CompileError::Backend(format!("the JIT cannot compile the program: {cause}"))
}

/// The code generator for this machine.
pub struct Backend {
    pub isa: OwnedTargetIsa,
}

impl Backend {
    /// Finds out what this machine can do.
    pub fn host() -> Result<Self, CompileError> {
        let mut flags = settings::builder();
        for (name, value) in [
            ("opt_level", "none"),
            ("enable_verifier", &cfg!(debug_assertions).to_string()),
            ("enable_pinned_reg", "true"),
            // Tail calls need frame pointers, and so does counting frames.
            ("preserve_frame_pointers", "true"),
            ("unwind_info", "false"),
            ("enable_probestack", "true"),
            ("probestack_strategy", "inline"),
        ] {
            flags.set(name, value).map_err(error)?;
        }
        let target = cranelift_native::builder().map_err(error)?;
        let isa = target.finish(settings::Flags::new(flags)).map_err(error)?;
        // Its other back ends have no pinned register, and panic when they meet one.
        if !matches!(isa.name(), "x64" | "aarch64") {
            return Err(error(format_args!(
                "it needs x86-64 or AArch64, not {}",
                isa.name()
            )));
        }
        Ok(Self { isa })
    }

    /// The convention of `extern "C"` functions.
    pub fn native_convention(&self) -> CallConv {
        self.isa.default_call_conv()
    }

    /// Compiles the function in `context`.
    pub fn compile(&self, name: &str, context: &mut Context) -> Result<Routine, CompileError> {
        let compiled = context.compile(self.isa.as_ref(), &mut ControlPlane::default());
        compiled.map_err(|failure| error(format_args!("{name}: {:?}", failure.inner)))?;
        Ok(Routine {
            name: name.to_owned(),
            code: context.take_compiled_code().expect("it was just compiled"),
            padding: 0,
        })
    }
}

/// A compiled function.
pub struct Routine {
    pub name: String,
    pub code: CompiledCode,
    /// Unused bytes after it.
    pub padding: usize,
}

impl Routine {
    /// Its assembly text, if it was compiled with one.
    pub fn listing(&self) -> String {
        let text = self.code.vcode.as_deref().unwrap_or_default();
        format!("{}:\n{text}  .skip {}\n\n", self.name, self.padding)
    }

    /// The size of its stack frame.
    pub fn frame(&self) -> usize {
        let layout = self.code.buffer.frame_layout();
        layout.map_or(0, |layout| layout.frame_to_fp_offset as usize)
    }
}

/// Chooses the order of the functions, and the gaps between them.
pub fn scatter(routines: &mut [Routine], seed: u64) {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    routines.shuffle(&mut random);
    for routine in routines {
        routine.padding = ALIGNMENT * random.random_range(0..=MOST_PADDING);
    }
}
