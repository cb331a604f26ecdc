//! Makes the values that depend on a process's options.

use std::cell::RefCell;
use std::hash::BuildHasher;

use bisim_containers::{AnyMap, HashMap, ListMap, OrdMap};
use bisim_ir::{Containers, Options};
use foldhash::fast::FixedState;

use super::collection::{Bag, Entries};
use super::key::Key;
use super::{Name, Value, object};
use crate::budget;
use crate::stop::Outcome;

/// How many recent names are kept for reuse, and the most bytes of one.
const RECENT_NAMES: usize = 256;
const SHORT_NAME: usize = 64;

pub struct Factory {
    /// Has the representation of all this process's bags, sets and maps.
    pub(super) no_entries: Entries,
    hasher: FixedState,
    /// Indexed by hash. The same few headers and locations arrive again and again.
    recent_names: RefCell<Vec<Option<Name>>>,
}

impl Factory {
    pub fn new(options: Options) -> Self {
        Self {
            no_entries: match options.containers {
                Containers::List => AnyMap::List(ListMap::new()),
                Containers::Ord => AnyMap::Ord(OrdMap::new()),
                Containers::Hash => AnyMap::Hash(HashMap::new(options.seed)),
            },
            hasher: FixedState::with_seed(options.seed),
            recent_names: RefCell::new(vec![None; RECENT_NAMES]),
        }
    }

    pub fn name(&self, text: &str) -> Name {
        let allocate = || {
            budget::allocated(text.len());
            object(Box::from(text), true)
        };
        if text.len() > SHORT_NAME {
            return allocate();
        }
        let index = self.hasher.hash_one(text) as usize % RECENT_NAMES;
        match &mut self.recent_names.borrow_mut()[index] {
            Some(name) if *name.content == *text => name.clone(),
            other => other.insert(allocate()).clone(),
        }
    }

    /// Faults unless `value` is data.
    #[inline]
    pub fn key(&self, value: Value) -> Outcome<Key> {
        Key::new(value, &self.hasher)
    }

    /// Faults unless every element is data.
    pub fn bag(&self, elements: impl IntoIterator<Item = Value>) -> Outcome<Value> {
        let keys = elements.into_iter().map(|element| self.key(element));
        Bag::collect(&self.no_entries, keys)
    }
}
