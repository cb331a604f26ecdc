//! The map inside a large container, in the representation that the variant names.

use bisim_containers::{AnyMap, HashMap, ListMap, OrdMap, PersistentMap};
use bisim_ir::{Containers, Options};

use super::key::Key;

/// From keys to the numbers of slots. Cloning takes constant time.
///
/// Most keys fit in a word. Those have a map of their own, whose nodes are small and plain to copy.
#[derive(Clone)]
pub struct Table {
    short: AnyMap<u64, usize>,
    long: AnyMap<Key, usize>,
}

fn empty_map<K>(options: Options) -> AnyMap<K, usize> {
    match options.containers {
        Containers::List => AnyMap::List(ListMap::new()),
        Containers::Ord => AnyMap::Ord(OrdMap::new()),
        Containers::Hash => AnyMap::Hash(HashMap::new(options.seed)),
    }
}

impl Table {
    /// The table of `entries`, whose keys are distinct.
    pub fn new(options: Options, entries: impl Iterator<Item = (Key, usize)>) -> Self {
        let (mut short, mut long) = (Vec::new(), Vec::new());
        for (key, slot) in entries {
            match key.as_short() {
                Some(key) => short.push((key, slot)),
                None => long.push((key, slot)),
            }
        }
        Self {
            short: empty_map(options).with_only(short),
            long: empty_map(options).with_only(long),
        }
    }

    pub fn len(&self) -> usize {
        self.short.len() + self.long.len()
    }

    #[inline(always)]
    pub fn get(&self, key: &Key) -> Option<usize> {
        match key.as_short() {
            Some(short) => self.short.get(&short),
            None => self.long.get(key),
        }
    }

    /// Puts `slot` at `key`, or removes the key, and gives the earlier slot.
    #[inline(always)]
    pub fn set(&mut self, key: &Key, slot: Option<usize>) -> Option<usize> {
        match key.as_short() {
            Some(short) => self.short.set(short, slot),
            None => self.long.set(key.clone(), slot),
        }
    }

    /// Visits the slots, in any order.
    pub fn for_each_slot(&self, mut visit: impl FnMut(usize)) {
        self.short.for_each(|_, &slot| visit(slot));
        self.long.for_each(|_, &slot| visit(slot));
    }

    /// The slots, in ascending order of their keys.
    pub fn ascending(&self) -> Vec<usize> {
        let mut slots = Vec::with_capacity(self.len());
        let mut long = self.long.ascending().into_iter().peekable();
        for (key, slot) in self.short.ascending() {
            while let Some((_, before)) = long.next_if(|(other, _)| *other < Key::short(key)) {
                slots.push(before);
            }
            slots.push(slot);
        }
        slots.extend(long.map(|(_, slot)| slot));
        slots
    }
}
