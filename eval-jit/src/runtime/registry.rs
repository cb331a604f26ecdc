//! What lives on Rust's heap for large containers, and how the collector traces and sweeps it.
//!
//! A table never reads the JIT's heap. Its keys are bytes, and its values are the numbers of slots, which
//! stay in place while the collector moves what they point to.

use std::mem;

use bisim_containers::take_cost;

use super::handle::Large;
use super::lineage::Lineage;
use super::slab::Slab;
use super::word::{WORD, Word};

/// About what an entry takes, with its share of a table.
pub const ENTRY_BYTES: usize = 128;
/// What a slot takes, with its number in a list.
const SLOT_BYTES: usize = size_of::<(Slot, usize)>();
/// What a lineage takes, apart from its table and its log.
const LINEAGE_BYTES: usize = size_of::<Registered>();
/// How many times over a major collection visits the slots before it stops walking tables.
const MOST_VISITS: usize = 4;
/// A table that holds one in so many of the slots is worth a pass over them all.
const DENSE: usize = 8;

const ALIVE: &str = "a lineage lives as long as any of its versions";

/// An entry of a container.
#[derive(Clone, Copy)]
pub struct Slot {
    /// An element, or a pair of a key and a value.
    pub item: Word,
    /// How often a bag holds the element. Otherwise one.
    pub repeats: u64,
}

impl Default for Slot {
    fn default() -> Self {
        Self {
            item: Word::UNIT,
            repeats: 0,
        }
    }
}

/// A lineage, and what the collector knows of it.
struct Registered {
    lineage: Lineage,
    /// One of its versions is in the old generation, where only a major collection looks.
    is_old: bool,
    /// The oldest version that the current collection has reached.
    reached: Option<u64>,
    /// What it has allocated while it was not old.
    bytes: usize,
}

/// Owns every lineage and every slot.
#[derive(Default)]
pub struct Registry {
    lineages: Slab<Option<Box<Registered>>>,
    /// Those that are not old.
    young_lineages: Vec<usize>,
    slots: Slab<Slot>,
    /// The slots whose items may not be old yet.
    recent_slots: Vec<usize>,
    /// What has been allocated since the last collection.
    fresh_bytes: usize,
    /// The part of that which old lineages hold.
    old_bytes: usize,
}

impl Registry {
    /// How many lineages there are.
    pub fn lineages(&self) -> usize {
        self.lineages.len()
    }

    /// What has been allocated since the last collection.
    #[inline]
    pub fn fresh_bytes(&self) -> usize {
        self.fresh_bytes
    }

    /// The part of that which no minor collection frees.
    pub fn lasting_bytes(&self) -> usize {
        self.old_bytes + self.recent_slots.len() * SLOT_BYTES
    }

    #[inline]
    fn registered(&mut self, number: usize) -> &mut Registered {
        self.lineages[number].as_mut().expect(ALIVE)
    }

    /// The lineage with this number.
    #[inline]
    pub fn lineage(&mut self, number: usize) -> &mut Lineage {
        &mut self.registered(number).lineage
    }

    /// Notes that the lineage with this number has allocated `bytes`.
    #[inline]
    pub fn grow(&mut self, number: usize, bytes: usize) {
        self.fresh_bytes += bytes;
        match self.registered(number) {
            Registered { is_old: true, .. } => self.old_bytes += bytes,
            young => young.bytes += bytes,
        }
    }

    /// The slot with this number.
    #[inline]
    pub fn slot(&self, number: usize) -> Slot {
        self.slots[number]
    }

    /// The item with `key` in the large container `word`, if its lineage remembers.
    #[inline(always)]
    pub fn recall_item(&self, word: Word, key: Word) -> Option<Option<Word>> {
        let large = Large::of(word)?;
        let lineage = &self.lineages.get(large.lineage())?.as_ref()?.lineage;
        match lineage.recall(large.version(), key)? {
            Some(number) => Some(Some(self.slots.get(number)?.item)),
            None => Some(None),
        }
    }

    /// The number of a new slot.
    #[inline]
    pub fn add_slot(&mut self, slot: Slot) -> usize {
        let number = self.slots.insert(slot);
        self.fresh_bytes += SLOT_BYTES;
        self.recent_slots.push(number);
        number
    }

    /// The number of a new lineage, which lives until a collection reaches none of its versions.
    pub fn add_lineage(&mut self, lineage: Lineage, is_old: bool) -> usize {
        let registered = Some(Box::new(Registered {
            lineage,
            is_old,
            reached: None,
            bytes: 0,
        }));
        let number = self.lineages.insert(registered);
        if !is_old {
            self.young_lineages.push(number);
        }
        self.grow(number, LINEAGE_BYTES);
        number
    }

    /// Makes `large`, which has been updated, the only version of a new lineage.
    pub fn detach(&mut self, large: Large, is_old: bool) {
        let mut lineage = Lineage::new(self.lineage(large.lineage()).rebuild(large.version()));
        lineage.is_frozen = true;
        large.move_to(self.add_lineage(lineage, is_old));
    }

    /// Whether no version has been made from `large` in its lineage.
    #[inline]
    pub fn is_latest(&mut self, large: Large) -> bool {
        self.lineage(large.lineage()).latest() == large.version()
    }

    /// Starts a minor collection, which walks no table: it passes all recent items to `promote`.
    pub fn start_minor(&mut self, mut promote: impl FnMut(Word) -> Word) -> Sweep {
        self.old_bytes = self.lasting_bytes();
        for number in self.recent_slots.drain(..) {
            let item = &mut self.slots[number].item;
            *item = promote(*item);
        }
        Sweep::Minor
    }

    /// Starts a major collection.
    pub fn start_major(&mut self) -> Sweep {
        self.young_lineages.clear();
        for number in 0..self.lineages.places() {
            if let Some(registered) = &mut self.lineages[number] {
                (registered.is_old, registered.reached) = (false, None);
                self.young_lineages.push(number);
            }
        }
        Sweep::Marking {
            marks: vec![Mark::Unseen; self.slots.places()],
            visits: 0,
        }
    }

    /// Notes that `large` is alive. A major collection also passes its items to `forward`.
    ///
    /// That walks each live version, unless so many share their slots that it would take quadratic time.
    /// Then it keeps all slots, until there are enough to pay for the walk.
    pub fn trace(
        &mut self,
        large: Large,
        is_old: bool,
        sweep: &mut Sweep,
        mut forward: impl FnMut(Word) -> Word,
    ) {
        // The later versions may be dead, and must not be kept for the sake of this one.
        if !matches!(sweep, Sweep::Minor) && !self.is_latest(large) {
            self.detach(large, is_old);
        }
        let registered = self.lineages[large.lineage()].as_mut().expect(ALIVE);
        registered.is_old |= is_old;
        let oldest = registered.reached.get_or_insert(large.version());
        *oldest = large.version().min(*oldest);

        let Sweep::Marking { marks, visits } = sweep else {
            return;
        };
        let table = registered.lineage.table();
        *visits += table.len();
        let mut keep = |number: usize| self.slots[number].item = forward(self.slots[number].item);
        if *visits > MOST_VISITS * marks.len() {
            (0..marks.len()).for_each(keep);
            *sweep = Sweep::KeepingAll;
            return;
        }
        if table.len() < marks.len() / DENSE {
            return table.for_each_slot(|number| {
                if mem::replace(&mut marks[number], Mark::Kept) == Mark::Unseen {
                    keep(number);
                }
            });
        }
        // Slots lie much as their items do, so their own order spares most cache misses.
        table.for_each_slot(|number| marks[number] = marks[number].max(Mark::Seen));
        for (number, mark) in marks.iter_mut().enumerate() {
            if *mark == Mark::Seen {
                *mark = Mark::Kept;
                keep(number);
            }
        }
    }

    /// Drops what the collection did not reach, and estimates the bytes that it made or left old.
    pub fn sweep(&mut self, sweep: Sweep) -> usize {
        let mut made_old = mem::take(&mut self.old_bytes);
        self.fresh_bytes = 0;
        self.young_lineages.retain(|&number| {
            let registered = self.lineages[number].as_mut().expect(ALIVE);
            let Some(oldest) = registered.reached.take() else {
                self.lineages.remove(number);
                return false;
            };
            registered.lineage.forget_before(oldest);
            if registered.is_old {
                made_old += mem::take(&mut registered.bytes);
            }
            !registered.is_old
        });
        take_cost();
        match sweep {
            Sweep::Minor => return made_old,
            Sweep::Marking { marks, .. } => {
                self.recent_slots
                    .retain(|&number| marks[number] == Mark::Kept);
                self.slots.retain(|number, _| marks[number] == Mark::Kept);
            }
            Sweep::KeepingAll => {}
        }
        self.recent_slots.shrink_to(2 * self.slots.places());
        self.lineages.retain(|_, lineage| lineage.is_some());
        self.young_lineages.shrink_to(2 * self.lineages.places());
        let places = self.slots.places() + self.lineages.places();
        self.slots.len() * ENTRY_BYTES + self.lineages.len() * LINEAGE_BYTES + places * WORD
    }
}

/// What a major collection knows of a slot.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Mark {
    Unseen,
    /// A live version holds it.
    Seen,
    /// Its item has been forwarded too.
    Kept,
}

/// The progress of one collection through the slots.
pub enum Sweep {
    Minor,
    Marking {
        /// By slot.
        marks: Vec<Mark>,
        visits: usize,
    },
    KeepingAll,
}
