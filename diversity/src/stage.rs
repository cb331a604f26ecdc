//! The code that variants have in common, where one bug could reach several of them.

use std::collections::BTreeMap;
use std::fmt;

use bisim_ir::Containers;

use crate::{Engine, Level, Variant};

/// A body of code after the front end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Stage {
    /// The fusion of combinators, which is part of the optimiser and which the JIT always needs.
    Fusion,
    /// The rest of the optimiser.
    Optimiser,
    /// The tree evaluator.
    Tree,
    /// The JIT's code generator and runtime.
    Jit,
    /// The sandbox's code generator and runtime, and Wasmtime.
    Sandbox,
    /// Cranelift's optimiser and code generator.
    Cranelift,
    /// A representation in the `containers` crate. The sandbox has its own.
    Containers(Containers),
}

impl fmt::Display for Stage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Fusion => f.write_str("the optimiser's fusion"),
            Self::Optimiser => f.write_str("the optimiser"),
            Self::Tree => f.write_str("the tree evaluator"),
            Self::Jit => f.write_str("the jit evaluator"),
            Self::Sandbox => f.write_str("the wasm evaluator"),
            Self::Cranelift => f.write_str("Cranelift"),
            Self::Containers(containers) => write!(f, "the {} containers", containers.name()),
        }
    }
}

impl Variant {
    /// The stages that a program passes through on this variant.
    pub fn stages(self) -> Vec<Stage> {
        let containers = Stage::Containers(self.containers);
        let before: &[Stage] = match (self.level, self.engine) {
            (Level::O2, _) => &[Stage::Fusion, Stage::Optimiser],
            (Level::O0, Engine::Jit) => &[Stage::Fusion],
            (Level::O0, _) => &[],
        };
        let own: &[Stage] = match self.engine {
            Engine::Tree => &[Stage::Tree, containers],
            Engine::Jit => &[Stage::Jit, Stage::Cranelift, containers],
            Engine::Wasm => &[Stage::Sandbox, Stage::Cranelift],
            Engine::WasmWinch => &[Stage::Sandbox],
        };
        [before, own].concat()
    }
}

/// Stages that are common to the same members of a panel, or to the same replicas.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Sharing {
    /// What is shared.
    pub stages: Vec<Stage>,
    /// The indices of the variants that share it.
    pub among: Vec<usize>,
}

/// The stages in which one bug could win the vote of a panel with these members.
pub fn shared_by_majority(members: &[Variant]) -> Vec<Sharing> {
    let mut shared = shared_by_replicas(members);
    shared.retain(|sharing| 2 * sharing.among.len() > members.len());
    shared
}

/// The stages in which one bug would reach more than one of these variants.
pub fn shared_by_replicas(variants: &[Variant]) -> Vec<Sharing> {
    let mut users = BTreeMap::<Stage, Vec<usize>>::new();
    for (index, variant) in variants.iter().enumerate() {
        for stage in variant.stages() {
            users.entry(stage).or_default().push(index);
        }
    }
    let mut shared = BTreeMap::<Vec<usize>, Vec<Stage>>::new();
    for (stage, among) in users.into_iter().filter(|(_, among)| among.len() > 1) {
        shared.entry(among).or_default().push(stage);
    }
    shared
        .into_iter()
        .map(|(among, stages)| Sharing { stages, among })
        .collect()
}
