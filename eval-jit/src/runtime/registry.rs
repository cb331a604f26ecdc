//! What lives on Rust's heap for large containers, and how the collector traces and sweeps it.
//!
//! A map never reads the JIT's heap. Its keys are bytes, and its values are the numbers of slots, which
//! stay in place while the collector moves what they point to.

use std::mem;
use std::rc::Rc;

use bisim_containers::{PersistentMap, take_cost};

use super::key::Key;
use super::version::{Contents, Large, Version};
use super::word::Word;

/// About what an entry takes, with its share of a map.
pub const ENTRY_BYTES: usize = 128;
/// How many times over a major collection visits the slots before it stops walking versions.
const MOST_VISITS: usize = 4;

/// About as many versions as are made between two collections.
const MOST_SPARE: usize = 256;

/// An entry of a container.
#[derive(Clone, Copy)]
pub struct Slot {
    /// An element, or a pair of a key and a value.
    pub item: Word,
    /// How often a bag holds the element. Otherwise one.
    pub repeats: u64,
}

const VACANT: Slot = Slot {
    item: Word::UNIT,
    repeats: 0,
};

/// What was made between two collections.
#[derive(Default)]
pub struct Cohort {
    slots: Vec<usize>,
    /// What the slots and their keys take.
    entry_bytes: usize,
    /// All that was allocated for maps.
    bytes: usize,
}

/// Owns every version and every slot.
#[derive(Default)]
pub struct Registry {
    /// From the oldest to the newest.
    versions: Vec<Rc<Version>>,
    /// Dead versions that hold no map, whose memory the next ones take.
    spare: Vec<Rc<Version>>,
    slots: Vec<Slot>,
    vacant: Vec<usize>,
    young: Cohort,
    aging: Cohort,
}

impl Registry {
    /// How many versions there are.
    pub fn versions(&self) -> usize {
        self.versions.len()
    }

    /// What maps have allocated since the last collection.
    #[inline]
    pub fn young_bytes(&self) -> usize {
        self.young.bytes
    }

    /// Notes that maps have allocated `bytes`.
    pub fn grow(&mut self, bytes: usize) {
        self.young.bytes += bytes;
    }

    /// The slot with this number.
    pub fn slot(&self, number: usize) -> Slot {
        self.slots[number]
    }

    /// The number of a new slot, for the entry with `key`.
    pub fn add_slot(&mut self, key: &Key, slot: Slot) -> usize {
        let number = self.vacant.pop().unwrap_or_else(|| {
            self.slots.push(VACANT);
            self.slots.len() - 1
        });
        self.slots[number] = slot;
        self.young.entry_bytes += size_of::<Slot>() + key.tail_bytes();
        self.young.slots.push(number);
        self.grow(size_of::<(Slot, usize)>());
        number
    }

    /// A new version, which lives until a collection finds no word for it.
    pub fn add_version(&mut self, contents: Box<Contents>, size: u64, epoch: u64) -> Large {
        let fresh = Version::new(contents, size, epoch);
        let version = match self.spare.pop() {
            Some(mut spare) => {
                *Rc::get_mut(&mut spare).expect("versions are never shared") = fresh;
                spare
            }
            None => Rc::new(fresh),
        };
        // SAFETY: only `sweep` drops it.
        let large = unsafe { Large::new(&version) };
        self.versions.push(version);
        self.grow(ENTRY_BYTES);
        large
    }

    /// Passes the items that `large` may hold to `forward`, unless they have been already.
    ///
    /// A minor collection walks no map: it keeps all recent slots. A major one walks each live version,
    /// unless so many share their slots that this would take quadratic time. Then it keeps them all, until
    /// there are enough to pay for the walk.
    pub fn trace(
        &mut self,
        large: Large,
        sweep: &mut Sweep,
        mut forward: impl FnMut(Word) -> Word,
    ) {
        // This also makes the version independent of newer ones, which may be dead.
        let table = large.table();
        if sweep.kept_all {
            return;
        }
        let slots = self.slots.len();
        let mut keep = |number: usize| self.slots[number].item = forward(self.slots[number].item);
        sweep.visits += table.len();
        match &mut sweep.marks {
            Some(marks) if sweep.visits <= MOST_VISITS * slots => {
                return table.for_each(|_, &number| {
                    marks[number] = true;
                    keep(number);
                });
            }
            Some(_) => (0..slots).for_each(keep),
            None => [&self.aging, &self.young]
                .iter()
                .flat_map(|cohort| &cohort.slots)
                .for_each(|&number| keep(number)),
        }
        sweep.kept_all = true;
    }

    /// Starts the collection that begins `epoch`.
    pub fn start_sweep(&self, epoch: u64, major: bool) -> Sweep {
        Sweep {
            epoch,
            marks: major.then(|| vec![false; self.slots.len()]),
            visits: 0,
            kept_all: false,
        }
    }

    /// Drops what the collection did not reach, and estimates the bytes that it made or left old.
    pub fn sweep(&mut self, sweep: Sweep) -> usize {
        let (epoch, major) = (sweep.epoch, sweep.marks.is_some());
        let spared = |version: &Rc<Version>| !major && version.is_old(epoch);
        let first = self.versions.partition_point(spared);
        let unreached = |version: &mut Rc<Version>| version.reached.get() != epoch;
        self.spare.clear();
        for dead in self.versions.extract_if(first.., unreached) {
            if self.spare.len() < MOST_SPARE && !dead.is_whole() {
                self.spare.push(dead);
            }
        }
        take_cost();

        match sweep.marks {
            _ if sweep.kept_all => {}
            Some(marks) => self.free_unmarked(&marks),
            None => {
                for number in self.aging.slots.drain(..).chain(self.young.slots.drain(..)) {
                    self.slots[number] = VACANT;
                    self.vacant.push(number);
                }
            }
        }
        let promoted = self.age();
        let oldest = self.versions.get(first);
        if major {
            (self.versions.len() + self.slots.len() - self.vacant.len()) * ENTRY_BYTES
                + size_of_val(&self.vacant[..])
        } else if oldest.is_some_and(|version| version.is_old(epoch + 1)) {
            promoted.bytes
        } else {
            promoted.entry_bytes
        }
    }

    /// Starts a new cohort, and gives the one that is now old.
    pub fn age(&mut self) -> Cohort {
        mem::replace(&mut self.aging, mem::take(&mut self.young))
    }

    fn free_unmarked(&mut self, marks: &[bool]) {
        self.young.slots.retain(|&number| marks[number]);
        let end = marks.iter().rposition(|&marked| marked);
        self.slots.truncate(end.map_or(0, |last| last + 1));
        self.slots.shrink_to(2 * self.slots.len());
        self.versions.shrink_to(2 * self.versions.len());
        // The lowest numbers are used first, so that the end can be cut off later.
        let numbers = (0..self.slots.len()).rev();
        self.vacant = numbers.filter(|&number| !marks[number]).collect();
        for &number in &self.vacant {
            self.slots[number] = VACANT;
        }
    }
}

/// The progress of one collection through the slots.
pub struct Sweep {
    epoch: u64,
    /// By slot, in a major collection: a live version holds it.
    marks: Option<Vec<bool>>,
    visits: usize,
    kept_all: bool,
}

/// The large containers that a collection has reached and not yet traced.
pub struct Reached {
    pub epoch: u64,
    pub major: bool,
    pub pending: Vec<Large>,
}

impl Reached {
    /// Notes that `word` is alive.
    #[inline]
    pub fn note(&mut self, word: Word) {
        let Some(large) = Large::of(word) else { return };
        let version = large.version();
        if (self.major || !version.is_old(self.epoch))
            && version.reached.replace(self.epoch) != self.epoch
        {
            self.pending.push(large);
        }
    }
}
