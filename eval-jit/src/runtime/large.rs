//! Operations on large containers, which are versions of tables on Rust's heap.

use bisim_containers::{Cost, take_cost};
use bisim_ir::Limit;

use super::container::{Container, SMALL};
use super::handle::Large;
use super::key::Key;
use super::lineage::{CHANGE_BYTES, Lineage};
use super::registry::{ENTRY_BYTES, Slot};
use super::table::Table;
use super::word::Word;
use super::{Abort, Outcome, Runtime};

/// The most elements of a bag, so that its size is a small integer.
const LARGEST_BAG: u64 = 1 << 61;
/// The most that going back to an earlier version is charged. Whoever made the changes has paid for the
/// rest, and that may have been a failed step, which must not make the next one fail.
const MOST_FOR_UNDOING: Cost = Cost {
    work: 64,
    bytes: 8 << 10,
};

/// Runs an operation on tables, and gives what it cost.
#[inline(always)]
fn metered<T>(operation: impl FnOnce() -> T) -> (T, Cost) {
    // Whatever else runs on this thread may have left a cost of its own.
    take_cost();
    (operation(), take_cost())
}

impl Runtime {
    /// How many lineages of large containers there are.
    pub fn large_containers(&self) -> usize {
        self.registry.lineages()
    }

    /// Runs an operation that reads a lineage, and charges its work.
    #[inline(always)]
    fn reading<T>(&mut self, large: Large, read: impl FnOnce(&mut Lineage) -> T) -> Outcome<T> {
        let lineage = self.registry.lineage(large.lineage());
        let (result, cost) = metered(|| read(lineage));
        // To read a hash table may be to copy it.
        if cost.bytes > 0 {
            self.registry.grow(large.lineage(), cost.bytes as usize);
            self.charge_memory(cost.bytes as usize)?;
        }
        self.charge(cost.work as usize)?;
        Ok(result)
    }

    /// Likewise, for the table of `large`.
    fn reading_table<T>(&mut self, large: Large, read: impl FnOnce(&Table) -> T) -> Outcome<T> {
        if !self.registry.is_latest(large) {
            self.detach(large)?;
        }
        self.reading(large, |lineage| read(lineage.table()))
    }

    /// Gives `large`, which has been updated, a table of its own again.
    #[cold]
    fn detach(&mut self, large: Large) -> Outcome<()> {
        let is_old = self.survivors.is_old(large.word());
        let ((), cost) = metered(|| self.registry.detach(large, is_old));
        self.registry.grow(large.lineage(), cost.bytes as usize);
        self.charge(cost.work.min(MOST_FOR_UNDOING.work) as usize)?;
        self.charge_memory(size_of::<Lineage>() + cost.bytes.min(MOST_FOR_UNDOING.bytes) as usize)
    }

    /// The large container of `items`, in any order. Only a bag's may repeat.
    pub(super) fn large_of_items(&mut self, container: Container, items: &[Word]) -> Outcome {
        self.afford(items.len() * ENTRY_BYTES)?;
        let (mut keyed, mut tails) = (Vec::with_capacity(items.len()), 0);
        for &item in items {
            let key = self.key(container.key_of(item))?;
            tails += key.tail_bytes();
            keyed.push((key, item));
        }
        keyed.sort_unstable_by(|(a, _), (b, _)| a.cmp(b));
        let entries = keyed.chunk_by(|(a, _), (b, _)| a == b).map(|run| {
            let ((key, item), repeats) = (run[0].clone(), run.len() as u64);
            (key, self.registry.add_slot(Slot { item, repeats }))
        });
        let (table, cost) = metered(|| Table::new(self.options, entries));
        let lineage = self.registry.add_lineage(Lineage::new(table), false);
        self.registry.grow(lineage, tails + cost.bytes as usize);
        self.charge(cost.work as usize)?;
        self.charge_memory(size_of::<Lineage>() + size_of_val(&keyed[..]) + cost.bytes as usize)?;
        let large = self.handle(container, lineage, 0, items.len() as u64)?;
        Ok(large.word())
    }

    #[inline(always)]
    fn recall(&mut self, large: Large, word: Word) -> Option<Option<usize>> {
        let lineage = self.registry.lineage(large.lineage());
        lineage.recall(large.version(), word)
    }

    /// The entry for the key `word`.
    #[inline(always)]
    pub(super) fn large_find(&mut self, large: Large, word: Word) -> Outcome<Option<Slot>> {
        let number = match self.recall(large, word) {
            Some(number) => number,
            None => self
                .key(word)
                .and_then(|key| self.look_up(large, word, &key))?,
        };
        Ok(number.map(|number| self.registry.slot(number)))
    }

    /// The key that is made from `word`, and the number of its slot.
    #[inline]
    fn locate_slot(&mut self, large: Large, word: Word) -> Outcome<(Key, Option<usize>)> {
        let key = self.key(word)?;
        let number = match self.recall(large, word) {
            Some(number) => number,
            None => self.look_up(large, word, &key)?,
        };
        Ok((key, number))
    }

    #[inline(never)]
    fn look_up(&mut self, large: Large, word: Word, key: &Key) -> Outcome<Option<usize>> {
        if !self.registry.is_latest(large) {
            match self.reading(large, |lineage| lineage.look_back(large.version(), key))? {
                Some(number) => return Ok(number),
                None => self.detach(large)?,
            }
        }
        self.reading(large, |lineage| {
            let number = lineage.table().get(key);
            lineage.remember(word, number);
            number
        })
    }

    /// `large` with `new` in place of whatever it has for `key`, which is made from `word`.
    #[inline(always)]
    fn update(
        &mut self,
        kind: Container,
        large: Large,
        word: Word,
        key: Key,
        new: Option<Slot>,
    ) -> Outcome<Large> {
        let logged = CHANGE_BYTES + key.tail_bytes();
        let lineage = self.registry.lineage(large.lineage());
        let number = match lineage.latest() == large.version() && !lineage.is_frozen {
            true => large.lineage(),
            false => self.fork(large)?,
        };
        let slot = new.map(|new| self.registry.add_slot(new));
        let lineage = self.registry.lineage(number);
        let (earlier, cost) = metered(|| lineage.set(word, key, slot));
        let version = lineage.latest();
        self.registry.grow(number, logged + cost.bytes as usize);
        self.charge(cost.work as usize)?;
        self.charge_memory(CHANGE_BYTES + size_of::<Slot>() + cost.bytes as usize)?;

        // In a large table the earlier slot is in no cache, so only a bag reads it.
        let removed = match (kind, earlier) {
            (Container::Bag, Some(slot)) => self.registry.slot(slot).repeats,
            _ => earlier.is_some().into(),
        };
        let size = large.size() + new.map_or(0, |new| new.repeats) - removed;
        if size > LARGEST_BAG {
            return Err(Abort::Limit(Limit::Memory));
        }
        self.handle(kind, number, version, size)
    }

    /// The number of a new lineage that starts from a copy of `large`.
    #[cold]
    fn fork(&mut self, large: Large) -> Outcome<usize> {
        let table = self.reading_table(large, Table::clone)?;
        self.charge_memory(size_of::<Lineage>())?;
        Ok(self.registry.add_lineage(Lineage::new(table), false))
    }

    /// `large` with one more `item`. In a set or a map, it replaces its like.
    #[inline(always)]
    pub(super) fn large_add(&mut self, container: Container, large: Large, item: Word) -> Outcome {
        let once = Slot { item, repeats: 1 };
        let added = match container {
            Container::Set if matches!(self.recall(large, item), Some(Some(_))) => large,
            Container::Set => self.add_unless_present(large, once)?,
            Container::Bag => self.add_repeats(large, once)?,
            Container::Map => {
                let word = container.key_of(item);
                let key = self.key(word)?;
                self.update(container, large, word, key, Some(once))?
            }
        };
        Ok(added.word())
    }

    #[inline(never)]
    fn add_unless_present(&mut self, set: Large, slot: Slot) -> Outcome<Large> {
        match self.locate_slot(set, slot.item)? {
            (_, Some(_)) => Ok(set),
            (key, None) => self.update(Container::Set, set, slot.item, key, Some(slot)),
        }
    }

    fn add_repeats(&mut self, bag: Large, mut slot: Slot) -> Outcome<Large> {
        let (key, earlier) = self.locate_slot(bag, slot.item)?;
        slot.repeats += earlier.map_or(0, |earlier| self.registry.slot(earlier).repeats);
        self.update(Container::Bag, bag, slot.item, key, Some(slot))
    }

    /// The union of a large bag and any bag.
    pub(super) fn large_append(&mut self, mut bag: Large, other: Word) -> Outcome {
        let mut additions = Vec::new();
        if let Some(mut other) = Large::of(other) {
            if other.size() > bag.size() {
                (bag, other) = (other, bag);
            }
            let mut numbers = Vec::new();
            self.reading_table(other, |table| {
                table.for_each_slot(|slot| numbers.push(slot))
            })?;
            additions.extend(numbers.into_iter().map(|slot| self.registry.slot(slot)));
        } else {
            let items = self.ascending(other)?.items();
            additions.extend(items.map(|item| Slot { item, repeats: 1 }));
        }
        for slot in additions {
            bag = self.add_repeats(bag, slot)?;
        }
        Ok(bag.word())
    }

    /// `large` without the key `word`.
    pub(super) fn large_remove(
        &mut self,
        container: Container,
        large: Large,
        word: Word,
    ) -> Outcome {
        let (key, Some(_)) = self.locate_slot(large, word)? else {
            return Ok(large.word());
        };
        let rest = self.update(container, large, word, key, None)?;
        // Shrinking only at half the size keeps a container near the boundary from changing form each time.
        match rest.size() as usize {
            size if size <= SMALL / 2 => Ok(container.of_list(self.large_list(rest)?, size)),
            _ => Ok(rest.word()),
        }
    }

    /// The ascending list of the items.
    pub(super) fn large_list(&mut self, large: Large) -> Outcome {
        let epoch = self.survivors.epoch;
        if self.registry.is_latest(large)
            && let Some((valid, list)) = self.registry.lineage(large.lineage()).listed
            && valid == epoch
        {
            return Ok(list);
        }
        self.charge(large.size() as usize)?;
        let mut list = Word::UNIT;
        for &number in self.reading_table(large, Table::ascending)?.iter().rev() {
            let Slot { item, repeats } = self.registry.slot(number);
            for _ in 0..repeats {
                list = self.pair(item, list)?;
            }
        }
        self.registry.lineage(large.lineage()).listed = Some((epoch, list));
        Ok(list)
    }
}
