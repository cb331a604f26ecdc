//! The blocks that the simplifier is writing, and facts that hold from a block on.

use std::hash::Hash;

use smallvec::SmallVec;

use crate::optimise::graph::{Block, Map};

/// How many of the latest facts about one key are tried.
const FACTS_TRIED: usize = 8;

/// The block of the globals, which dominates every other.
pub(super) const TOP: usize = 0;

/// The blocks of all unfinished functions. The source of a function's entry is the block that defines it.
pub(super) struct Drafts {
    pub blocks: Vec<Block>,
    depths: Vec<usize>,
    /// A dominator farther up, chosen so that any is reached in logarithmically many hops.
    shortcuts: Vec<usize>,
}

impl Drafts {
    pub fn new() -> Self {
        Self {
            blocks: vec![Block::default()],
            depths: vec![0],
            shortcuts: vec![TOP],
        }
    }

    /// A block that `sources` lead to. The edges that close a loop are left out.
    pub fn add(&mut self, sources: &[usize]) -> usize {
        let common = sources
            .iter()
            .copied()
            .reduce(|a, b| self.common_dominator(a, b));
        let dominator = common.unwrap_or(TOP);
        let (near, depths) = (self.shortcuts[dominator], &self.depths);
        let far = self.shortcuts[near];
        let balanced = depths[dominator] - depths[near] == depths[near] - depths[far];
        self.shortcuts.push(if balanced { far } else { dominator });
        self.depths.push(self.depths[dominator] + 1);
        self.blocks.push(Block {
            dominator,
            sources: sources.into(),
            ..Block::default()
        });
        self.blocks.len() - 1
    }

    /// The highest dominator of `block` of which `is_below` holds, as it does of all under that.
    fn climb(&self, mut block: usize, is_below: impl Fn(usize) -> bool) -> usize {
        while block != TOP {
            let steps = [self.shortcuts[block], self.blocks[block].dominator];
            match steps.into_iter().find(|&higher| is_below(higher)) {
                Some(higher) => block = higher,
                None => break,
            }
        }
        block
    }

    fn dominates(&self, high: usize, low: usize) -> bool {
        high <= low && self.climb(low, |block| block >= high) == high
    }

    fn common_dominator(&self, a: usize, b: usize) -> usize {
        if self.dominates(a, b) {
            return a;
        }
        self.blocks[self.climb(a, |block| !self.dominates(block, b))].dominator
    }

    /// Takes out the function that starts at `entry`, with its blocks numbered from 0.
    pub fn extract(&mut self, entry: usize) -> Vec<Block> {
        let mut positions = Map::default();
        let mut found = vec![entry];
        let mut blocks = Vec::new();
        while let Some(&next) = found.get(blocks.len()) {
            let mut block = std::mem::take(&mut self.blocks[next]);
            for target in block.end.targets_mut() {
                *target = *positions.entry(*target).or_insert_with(|| {
                    found.push(*target);
                    found.len() - 1
                });
            }
            blocks.push(block);
        }
        blocks
    }
}

/// Facts, each of which holds in one block and in those that it dominates.
pub(super) struct Facts<K, V>(Map<K, SmallVec<[(usize, V); 1]>>);

impl<K: Eq + Hash, V: Copy> Facts<K, V> {
    pub fn new() -> Self {
        Self(Map::default())
    }

    pub fn learn(&mut self, block: usize, key: K, value: V) {
        self.0.entry(key).or_default().push((block, value));
    }

    pub fn get(&self, drafts: &Drafts, at: usize, key: &K) -> Option<V> {
        let mut latest = self.0.get(key)?.iter().rev().take(FACTS_TRIED);
        latest
            .find(|(block, _)| drafts.dominates(*block, at))
            .map(|&(_, value)| value)
    }
}
