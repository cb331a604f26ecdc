//! Operations on large containers, which are persistent maps behind handles.

use bisim_containers::{AnyMap, HashMap, ListMap, OrdMap, PersistentMap, take_cost};
use bisim_ir::{Containers, Limit, Options};

use super::container::{Container, SMALL};
use super::key::Key;
use super::registry::{ENTRY_BYTES, Large, Registry, Slot, Table};
use super::space::is_addressable;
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

    fn register(&mut self, container: Container, table: Table, size: u64) -> Outcome {
        self.charge_memory(ENTRY_BYTES)?;
        let address = self.registry.add_version(table, size, self.survivors.epoch);
        if size > LARGEST_BAG || !is_addressable(address) {
            return Err(Abort::Limit(Limit::Memory));
        }
        // SAFETY: the registry keeps the version until a collection finds no word for it.
        Ok(unsafe { Word::stamped(container.large_tag().into(), address) })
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
        let table = self.metered(|registry| {
            let runs = keyed.chunk_by(|(a, _), (b, _)| a == b);
            empty.with_only(runs.map(|run| {
                let (key, item) = &run[0];
                (key.clone(), registry.add_slot(*item, run.len() as u64))
            }))
        })?;
        self.register(container, table, items.len() as u64)
    }

    /// The entry for `key`.
    pub(super) fn large_find(&mut self, large: Large, key: Word) -> Outcome<Option<Slot>> {
        let key = self.key(key)?;
        self.metered(|registry| Some(registry.slot(large.version().table.get(&key)?)))
    }

    /// `large` with one more `item`. In a set or a map, it replaces its like.
    pub(super) fn large_add(&mut self, container: Container, large: Large, item: Word) -> Outcome {
        let key = self.key(container.key_of(item))?;
        if container == Container::Bag {
            return self.large_add_all(large, [(key, item, 1)]);
        }
        let table = &large.version().table;
        let table = self.metered(|registry| table.insert(key, registry.add_slot(item, 1)))?;
        let size = table.len() as u64;
        self.register(container, table, size)
    }

    /// The union of a large bag and any bag.
    pub(super) fn large_append(&mut self, large: Large, other: Word) -> Outcome {
        let mut additions = Vec::new();
        let Some(other) = Large::of(other) else {
            for item in self.ascending(other)?.items() {
                additions.push((self.key(item)?, item, 1));
            }
            return self.large_add_all(large, additions);
        };
        let mut both = [large, other];
        both.sort_by_key(|bag| bag.version().table.len());
        let [fewer, more] = both;
        self.metered(|registry| {
            fewer.version().table.for_each(|key, &number| {
                let Slot { item, repeats } = registry.slot(number);
                additions.push((key.clone(), item, repeats));
            });
        })?;
        self.large_add_all(more, additions)
    }

    fn large_add_all(
        &mut self,
        bag: Large,
        additions: impl IntoIterator<Item = (Key, Word, u64)>,
    ) -> Outcome {
        let (mut table, mut size) = (bag.version().table.clone(), bag.version().size);
        for (key, item, repeats) in additions {
            size += repeats;
            table = self.metered(|registry| {
                table.insert_with(key, |earlier| {
                    let earlier = earlier.map_or(0, |&number| registry.slot(number).repeats);
                    registry.add_slot(item, earlier + repeats)
                })
            })?;
        }
        self.register(Container::Bag, table, size)
    }

    /// `large` without `key`, or nothing if it has none.
    pub(super) fn large_remove(
        &mut self,
        container: Container,
        large: Large,
        key: Word,
    ) -> Outcome<Option<Word>> {
        let key = self.key(key)?;
        let table = &large.version().table;
        let Some(number) = self.metered(|_| table.get(&key))? else {
            return Ok(None);
        };
        let table = self.metered(|_| table.remove(&key))?;
        let size = large.version().size - self.registry.slot(number).repeats;
        // Shrinking only at half the size keeps a container near the boundary from changing form each time.
        if size <= SMALL as u64 / 2 {
            let list = self.list_of_table(&table, size)?;
            return Ok(Some(container.of_list(list, size as usize)));
        }
        self.register(container, table, size).map(Some)
    }

    /// The ascending list of the items.
    pub(super) fn large_list(&mut self, large: Large) -> Outcome {
        let version = large.version();
        match version.listed.get() {
            Some((epoch, list)) if epoch == self.survivors.epoch => Ok(list),
            _ => {
                let list = self.list_of_table(&version.table, version.size)?;
                version.listed.set(Some((self.survivors.epoch, list)));
                Ok(list)
            }
        }
    }

    fn list_of_table(&mut self, table: &Table, size: u64) -> Outcome {
        self.charge(size as usize)?;
        let mut list = Word::UNIT;
        for &(_, number) in self.metered(|_| table.ascending())?.iter().rev() {
            let Slot { item, repeats } = self.registry.slot(number);
            for _ in 0..repeats {
                list = self.pair(item, list)?;
            }
        }
        Ok(list)
    }
}
