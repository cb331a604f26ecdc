//! Persistent maps in three representations, generic in key and value. Each evaluator builds its own
//! bags and sets on them.
//!
//! An evaluator may rely on these points, whatever the representation:
//!
//! - **Keys and values may hold maps**, also other versions of the map that they are in. Comparing,
//!   hashing and dropping them may use any map, and so may the closures passed here. Cloning them may not.
//! - **Only the keys of the version in use are compared or hashed.** What other versions hold is at
//!   most dropped, so a collector need not trace it.
//! - **A comparison may give up**, at a limit, and answer anything. The result of that operation is
//!   then meaningless, but nothing panics and every earlier version stays intact.
//! - **No operation recurses on the size of a map** beyond its logarithm. Nesting is the element's business.
//! - **Work and allocation are reported** through [`take_cost`].

mod any;
mod cost;
mod hash;
mod list;
mod ord;
mod sort;

pub use any::AnyMap;
pub use cost::{Cost, take_cost};
pub use hash::HashMap;
pub use list::ListMap;
pub use ord::OrdMap;

/// An immutable map. Cloning takes constant time, and an update leaves the old version usable.
pub trait PersistentMap<K: Ord + Clone, V: Clone>: Clone {
    /// The number of keys.
    fn len(&self) -> usize;

    /// Whether there are no keys.
    fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The value at `key`.
    fn get(&self, key: &K) -> Option<V>;

    /// This map with `value` at `key`, in place of any earlier value.
    #[must_use]
    fn insert(&self, key: K, value: V) -> Self {
        self.insert_with(key, |_| value)
    }

    /// This map with a value at `key` that is made from the earlier one, if any.
    #[must_use]
    fn insert_with(&self, key: K, value: impl FnOnce(Option<&V>) -> V) -> Self;

    /// This map without `key`.
    #[must_use]
    fn remove(&self, key: &K) -> Self;

    /// Puts `value` at `key`, or removes the key, and gives the earlier value. Clones are unaffected, but
    /// whatever none of them shares may be changed in place.
    fn set(&mut self, key: K, value: Option<V>) -> Option<V>;

    /// A map of the same representation and seed that holds only `entries`, whose keys must be distinct.
    /// This is quicker than inserting them one by one.
    #[must_use]
    fn with_only(&self, entries: impl IntoIterator<Item = (K, V)>) -> Self;

    /// Visits each entry, in an order that depends on the representation. Compares and hashes nothing.
    fn for_each(&self, visit: impl FnMut(&K, &V));

    /// The entries, in the order of [`for_each`](Self::for_each).
    fn entries(&self) -> Vec<(K, V)> {
        let mut entries = Vec::with_capacity(self.len());
        self.for_each(|key, value| entries.push((key.clone(), value.clone())));
        entries
    }

    /// The entries, in ascending order of keys.
    fn ascending(&self) -> Vec<(K, V)> {
        sort::by_key(self.entries())
    }
}
