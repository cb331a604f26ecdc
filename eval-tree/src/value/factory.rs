//! Makes the values that depend on a process's options.

use std::cell::RefCell;
use std::hash::{BuildHasher, Hasher};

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
        self.recent_name(text.as_bytes()).unwrap_or_else(|| {
            budget::allocated(text.len());
            let name = object(Box::from(text), true);
            if let Some(index) = self.place_of_name(text.as_bytes()) {
                self.recent_names.borrow_mut()[index] = Some(name.clone());
            }
            name
        })
    }

    #[inline]
    pub(super) fn recent_name(&self, bytes: &[u8]) -> Option<Name> {
        let recent = &self.recent_names.borrow()[self.place_of_name(bytes)?];
        (recent
            .as_ref()
            .filter(|name| name.content.as_bytes() == bytes))
        .cloned()
    }

    #[inline]
    fn place_of_name(&self, bytes: &[u8]) -> Option<usize> {
        (bytes.len() <= SHORT_NAME).then(|| {
            let mut hasher = self.hasher.build_hasher();
            hasher.write(bytes);
            hasher.finish() as usize % RECENT_NAMES
        })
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
