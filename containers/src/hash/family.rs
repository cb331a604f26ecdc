//! The undo trail: a tree of versions, rooted at the one that the shared table holds.
//!
//! Each other version knows the entries in which it differs from its parent. Using it moves the root
//! to it (Baker's rerooting). A version that nobody holds is cut out unless the tree forks there, and
//! the differences on its two sides are merged. So the trail is never longer than the live versions
//! need, and a map that holds an older version of itself is freed like any other.

use std::cmp::min_by_key;
use std::mem;

use foldhash::fast::FixedState;
use hashbrown::HashSet;

use super::table::{Entry, Place, Table};
use crate::cost::charge;

/// The index of a version's node.
pub(super) type NodeId = usize;

/// The entries that exactly one of two versions holds.
type Difference = HashSet<Place, FixedState>;

/// The size of the difference that one update makes.
const ONE_UPDATE: usize = 2;

#[derive(Default)]
struct Node {
    held: bool,
    parent: Option<NodeId>,
    from_parent: Difference,
    children: Vec<NodeId>,
    /// Where this node stands among its parent's children.
    rank: usize,
}

pub(super) struct Family<K, V> {
    pub(super) table: Table<K, V>,
    nodes: Vec<Node>,
    vacant: Vec<NodeId>,
    /// Work spent on crossing merged differences.
    strain: usize,
}

impl<K, V> Family<K, V> {
    /// A family of one version, and its node.
    pub(super) fn new(table: Table<K, V>) -> (Self, NodeId) {
        let mut family = Self {
            table,
            nodes: Vec::new(),
            vacant: Vec::new(),
            strain: 0,
        };
        let root = family.new_node();
        (family, root)
    }

    /// Whether going to and fro between distant versions has cost more than a copy of the table
    /// would, since this last said so.
    pub(super) fn take_strain(&mut self) -> bool {
        let strained = self.strain > 2 * self.table.places();
        if strained {
            self.strain = 0;
        }
        strained
    }

    /// Whether the table holds the version `node`.
    pub(super) fn is_root(&self, node: NodeId) -> bool {
        self.nodes[node].parent.is_none()
    }

    /// Makes the table hold the version `target`.
    pub(super) fn reroot(&mut self, target: NodeId) {
        let path: Vec<_> = std::iter::successors(Some(target), |&n| self.nodes[n].parent).collect();
        for &node in path.iter().rev().skip(1) {
            let size = self.nodes[node].from_parent.len();
            self.strain += size.saturating_sub(ONE_UPDATE);
            self.promote(node);
        }
    }

    /// Adds a version that differs from the root in `old` and `new`, and makes it the root.
    pub(super) fn extend(
        &mut self,
        root: NodeId,
        old: Option<Place>,
        new: Option<Entry<K, V>>,
    ) -> NodeId {
        let node = self.new_node();
        let new = new.map(|entry| self.table.store(entry));
        for place in old.into_iter().chain(new) {
            self.table.toggle(place);
            self.table.mention(place);
            self.nodes[root].from_parent.insert(place);
        }
        self.link(root, node);
        node
    }

    /// Whether several versions are told by their difference from `node`.
    pub(super) fn forks_at(&self, node: NodeId) -> bool {
        self.nodes[node].children.len() > 1
    }

    /// Changes the root itself, which must be no fork. Returns `old` if it died, for the caller to drop.
    pub(super) fn amend(
        &mut self,
        root: NodeId,
        old: Option<Place>,
        new: Option<Entry<K, V>>,
    ) -> Option<Entry<K, V>> {
        let child = self.nodes[root].children.first().copied();
        let new = new.map(|entry| self.table.store(entry));
        let mut dead = None;
        for place in old.into_iter().chain(new) {
            self.table.toggle(place);
            self.table.mention(place);
            if let Some(child) = child {
                let difference = &mut self.nodes[child].from_parent;
                if difference.insert(place) {
                    continue;
                }
                difference.remove(&place);
                self.table.unmention(place);
            }
            dead = dead.or(self.table.unmention(place));
        }
        dead
    }

    /// Notes that nobody holds `node` any more. Returns the entries that died with it, for the caller
    /// to drop once the family is no longer borrowed.
    pub(super) fn release(&mut self, node: NodeId) -> Vec<Entry<K, V>> {
        let mut dead = Vec::new();
        self.nodes[node].held = false;
        let mut next = Some(node);
        while let Some(node) = next.filter(|&node| !self.nodes[node].held) {
            next = match (self.nodes[node].parent, &self.nodes[node].children[..]) {
                (Some(parent), []) => {
                    self.cut_out(node, &mut dead);
                    Some(parent)
                }
                (Some(parent), &[child]) => {
                    self.merge_differences(child, node, &mut dead);
                    self.unlink(child);
                    self.link(child, parent);
                    self.cut_out(node, &mut dead);
                    None
                }
                // A root that is no fork steps down, and is then one of the cases above.
                (None, &[child]) => {
                    self.promote(child);
                    Some(node)
                }
                (None, &[a, b]) => {
                    self.promote(min_by_key(a, b, |&n| self.nodes[n].from_parent.len()));
                    Some(node)
                }
                _ => None,
            };
        }
        dead
    }

    fn new_node(&mut self) -> NodeId {
        charge(1, size_of::<Node>());
        let node = self.vacant.pop().unwrap_or_else(|| {
            self.nodes.push(Node::default());
            self.nodes.len() - 1
        });
        self.nodes[node].held = true;
        node
    }

    fn link(&mut self, child: NodeId, parent: NodeId) {
        self.nodes[child].parent = Some(parent);
        self.nodes[child].rank = self.nodes[parent].children.len();
        self.nodes[parent].children.push(child);
    }

    /// Returns the former parent.
    fn unlink(&mut self, child: NodeId) -> NodeId {
        let rank = self.nodes[child].rank;
        let parent = self.nodes[child].parent.take().expect("it is not the root");
        self.nodes[parent].children.swap_remove(rank);
        if let Some(&moved) = self.nodes[parent].children.get(rank) {
            self.nodes[moved].rank = rank;
        }
        parent
    }

    /// Makes a child of the root the root.
    fn promote(&mut self, child: NodeId) {
        let root = self.unlink(child);
        self.link(root, child);
        self.swap_differences(root, child);
        let difference = &self.nodes[root].from_parent;
        charge(1 + difference.len(), 0);
        difference
            .iter()
            .for_each(|&place| self.table.toggle(place));
    }

    fn swap_differences(&mut self, a: NodeId, b: NodeId) {
        let [a, b] = self.nodes.get_disjoint_mut([a, b]).expect("two nodes");
        mem::swap(&mut a.from_parent, &mut b.from_parent);
    }

    /// Makes the difference of `child` that from its grandparent, in time for the smaller of the two.
    fn merge_differences(&mut self, child: NodeId, parent: NodeId, dead: &mut Vec<Entry<K, V>>) {
        if self.nodes[child].from_parent.len() < self.nodes[parent].from_parent.len() {
            self.swap_differences(child, parent);
        }
        let smaller = mem::take(&mut self.nodes[parent].from_parent);
        let merged = &mut self.nodes[child].from_parent;
        charge(smaller.len(), 0);
        for place in smaller {
            if merged.remove(&place) {
                // An entry that comes and goes again loses both mentions.
                self.table.unmention(place);
                dead.extend(self.table.unmention(place));
            } else {
                merged.insert(place);
            }
        }
        if merged.len() < merged.capacity() / 16 {
            merged.shrink_to_fit();
        }
    }

    /// Frees a node without children.
    fn cut_out(&mut self, node: NodeId, dead: &mut Vec<Entry<K, V>>) {
        self.unlink(node);
        let difference = &mut self.nodes[node].from_parent;
        dead.extend(difference.drain().filter_map(|p| self.table.unmention(p)));
        // Room for one update stays, which saves the node's next user an allocation.
        difference.shrink_to(ONE_UPDATE);
        self.vacant.push(node);
    }
}
