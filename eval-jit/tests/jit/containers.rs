//! Containers against a model, across the boundary between small and large and with old versions kept.

use std::collections::BTreeMap;

use bisim_ir::{Options, Stop, Value};
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::support::{Replier, each_container, stateful, value};

/// Values whose order depends on every rule, and on each form of an integer, a name and a container.
const KEYS: &str = r#"unit | false | true | 0 | 1 | -1 | 127 | 128 | 255 | 256 | -255 | -256
    | 4611686018427387903 | 4611686018427387904 | -4611686018427387904 | -4611686018427387905
    | 18446744073709551615 | 18446744073709551616 | -18446744073709551616 | -18446744073709551617
    | 1208925819614629174706176 | -1208925819614629174706176
    | "" | "a" | "a\u{0}" | "abcdefg" | "abcdefgh" | "abcdefghijklmnopqrstuvwxyz" | "b" | "é" | "take out"
    | @"" | @"a" | @"abcdefgh" | [0 0] | [0 1] | [[0 0] 0] | ["a" "b"] | (inl 0) | (inl 1) | (inr 0)
    | (bag) | (bag unit) | (bag 1 1) | (bag 1 2) | (bag 1 1 1 1 1 1 1 1 1) | (set) | (set 1)
    | (set 1 2 3 4 5 6 7 8 9) | (set 1 2 3 4 5 6 7 8 10) | (map) | (map 1 2) | (map 1 3) | (map 1 2 2 0)"#;

const VERSIONS: usize = 6;

/// Counts repeats in a bag, and holds a value in a map.
type Model = BTreeMap<Value, i64>;

/// One kind of container, in the IR and in the model.
struct Kind {
    empty: &'static str,
    add: &'static str,
    remove: &'static str,
    /// Gives a pair of a lookup of `key` and the size.
    query: &'static str,
    added: fn(Option<i64>, i64) -> i64,
    expected: fn(&Model, &Value) -> [Value; 3],
}

fn size(model: &Model) -> Value {
    Value::int(model.len() as i64)
}

const KINDS: [Kind; 3] = [
    Kind {
        empty: "(bag)",
        add: "(if (lt n 2) (bag-add old key)
                (bag-append (bag-of-list (bag-list old)) (bag-add (bag-add '(bag) key) key)))",
        remove: "bag-remove",
        query: "(pair (bag-count old key) (bag-size old))",
        added: |old, n| old.unwrap_or(0) + if n < 2 { 1 } else { 2 },
        expected: |model, key| {
            let repeated = |(item, &n): (&Value, &i64)| vec![item.clone(); n as usize];
            [
                Value::bag(model.iter().flat_map(repeated)),
                Value::int(model.get(key).copied().unwrap_or(0)),
                Value::int(model.values().sum()),
            ]
        },
    },
    Kind {
        empty: "(set)",
        add: "(set-add old key)",
        remove: "set-remove",
        query: "(pair (set-has old key) (set-size old))",
        added: |_, _| 1,
        expected: |model, key| {
            let has = Value::bool(model.contains_key(key));
            [Value::set(model.keys().cloned()), has, size(model)]
        },
    },
    Kind {
        empty: "(map)",
        add: "(map-put old key (inl n))",
        remove: "map-remove",
        query: "(pair (map-get old key) (map-size old))",
        added: |_, n| n,
        expected: |model, key| {
            let boxed = |&n: &i64| Value::inl(&Value::int(n));
            let found = model.get(key).map(|n| Value::inl(&boxed(n)));
            [
                Value::map(model.iter().map(|(key, n)| (key.clone(), boxed(n)))),
                found.unwrap_or_else(|| Value::inr(&Value::unit())),
                size(model),
            ]
        },
    },
];

fn agrees(kind: &Kind, keys: &[Value], options: Options, random: &mut ChaCha8Rng) {
    let Kind {
        empty, add, remove, ..
    } = kind;
    let step = format!(
        "(let ((from (fst x)) (to (fst (snd x))) (n (fst (snd (snd x)))) (key (snd (snd (snd x))))
               (old (case (map-get state from) (found found) (none '{empty})))
               (new (if (eq header \"take out\") ({remove} old key) {add})))
           (pair (map-put state to new) (pair old {})))",
        kind.query
    );
    let mut replier = Replier::new(&stateful("", "'(map)", &step), options);
    let mut models = vec![Model::new(); VERSIONS];
    for round in 0..1200 {
        let from = random.random_range(0..VERSIONS);
        let forks = random.random_bool(0.1);
        let to = (from + usize::from(forks)) % VERSIONS;
        let n = random.random_range(0..4);
        let mut model = models[from].clone();
        // Containers grow for a while, and then shrink.
        let removes = random.random_bool(if round % 600 < 250 { 0.1 } else { 0.9 });
        let held: Vec<_> = model.keys().filter(|_| removes).cloned().collect();
        let key = held.choose(random).filter(|_| n > 0);
        let key = key.or(keys.choose(random)).unwrap();

        let [whole, found, size] = (kind.expected)(&model, key);
        let body = Value::pairs([from as i64, to as i64, n].map(Value::int), key);
        let reply = replier.send(if removes { "take out" } else { "put" }, &body);
        assert_eq!(reply, Ok(Value::pairs([whole, found], &size)));

        let old = model.remove(key);
        if !removes {
            model.insert(key.clone(), (kind.added)(old, n));
        }
        models[to] = model;
        if round % 400 == 200 {
            replier.reload();
        }
    }
}

fn all_agree(keys: &[Value]) {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    for options in [false, true].into_iter().flat_map(each_container) {
        for kind in &KINDS {
            agrees(kind, keys, options, &mut random);
        }
    }
}

#[test]
fn containers_agree_with_the_model() {
    all_agree(&KEYS.split('|').map(value).collect::<Vec<_>>());
}

#[test]
fn containers_of_integers_agree_with_the_model() {
    all_agree(&(-3..14).map(Value::int).collect::<Vec<_>>());
}

#[test]
fn containers_of_short_names_agree_with_the_model() {
    let names = (0..14).map(|n| Value::loc(&(3_u32.pow(n)).to_string()));
    all_agree(&names.collect::<Vec<_>>());
}

#[test]
fn containers_of_tuples_agree_with_the_model() {
    // They first differ at each depth, from the first item to beyond what is compared in passing.
    let tuple = |n: i64| {
        let item = |place| Value::int(if place == n / 2 { 1 + n % 2 } else { 0 });
        Value::pairs((0..6).map(item), &item(6))
    };
    let pairs = (0..12).map(|n| Value::pair(&Value::int(n / 4), &Value::int(n % 4)));
    all_agree(&(0..14).map(tuple).collect::<Vec<_>>());
    all_agree(&pairs.collect::<Vec<_>>());
}

#[test]
fn a_failed_step_leaves_a_large_map_as_it_was() {
    // Each step overwrites `x` keys in place, and faults afterwards if `x` is odd.
    let step =
        "(let ((next (call repeat x (fn (n m) (map-put m (mod (mul n x) 40) (pair n x))) state))
                      (checked (div 1 (sub 1 (mod x 2)))))
                  (pair next (pair checked (pair (map-get state 0) next))))";
    let mut random = ChaCha8Rng::seed_from_u64(2);
    for options in [false, true].into_iter().flat_map(each_container) {
        let mut replier = Replier::new(&stateful("", "'(map)", step), options);
        let mut model = BTreeMap::new();
        for _ in 0..600 {
            let most = *[4, 12, 300].choose(&mut random).unwrap();
            let x = random.random_range(0..most);
            let reply = replier.ask(x);
            if x % 2 == 1 {
                assert!(matches!(reply, Err(Stop::Fault(_))), "{reply:?}");
                continue;
            }
            let found = (model.get(&Value::int(0))).map_or(Value::inr(&Value::unit()), Value::inl);
            let entry = |n: i64| {
                (
                    Value::int(n * x % 40),
                    Value::pair(&Value::int(n), &Value::int(x)),
                )
            };
            model.extend((1..=x).rev().map(entry));
            assert_eq!(
                reply,
                Ok(Value::pairs(
                    [Value::int(1), found],
                    &Value::map(model.clone())
                ))
            );
        }
    }
}

#[test]
fn a_state_may_keep_every_version_of_a_map() {
    let step = "(let ((history (call repeat 500
                        (fn (n all) (pair (map-put (fst all) (add x n) (pair x n)) all)) state))
                      (oldest (call repeat x (fn (n all) (snd all)) history)))
                  (pair history (pair (map-size (fst history)) (map-get (fst oldest) 7))))";
    for options in each_container(true) {
        let mut replier = Replier::new(&stateful("", "'[(map) unit]", step), options);
        for round in 0..6 {
            let expected = format!("[{} (inl [0 7])]", 500 * (round + 1));
            assert_eq!(replier.ask(500 * round), Ok(value(&expected)));
        }
    }
}

#[test]
fn a_long_row_of_versions_can_be_read_in_either_order() {
    let globals = "(rec (sum (maps total)
                          (if (is-unit maps) total
                            (call sum (snd maps) (add total (case (map-get (fst maps) 0) (v v) (v 0))))))
                        (reverse (maps done)
                          (if (is-unit maps) done (call reverse (snd maps) (pair (fst maps) done)))))";
    for order in ["row", "(call reverse row unit)"] {
        let step = format!(
            "(let ((row (call repeat x (fn (n row) (pair (map-put (fst row) (mod n 2) n) row))
                          (pair state unit))))
               (pair state (call sum {order} 0)))"
        );
        let start = "'(map 1 1 2 2 3 3 4 4 5 5 6 6 7 7 8 8 9 9)";
        for options in each_container(false) {
            let mut replier = Replier::new(&stateful(globals, start, &step), options);
            assert_eq!(replier.ask(10_000), Ok(Value::int(50_010_000)));
        }
    }
}
