//! A representation that is chosen at run time.

use std::hash::Hash;

use crate::{HashMap, ListMap, OrdMap, PersistentMap};

/// A map in any of the three representations. Whatever is made from it has the same one.
#[derive(Clone)]
pub enum AnyMap<K, V> {
    /// A plain sequence.
    List(ListMap<K, V>),
    /// A balanced tree.
    Ord(OrdMap<K, V>),
    /// A hash table.
    Hash(HashMap<K, V>),
}

/// Reads whichever map is inside.
macro_rules! read {
    ($any:ident, $map:ident => $result:expr) => {
        match $any {
            Self::List($map) => $result,
            Self::Ord($map) => $result,
            Self::Hash($map) => $result,
        }
    };
}

/// Makes a map from whichever is inside, and wraps it likewise.
macro_rules! derive_map {
    ($any:ident, $map:ident => $result:expr) => {
        match $any {
            Self::List($map) => Self::List($result),
            Self::Ord($map) => Self::Ord($result),
            Self::Hash($map) => Self::Hash($result),
        }
    };
}

impl<K: Ord + Hash + Clone, V: Clone> PersistentMap<K, V> for AnyMap<K, V> {
    fn len(&self) -> usize {
        read!(self, map => map.len())
    }

    fn get(&self, key: &K) -> Option<V> {
        read!(self, map => map.get(key))
    }

    fn insert(&self, key: K, value: V) -> Self {
        derive_map!(self, map => map.insert(key, value))
    }

    fn insert_with(&self, key: K, value: impl FnOnce(Option<&V>) -> V) -> Self {
        derive_map!(self, map => map.insert_with(key, value))
    }

    fn remove(&self, key: &K) -> Self {
        derive_map!(self, map => map.remove(key))
    }

    fn set(&mut self, key: K, value: Option<V>) -> Option<V> {
        read!(self, map => map.set(key, value))
    }

    fn with_only(&self, entries: impl IntoIterator<Item = (K, V)>) -> Self {
        derive_map!(self, map => map.with_only(entries))
    }

    fn for_each(&self, visit: impl FnMut(&K, &V)) {
        read!(self, map => map.for_each(visit));
    }

    fn entries(&self) -> Vec<(K, V)> {
        read!(self, map => map.entries())
    }

    fn ascending(&self) -> Vec<(K, V)> {
        read!(self, map => map.ascending())
    }
}
