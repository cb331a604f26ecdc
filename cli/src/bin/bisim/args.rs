//! The arguments that several commands share.

use std::collections::HashSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use bisim_diversity::{Variant, VariantError};
use bisim_ir::Limits;
use bisim_system::{Checked, MOST_LIMITS, Origin, System};
use clap::{Args, value_parser};

use crate::deploy::supervisor::Arguments;
use crate::outcome::Failure;
use crate::terminal;

#[derive(Args)]
pub struct SpecArgs {
    /// An .esh, .eml, .prog or IR text file, or the name of a built-in protocol
    pub spec: PathBuf,
    #[command(flatten)]
    pub setting: Setting,
}

/// What a program needs besides its own text.
#[derive(Args)]
pub struct Setting {
    /// Locations and parameters [default: the built-in's own, or the .emlc of the same name beside SPEC]
    #[arg(long, value_name = "FILE")]
    pub config: Option<PathBuf>,
    /// The Nuprl definitions of a .prog: `alldefs`, unpacked or as a .tar.gz
    #[arg(long, value_name = "FILE")]
    pub library: Option<PathBuf>,
    /// The most work in one step: calls, rounds of loops and elements visited
    #[arg(long, value_name = "N", default_value_t = Limits::DEFAULT.work, value_parser = value_parser!(u64).range(1..=MOST_LIMITS.work), help_heading = "Limits")]
    max_work: u64,
    /// The deepest recursion in one step
    #[arg(long, value_name = "N", default_value_t = Limits::DEFAULT.depth, value_parser = value_parser!(u32).range(1..=i64::from(MOST_LIMITS.depth)), help_heading = "Limits")]
    max_depth: u32,
    /// The most memory that one step allocates
    #[arg(long, value_name = "MIB", default_value_t = Limits::DEFAULT.memory >> 20, value_parser = value_parser!(u64).range(1..=MOST_LIMITS.memory >> 20), help_heading = "Limits")]
    max_memory: u64,
}

impl Setting {
    pub fn limits(&self) -> Limits {
        Limits {
            work: self.max_work,
            depth: self.max_depth,
            memory: self.max_memory << 20,
        }
    }

    pub fn check(&self, spec: &Path) -> Result<Checked, Failure> {
        let checked = Checked::read(&Origin {
            spec: spec.to_owned(),
            config: self.config.clone(),
            library: self.library.clone(),
            ..Origin::default()
        })?;
        checked
            .spec()
            .iter()
            .flat_map(|spec| spec.warnings())
            .for_each(terminal::warn);
        Ok(checked)
    }

    pub fn load(&self, spec: &Path) -> Result<System, Failure> {
        let mut system = self.check(spec)?.link(self.limits())?;
        system.warn = terminal::warn;
        Ok(system)
    }
}

impl SpecArgs {
    pub fn load(&self) -> Result<System, Failure> {
        self.setting.load(&self.spec)
    }

    /// Creates a file for a result, unless that would destroy one of the command's own inputs.
    pub fn create<'a>(
        &'a self,
        path: &Path,
        other_inputs: impl IntoIterator<Item = &'a PathBuf>,
    ) -> Result<fs::File, Failure> {
        self.require_no_input(path, other_inputs)?;
        fs::File::create(path).map_err(|error| Failure::writing(path, error))
    }

    pub fn require_no_input<'a>(
        &'a self,
        path: &Path,
        other_inputs: impl IntoIterator<Item = &'a PathBuf>,
    ) -> Result<(), Failure> {
        let beside = self.spec.with_extension("emlc");
        let given = [&self.spec]
            .into_iter()
            .chain(&self.setting.config)
            .chain(&self.setting.library)
            .chain(other_inputs);
        let mut inputs = given
            .cloned()
            .chain([beside])
            .filter_map(|input| input.canonicalize().ok());
        if path.is_file()
            && path
                .canonicalize()
                .is_ok_and(|target| inputs.any(|input| input == target))
        {
            return Err(Failure::new(format!(
                "`{}` is an input of this command, so it is not overwritten",
                path.display()
            )));
        }
        Ok(())
    }

    /// Adds the arguments with which another command finds the same program.
    pub fn name_program(&self, arguments: &mut Arguments) {
        let looks_like_a_flag = self.spec.as_os_str().as_encoded_bytes().starts_with(b"-");
        let folder = Path::new(if looks_like_a_flag { "." } else { "" });
        arguments.0.push(folder.join(&self.spec).into());
        arguments.flag("config", &self.setting.config);
        arguments.flag("library", &self.setting.library);
    }

    /// The same, and its limits.
    pub fn pass_on(&self, arguments: &mut Arguments) {
        self.name_program(arguments);
        arguments.flag("max-work", [self.setting.max_work.to_string()]);
        arguments.flag("max-depth", [self.setting.max_depth.to_string()]);
        arguments.flag("max-memory", [self.setting.max_memory.to_string()]);
    }
}

#[derive(Args)]
pub struct VariantArgs {
    /// EVALUATOR[:CONTAINERS][:O0|O2][:seed=N], or `all`; may be repeated
    #[arg(long = "variant", value_name = "VARIANT")]
    chosen: Vec<Selection>,
}

#[derive(Clone)]
struct Selection(Vec<Variant>);

impl FromStr for Selection {
    type Err = VariantError;

    fn from_str(text: &str) -> Result<Self, VariantError> {
        Ok(Self(if text == "all" {
            Variant::all()
        } else {
            vec![text.parse()?]
        }))
    }
}

impl VariantArgs {
    /// The chosen variants, each once, or else the default.
    pub fn or(&self, default: fn() -> Vec<Variant>) -> Vec<Variant> {
        let mut seen = HashSet::new();
        let chosen = self
            .chosen
            .iter()
            .flat_map(|selection| selection.0.iter().copied());
        let chosen: Vec<_> = chosen.filter(|variant| seen.insert(*variant)).collect();
        if chosen.is_empty() { default() } else { chosen }
    }
}

#[derive(Args)]
pub struct SeedArg {
    /// Decides everything that is random [default: a new one, which is printed]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
}

impl SeedArg {
    pub fn or_random(&self) -> u64 {
        use std::hash::{BuildHasher, RandomState};
        // Short enough to type, and exact in any reader of JSON.
        self.seed
            .unwrap_or_else(|| RandomState::new().hash_one(()) % 1_000_000_000)
    }
}

#[derive(Args)]
pub struct Format {
    /// Print one JSON object instead of tables
    #[arg(long)]
    pub json: bool,
}

pub fn names(variants: &[Variant]) -> Vec<String> {
    variants.iter().map(Variant::to_string).collect()
}
