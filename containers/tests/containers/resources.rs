//! Memory, stack and work, counted and never timed.

use std::rc::Rc;

use bisim_containers::{HashMap, ListMap, PersistentMap, take_cost};

use crate::empties;

#[test]
fn a_pinned_version_keeps_no_history() {
    for empty in empties(3) {
        let token = Rc::new(());
        let pinned = empty.with_only((0..12).map(|key| (key, token.clone())));
        let mut map = pinned.clone();
        for key in 12..500_012 {
            map = map.insert(key, token.clone()).remove(&(key - 12));
        }
        assert_eq!(Rc::strong_count(&token), 1 + 24);
        assert!(pinned.get(&0).is_some() && map.get(&0).is_none());
    }
}

#[test]
fn long_lists_and_trails_are_dropped_without_recursion() {
    let list = ListMap::new().with_only((0..1_000_000).map(|key| (key, ())));
    assert_eq!(list.remove(&0).len(), 999_999);

    let mut versions = vec![HashMap::new(0)];
    for key in 0..200_000 {
        versions.push(versions[key].insert(key, ()));
    }
    assert_eq!(versions[20].ascending().len(), 20);
}

#[test]
fn updates_of_a_large_table_take_constant_work() {
    const SIZE: u64 = 20_000;
    let constant = HashMap::new(0).with_only((0..SIZE).map(|key| (key, key)));
    let mut map = constant.clone();
    take_cost();
    for key in 0..SIZE {
        assert_eq!(constant.get(&key), Some(key));
        assert_eq!(constant.remove(&key).get(&key), None);
        map = map.insert(key, 0);
    }
    let work = take_cost().work;
    assert!((SIZE..40 * SIZE).contains(&work), "{work}");
}
