//! Every representation against `BTreeMap`, and the promises made to evaluators.

mod model;
mod nesting;
mod resources;

use bisim_containers::{AnyMap, HashMap, ListMap, OrdMap};

/// The empty map in each representation.
fn empties<K, V>(seed: u64) -> [AnyMap<K, V>; 3] {
    [
        AnyMap::List(ListMap::new()),
        AnyMap::Ord(OrdMap::new()),
        AnyMap::Hash(HashMap::new(seed)),
    ]
}
