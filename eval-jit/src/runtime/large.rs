//! Large containers: persistent maps on Rust's heap, behind handles that the collector sweeps.
//!
//! A map never reads the JIT's heap. Its keys are bytes, and each item sits in a cell that stays in
//! place while the collector moves what the cell points to.

use std::cell::Cell;
use std::ptr::NonNull;
use std::rc::Rc;

use bisim_containers::{AnyMap, HashMap, ListMap, OrdMap, PersistentMap, take_cost};
use bisim_ir::{Containers, Limit};

use super::container::{Container, SMALL};
use super::key::Key;
use super::space::is_addressable;
use super::word::{Word, tag};
use super::{Abort, Outcome, Runtime};

/// About what an entry takes, with its share of a map.
const ENTRY_BYTES: usize = 160;
/// How many times over a major collection visits the entries before it stops walking versions.
const MOST_VISITS: usize = 4;
/// The most elements of a bag, so that its size is a small integer.
const LARGEST_BAG: u64 = 1 << 61;

/// An element with its repeats, or a pair of a key and a value.
pub struct Entry {
    item: Cell<Word>,
    repeats: u64,
    /// The last collection that updated `item`.
    updated: Cell<u64>,
}

impl Entry {
    /// The element, or the pair.
    pub fn item(&self) -> Word {
        self.item.get()
    }

    /// How often a bag holds the element. Otherwise one.
    pub fn repeats(&self) -> u64 {
        self.repeats
    }

    /// Keeps the item through the collection `epoch`.
    pub fn update(&self, epoch: u64, forward: impl FnOnce(Word) -> Word) {
        self.item.set(forward(self.item.get()));
        self.updated.set(epoch);
    }
}

type Table = AnyMap<Key, Rc<Entry>>;

/// One version of a large container.
struct Version {
    table: Table,
    /// Counts repeats.
    size: u64,
    /// The ascending list, and the epoch in which it is valid.
    listed: Cell<Option<(u64, Word)>>,
    /// The last collection that reached it, or zero while it is young.
    reached: Cell<u64>,
}

/// A large container. Like any word, it is valid until the next collection.
#[derive(Clone, Copy)]
pub struct Large(NonNull<Version>);

impl Large {
    /// The container, if `word` is a large one.
    #[inline]
    pub fn of(word: Word) -> Option<Self> {
        match word.tag() {
            tag::LARGE_BAG | tag::LARGE_SET | tag::LARGE_MAP => {
                NonNull::new(word.address() as *mut Version).map(Self)
            }
            _ => None,
        }
    }

    fn version(&self) -> &Version {
        // SAFETY: by the heap invariant, the registry still owns the version.
        unsafe { self.0.as_ref() }
    }

    /// The number of items, with repeats.
    pub fn size(self) -> u64 {
        self.version().size
    }
}

/// Owns every version and knows every entry. In both rows, the young come last.
pub struct Registry {
    empty: Table,
    versions: Vec<Rc<Version>>,
    old_versions: usize,
    entries: Vec<Rc<Entry>>,
    old_entries: usize,
    /// What maps have allocated since the last collection.
    pub young_bytes: usize,
}

impl Registry {
    pub fn new(containers: Containers, seed: u64) -> Self {
        Self {
            empty: match containers {
                Containers::List => AnyMap::List(ListMap::new()),
                Containers::Ord => AnyMap::Ord(OrdMap::new()),
                Containers::Hash => AnyMap::Hash(HashMap::new(seed)),
            },
            versions: Vec::new(),
            old_versions: 0,
            entries: Vec::new(),
            old_entries: 0,
            young_bytes: 0,
        }
    }

    fn entry(&mut self, item: Word, repeats: u64) -> Rc<Entry> {
        let entry = Rc::new(Entry {
            item: Cell::new(item),
            repeats,
            updated: Cell::new(0),
        });
        self.entries.push(Rc::clone(&entry));
        entry
    }

    /// Drops what the collection did not reach, and estimates the bytes of what it did.
    pub fn sweep(&mut self, tracer: &Tracer) -> usize {
        let (versions, entries) = match tracer.major {
            true => (0, 0),
            false => (self.old_versions, self.old_entries),
        };
        let unreached = |version: &mut Rc<Version>| version.reached.get() != tracer.epoch;
        let stale = |entry: &mut Rc<Entry>| entry.updated.get() != tracer.epoch;
        self.versions
            .extract_if(versions.., unreached)
            .for_each(drop);
        self.entries.extract_if(entries.., stale).for_each(drop);
        take_cost();
        self.old_versions = self.versions.len();
        self.old_entries = self.entries.len();
        let young_bytes = std::mem::take(&mut self.young_bytes);
        match (tracer.major, self.old_versions > versions) {
            (true, _) => (self.old_versions + self.old_entries) * ENTRY_BYTES,
            (false, true) => young_bytes,
            (false, false) => 0,
        }
    }
}

/// Finds the entries that a collection must keep.
pub struct Tracer {
    epoch: u64,
    major: bool,
    pending: Vec<Large>,
    visits: usize,
    kept_all: bool,
}

impl Tracer {
    pub fn new(epoch: u64, major: bool) -> Self {
        Self {
            epoch,
            major,
            pending: Vec::new(),
            visits: 0,
            kept_all: false,
        }
    }

    /// Notes that `word` is alive.
    #[inline]
    pub fn reach(&mut self, word: Word) {
        let Some(large) = Large::of(word) else { return };
        let reached = &large.version().reached;
        if reached.get() == 0 || (self.major && reached.get() != self.epoch) {
            reached.set(self.epoch);
            self.pending.push(large);
        }
    }

    /// More entries to keep, until there are none.
    ///
    /// A minor collection walks no map: it keeps the young entries that any version holds. A major one
    /// walks each live version, unless so many share their entries that this would take quadratic time.
    pub fn next_entries(&mut self, registry: &Registry) -> Option<Vec<Rc<Entry>>> {
        let large = self.pending.pop().filter(|_| !self.kept_all)?;
        let table = &large.version().table;
        self.visits += table.len();
        if self.major && self.visits <= MOST_VISITS * registry.entries.len() {
            let mut entries = Vec::with_capacity(table.len());
            table.for_each(|_, entry| entries.push(Rc::clone(entry)));
            return Some(entries);
        }
        self.kept_all = true;
        let first = if self.major { 0 } else { registry.old_entries };
        let held = |entry: &&Rc<Entry>| Rc::strong_count(entry) > 1;
        let entries = registry.entries[first..].iter().filter(held);
        Some(entries.cloned().collect())
    }
}

impl Runtime {
    /// How many versions of large containers there are.
    pub fn large_containers(&self) -> usize {
        self.large.versions.len()
    }

    /// Runs an operation on maps, and charges what it cost.
    fn metered<T>(&mut self, operation: impl FnOnce(&mut Registry) -> T) -> Outcome<T> {
        // Whatever else runs on this thread may have left a cost of its own.
        take_cost();
        let entries = self.large.entries.len();
        let result = operation(&mut self.large);
        let cost = take_cost();
        let bytes = cost.bytes as usize + (self.large.entries.len() - entries) * ENTRY_BYTES;
        self.large.young_bytes += bytes;
        self.charge(cost.work as usize)?;
        self.charge_memory(bytes)?;
        Ok(result)
    }

    fn register(&mut self, container: Container, table: Table, size: u64) -> Outcome {
        let version = Rc::new(Version {
            table,
            size,
            listed: Cell::new(None),
            reached: Cell::new(0),
        });
        let address = Rc::as_ptr(&version) as usize;
        if size > LARGEST_BAG || !is_addressable(address) {
            return Err(Abort::Limit(Limit::Memory));
        }
        self.charge_memory(ENTRY_BYTES)?;
        self.large.young_bytes += ENTRY_BYTES;
        self.large.versions.push(version);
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
        let table = self.metered(|registry| {
            let runs = keyed.chunk_by(|(a, _), (b, _)| a == b);
            let empty = registry.empty.clone();
            empty.with_only(runs.map(|run| {
                let (key, item) = &run[0];
                (key.clone(), registry.entry(*item, run.len() as u64))
            }))
        })?;
        self.register(container, table, items.len() as u64)
    }

    /// The entry for `key`.
    pub(super) fn large_find(&mut self, large: Large, key: Word) -> Outcome<Option<Rc<Entry>>> {
        let key = self.key(key)?;
        self.metered(|_| large.version().table.get(&key))
    }

    /// `large` with one more `item`. In a set or a map, it replaces its like.
    pub(super) fn large_add(&mut self, container: Container, large: Large, item: Word) -> Outcome {
        let key = self.key(container.key_of(item))?;
        if container == Container::Bag {
            return self.large_add_all(large, [(key, item, 1)]);
        }
        let table = &large.version().table;
        let table = self.metered(|registry| table.insert(key, registry.entry(item, 1)))?;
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
        self.metered(|_| {
            fewer.version().table.for_each(|key, entry| {
                additions.push((key.clone(), entry.item(), entry.repeats));
            });
        })?;
        self.large_add_all(more, additions)
    }

    fn large_add_all(
        &mut self,
        bag: Large,
        additions: impl IntoIterator<Item = (Key, Word, u64)>,
    ) -> Outcome {
        let (mut table, mut size) = (bag.version().table.clone(), bag.size());
        for (key, item, repeats) in additions {
            size += repeats;
            table = self.metered(|registry| {
                table.insert_with(key, |earlier| {
                    registry.entry(item, repeats + earlier.map_or(0, |entry| entry.repeats))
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
        let Some(entry) = self.metered(|_| table.get(&key))? else {
            return Ok(None);
        };
        let table = self.metered(|_| table.remove(&key))?;
        let size = large.size() - entry.repeats;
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
            Some((epoch, list)) if epoch == self.old.epoch => Ok(list),
            _ => {
                let list = self.list_of_table(&version.table, version.size)?;
                version.listed.set(Some((self.old.epoch, list)));
                Ok(list)
            }
        }
    }

    fn list_of_table(&mut self, table: &Table, size: u64) -> Outcome {
        self.charge(size as usize)?;
        let mut list = Word::UNIT;
        for (_, entry) in self.metered(|_| table.ascending())?.iter().rev() {
            for _ in 0..entry.repeats {
                list = self.pair(entry.item(), list)?;
            }
        }
        Ok(list)
    }
}
