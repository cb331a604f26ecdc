//! Bags, sets and maps.
//!
//! A small container is the ascending list of its items under another tag, so that making a singleton is
//! making a pair, and listing it is free. A map's items are pairs of a key and a value. Callers have
//! checked that elements and keys are data, or rely on the `typed` promise.

use std::cmp::Ordering;

use super::handle::Large;
use super::word::{Word, stamp, tag};
use super::{Fault, Outcome, Runtime};

/// The most items of a small container.
pub const SMALL: usize = 8;

/// A kind of container.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Container {
    Bag,
    Set,
    Map,
}

impl Container {
    /// The tag of a small one.
    pub const fn small_tag(self) -> u8 {
        match self {
            Self::Bag => tag::BAG,
            Self::Set => tag::SET,
            Self::Map => tag::MAP,
        }
    }

    pub(super) const fn large_tag(self) -> u8 {
        match self {
            Self::Bag => tag::LARGE_BAG,
            Self::Set => tag::LARGE_SET,
            Self::Map => tag::LARGE_MAP,
        }
    }

    /// The empty one.
    pub fn empty(self) -> Word {
        self.of_list(Word::UNIT, 0)
    }

    /// The small container whose items are the ascending `list` of that length.
    #[inline]
    pub(super) fn of_list(self, list: Word, length: usize) -> Word {
        debug_assert!(length <= SMALL && list.items().count() == length);
        // SAFETY: a small container points to the first cell of its list, or to nothing like the unit.
        unsafe { Word::stamped(stamp(self.small_tag(), length as u8), list.address()) }
    }

    /// What orders an item.
    #[inline]
    pub(super) fn key_of(self, item: Word) -> Word {
        match (self, item.as_pair()) {
            (Self::Map, Some((key, _))) => key,
            _ => item,
        }
    }

    #[inline]
    fn open(self, word: Word) -> Outcome<Form> {
        if word.tag() == self.small_tag() {
            return Ok(Form::Small(small_list(word), word.detail().into()));
        }
        let large = Large::of(word).filter(|_| word.tag() == self.large_tag());
        Ok(Form::Large(large.ok_or(Fault::NotContainer(self))?))
    }
}

enum Form {
    /// The list and its length.
    Small(Word, usize),
    Large(Large),
}

/// The list of a small container. Anything else has no items.
#[inline]
pub(super) fn small_list(word: Word) -> Word {
    if matches!(word.tag(), tag::BAG | tag::SET | tag::MAP) && word.detail() > 0 {
        // SAFETY: a small container with items points to a cell of a list.
        unsafe { Word::stamped(tag::PAIR.into(), word.address()) }
    } else {
        Word::UNIT
    }
}

/// The number of items of a container of any kind.
#[inline]
pub(super) fn size(container: Word) -> u64 {
    Large::of(container).map_or(container.detail().into(), Large::size)
}

/// A few items, on the stack.
struct Few {
    items: [Word; 2 * SMALL],
    length: usize,
}

impl Few {
    #[inline]
    fn new() -> Self {
        Self {
            items: [Word::UNIT; 2 * SMALL],
            length: 0,
        }
    }

    #[inline]
    fn push(&mut self, item: Word) {
        self.items[self.length] = item;
        self.length += 1;
    }

    #[inline]
    fn items(&self) -> &[Word] {
        &self.items[..self.length]
    }
}

/// Where a key belongs in a small container.
struct Place {
    /// The list from the first item with the key or a greater one.
    from: Word,
    /// The list after the items with the key.
    after: Word,
    /// How many items have the key.
    matches: usize,
}

impl Runtime {
    /// The ascending list of a container of any kind.
    #[inline]
    pub(super) fn ascending(&mut self, container: Word) -> Outcome {
        match Large::of(container) {
            Some(large) => self.large_list(large),
            None => Ok(small_list(container)),
        }
    }

    /// The container of `items`, which are ascending.
    pub(super) fn of_ascending(&mut self, container: Container, items: &[Word]) -> Outcome {
        if items.len() > SMALL {
            return self.large_of_items(container, items);
        }
        Ok(container.of_list(self.list(items, Word::UNIT)?, items.len()))
    }

    /// The container of `front` and then the list `rest`, which are `length` ascending items.
    #[inline(always)]
    fn rebuild(&mut self, kind: Container, front: &mut Few, rest: Word, length: usize) -> Outcome {
        if length > SMALL {
            rest.items().for_each(|item| front.push(item));
            return self.large_of_items(kind, front.items());
        }
        Ok(kind.of_list(self.list(front.items(), rest)?, length))
    }

    /// Finds `key` in `list`, and passes the items before it to `skip`.
    #[inline(always)]
    fn locate(
        &mut self,
        container: Container,
        mut from: Word,
        key: Word,
        mut skip: impl FnMut(Word),
    ) -> Outcome<Place> {
        let (mut after, mut matches) = (from, 0);
        while let Some((item, rest)) = after.as_pair() {
            match self.compare(container.key_of(item), key)? {
                // Only a false `typed` promise can bring a smaller item after a match.
                Ordering::Less if matches == 0 => {
                    skip(item);
                    from = rest;
                }
                Ordering::Equal => matches += 1,
                _ => break,
            }
            after = rest;
            if matches > 0 && container != Container::Bag {
                break;
            }
        }
        Ok(Place {
            from,
            after,
            matches,
        })
    }

    /// `bag-add`, `set-add`, and `map-put` of a pair.
    #[inline(always)]
    pub(super) fn add_item(&mut self, container: Container, word: Word, item: Word) -> Outcome {
        let (list, length) = match container.open(word)? {
            Form::Small(list, length) => (list, length),
            Form::Large(large) => return self.large_add(container, large, item),
        };
        let mut front = Few::new();
        let key = container.key_of(item);
        let place = self.locate(container, list, key, |item| front.push(item))?;
        front.push(item);
        match container {
            Container::Set if place.matches > 0 => Ok(word),
            Container::Map if place.matches > 0 => {
                self.rebuild(container, &mut front, place.after, length)
            }
            _ => self.rebuild(container, &mut front, place.from, length + 1),
        }
    }

    /// `bag-remove`, `set-remove` and `map-remove`.
    #[inline(always)]
    pub(super) fn remove_key(&mut self, container: Container, word: Word, key: Word) -> Outcome {
        let (list, length) = match container.open(word)? {
            Form::Small(list, length) => (list, length),
            Form::Large(large) => return self.large_remove(container, large, key),
        };
        let mut front = Few::new();
        let place = self.locate(container, list, key, |item| front.push(item))?;
        match place.matches {
            0 => Ok(word),
            matches => self.rebuild(container, &mut front, place.after, length - matches),
        }
    }

    /// The item with `key`, and its repeats.
    #[inline(always)]
    pub(super) fn find_key(
        &mut self,
        container: Container,
        word: Word,
        key: Word,
    ) -> Outcome<Option<(Word, u64)>> {
        Ok(match container.open(word)? {
            // A key that points to nothing equals only its own word.
            Form::Small(list, _) if !key.is_pointer() => {
                let mut matches = list.items().filter(|&item| container.key_of(item) == key);
                matches.next().map(|item| match container {
                    Container::Bag => (item, 1 + matches.count() as u64),
                    Container::Set | Container::Map => (item, 1),
                })
            }
            Form::Small(list, _) => {
                let place = self.locate(container, list, key, |_| {})?;
                let item = place.from.items().next().filter(|_| place.matches > 0);
                item.map(|item| (item, place.matches as u64))
            }
            Form::Large(large) => {
                let slot = self.large_find(large, key)?;
                slot.map(|slot| (slot.item, slot.repeats))
            }
        })
    }

    /// `bag-size`, `set-size` and `map-size`.
    pub(super) fn size_of(&mut self, container: Container, word: Word) -> Outcome {
        container.open(word).map(|_| Word::count(size(word)))
    }

    /// `bag-list`, `set-list` and `map-list`.
    pub(super) fn list_of(&mut self, container: Container, word: Word) -> Outcome {
        container.open(word)?;
        self.ascending(word)
    }

    /// `bag-append`.
    pub(super) fn bag_append(&mut self, left: Word, right: Word) -> Outcome {
        let (mut a, mut b, length) = match (Container::Bag.open(left)?, Container::Bag.open(right)?)
        {
            (Form::Small(_, 0), _) => return Ok(right),
            (_, Form::Small(_, 0)) => return Ok(left),
            (Form::Large(large), _) => return self.large_append(large, right),
            (_, Form::Large(large)) => return self.large_append(large, left),
            (Form::Small(a, m), Form::Small(b, n)) => (a, b, m + n),
        };
        let mut front = Few::new();
        while let (Some((x, after_x)), Some((y, after_y))) = (a.as_pair(), b.as_pair()) {
            if self.compare(x, y)?.is_le() {
                front.push(x);
                a = after_x;
            } else {
                front.push(y);
                b = after_y;
            }
        }
        let rest = if a == Word::UNIT { b } else { a };
        self.rebuild(Container::Bag, &mut front, rest, length)
    }

    /// `bag-of-list`.
    pub(super) fn bag_of_list(&mut self, list: Word) -> Outcome {
        let length = self.length(list)?;
        if length > SMALL {
            return self.large_of_items(Container::Bag, &list.items().collect::<Vec<_>>());
        }
        let mut sorted = Few::new();
        let mut moved = false;
        for item in list.items() {
            let mut place = sorted.length;
            sorted.push(item);
            while place > 0 && self.compare(sorted.items[place - 1], item)?.is_gt() {
                sorted.items.swap(place - 1, place);
                place -= 1;
                moved = true;
            }
        }
        match moved {
            true => self.of_ascending(Container::Bag, sorted.items()),
            false => Ok(Container::Bag.of_list(list, length)),
        }
    }

    /// The length of what must be a list.
    #[inline]
    pub(super) fn length(&mut self, mut list: Word) -> Outcome<usize> {
        let mut length = 0;
        while let Some((_, rest)) = list.as_pair() {
            length += 1;
            list = rest;
        }
        self.charge(length)?;
        match list {
            Word::UNIT => Ok(length),
            _ => Err(Fault::NotList.into()),
        }
    }
}
