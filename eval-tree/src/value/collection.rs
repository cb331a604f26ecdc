//! Bags, sets and maps, on top of one persistent map.

use std::cell::OnceCell;
use std::collections::BTreeMap;
use std::iter::repeat_n;

use bisim_containers::{AnyMap, PersistentMap};
use bisim_ir::Limit;

use super::key::Key;
use super::{Object, Value, object};
use crate::budget;
use crate::stop::{Outcome, reached};

/// In a bag the value is how often the key occurs, and in a set it is the unit.
pub type Entry = (Key, Value);
pub type Entries = AnyMap<Key, Value>;

pub struct Collection {
    entries: Entries,
    /// In a bag, the number of elements with their repeats. In a map, the number of values that are not data.
    tally: i64,
    /// Kept, since sorting nested collections anew at each comparison would take exponential time.
    ascending: OnceCell<Box<[Entry]>>,
}

impl Collection {
    /// The number of distinct keys.
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn ascending(&self) -> Outcome<&[Entry]> {
        if let Some(sorted) = self.ascending.get() {
            return Ok(sorted);
        }
        budget::allocated(self.len() * size_of::<Entry>());
        let sorted = budget::container(self.entries.ascending())?;
        Ok(self.ascending.get_or_init(|| sorted.into()))
    }

    fn get(&self, key: &Key) -> Outcome<Option<Value>> {
        budget::container(self.entries.get(key))
    }

    /// Takes `entries` straight from the operation that made them, and charges for that.
    fn new(entries: Entries, tally: i64) -> Outcome<Self> {
        Ok(Self {
            entries: budget::container(entries)?,
            tally,
            ascending: OnceCell::new(),
        })
    }
}

/// How often the key of a bag's entry occurs.
pub fn repeats(value: &Value) -> i64 {
    match value {
        Value::Int(count) => *count,
        _ => unreachable!("a bag maps its elements to counts"),
    }
}

#[derive(Clone, Copy)]
pub struct Bag<'a>(pub(super) &'a Object<Collection>);

impl Bag<'_> {
    fn value(entries: Entries, size: i64) -> Outcome<Value> {
        Ok(Value::Bag(object(Collection::new(entries, size)?, true)))
    }

    /// The bag of `elements`, represented as `like` is.
    pub(super) fn collect(
        like: &Entries,
        elements: impl Iterator<Item = Outcome<Key>>,
    ) -> Outcome<Value> {
        // Adding one element at a time to a plain sequence would take quadratic time.
        #[expect(clippy::mutable_key_type, reason = "only caches change inside a key")]
        let mut counts = BTreeMap::new();
        let mut size = 0;
        for element in elements {
            budget::work(1)?;
            *counts.entry(element?).or_insert(0) += 1;
            size += 1;
        }
        let entries = counts.into_iter().map(|(key, n)| (key, Value::Int(n)));
        Self::value(like.with_only(entries), size)
    }

    pub fn size(self) -> i64 {
        self.0.content.tally
    }

    pub fn count(self, element: &Key) -> Outcome<i64> {
        Ok(self.0.content.get(element)?.as_ref().map_or(0, repeats))
    }

    pub fn add(self, element: Key) -> Outcome<Value> {
        let size = self.size_with(1)?;
        Self::value(with_more(&self.0.content.entries, element, 1), size)
    }

    pub fn remove(self, element: &Key) -> Outcome<Value> {
        match self.count(element)? {
            0 => Ok(Value::Bag(self.0.clone())),
            count => Self::value(self.0.content.entries.remove(element), self.size() - count),
        }
    }

    pub fn append(self, other: Self) -> Outcome<Value> {
        if self.0.content.len() < other.0.content.len() {
            return other.append(self);
        }
        if other.size() == 0 {
            return Ok(Value::Bag(self.0.clone()));
        }
        let size = self.size_with(other.size())?;
        let mut entries = self.0.content.entries.clone();
        for (element, count) in other.0.content.entries.entries() {
            entries = budget::container(with_more(&entries, element, repeats(&count)))?;
        }
        Self::value(entries, size)
    }

    /// The ascending list, with repeats.
    pub fn list(self) -> Outcome<Value> {
        let runs = self.0.content.ascending()?.iter();
        Value::list(runs.flat_map(|(key, n)| repeat_n(key.value(), repeats(n) as usize).cloned()))
    }

    /// Appends the elements, with repeats and in any order.
    pub fn spill(self, elements: &mut Vec<Value>) -> Outcome<()> {
        if self.size() == 0 {
            return Ok(());
        }
        budget::items::<Value>(self.size() as usize)?;
        self.0.content.entries.for_each(|key, count| {
            elements.extend(repeat_n(key.value(), repeats(count) as usize).cloned());
        });
        budget::container(())
    }

    /// No memory could hold the elements of a bag whose size overflows.
    fn size_with(self, more: i64) -> Outcome<i64> {
        let size = self.size().checked_add(more);
        size.ok_or_else(|| reached(Limit::Memory))
    }
}

fn with_more(entries: &Entries, element: Key, more: i64) -> Entries {
    entries.insert_with(element, |count| Value::Int(count.map_or(0, repeats) + more))
}

#[derive(Clone, Copy)]
pub struct Set<'a>(pub(super) &'a Object<Collection>);

impl Set<'_> {
    fn value(entries: Entries) -> Outcome<Value> {
        Ok(Value::Set(object(Collection::new(entries, 0)?, true)))
    }

    /// The set of distinct `elements`, represented as `like` is.
    pub(super) fn of_distinct(like: &Entries, elements: Vec<Key>) -> Outcome<Value> {
        Self::value(like.with_only(elements.into_iter().map(|key| (key, Value::Unit))))
    }

    pub fn size(self) -> i64 {
        self.0.content.len() as i64
    }

    pub fn has(self, element: &Key) -> Outcome<bool> {
        Ok(self.0.content.get(element)?.is_some())
    }

    pub fn add(self, element: Key) -> Outcome<Value> {
        if self.has(&element)? {
            return Ok(Value::Set(self.0.clone()));
        }
        Self::value(self.0.content.entries.insert(element, Value::Unit))
    }

    pub fn remove(self, element: &Key) -> Outcome<Value> {
        Self::value(self.0.content.entries.remove(element))
    }

    pub fn list(self) -> Outcome<Value> {
        let entries = self.0.content.ascending()?.iter();
        Value::list(entries.map(|(key, _)| key.value().clone()))
    }
}

#[derive(Clone, Copy)]
pub struct Map<'a>(pub(super) &'a Object<Collection>);

impl Map<'_> {
    fn value(entries: Entries, opaque: i64) -> Outcome<Value> {
        let map = Collection::new(entries, opaque)?;
        Ok(Value::Map(object(map, opaque == 0)))
    }

    /// The map of `entries`, represented as `like` is. The keys are distinct, and the values are data.
    pub(super) fn of_data(like: &Entries, entries: Vec<Entry>) -> Outcome<Value> {
        Self::value(like.with_only(entries), 0)
    }

    pub fn size(self) -> i64 {
        self.0.content.len() as i64
    }

    pub fn get(self, key: &Key) -> Outcome<Option<Value>> {
        self.0.content.get(key)
    }

    pub fn put(self, key: Key, value: Value) -> Outcome<Value> {
        let opaque = self.opaque_without(&key)? + i64::from(!value.is_data());
        Self::value(self.0.content.entries.insert(key, value), opaque)
    }

    pub fn remove(self, key: &Key) -> Outcome<Value> {
        let opaque = self.opaque_without(key)?;
        Self::value(self.0.content.entries.remove(key), opaque)
    }

    pub fn list(self) -> Outcome<Value> {
        let entries = self.0.content.ascending()?.iter();
        Value::list(entries.map(|(key, value)| Value::pair(key.value().clone(), value.clone())))
    }

    /// How many values are not data, apart from the one at `key`.
    fn opaque_without(self, key: &Key) -> Outcome<i64> {
        Ok(match self.0.content.tally {
            0 => 0,
            opaque => opaque - i64::from(self.get(key)?.is_some_and(|old| !old.is_data())),
        })
    }
}
