//! `list`: a plain sequence.

use std::iter::successors;
use std::rc::Rc;

use crate::PersistentMap;
use crate::cost::charge;

/// An unsorted linked sequence, newest first, whose versions share their tails.
pub struct ListMap<K, V> {
    first: Option<Rc<Cell<K, V>>>,
    len: usize,
}

struct Cell<K, V> {
    key: K,
    value: V,
    rest: ListMap<K, V>,
}

impl<K, V> ListMap<K, V> {
    /// The empty map.
    pub fn new() -> Self {
        Self {
            first: None,
            len: 0,
        }
    }

    fn cells(&self) -> impl Iterator<Item = &Cell<K, V>> {
        successors(self.first.as_deref(), |cell| cell.rest.first.as_deref())
    }

    fn prepend(self, key: K, value: V) -> Self {
        charge(1, size_of::<([usize; 2], Cell<K, V>)>());
        let len = self.len + 1;
        let rest = self;
        let first = Some(Rc::new(Cell { key, value, rest }));
        Self { first, len }
    }
}

impl<K: Eq + Clone, V: Clone> ListMap<K, V> {
    fn find(&self, key: &K) -> Option<&Cell<K, V>> {
        let found = self.cells().find(|cell| cell.key == *key);
        charge(self.len - found.map_or(0, |cell| cell.rest.len), 0);
        found
    }

    /// Copies the cells before `unwanted`, and shares those after it.
    fn without(&self, unwanted: &Cell<K, V>) -> Self {
        let before = self.len - unwanted.rest.len - 1;
        let newer: Vec<_> = self.cells().take(before).collect();
        newer.iter().rfold(unwanted.rest.clone(), |rest, cell| {
            rest.prepend(cell.key.clone(), cell.value.clone())
        })
    }
}

impl<K: Ord + Clone, V: Clone> PersistentMap<K, V> for ListMap<K, V> {
    fn len(&self) -> usize {
        self.len
    }

    fn get(&self, key: &K) -> Option<V> {
        self.find(key).map(|cell| cell.value.clone())
    }

    fn insert_with(&self, key: K, value: impl FnOnce(Option<&V>) -> V) -> Self {
        match self.find(&key) {
            Some(cell) => self.without(cell).prepend(key, value(Some(&cell.value))),
            None => self.clone().prepend(key, value(None)),
        }
    }

    fn remove(&self, key: &K) -> Self {
        match self.find(key) {
            Some(cell) => self.without(cell),
            None => self.clone(),
        }
    }

    fn set(&mut self, key: K, value: Option<V>) -> Option<V> {
        let found = self.find(&key);
        let earlier = found.map(|cell| cell.value.clone());
        let rest = found.map_or_else(|| self.clone(), |cell| self.without(cell));
        *self = match value {
            Some(value) => rest.prepend(key, value),
            None => rest,
        };
        earlier
    }

    fn with_only(&self, entries: impl IntoIterator<Item = (K, V)>) -> Self {
        let entries = entries.into_iter();
        entries.fold(Self::new(), |rest, (key, value)| rest.prepend(key, value))
    }

    fn for_each(&self, mut visit: impl FnMut(&K, &V)) {
        charge(self.len, 0);
        self.cells().for_each(|cell| visit(&cell.key, &cell.value));
    }
}

impl<K, V> Default for ListMap<K, V> {
    fn default() -> Self {
        Self::new()
    }
}

impl<K, V> Clone for ListMap<K, V> {
    fn clone(&self) -> Self {
        Self {
            first: self.first.clone(),
            len: self.len,
        }
    }
}

impl<K, V> Drop for ListMap<K, V> {
    fn drop(&mut self) {
        // Unlinking each cell first keeps its own drop from recursing down the list.
        while let Some(mut cell) = self.first.take().and_then(Rc::into_inner) {
            self.first = cell.rest.first.take();
        }
    }
}
