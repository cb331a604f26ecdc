//! `hash`: a seeded hash table.

mod family;
mod table;
mod version;

use std::hash::{BuildHasher, Hash};
use std::rc::Rc;

use foldhash::quality::FixedState;

use crate::PersistentMap;
use crate::cost::charge;
use table::Entry;
use version::Version;

/// Up to this many entries, an update copies them all.
const SMALL: usize = 8;

/// A seeded `hashbrown` table, made persistent by an undo trail.
///
/// The versions of a large map share one table, which is turned into whichever version is in use.
/// An old version, such as a constant, keeps only its net difference from the newer ones, however
/// many changes lie between them, so it needs no special care.
#[derive(Clone)]
pub struct HashMap<K, V> {
    seed: u64,
    store: Store<K, V>,
}

#[derive(Clone)]
enum Store<K, V> {
    Empty,
    /// In the order of their hashes, so that the seed varies it.
    Small(Rc<[Entry<K, V>]>),
    Large(Rc<Version<K, V>>),
}

impl<K, V> HashMap<K, V> {
    /// The empty map. `seed` varies the hashes, and so the order of iteration.
    pub fn new(seed: u64) -> Self {
        let store = Store::Empty;
        Self { seed, store }
    }
}

impl<K: Eq + Hash + Clone, V: Clone> HashMap<K, V> {
    fn hash(&self, key: &K) -> u64 {
        charge(1, 0);
        FixedState::with_seed(self.seed).hash_one(key)
    }

    fn with_store(&self, store: Store<K, V>) -> Self {
        let seed = self.seed;
        Self { seed, store }
    }

    /// Where the entry for `key` is kept, and its value.
    fn find(&self, hash: u64, key: &K) -> Option<(usize, V)> {
        match &self.store {
            Store::Empty => None,
            Store::Small(entries) => entries
                .iter()
                .position(|entry| entry.hash == hash && entry.key == *key)
                .map(|place| (place, entries[place].value.clone())),
            Store::Large(version) => version.find(hash, key),
        }
    }

    /// This map without the entry at the place `old`, and with `new`.
    fn replace(&self, old: Option<usize>, new: Option<Entry<K, V>>) -> Self {
        let entries = match &self.store {
            Store::Empty => &[][..],
            Store::Small(entries) => entries,
            Store::Large(version) => {
                return self.with_store(Store::Large(Rc::new(version.replace(old, new))));
            }
        };
        let mut copy = Vec::with_capacity(entries.len() + 1);
        copy.extend_from_slice(entries);
        if let Some(place) = old {
            copy.remove(place);
        }
        copy.extend(new);
        self.with_entries(copy)
    }

    /// The version of a large map, unless a clone holds it too.
    fn only_version(&mut self) -> Option<&mut Version<K, V>> {
        match &mut self.store {
            Store::Large(version) => Rc::get_mut(version),
            _ => None,
        }
    }

    #[inline(never)]
    fn set_among_others(&mut self, hash: u64, key: K, value: Option<V>) -> Option<V> {
        let (place, earlier) = self.find(hash, &key).unzip();
        let new = value.map(|value| Entry { hash, key, value });
        match self.only_version() {
            Some(version) => version.amend(place, new),
            None => *self = self.replace(place, new),
        }
        earlier
    }

    fn with_entries(&self, mut entries: Vec<Entry<K, V>>) -> Self {
        self.with_store(match entries.len() {
            0 => Store::Empty,
            1..=SMALL => {
                charge(1, size_of_val(&entries[..]));
                entries.sort_unstable_by_key(|entry| entry.hash);
                Store::Small(entries.into())
            }
            _ => Store::Large(Rc::new(Version::first(entries))),
        })
    }
}

impl<K: Ord + Hash + Clone, V: Clone> PersistentMap<K, V> for HashMap<K, V> {
    fn len(&self) -> usize {
        match &self.store {
            Store::Empty => 0,
            Store::Small(entries) => entries.len(),
            Store::Large(version) => version.len(),
        }
    }

    fn get(&self, key: &K) -> Option<V> {
        self.find(self.hash(key), key).map(|(_, value)| value)
    }

    fn insert_with(&self, key: K, value: impl FnOnce(Option<&V>) -> V) -> Self {
        let hash = self.hash(&key);
        let (place, earlier) = self.find(hash, &key).unzip();
        let value = value(earlier.as_ref());
        self.replace(place, Some(Entry { hash, key, value }))
    }

    fn remove(&self, key: &K) -> Self {
        match self.find(self.hash(key), key) {
            Some(_) if self.len() == 1 => Self::new(self.seed),
            Some((place, _)) => self.replace(Some(place), None),
            None => self.clone(),
        }
    }

    fn set(&mut self, key: K, value: Option<V>) -> Option<V> {
        let hash = self.hash(&key);
        match self.only_version().and_then(Version::alone) {
            Some(alone) => alone.set(hash, key, value),
            None => self.set_among_others(hash, key, value),
        }
    }

    fn with_only(&self, entries: impl IntoIterator<Item = (K, V)>) -> Self {
        let entries = entries.into_iter().map(|(key, value)| {
            let hash = self.hash(&key);
            Entry { hash, key, value }
        });
        self.with_entries(entries.collect())
    }

    fn for_each(&self, mut visit: impl FnMut(&K, &V)) {
        charge(self.len(), 0);
        match &self.store {
            Store::Empty => {}
            Store::Small(entries) => entries.iter().for_each(|e| visit(&e.key, &e.value)),
            // The visitor may turn the shared table into another version, so it gets a copy.
            Store::Large(version) => version.entries().iter().for_each(|(k, v)| visit(k, v)),
        }
    }
}
