//! Maps that hold versions of themselves.

use std::cmp::Ordering;
use std::hash::{Hash, Hasher};
use std::rc::Rc;

use bisim_containers::{AnyMap, PersistentMap};

use crate::empties;

type Map = AnyMap<Item, Item>;

/// A number or a map, compared and hashed by content.
#[derive(Clone)]
enum Item {
    Number(Rc<u32>),
    Map(Rc<Map>),
}

impl Ord for Item {
    fn cmp(&self, other: &Self) -> Ordering {
        match (self, other) {
            (Self::Number(a), Self::Number(b)) => a.cmp(b),
            (Self::Number(_), Self::Map(_)) => Ordering::Less,
            (Self::Map(_), Self::Number(_)) => Ordering::Greater,
            (Self::Map(a), Self::Map(b)) => a.ascending().cmp(&b.ascending()),
        }
    }
}

impl PartialOrd for Item {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Item {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Item {}

impl Hash for Item {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        match self {
            Self::Number(number) => number.hash(hasher),
            Self::Map(map) => map.ascending().hash(hasher),
        }
    }
}

fn number(value: u32) -> Item {
    Item::Number(Rc::new(value))
}

fn nested(map: &Map) -> Item {
    Item::Map(Rc::new(map.clone()))
}

fn large(empty: &Map, value: &Item) -> Map {
    empty.with_only((0..40).map(|key| (number(key), value.clone())))
}

#[test]
fn keys_may_be_versions_of_their_own_map() {
    for empty in empties(7) {
        let base = large(&empty, &number(0));
        let key = |n| nested(&base.remove(&number(n)));
        let map = (0..20).fold(base.clone(), |map, n| map.insert(key(n), number(n)));
        for n in 0..40 {
            assert!(map.get(&key(n)) == (n < 20).then(|| number(n)));
        }
        assert_eq!(map.remove(&key(3)).ascending().len(), 59);
        map.for_each(|key, _| assert_eq!(base.get(key).is_some(), matches!(key, Item::Number(_))));
    }
}

#[test]
fn maps_that_hold_each_other_are_freed() {
    for empty in empties(7) {
        let token = Rc::new(0);
        let [mut a, mut b] = [(); 2].map(|()| large(&empty, &Item::Number(token.clone())));
        for round in 0..50 {
            a = a.insert(number(round % 7), nested(&a));
            b = b.insert(number(round % 5), nested(&a));
            a = a.insert(number(100), nested(&b));
        }
        drop((a, b));
        assert_eq!(Rc::strong_count(&token), 1);
    }
}

#[test]
fn an_older_version_is_freed_once_it_is_removed_from_a_newer() {
    for empty in empties(7) {
        let first = large(&empty, &number(0));
        let older = Rc::new(first.clone());
        let watch = Rc::downgrade(&older);
        let last = first.insert(number(1), Item::Map(older)).remove(&number(1));
        assert_eq!((watch.strong_count(), last.len()), (0, 39));
    }
}
