//! A variant, and its spelling.

use std::fmt;
use std::str::FromStr;

use bisim_ir::Containers;

/// One way to run a program, spelled `EVALUATOR[:CONTAINERS][:O0|O2][:seed=N]`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Variant {
    /// What runs the code.
    pub engine: Engine,
    /// How bags, sets and maps are represented.
    pub containers: Containers,
    /// Whether the optimiser runs first.
    pub level: Level,
    /// Varies hashing and the layout of code.
    pub seed: u64,
}

/// An evaluator, and for the sandbox also its compiler.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Engine {
    /// The tree-walking interpreter.
    Tree,
    /// Native code from Cranelift.
    Jit,
    /// The sandbox, compiled by Cranelift.
    Wasm,
    /// The sandbox, compiled by Winch.
    WasmWinch,
}

/// An optimisation level.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Level {
    /// The program as the front end made it.
    O0,
    /// The optimiser's result.
    O2,
}

/// Why text names no variant.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum VariantError {
    /// The first part is no evaluator.
    #[error("unknown evaluator `{0}`: the evaluators are tree, jit, wasm and wasm-winch")]
    Engine(String),
    /// A later part means nothing.
    #[error("unknown part `{0}`: after the evaluator come list, ord or hash; O0 or O2; and seed=N")]
    Part(String),
    /// A part chooses what an earlier one has.
    #[error("`{0}` makes a choice that an earlier part has already made")]
    Repeated(String),
    /// The seed is no number.
    #[error("the seed `{0}` is not a number from 0 to {max}", max = u64::MAX)]
    Seed(String),
}

impl Engine {
    /// Every engine.
    pub const ALL: [Self; 4] = [Self::Tree, Self::Jit, Self::Wasm, Self::WasmWinch];

    /// Its name in a variant.
    pub fn name(self) -> &'static str {
        match self {
            Self::Tree => "tree",
            Self::Jit => "jit",
            Self::Wasm => "wasm",
            Self::WasmWinch => "wasm-winch",
        }
    }

    /// Whether it is `named`, where `wasm` names the sandbox under either compiler.
    pub fn is(self, named: Self) -> bool {
        self == named || (self, named) == (Self::WasmWinch, Self::Wasm)
    }
}

impl Level {
    /// Both levels.
    pub const ALL: [Self; 2] = [Self::O0, Self::O2];
}

impl Variant {
    /// A variant with the seed 0.
    pub const fn new(engine: Engine, containers: Containers, level: Level) -> Self {
        Self {
            engine,
            containers,
            level,
            seed: 0,
        }
    }

    /// Every engine, container and level: 24 variants.
    pub fn all() -> Vec<Self> {
        let with_engine = |engine| {
            Containers::ALL.into_iter().flat_map(move |containers| {
                Level::ALL.map(|level| Self::new(engine, containers, level))
            })
        };
        Engine::ALL.into_iter().flat_map(with_engine).collect()
    }
}

/// The variant that an engine's name alone stands for.
impl From<Engine> for Variant {
    fn from(engine: Engine) -> Self {
        let level = match engine {
            Engine::Jit | Engine::Wasm => Level::O2,
            Engine::Tree | Engine::WasmWinch => Level::O0,
        };
        Self::new(engine, Containers::default(), level)
    }
}

impl FromStr for Engine {
    type Err = VariantError;

    fn from_str(name: &str) -> Result<Self, VariantError> {
        let found = Self::ALL.into_iter().find(|engine| engine.name() == name);
        found.ok_or_else(|| VariantError::Engine(name.to_owned()))
    }
}

impl FromStr for Level {
    type Err = VariantError;

    fn from_str(name: &str) -> Result<Self, VariantError> {
        let found = Self::ALL
            .into_iter()
            .find(|level| level.to_string() == name);
        found.ok_or_else(|| VariantError::Part(name.to_owned()))
    }
}

impl FromStr for Variant {
    type Err = VariantError;

    fn from_str(text: &str) -> Result<Self, VariantError> {
        let mut parts = text.split(':');
        let default = Self::from(parts.next().unwrap_or_default().parse::<Engine>()?);
        let (mut containers, mut level, mut seed) = (None, None, None);
        for part in parts {
            let repeated =
                if let Some(named) = Containers::ALL.into_iter().find(|c| c.name() == part) {
                    containers.replace(named).is_some()
                } else if let Some(digits) = part.strip_prefix("seed=") {
                    let number = digits
                        .parse()
                        .map_err(|_| VariantError::Seed(digits.to_owned()))?;
                    seed.replace(number).is_some()
                } else {
                    level.replace(part.parse()?).is_some()
                };
            if repeated {
                return Err(VariantError::Repeated(part.to_owned()));
            }
        }
        Ok(Self {
            engine: default.engine,
            containers: containers.unwrap_or(default.containers),
            level: level.unwrap_or(default.level),
            seed: seed.unwrap_or(default.seed),
        })
    }
}

impl fmt::Display for Level {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self, f)
    }
}

impl fmt::Display for Variant {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{}:{}:{}",
            self.engine.name(),
            self.containers.name(),
            self.level
        )?;
        match self.seed {
            0 => Ok(()),
            seed => write!(f, ":seed={seed}"),
        }
    }
}
