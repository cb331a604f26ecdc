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

impl<K, V> Version<K, V> {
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
    pub(super) fn find(&self, hash: u64, key: &K) -> Option<(Place, V)> {
        let (first, colliding) = self.as_root(|family| {
            let table = &family.table;
            let mut candidates = table.with_hash(hash).map(|p| (p, table.entry(p).clone()));
            (candidates.next(), candidates.collect::<Vec<_>>())
        });
        let mut candidates = first.into_iter().chain(colliding);
        let (place, entry) = candidates.find(|(_, entry)| entry.key == *key)?;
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
    fn as_root<R>(&self, action: impl FnOnce(&mut Family<K, V>) -> R) -> R {
        let shared = self.family.borrow();
        let mut family = shared.borrow_mut();
        family.reroot(self.node.get());
        if !family.take_strain() {
            return action(&mut family);
        }
        // Distant versions are in use side by side, so this one moves to a table of its own.
        let other = Self::of_table(family.table.copy_present(), self.len);
        drop(family);
        drop(shared);
        self.family.swap(&other.family);
        self.node.swap(&other.node);
        drop(other);
        self.as_root(action)
    }
}

impl<K, V> Drop for Version<K, V> {
    fn drop(&mut self) {
        let dead = self.family.get_mut().borrow_mut().release(self.node.get());
        drop(dead);
    }
}
