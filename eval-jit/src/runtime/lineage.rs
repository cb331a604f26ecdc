//! A row of versions of a large container, each made from the one before.
//!
//! Most versions are not used again once they have been updated. So a lineage has one table, which
//! holds its latest version and is changed in place, and a log of how to undo each change.

use std::collections::BTreeMap;

use super::key::Key;
use super::table::Table;
use super::word::Word;

/// How many lookups a lineage remembers. Neighbouring messages tend to be about the same few keys.
const REMEMBERED: usize = 8;
/// How many changes a lookup passes before it is better to undo them.
const MOST_CHANGES: usize = 4;
/// About as many changes as are made between two collections.
const USUAL_CHANGES: usize = 1024;

/// What a key had before a change.
type Change = (Key, Option<usize>);

/// What the log takes for one change, apart from the tail of its key.
pub const CHANGE_BYTES: usize = size_of::<Change>();

/// The versions are numbered from zero.
pub struct Lineage {
    table: Table,
    latest: u64,
    /// The changes that led to the latest version, as far back as any version may be alive.
    log: Vec<Change>,
    /// Some earlier versions, from which those before them are quicker to reach.
    waypoints: BTreeMap<u64, Table>,
    /// Keys that point to nothing, and their slots in the latest version.
    answers: [(Word, Option<usize>); REMEMBERED],
    /// The ascending list of the latest version, and the epoch in which it is valid.
    pub listed: Option<(u64, Word)>,
    /// Its one version has been needed after an update, so further updates go to copies.
    pub is_frozen: bool,
}

/// Where the answer for `key` is remembered. Neighbouring integers differ, and so do most short names.
#[inline]
fn place_of(key: Word) -> usize {
    (key.bits() >> 1 ^ key.bits() >> 48) as usize % REMEMBERED
}

impl Lineage {
    pub fn new(table: Table) -> Self {
        Self {
            table,
            latest: 0,
            log: Vec::new(),
            waypoints: BTreeMap::new(),
            answers: [(Word::FAILED, None); REMEMBERED],
            listed: None,
            is_frozen: false,
        }
    }

    /// The number of the latest version.
    #[inline]
    pub fn latest(&self) -> u64 {
        self.latest
    }

    /// The table of the latest version.
    #[inline]
    pub fn table(&self) -> &Table {
        &self.table
    }

    /// The slot for `key` in `version`, if that is known without asking the table.
    #[inline]
    pub fn recall(&self, version: u64, key: Word) -> Option<Option<usize>> {
        let (known, slot) = self.answers[place_of(key)];
        (known == key && version == self.latest).then_some(slot)
    }

    /// Notes what the latest version has for `key`.
    #[inline]
    pub fn remember(&mut self, key: Word, slot: Option<usize>) {
        if !key.is_pointer() {
            self.answers[place_of(key)] = (key, slot);
        }
    }

    /// The slot for `key` in `version`, unless that lies too far back.
    pub fn look_back(&self, version: u64, key: &Key) -> Option<Option<usize>> {
        let changes = Some(self.since(version)).filter(|all| all.len() <= MOST_CHANGES)?;
        Some(match changes.iter().find(|(changed, _)| changed == key) {
            Some(&(_, earlier)) => earlier,
            None => self.table.get(key),
        })
    }

    /// Makes a new latest version with `slot` for `key`, which is made from `word`. Gives the earlier slot.
    #[inline(always)]
    pub fn set(&mut self, word: Word, key: Key, slot: Option<usize>) -> Option<usize> {
        let earlier = self.table.set(&key, slot);
        self.log.push((key, earlier));
        self.latest += 1;
        self.listed = None;
        self.remember(word, slot);
        earlier
    }

    fn since(&self, version: u64) -> &[Change] {
        &self.log[self.log.len() - (self.latest - version) as usize..]
    }

    /// A table of its own for an earlier `version`.
    pub fn rebuild(&mut self, version: u64) -> Table {
        let (&start, table) =
            (self.waypoints.range(version..).next()).unwrap_or((&self.latest, &self.table));
        let mut table = table.clone();
        for number in (version..start).rev() {
            let (key, earlier) = &self.since(number)[0];
            table.set(key, *earlier);
            // With these few on the way, a long row of versions can be used in any order.
            let distance = number - version;
            if distance.is_power_of_two() && distance as usize >= MOST_CHANGES {
                self.waypoints.insert(number, table.clone());
            }
        }
        table
    }

    /// Drops what only the versions before `oldest` need.
    pub fn forget_before(&mut self, oldest: u64) {
        let kept = self.since(oldest).len();
        self.log.drain(..self.log.len() - kept);
        // A large table is collected seldom, and its log would grow back each time.
        self.log
            .shrink_to(USUAL_CHANGES.max(2 * kept).max(self.table.len()));
        if !self.waypoints.is_empty() {
            self.waypoints = self.waypoints.split_off(&oldest);
        }
    }
}
