//! A merge sort, because the standard sorts may panic when a comparison gives up.

use crate::cost::charge;

/// Up to this many entries are sorted in place, by insertion.
const SHORT: usize = 12;

pub(crate) fn by_key<K: Ord, V>(mut entries: Vec<(K, V)>) -> Vec<(K, V)> {
    charge(entries.len(), 0);
    if entries.len() <= SHORT {
        for next in 1..entries.len() {
            let (sorted, rest) = entries.split_at(next);
            let place = sorted.partition_point(|(key, _)| *key < rest[0].0);
            entries[place..=next].rotate_right(1);
        }
        return entries;
    }
    let mut merged = Vec::with_capacity(entries.len());
    let upper = entries.split_off(entries.len() / 2);
    let mut upper = by_key(upper).into_iter().peekable();
    for entry in by_key(entries) {
        while let Some(smaller) = upper.next_if(|(key, _)| *key < entry.0) {
            merged.push(smaller);
        }
        merged.push(entry);
    }
    merged.extend(upper);
    merged
}
