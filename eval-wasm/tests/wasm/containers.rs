//! Each representation against `BTreeMap`.

use std::collections::BTreeMap;

use bisim_eval_wasm::Wasm;
use bisim_ir::{Containers, Evaluator, Options, Value, ValueRef};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::support::{Subject, answering, machine, value, with_containers};

/// Keys of every kind, among them those that a trie does not hash.
fn key(random: &mut ChaCha8Rng, depth: u32) -> Value {
    let small = random.random_range(0..6);
    let mut inner = || key(random, depth + 1);
    match (depth, small) {
        (0, 0) => Value::pair(&inner(), &inner()),
        (0, 1) => Value::inl(&inner()),
        (0 | 1, 2) => Value::set((0..small).map(|_| inner())),
        _ => match random.random_range(0..8) {
            0 => Value::tok(["", "a", "a\0", "put", "a longer name", "é"][small]),
            1 => Value::loc(["here", "a", "b", "peer", "abcdefgh", "abcdefghi"][small]),
            2 => value(["unit", "true", "false", "(bag)", "(map)", "(map 1 2)"][small]),
            3 => Value::list((0..40).map(|i| Value::int(i * small as i64 / 30))),
            4 => Value::int((small as i64 - 3) << 40),
            _ => Value::int(random.random_range(-40..40)),
        },
    }
}

/// The state is a bag, a set and a map. The answer describes those from before the step.
const EXERCISE: &str = r#"(let ((b (fst state)) (s (fst (snd state))) (m (snd (snd state))) (k (fst body)))
    (pair
      (if (eq header "put")
        (pair (bag-add b k) (pair (set-add s k) (map-put m k (snd body))))
        (pair (bag-remove b k) (pair (set-remove s k) (map-remove m k))))
      (pair (bag-count b k) (pair (set-has s k) (pair (map-get m k)
        (pair (bag-size b) (pair (set-size s) (pair (map-size m)
          (if (eq (mod (snd body) 16) 0)
            (pair (bag-list b) (pair (set-list s) (pair (map-list m)
              (bag-append (bag-add '(bag) k) (bag-append b (bag-of-list (set-list s)))))))
            unit)))))))))"#;

/// For each key, how often and in which round it was last put.
#[derive(Default)]
struct Model(BTreeMap<Value, (usize, i64)>);

impl Model {
    fn repeats(&self) -> impl Iterator<Item = Value> {
        let copies = |(key, &(count, _)): (&Value, &(usize, i64))| vec![key.clone(); count];
        self.0.iter().flat_map(copies)
    }

    fn answer(&self, key: &Value, round: i64) -> Value {
        let entry = self.0.get(key);
        let parts = [
            Value::int(entry.map_or(0, |entry| entry.0 as i64)),
            Value::bool(entry.is_some()),
            entry.map_or(value("(inr unit)"), |entry| {
                Value::inl(&Value::int(entry.1))
            }),
            Value::int(self.0.values().map(|entry| entry.0 as i64).sum()),
            Value::int(self.0.len() as i64),
            Value::int(self.0.len() as i64),
        ];
        if round % 16 != 0 {
            return Value::list(parts);
        }
        let entries = self
            .0
            .iter()
            .map(|(key, entry)| Value::pair(key, &Value::int(entry.1)));
        let lists = [
            Value::list(self.repeats()),
            Value::list(self.0.keys()),
            Value::list(entries),
        ];
        let all = self.repeats().chain(self.0.keys().chain([key]).cloned());
        Value::pairs(parts.into_iter().chain(lists), &Value::bag(all))
    }
}

#[test]
fn behave_as_a_btree_map_does() {
    let program = machine("", "'[(bag) (set) (map)]", EXERCISE);
    for (seed, containers) in (0..6).zip(Containers::ALL.into_iter().cycle()) {
        let options = Options {
            seed,
            eager_collection: seed >= 3,
            ..with_containers(containers)
        };
        let executable = Wasm::Winch.compile(&program, options).unwrap();
        let mut subject = Subject(executable.start("here").unwrap());
        let (mut model, mut random) = (Model::default(), ChaCha8Rng::seed_from_u64(seed));
        // The containers grow, and then shrink to nothing.
        for round in 0.. {
            let putting = random.random_bool(if round < 900 { 0.8 } else { 0.1 });
            let present = model.0.keys().nth(random.random_range(0..=model.0.len()));
            let key = match present.filter(|_| !putting && round % 4 != 0) {
                Some(present) => present.clone(),
                None => key(&mut random, 0),
            };
            let body = Value::pair(&key, &Value::int(round));
            let found = subject.send(if putting { "put" } else { "remove" }, &body);
            assert_eq!(
                found,
                Ok(model.answer(&key, round)),
                "{options:?}, round {round}"
            );
            if putting {
                let entry = model.0.entry(key).or_default();
                *entry = (entry.0 + 1, round);
            } else if model.0.remove(&key).is_some() && model.0.is_empty() && round > 900 {
                break;
            }
            if round % 300 == 299 {
                let snapshot = subject.0.snapshot().unwrap();
                let snapshot = ValueRef::from_bytes(&snapshot).unwrap();
                subject = Subject(executable.restore("here", snapshot).unwrap());
            }
        }
        let emptied = value("(inl [(bag) (set) (map)])");
        assert_eq!(subject.0.snapshot().unwrap(), emptied.bytes());
    }
}

#[test]
fn a_bag_counts_past_any_word() {
    let program = answering(
        "",
        "(join (double n b) (jump double body '(bag 1 1 2))
           (if (eq n 0) (pair (bag-size b) (bag-count (bag-remove b 2) 1))
             (jump double (sub n 1) (bag-append b b))))",
    );
    for containers in Containers::ALL {
        let mut subject = Subject::start(Wasm::Winch, &program, with_containers(containers));
        let expected = value(&format!("[{} {}]", 3u128 << 100, 2u128 << 100));
        assert_eq!(subject.ask_int(100), Ok(expected));
    }
}

#[test]
fn large_ones_are_built_and_read_within_the_limits() {
    let program = answering(
        "",
        "(pair (eq (bag-of-list (fst body)) (snd body)) (snd body))",
    );
    let items: Vec<_> = (0..100_000)
        .map(|i| Value::int(i * 7919 % 65_521))
        .collect();
    let (list, bag) = (Value::list(&items), Value::bag(items));
    for containers in Containers::ALL {
        let mut subject = Subject::start(Wasm::Winch, &program, with_containers(containers));
        let found = subject.ask(&Value::pair(&list, &bag));
        assert!(
            found == Ok(Value::pair(&Value::bool(true), &bag)),
            "{containers:?}"
        );
    }
}
