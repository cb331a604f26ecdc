//! A handle on one version in a family. Keys are compared, and entries dropped, only while the
//! family is not borrowed, because either may reach another version in it.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use super::family::{Family, NodeId};
use super::table::{Entry, Place, Table};

type Shared<K, V> = Rc<RefCell<Family<K, V>>>;

pub(super) struct Version<K, V> {
    family: RefCell<Shared<K, V>>,
    node: Cell<NodeId>,
    len: usize,
}

/// A version that has no relatives. The table holds it, since the trail keeps no node that it does not
/// need, and nothing else can reach the table.
pub(super) struct Alone<'v, K, V> {
    table: &'v mut Table<K, V>,
    len: &'v mut usize,
}

impl<K: Eq, V> Alone<'_, K, V> {
    /// Puts `value` at `key`, or removes the key, and gives the earlier value.
    #[inline]
    pub(super) fn set(self, hash: u64, key: K, value: Option<V>) -> Option<V> {
        let added = value.is_some();
        let earlier = self.table.set(hash, key, value);
        *self.len = *self.len + usize::from(added) - usize::from(earlier.is_some());
        earlier
    }
}

impl<K, V> Version<K, V> {
    #[inline]
    pub(super) fn alone(&mut self) -> Option<Alone<'_, K, V>> {
        let family = Rc::get_mut(self.family.get_mut())?.get_mut();
        Some(Alone {
            table: &mut family.table,
            len: &mut self.len,
        })
    }

    /// The first version of a new family.
    pub(super) fn first(entries: Vec<Entry<K, V>>) -> Self {
        let len = entries.len();
        Self::of_table(Table::new(entries), len)
    }

    pub(super) fn len(&self) -> usize {
        self.len
    }

    fn of_table(table: Table<K, V>, len: usize) -> Self {
        let (family, node) = Family::new(table);
        Self {
            family: RefCell::new(Rc::new(RefCell::new(family))),
            node: Cell::new(node),
            len,
        }
    }
}

impl<K: Eq + Clone, V: Clone> Version<K, V> {
    /// Where the entry for `key` is stored, and its value.
    #[inline]
    pub(super) fn find(&self, hash: u64, key: &K) -> Option<(Place, V)> {
        let (place, entry) = self.as_root(|family| family.table.with_hash(hash).next())?;
        match entry.key == *key {
            true => Some((place, entry.value)),
            false => self.find_colliding(hash, key),
        }
    }

    #[cold]
    fn find_colliding(&self, hash: u64, key: &K) -> Option<(Place, V)> {
        let all: Vec<_> = self.as_root(|family| family.table.with_hash(hash).collect());
        let (place, entry) = all.into_iter().find(|(_, entry)| entry.key == *key)?;
        Some((place, entry.value))
    }

    /// The version without the entry at `old`, and with `new`.
    pub(super) fn replace(&self, old: Option<Place>, new: Option<Entry<K, V>>) -> Self {
        let len = self.len + usize::from(new.is_some()) - usize::from(old.is_some());
        let node = self.as_root(|family| family.extend(self.node.get(), old, new));
        Self {
            family: self.family.clone(),
            node: Cell::new(node),
            len,
        }
    }

    /// Becomes that version.
    pub(super) fn amend(&mut self, old: Option<Place>, new: Option<Entry<K, V>>) {
        if self.as_root(|family| family.forks_at(self.node.get())) {
            *self = self.replace(old, new);
            return;
        }
        self.len = self.len + usize::from(new.is_some()) - usize::from(old.is_some());
        let family = self.family.get_mut();
        let dead = family.borrow_mut().amend(self.node.get(), old, new);
        drop(dead);
    }

    pub(super) fn entries(&self) -> Vec<(K, V)> {
        let mut entries = Vec::with_capacity(self.len);
        let copy = |entry: &Entry<K, V>| (entry.key.clone(), entry.value.clone());
        self.as_root(|family| entries.extend(family.table.present().map(copy)));
        entries
    }

    /// Runs `action` on the family, with its table holding this version.
    #[inline]
    fn as_root<R>(&self, action: impl FnOnce(&mut Family<K, V>) -> R) -> R {
        if !self.family.borrow().borrow().is_root(self.node.get()) {
            self.become_root();
        }
        action(&mut self.family.borrow().borrow_mut())
    }

    #[inline(never)]
    fn become_root(&self) {
        let shared = self.family.borrow();
        let mut family = shared.borrow_mut();
        family.reroot(self.node.get());
        if !family.take_strain() {
            return;
        }
        // Distant versions are in use side by side, so this one moves to a table of its own.
        let other = Self::of_table(family.table.copy_present(), self.len);
        drop(family);
        drop(shared);
        self.family.swap(&other.family);
        self.node.swap(&other.node);
        drop(other);
        // Dropping entries may have used any map.
        self.become_root();
    }
}

impl<K, V> Drop for Version<K, V> {
    fn drop(&mut self) {
        let dead = self.family.get_mut().borrow_mut().release(self.node.get());
        drop(dead);
    }
}
