//! Random histories, in which any live version may be read, updated or dropped.

use std::cell::Cell;
use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::hash::{Hash, Hasher};
use std::rc::Rc;

use bisim_containers::{AnyMap, HashMap, PersistentMap};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use crate::empties;

thread_local! {
    /// While this is not zero, comparisons answer at random.
    static NOISE: Cell<u64> = const { Cell::new(0) };
}

/// A key that shares its whole hash with a neighbour.
#[derive(Clone, Debug)]
struct Key(u16);

impl Ord for Key {
    fn cmp(&self, other: &Self) -> Ordering {
        if NOISE.get() == 0 {
            return self.0.cmp(&other.0);
        }
        NOISE.set(NOISE.get().wrapping_mul(0x5851_f42d_4c95_7f2d));
        (NOISE.get() >> 40).rem_euclid(3).cmp(&1)
    }
}

impl PartialOrd for Key {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Key {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Key {}

impl Hash for Key {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        (self.0 / 2).hash(hasher);
    }
}

#[derive(Clone, Debug)]
enum Action {
    Insert(u16, u32),
    Increment(u16),
    Remove(u16),
    Set(u16, Option<u32>),
    Get(u16),
    Keep,
    Drop,
    Rebuild,
    Check,
    GiveUp(u16, u64),
}

fn action(keys: u16) -> impl Strategy<Value = Action> {
    prop_oneof![
        12 => (0..keys, 0..1000u32).prop_map(|(key, value)| Action::Insert(key, value)),
        6 => (0..keys).prop_map(Action::Increment),
        10 => (0..keys).prop_map(Action::Remove),
        12 => (0..keys, prop::option::of(0..1000u32)).prop_map(|(k, v)| Action::Set(k, v)),
        6 => (0..keys).prop_map(Action::Get),
        4 => Just(Action::Keep),
        3 => Just(Action::Drop),
        2 => Just(Action::Check),
        1 => (0..keys, any::<u64>()).prop_map(|(key, noise)| Action::GiveUp(key, noise)),
        1 => (0..10).prop_map(|n| if n == 0 { Action::Rebuild } else { Action::Check }),
    ]
}

/// Each value holds a clone of one `Rc`, whose count shows a leak.
type Counted = (u32, Rc<()>);

fn check(map: &AnyMap<Key, Counted>, model: &BTreeMap<u16, u32>) {
    let plain = |entries: Vec<(Key, Counted)>| -> Vec<_> {
        entries.iter().map(|(k, v)| (k.0, v.0)).collect()
    };
    let expected: Vec<_> = model.clone().into_iter().collect();
    assert_eq!(plain(map.ascending()), expected);
    let mut unordered = plain(map.entries());
    unordered.sort_unstable();
    assert_eq!(unordered, expected);
}

fn replay(empty: AnyMap<Key, Counted>, initial: u16, history: &[(usize, Action)]) {
    let token = Rc::new(());
    let first = empty.with_only((0..initial).map(|key| (Key(key), (0, token.clone()))));
    let mut versions = vec![(first, BTreeMap::from_iter((0..initial).map(|key| (key, 0))))];
    for (choice, action) in history {
        let (count, chosen) = (versions.len(), choice % versions.len());
        let (map, model) = &mut versions[chosen];
        assert_eq!(map.len(), model.len());
        match *action {
            Action::Insert(key, value) => {
                *map = map.insert(Key(key), (value, token.clone()));
                model.insert(key, value);
            }
            Action::Increment(key) => {
                *map = map.insert_with(Key(key), |v| (v.map_or(0, |v| v.0) + 1, token.clone()));
                *model.entry(key).or_default() += 1;
            }
            Action::Remove(key) => {
                *map = map.remove(&Key(key));
                model.remove(&key);
            }
            Action::Set(key, value) => {
                let earlier = map.set(Key(key), value.map(|value| (value, token.clone())));
                assert_eq!(earlier.map(|v| v.0), model.remove(&key));
                model.extend(value.map(|value| (key, value)));
            }
            Action::Get(key) => {
                assert_eq!(map.get(&Key(key)).map(|v| v.0), model.get(&key).copied());
            }
            Action::Keep => versions.push(versions[chosen].clone()),
            Action::Drop if count > 1 => drop(versions.swap_remove(chosen)),
            Action::Drop | Action::Check => check(map, model),
            Action::Rebuild => *map = map.with_only(map.entries()),
            Action::GiveUp(key, noise) => {
                NOISE.set(noise | 1);
                let spoilt = map.insert(Key(key), (0, token.clone())).remove(&Key(key));
                assert_eq!(spoilt.ascending().len(), spoilt.len());
                NOISE.set(0);
            }
        }
    }
    while let Some((map, model)) = versions.pop() {
        check(&map, &model);
        if versions.is_empty() && !matches!(map, AnyMap::Ord(_)) {
            assert_eq!(Rc::strong_count(&token), 1 + map.len());
        }
    }
    assert_eq!(Rc::strong_count(&token), 1);
}

proptest! {
    #![proptest_config(Config {
        cases: 96,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    })]

    #[test]
    fn every_version_matches_its_model(
        seed: u64,
        (initial, history) in prop_oneof![Just(6), Just(20), Just(60), Just(400)].prop_flat_map(|keys| {
            (0..keys, prop::collection::vec((0..1000usize, action(keys)), 0..800))
        }),
    ) {
        for empty in empties(seed) {
            replay(empty, initial, &history);
        }
    }
}

#[test]
fn the_seed_varies_the_order_of_a_hash_map() {
    for size in [8, 100] {
        let order = |seed| {
            HashMap::new(seed)
                .with_only((0..size).map(|k| (k, ())))
                .entries()
        };
        assert_eq!(order(1), order(1));
        assert_ne!(order(1), order(2));
    }
}
