//! The one table that the versions of a large map share.

use std::mem;

use hashbrown::HashTable;

use crate::cost::charge;

#[derive(Clone)]
pub(super) struct Entry<K, V> {
    pub(super) hash: u64,
    pub(super) key: K,
    pub(super) value: V,
}

/// Where an entry is stored. It stays there for as long as any version holds it.
pub(super) type Place = usize;

struct Stored<K, V> {
    entry: Entry<K, V>,
    /// Whether the current version holds it.
    present: bool,
    /// How many differences between versions name it.
    mentions: usize,
}

/// The entries of all versions, and an index of those in the current one.
pub(super) struct Table<K, V> {
    stored: Vec<Option<Stored<K, V>>>,
    vacant: Vec<Place>,
    index: HashTable<(u64, Place)>,
}

const OCCUPIED: &str = "an entry is stored while a version holds it";

impl<K, V> Table<K, V> {
    pub(super) fn new(entries: Vec<Entry<K, V>>) -> Self {
        let mut table = Self {
            stored: Vec::with_capacity(entries.len()),
            vacant: Vec::new(),
            index: HashTable::with_capacity(entries.len()),
        };
        for entry in entries {
            let place = table.store(entry);
            table.toggle(place);
        }
        table
    }

    /// How many places there are, which is what a copy costs.
    pub(super) fn places(&self) -> usize {
        self.stored.len()
    }

    pub(super) fn entry(&self, place: Place) -> &Entry<K, V> {
        &self.stored[place].as_ref().expect(OCCUPIED).entry
    }

    /// The present entries.
    pub(super) fn present(&mut self) -> impl Iterator<Item = &Entry<K, V>> {
        // Iteration takes time for each bucket, full or not.
        if self.index.len() < self.index.num_buckets() / 16 {
            self.index.shrink_to_fit(|&(hash, _)| hash);
        }
        self.index.iter().map(|&(_, place)| self.entry(place))
    }

    /// Stores an entry that is not yet present.
    #[inline]
    pub(super) fn store(&mut self, entry: Entry<K, V>) -> Place {
        charge(1, size_of::<(Stored<K, V>, u64, Place)>());
        let stored = Some(Stored {
            entry,
            present: false,
            mentions: 0,
        });
        if let Some(place) = self.vacant.pop() {
            self.stored[place] = stored;
            return place;
        }
        self.stored.push(stored);
        self.stored.len() - 1
    }

    /// Makes an absent entry present, or a present one absent.
    #[inline]
    pub(super) fn toggle(&mut self, place: Place) {
        let stored = self.stored[place].as_mut().expect(OCCUPIED);
        let indexed = (stored.entry.hash, place);
        stored.present = !stored.present;
        if stored.present {
            self.index
                .insert_unique(indexed.0, indexed, |&(hash, _)| hash);
        } else {
            let found = self.index.find_entry(indexed.0, |other| *other == indexed);
            found.expect("a present entry is indexed").remove();
        }
    }

    pub(super) fn mention(&mut self, place: Place) {
        self.stored[place].as_mut().expect(OCCUPIED).mentions += 1;
    }

    /// Forgets a mention, and gives the entry up if no version can hold it any more.
    pub(super) fn unmention(&mut self, place: Place) -> Option<Entry<K, V>> {
        let slot = &mut self.stored[place];
        let stored = slot.as_mut().expect(OCCUPIED);
        stored.mentions -= 1;
        if stored.present || stored.mentions > 0 {
            return None;
        }
        self.vacant.push(place);
        slot.take().map(|stored| stored.entry)
    }
}

impl<K: Eq, V> Table<K, V> {
    /// Puts `value` at `key`, or removes the key, and gives the earlier value. There must be one version.
    #[inline]
    pub(super) fn set(&mut self, hash: u64, key: K, value: Option<V>) -> Option<V> {
        let matches =
            |&(other, place): &(u64, Place)| other == hash && self.entry(place).key == key;
        let Some(&(_, place)) = self.index.find(hash, matches) else {
            let place = self.store(Entry {
                hash,
                key,
                value: value?,
            });
            self.toggle(place);
            return None;
        };
        if let Some(value) = value {
            let stored = self.stored[place].as_mut().expect(OCCUPIED);
            return Some(mem::replace(&mut stored.entry, Entry { hash, key, value }).value);
        }
        self.toggle(place);
        self.vacant.push(place);
        self.stored[place].take().map(|stored| stored.entry.value)
    }
}

impl<K: Clone, V: Clone> Table<K, V> {
    /// Copies of the present entries with exactly this hash, and their places.
    pub(super) fn with_hash(&self, hash: u64) -> impl Iterator<Item = (Place, Entry<K, V>)> {
        let same = self
            .index
            .iter_hash(hash)
            .filter(move |(other, _)| *other == hash);
        same.map(|&(_, place)| (place, self.entry(place).clone()))
    }

    /// A table of the present entries alone, each at the place that it has here.
    pub(super) fn copy_present(&self) -> Self {
        charge(self.places(), size_of_val(&self.stored[..]));
        let copy = |stored: &Option<Stored<K, V>>| {
            let stored = stored.as_ref().filter(|stored| stored.present)?;
            Some(Stored {
                entry: stored.entry.clone(),
                present: true,
                mentions: 0,
            })
        };
        let stored: Vec<_> = self.stored.iter().map(copy).collect();
        Self {
            vacant: (0..stored.len()).filter(|&p| stored[p].is_none()).collect(),
            stored,
            index: self.index.clone(),
        }
    }
}
