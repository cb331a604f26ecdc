//! `ord`: a balanced tree.

use im::GenericOrdMap;
use im::shared_ptr::RcK;

use crate::PersistentMap;
use crate::cost::charge;

/// The most keys in a node of `im`'s tree.
const NODE_KEYS: usize = 16;

/// `im`'s ordered map, a B+ tree. Its `==` and `diff` have been wrong before, and stay hidden.
pub struct OrdMap<K, V>(GenericOrdMap<K, V, RcK>);

impl<K, V> OrdMap<K, V> {
    /// The empty map.
    pub fn new() -> Self {
        Self(GenericOrdMap::new())
    }

    /// About how many branches lie above a leaf.
    fn branches(&self) -> usize {
        self.0.len().max(1).ilog(NODE_KEYS) as usize
    }

    /// An update copies the path from the root to a leaf.
    fn charge_update(&self) {
        let branches = self.branches();
        let per_key = size_of::<(K, V)>() + branches * size_of::<(K, usize)>();
        charge(1 + branches, NODE_KEYS * per_key);
    }
}

impl<K: Ord + Clone, V: Clone> PersistentMap<K, V> for OrdMap<K, V> {
    fn len(&self) -> usize {
        self.0.len()
    }

    fn get(&self, key: &K) -> Option<V> {
        charge(1, 0);
        self.0.get(key).cloned()
    }

    fn insert(&self, key: K, value: V) -> Self {
        self.charge_update();
        Self(self.0.update(key, value))
    }

    fn insert_with(&self, key: K, value: impl FnOnce(Option<&V>) -> V) -> Self {
        let value = value(self.0.get(&key));
        self.insert(key, value)
    }

    fn remove(&self, key: &K) -> Self {
        self.charge_update();
        Self(self.0.without(key))
    }

    fn set(&mut self, key: K, value: Option<V>) -> Option<V> {
        self.charge_update();
        match value {
            Some(value) => self.0.insert(key, value),
            None => self.0.remove(&key),
        }
    }

    fn with_only(&self, entries: impl IntoIterator<Item = (K, V)>) -> Self {
        let tree: GenericOrdMap<K, V, RcK> = entries.into_iter().collect();
        // Nodes are at least half full.
        let leaves = tree.len().div_ceil(NODE_KEYS / 2);
        charge(tree.len(), leaves * NODE_KEYS * size_of::<(K, V)>());
        Self(tree)
    }

    fn for_each(&self, mut visit: impl FnMut(&K, &V)) {
        charge(self.len(), 0);
        self.0.iter().for_each(|(key, value)| visit(key, value));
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
        Self(self.0.clone())
    }
}
