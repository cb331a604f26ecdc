//! `ord`: a balanced tree.

use std::cell::Cell;

use im::GenericOrdMap;
use im::shared_ptr::RcK;

use crate::PersistentMap;
use crate::cost::charge;

/// The most keys in a node of `im`'s tree.
const NODE_KEYS: usize = 16;

/// `im`'s ordered map, a B+ tree. Its `==` and `diff` have been wrong before, and stay hidden.
pub struct OrdMap<K, V> {
    tree: GenericOrdMap<K, V, RcK>,
    /// At most so many bytes of its nodes are shared with other maps.
    shared: Cell<usize>,
}

impl<K, V> OrdMap<K, V> {
    /// The empty map.
    pub fn new() -> Self {
        Self::unshared(GenericOrdMap::new())
    }

    fn unshared(tree: GenericOrdMap<K, V, RcK>) -> Self {
        let shared = Cell::new(0);
        Self { tree, shared }
    }

    /// A map that may share all its nodes with this one.
    fn relative(&self, tree: GenericOrdMap<K, V, RcK>) -> Self {
        self.shared.set(usize::MAX);
        let shared = self.shared.clone();
        Self { tree, shared }
    }

    /// About how many branches lie above a leaf.
    fn branches(&self) -> usize {
        (self.tree.len().max(1).ilog2() / NODE_KEYS.ilog2()) as usize
    }

    /// What the path from the root to a leaf takes.
    fn path_bytes(&self) -> usize {
        NODE_KEYS * (size_of::<(K, V)>() + self.branches() * size_of::<(K, usize)>())
    }

    /// What so many entries take. Nodes are at least half full.
    fn bytes_of(entries: usize) -> usize {
        entries * 2 * size_of::<(K, V)>()
    }

    /// An update that leaves the map intact copies a path.
    fn charge_copy(&self) {
        charge(1 + self.branches(), self.path_bytes());
    }

    /// One in place copies only what is shared, and none of that twice.
    fn charge_change(&self) {
        let shared = (self.shared.get()).min(Self::bytes_of(self.tree.len() + NODE_KEYS));
        let copied = shared.min(self.path_bytes());
        self.shared.set(shared - copied);
        charge(1 + self.branches(), copied + Self::bytes_of(1));
    }
}

impl<K: Ord + Clone, V: Clone> PersistentMap<K, V> for OrdMap<K, V> {
    fn len(&self) -> usize {
        self.tree.len()
    }

    fn get(&self, key: &K) -> Option<V> {
        charge(1, 0);
        self.tree.get(key).cloned()
    }

    fn insert(&self, key: K, value: V) -> Self {
        self.charge_copy();
        self.relative(self.tree.update(key, value))
    }

    fn insert_with(&self, key: K, value: impl FnOnce(Option<&V>) -> V) -> Self {
        let value = value(self.tree.get(&key));
        self.insert(key, value)
    }

    fn remove(&self, key: &K) -> Self {
        self.charge_copy();
        self.relative(self.tree.without(key))
    }

    fn set(&mut self, key: K, value: Option<V>) -> Option<V> {
        self.charge_change();
        match value {
            Some(value) => self.tree.insert(key, value),
            None => self.tree.remove(&key),
        }
    }

    fn with_only(&self, entries: impl IntoIterator<Item = (K, V)>) -> Self {
        let tree: GenericOrdMap<K, V, RcK> = entries.into_iter().collect();
        charge(
            tree.len(),
            Self::bytes_of(tree.len().next_multiple_of(NODE_KEYS / 2)),
        );
        Self::unshared(tree)
    }

    fn for_each(&self, mut visit: impl FnMut(&K, &V)) {
        charge(self.len(), 0);
        self.tree.iter().for_each(|(key, value)| visit(key, value));
    }

    fn ascending(&self) -> Vec<(K, V)> {
        self.entries()
    }
}

impl<K, V> Default for OrdMap<K, V> {
    fn default() -> Self {
        Self::new()
    }
}

impl<K, V> Clone for OrdMap<K, V> {
    fn clone(&self) -> Self {
        self.relative(self.tree.clone())
    }
}
