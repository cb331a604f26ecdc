//! Operations on containers with plain keys: small integers, short names and flat tuples of those.
//!
//! These call nothing and cannot fail. Where that is not enough, they give `None` and have had no effect.

use std::cmp::Ordering;

use super::Runtime;
use super::compare::shallow_order;
use super::container::{Container, SMALL, small_list};
use super::word::{WORD, Word, tag};

/// The most that one of them allocates: a cell for each item, and an entry of a map.
const MOST_BYTES: usize = (SMALL + 1) * 2 * WORD;

/// A list that is being made from its start, in room that the nursery has not given out yet.
struct Draft {
    next: *mut [Word; 2],
    length: usize,
}

impl Draft {
    /// The word for the pair that is made next.
    #[inline(always)]
    fn upcoming(&self) -> Word {
        // SAFETY: whoever keeps the word goes on to make that pair, or to overwrite the word.
        unsafe { Word::stamped(tag::PAIR.into(), self.next as usize) }
    }

    /// Appends a cell, which points to the one that is made next.
    #[inline(always)]
    fn push(&mut self, item: Word) -> Option<()> {
        (self.length < SMALL).then_some(())?;
        let cell = self.next;
        (self.next, self.length) = (cell.wrapping_add(1), self.length + 1);
        // SAFETY: the room was checked for `SMALL` cells.
        unsafe { cell.write([item, self.upcoming()]) };
        Some(())
    }

    /// Copies the items of `list` that come before `key`. Gives the list of those after it, and whether
    /// it has passed over an item with that key, which a bag never does.
    #[inline(always)]
    fn copy_before(&mut self, kind: Container, mut list: Word, key: Word) -> Option<(Word, bool)> {
        while let Some((item, rest)) = list.as_pair() {
            match shallow_order(kind.key_of(item), key)? {
                Ordering::Less => self.push(item)?,
                Ordering::Equal if kind != Container::Bag => return Some((rest, true)),
                _ => break,
            }
            list = rest;
        }
        Some((list, false))
    }
}

impl Runtime {
    /// The address of room for [`MOST_BYTES`]. Using it leaves the slack free.
    #[inline(always)]
    fn room(&self) -> Option<*mut Word> {
        let next = self.registers.next;
        (next + MOST_BYTES <= self.registers.limit).then_some(next as *mut Word)
    }

    /// Keeps the cells of `draft`, and gives the list of them and then `rest`.
    #[inline(always)]
    fn commit(&mut self, draft: &Draft, rest: Word) -> Word {
        self.registers.next = draft.next as usize;
        if draft.length == 0 {
            return rest;
        }
        // SAFETY: so many cells lie just before `next`.
        unsafe {
            (*draft.next.sub(1))[1] = rest;
            Word::stamped(tag::PAIR.into(), draft.next.sub(draft.length) as usize)
        }
    }

    /// The item with `key`, if there is one.
    #[inline(always)]
    pub(super) fn find_plain(
        &self,
        kind: Container,
        word: Word,
        key: Word,
    ) -> Option<Option<Word>> {
        if word.tag() == kind.large_tag() {
            return self.registry.recall_item(word, key);
        }
        // A key that points to nothing equals only its own word.
        let is_plain = word.tag() == kind.small_tag() && !key.is_pointer();
        is_plain.then(|| {
            small_list(word)
                .items()
                .find(|&item| kind.key_of(item) == key)
        })
    }

    /// `map-get`.
    #[inline(always)]
    pub(super) fn get_plain(&mut self, map: Word, key: Word) -> Option<Word> {
        let (side, contents) = match self.find_plain(Container::Map, map, key)? {
            Some(entry) => (tag::INL, entry.as_pair()?.1),
            None => (tag::INR, Word::UNIT),
        };
        let injection = self.room()?;
        self.registers.next += WORD;
        // SAFETY: an injection is one value, and there is room for it.
        unsafe {
            injection.write(contents);
            Some(Word::stamped(side.into(), injection as usize))
        }
    }

    /// `map-put`, and `set-add` or `bag-add` with the element as `key`.
    #[inline(always)]
    pub(super) fn add_plain(
        &mut self,
        kind: Container,
        word: Word,
        key: Word,
        value: Word,
    ) -> Option<Word> {
        if word.tag() != kind.small_tag() {
            let is_present = kind == Container::Set && self.find_plain(kind, word, key)?.is_some();
            return is_present.then_some(word);
        }
        let mut draft = Draft {
            next: self.room()?.cast(),
            length: 0,
        };
        let mut item = key;
        if kind == Container::Map {
            item = draft.upcoming();
            // SAFETY: the room has a pair to spare.
            unsafe { draft.next.write([key, value]) };
            draft.next = draft.next.wrapping_add(1);
        }
        let (rest, replaces) = draft.copy_before(kind, small_list(word), key)?;
        if replaces && kind == Container::Set {
            return Some(word);
        }
        let length = usize::from(word.detail()) + usize::from(!replaces);
        (length <= SMALL).then_some(())?;
        draft.push(item)?;
        Some(kind.of_list(self.commit(&draft, rest), length))
    }

    /// `set-remove` and `map-remove`.
    #[inline(always)]
    pub(super) fn remove_plain(&mut self, kind: Container, word: Word, key: Word) -> Option<Word> {
        let next = self
            .room()
            .filter(|_| word.tag() == kind.small_tag())?
            .cast();
        let mut draft = Draft { next, length: 0 };
        Some(match draft.copy_before(kind, small_list(word), key)? {
            (rest, true) => kind.of_list(self.commit(&draft, rest), usize::from(word.detail()) - 1),
            (_, false) => word,
        })
    }
}
