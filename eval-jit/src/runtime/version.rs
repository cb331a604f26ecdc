//! The versions of a large container.
//!
//! Most versions are not used again once they have been updated. So an update takes the map away from a
//! recent version and changes it in place, and leaves behind only how to undo that. If the version is
//! needed after all, it gets a map of its own again, which it then keeps.

use std::cell::{Cell, RefCell};
use std::ptr::NonNull;

use bisim_containers::{AnyMap, PersistentMap};

use super::key::Key;
use super::word::{Word, tag};

/// How many lookups a version remembers. Neighbouring messages tend to be about the same few keys.
const REMEMBERED: usize = 4;
/// How many changes a lookup passes before it is better to undo them.
const MOST_CHANGES: usize = 4;

/// From keys to the numbers of slots.
pub type Table = AnyMap<Key, usize>;

/// A map, and its latest answers.
pub struct Contents {
    table: Table,
    answers: [Option<(Key, Option<usize>)>; REMEMBERED],
}

impl Contents {
    pub fn new(table: Table) -> Box<Self> {
        let answers = Default::default();
        Box::new(Self { table, answers })
    }

    #[inline]
    fn recall(&self, key: &Key) -> Option<Option<usize>> {
        let (known, slot) = self.answers[key.byte_sum() % REMEMBERED].as_ref()?;
        (known == key).then_some(*slot)
    }

    fn remember(&mut self, key: &Key, slot: Option<usize>) {
        self.answers[key.byte_sum() % REMEMBERED] = Some((key.clone(), slot));
    }

    fn set(&mut self, key: &Key, slot: Option<usize>) -> Option<usize> {
        self.remember(key, slot);
        self.table.set(key.clone(), slot)
    }
}

enum Form {
    Whole(Box<Contents>),
    /// As `newer`, but for the slot of one key. No version has this form after a collection.
    Behind {
        newer: Large,
        key: Key,
        slot: Option<usize>,
    },
}

/// One version.
pub struct Version {
    form: RefCell<Form>,
    /// It has been needed after an update, so it does not give its map away again.
    keeps: Cell<bool>,
    /// Counts repeats.
    pub size: u64,
    /// The ascending list, and the epoch in which it is valid.
    pub listed: Cell<Option<(u64, Word)>>,
    /// The epoch in which it was made.
    born: u64,
    /// The last collection that reached it.
    pub reached: Cell<u64>,
}

impl Version {
    pub fn new(contents: Box<Contents>, size: u64, epoch: u64) -> Self {
        Self {
            form: RefCell::new(Form::Whole(contents)),
            keeps: Cell::new(false),
            size,
            listed: Cell::new(None),
            born: epoch,
            reached: Cell::new(epoch),
        }
    }

    /// Whether it has a map of its own.
    pub fn is_whole(&self) -> bool {
        matches!(*self.form.borrow(), Form::Whole(_))
    }

    /// Whether the collection that starts `epoch` finds it in the old generation.
    pub fn is_old(&self, epoch: u64) -> bool {
        self.born + 2 < epoch
    }
}

/// A handle on a version. Like any word, it is valid until the next collection has ended.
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

    /// # Safety
    ///
    /// `version` must stay in place until a collection does not reach it.
    pub unsafe fn new(version: &Version) -> Self {
        Self(version.into())
    }

    /// What a word holds of it.
    pub fn address(self) -> usize {
        self.0.as_ptr() as usize
    }

    /// What the handle points to.
    #[inline]
    pub fn version(&self) -> &Version {
        // SAFETY: by the heap invariant, the registry still owns the version.
        unsafe { self.0.as_ref() }
    }

    /// The slot for `wanted`, if that is known without asking a map.
    #[inline]
    pub fn recall(mut self, wanted: &Key) -> Option<Option<usize>> {
        for _ in 0..=MOST_CHANGES {
            let next = match &*self.version().form.borrow() {
                Form::Whole(contents) => return contents.recall(wanted),
                Form::Behind { key, slot, .. } if key == wanted => return Some(*slot),
                Form::Behind { newer, .. } => *newer,
            };
            self = next;
        }
        None
    }

    /// The slot for a key that [`recall`](Self::recall) does not know, and so no recent change is about.
    pub fn look_up(self, key: &Key) -> Option<usize> {
        let mut at = self;
        for _ in 0..=MOST_CHANGES {
            let next = match &mut *at.version().form.borrow_mut() {
                Form::Whole(contents) => {
                    let slot = contents.table.get(key);
                    contents.remember(key, slot);
                    return slot;
                }
                Form::Behind { newer, .. } => *newer,
            };
            at = next;
        }
        self.table().get(key)
    }

    /// The map, which this version has again afterwards.
    pub fn table(self) -> Table {
        let (mut changes, mut at) = (Vec::new(), self);
        let mut table = loop {
            let next = match &*at.version().form.borrow() {
                Form::Whole(contents) => break contents.table.clone(),
                Form::Behind { newer, key, slot } => {
                    changes.push((at, key.clone(), *slot));
                    *newer
                }
            };
            at = next;
        };
        for (distance, (at, key, slot)) in changes.into_iter().enumerate().rev() {
            table.set(key, slot);
            // With these few on the way, a long row of versions can be used in any order.
            if (distance + 1).is_power_of_two() {
                at.version().keeps.set(true);
                *at.version().form.borrow_mut() = Form::Whole(Contents::new(table.clone()));
            }
        }
        table
    }

    /// The version with `slot` for `key`, which `make` makes from its contents and the key's earlier slot.
    pub fn update(
        self,
        key: Key,
        slot: Option<usize>,
        epoch: u64,
        make: impl FnOnce(Box<Contents>, Option<usize>) -> Self,
    ) -> Self {
        let version = self.version();
        // The next collection might not visit an old version, which would then outlive the newer one.
        if !version.is_whole() || version.keeps.get() || version.is_old(epoch + 1) {
            let mut contents = Contents::new(self.table());
            let earlier = contents.set(&key, slot);
            return make(contents, earlier);
        }
        let behind = |newer, slot| Form::Behind {
            newer,
            key: key.clone(),
            slot,
        };
        let Form::Whole(mut contents) = version.form.replace(behind(self, None)) else {
            unreachable!("it was just seen to be whole")
        };
        let earlier = contents.set(&key, slot);
        let newer = make(contents, earlier);
        version.form.replace(behind(newer, earlier));
        newer
    }
}
