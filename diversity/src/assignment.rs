//! Which variants run at which location.

use std::collections::BTreeMap;

use bisim_ir::Containers::{self, Hash, List, Ord};

use crate::Engine::{self, Jit, Tree, WasmWinch};
use crate::Level::{O0, O2};
use crate::{Level, Variant};

/// Replicas take these in turn, and rotate through them. Each has two witnesses with which it shares
/// no stage, which rules out `wasm` and any O2 beside the JIT's. Lists are slow when large, so they come last.
const CYCLE: [Variant; 9] = [
    Variant::new(Jit, Hash, O2),
    Variant::new(Tree, Ord, O0),
    Variant::new(WasmWinch, Hash, O0),
    Variant::new(Jit, Ord, O2),
    Variant::new(Tree, Hash, O0),
    Variant::new(WasmWinch, Ord, O0),
    Variant::new(Jit, List, O2),
    Variant::new(Tree, List, O0),
    Variant::new(WasmWinch, List, O0),
];

/// What the user chose. The default gives neighbours different variants, each with an independent panel.
#[derive(Clone, Debug, Default)]
pub struct Choices {
    /// The variants of particular locations.
    pub assigned: BTreeMap<String, Variant>,
    /// The variant of every other location.
    pub fallback: Option<Variant>,
    /// In place of the default witnesses. An empty list means no panel.
    pub witnesses: Option<Vec<Variant>>,
}

/// The variants at one location.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Seating {
    /// The location's own.
    pub assigned: Variant,
    /// The rest of its panel.
    pub witnesses: Vec<Variant>,
}

impl Seating {
    /// The assigned variant, and then the witnesses.
    pub fn members(&self) -> Vec<Variant> {
        [&[self.assigned], &self.witnesses[..]].concat()
    }
}

impl Choices {
    /// Every location on `variant`, without a panel.
    pub fn alone(variant: Variant) -> Self {
        Self {
            assigned: BTreeMap::new(),
            fallback: Some(variant),
            witnesses: Some(Vec::new()),
        }
    }

    /// The seating at the start, for the replica that has this index and name.
    pub fn seat(&self, index: usize, location: &str) -> Seating {
        let chosen = self.assigned.get(location).copied().or(self.fallback);
        self.around(chosen.unwrap_or(Variant {
            seed: (index / CYCLE.len()) as u64,
            ..CYCLE[index % CYCLE.len()]
        }))
    }

    /// The seating after a rotation, which always changes the evaluator.
    pub fn rotated(&self, from: Variant) -> Seating {
        let place = CYCLE
            .iter()
            .position(|v| v.engine.is(from.engine) && v.containers == from.containers);
        let next = CYCLE[place.map_or(0, |place| place + 1) % CYCLE.len()];
        self.around(Variant {
            seed: from.seed,
            ..next
        })
    }

    /// As [`Choices::rotated`], for a live replica: it gets `seed`, and never lists, which a large state would slow to a halt.
    pub fn renewed(&self, from: Variant, seed: u64) -> Seating {
        let mut next = self.rotated(Variant { seed, ..from });
        while next.assigned.containers == List || next.assigned.engine.is(from.engine) {
            next = self.rotated(next.assigned);
        }
        next
    }

    fn around(&self, assigned: Variant) -> Seating {
        let witnesses = self
            .witnesses
            .clone()
            .unwrap_or_else(|| default_witnesses(assigned));
        Seating {
            assigned,
            witnesses,
        }
    }
}

/// One from each of the other two evaluators, sharing as little with `assigned` as they can.
fn default_witnesses(assigned: Variant) -> Vec<Variant> {
    let witness = |engine: Engine, containers: Containers, level: Level| Variant {
        seed: assigned.seed,
        ..Variant::new(engine, containers, level)
    };
    let other = if assigned.containers == Hash {
        Ord
    } else {
        Hash
    };
    let jit_level = if assigned.level == O2 { O0 } else { O2 };
    match assigned.engine {
        Engine::Jit => {
            let containers = if assigned.containers == Ord {
                Hash
            } else {
                Ord
            };
            vec![witness(Tree, containers, O0), witness(WasmWinch, Hash, O0)]
        }
        Engine::Tree => vec![witness(Jit, other, jit_level), witness(WasmWinch, Hash, O0)],
        Engine::Wasm | Engine::WasmWinch => {
            vec![witness(Tree, Ord, O0), witness(Jit, Hash, jit_level)]
        }
    }
}
