//! Which code runs a replica.

use std::fmt;
use std::str::FromStr;

use bisim_diversity::{Choices, Engine, Seating, shared_by_majority};

use crate::{Error, ErrorKind, Result, Spec};

/// One way to run a protocol: an evaluator, its containers, an optimisation level and a seed.
///
/// It is spelled `EVALUATOR[:CONTAINERS][:O0|O2][:seed=N]`, as on the command line.
///
/// ```
/// let variant: bisim::Variant = "jit:hash".parse()?;
/// assert_eq!(variant.with_seed(7).to_string(), "jit:hash:O2:seed=7");
/// # Ok::<(), bisim::Error>(())
/// ```
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Variant(pub(crate) bisim_diversity::Variant);

impl Variant {
    /// The tree-walking interpreter, which is the reference.
    pub fn tree() -> Self {
        Self(Engine::Tree.into())
    }

    /// Native code.
    pub fn jit() -> Self {
        Self(Engine::Jit.into())
    }

    /// The WebAssembly sandbox, with its optimising compiler.
    pub fn wasm() -> Self {
        Self(Engine::Wasm.into())
    }

    /// The WebAssembly sandbox, with a compiler that shares no code generator with [`Variant::jit`].
    pub fn wasm_winch() -> Self {
        Self(Engine::WasmWinch.into())
    }

    /// Every evaluator, with every kind of container, at every level.
    pub fn all() -> Vec<Self> {
        let all = bisim_diversity::Variant::all();
        all.into_iter().map(Self).collect()
    }

    /// The same, with other hashing and another layout of code.
    #[must_use]
    pub fn with_seed(mut self, seed: u64) -> Self {
        self.0.seed = seed;
        self
    }
}

impl FromStr for Variant {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let parsed = text.parse().map(Self);
        parsed.map_err(|error| Error::new(ErrorKind::Argument, error))
    }
}

impl fmt::Display for Variant {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0.to_string())
    }
}

impl fmt::Debug for Variant {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// The variants that run one replica side by side. An output leaves only if more than half of them agree on it.
///
/// A [`Variant`] converts to a panel of itself alone, which runs at full speed and checks nothing.
///
/// ```
/// use bisim::{Panel, Variant};
///
/// assert!(Panel::around(Variant::jit()).shared_stages().is_empty());
/// let twins = Panel::new(Variant::jit(), [Variant::wasm(), Variant::tree()]);
/// assert!(!twins.shared_stages().is_empty());
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Panel {
    members: Vec<Variant>,
}

impl Panel {
    /// `variant`, and a witness from each of the other two evaluators.
    pub fn around(variant: Variant) -> Self {
        let choices = Choices {
            fallback: Some(variant.0),
            ..Choices::default()
        };
        Self::of(&choices.seat(0, ""))
    }

    /// `variant`, and exactly these witnesses.
    pub fn new(variant: Variant, witnesses: impl IntoIterator<Item = Variant>) -> Self {
        let members = [variant].into_iter().chain(witnesses).collect();
        Self { members }
    }

    /// The first variant, and then the witnesses.
    pub fn members(&self) -> &[Variant] {
        &self.members
    }

    /// Names each stage after the front end in which one bug could win the vote.
    pub fn shared_stages(&self) -> Vec<String> {
        let members: Vec<_> = self.members.iter().map(|variant| variant.0).collect();
        let shared = shared_by_majority(&members);
        let stages = shared.iter().flat_map(|sharing| &sharing.stages);
        stages.map(ToString::to_string).collect()
    }

    fn of(seating: &Seating) -> Self {
        let members = seating.members().into_iter().map(Variant).collect();
        Self { members }
    }
}

impl From<Variant> for Panel {
    fn from(variant: Variant) -> Self {
        Self::new(variant, [])
    }
}

/// The panel of each replica of a system. By default neighbours differ, and each has two independent witnesses.
///
/// ```
/// use bisim::{Assignment, Spec, Variant};
///
/// let spec = Spec::load("paxos")?;
/// let assignment = Assignment::default().assign("r2", Variant::wasm()).witnesses([]);
/// assert_eq!(assignment.panel(&spec, "r2")?.members(), [Variant::wasm()]);
/// # Ok::<(), bisim::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Assignment(pub(crate) Choices);

impl Assignment {
    /// Runs `location` on `variant`.
    pub fn assign(mut self, location: &str, variant: Variant) -> Self {
        self.0.assigned.insert(location.to_owned(), variant.0);
        self
    }

    /// Runs every location that is not assigned on `variant`.
    pub fn otherwise(mut self, variant: Variant) -> Self {
        self.0.fallback = Some(variant.0);
        self
    }

    /// Gives every replica these witnesses, which may be none, in place of the default ones.
    pub fn witnesses(mut self, witnesses: impl IntoIterator<Item = Variant>) -> Self {
        self.0.witnesses = Some(witnesses.into_iter().map(|variant| variant.0).collect());
        self
    }

    /// The panel of one of the replicas of `spec`.
    pub fn panel(&self, spec: &Spec, location: &str) -> Result<Panel> {
        let seating = self.0.seat(spec.replica_index(location)?, location);
        Ok(Panel::of(&seating))
    }
}
