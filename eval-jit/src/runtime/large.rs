//! Operations on large containers, which are persistent maps behind handles.

use bisim_containers::{AnyMap, HashMap, ListMap, OrdMap, PersistentMap, take_cost};
use bisim_ir::{Containers, Limit, Options};

use super::container::{Container, SMALL};
use super::key::Key;
use super::registry::{ENTRY_BYTES, Registry, Slot};
use super::space::is_addressable;
use super::version::{Contents, Large, Table};
use super::word::Word;
use super::{Abort, Outcome, Runtime};

/// The most elements of a bag, so that its size is a small integer.
const LARGEST_BAG: u64 = 1 << 61;

/// The map that all others are made from.
pub fn empty_table(options: Options) -> Table {
    match options.containers {
        Containers::List => AnyMap::List(ListMap::new()),
        Containers::Ord => AnyMap::Ord(OrdMap::new()),
        Containers::Hash => AnyMap::Hash(HashMap::new(options.seed)),
    }
}

impl Runtime {
    /// How many versions of large containers there are.
    pub fn large_containers(&self) -> usize {
        self.registry.versions()
    }

    /// Runs an operation on maps, and charges what it cost.
    #[inline]
    fn metered<T>(&mut self, operation: impl FnOnce(&mut Registry) -> T) -> Outcome<T> {
        // Whatever else runs on this thread may have left a cost of its own.
        take_cost();
        let before = self.registry.young_bytes();
        let result = operation(&mut self.registry);
        let cost = take_cost();
        self.registry.grow(cost.bytes as usize);
        self.charge(cost.work as usize)?;
        self.charge_memory(self.registry.young_bytes() - before)?;
        Ok(result)
    }

    /// The large container of `items`, in any order. Only a bag's may repeat.
    pub(super) fn large_of_items(&mut self, container: Container, items: &[Word]) -> Outcome {
        self.afford(items.len() * ENTRY_BYTES)?;
        let mut keyed = Vec::with_capacity(items.len());
        for &item in items {
            keyed.push((self.key(container.key_of(item))?, item));
        }
        keyed.sort_unstable_by(|(a, _), (b, _)| a.cmp(b));
        let empty = self.empty_table.clone();
        let epoch = self.survivors.epoch;
        let large = self.metered(|registry| {
            let runs = keyed.chunk_by(|(a, _), (b, _)| a == b);
            let table = empty.with_only(runs.map(|run| {
                let ((key, item), repeats) = (run[0].clone(), run.len() as u64);
                let slot = registry.add_slot(&key, Slot { item, repeats });
                (key, slot)
            }));
            registry.add_version(Contents::new(table), items.len() as u64, epoch)
        })?;
        handle(container, large)
    }

    #[inline]
    fn slot_for(&mut self, large: Large, key: &Key) -> Outcome<Option<Slot>> {
        let number = match large.recall(key) {
            Some(number) => number,
            None => self.metered(|_| large.look_up(key))?,
        };
        Ok(number.map(|number| self.registry.slot(number)))
    }

    /// `large` with `new` in place of whatever it has for `key`.
    fn update(&mut self, large: Large, key: Key, new: Option<Slot>) -> Outcome<Large> {
        let epoch = self.survivors.epoch;
        self.metered(|registry| {
            let slot = new.map(|new| registry.add_slot(&key, new));
            large.update(key, slot, epoch, |contents, earlier| {
                let repeats = |slot: Option<usize>| slot.map_or(0, |n| registry.slot(n).repeats);
                let size = large.version().size + repeats(slot) - repeats(earlier);
                registry.add_version(contents, size, epoch)
            })
        })
    }

    /// The entry for `key`.
    pub(super) fn large_find(&mut self, large: Large, key: Word) -> Outcome<Option<Slot>> {
        let key = self.key(key)?;
        self.slot_for(large, &key)
    }

    /// `large` with one more `item`. In a set or a map, it replaces its like.
    pub(super) fn large_add(&mut self, container: Container, large: Large, item: Word) -> Outcome {
        let key = self.key(container.key_of(item))?;
        let once = Slot { item, repeats: 1 };
        let added = match container {
            Container::Bag => self.add_repeats(large, key, once)?,
            Container::Set if self.slot_for(large, &key)?.is_some() => large,
            Container::Set | Container::Map => self.update(large, key, Some(once))?,
        };
        handle(container, added)
    }

    fn add_repeats(&mut self, bag: Large, key: Key, mut slot: Slot) -> Outcome<Large> {
        slot.repeats += self.slot_for(bag, &key)?.map_or(0, |old| old.repeats);
        self.update(bag, key, Some(slot))
    }

    /// The union of a large bag and any bag.
    pub(super) fn large_append(&mut self, mut bag: Large, other: Word) -> Outcome {
        let mut additions = Vec::new();
        if let Some(mut other) = Large::of(other) {
            if other.version().size > bag.version().size {
                (bag, other) = (other, bag);
            }
            self.metered(|registry| {
                let add =
                    |key: &Key, &slot: &usize| additions.push((key.clone(), registry.slot(slot)));
                other.table().for_each(add);
            })?;
        } else {
            for item in self.ascending(other)?.items() {
                additions.push((self.key(item)?, Slot { item, repeats: 1 }));
            }
        }
        for (key, slot) in additions {
            bag = self.add_repeats(bag, key, slot)?;
        }
        handle(Container::Bag, bag)
    }

    /// `large` without `key`.
    pub(super) fn large_remove(
        &mut self,
        container: Container,
        large: Large,
        key: Word,
    ) -> Outcome {
        let key = self.key(key)?;
        if self.slot_for(large, &key)?.is_none() {
            return handle(container, large);
        }
        let rest = self.update(large, key, None)?;
        // Shrinking only at half the size keeps a container near the boundary from changing form each time.
        match rest.version().size as usize {
            size if size <= SMALL / 2 => Ok(container.of_list(self.large_list(rest)?, size)),
            _ => handle(container, rest),
        }
    }

    /// The ascending list of the items.
    pub(super) fn large_list(&mut self, large: Large) -> Outcome {
        let version = large.version();
        if let Some((epoch, list)) = version.listed.get()
            && epoch == self.survivors.epoch
        {
            return Ok(list);
        }
        self.charge(version.size as usize)?;
        let mut list = Word::UNIT;
        for &(_, number) in self.metered(|_| large.table().ascending())?.iter().rev() {
            let Slot { item, repeats } = self.registry.slot(number);
            for _ in 0..repeats {
                list = self.pair(item, list)?;
            }
        }
        version.listed.set(Some((self.survivors.epoch, list)));
        Ok(list)
    }
}

/// The word for `large`.
#[inline]
fn handle(container: Container, large: Large) -> Outcome {
    if large.version().size > LARGEST_BAG || !is_addressable(large.address()) {
        return Err(Abort::Limit(Limit::Memory));
    }
    // SAFETY: the registry keeps the version until a collection finds no word for it.
    Ok(unsafe { Word::stamped(container.large_tag().into(), large.address()) })
}
