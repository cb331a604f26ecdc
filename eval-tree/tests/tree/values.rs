//! Order, codec and arithmetic against the host's values and `num-bigint`.

use bisim_ir::{Limits, Options, Stop, Value};
use num_bigint::BigInt;
use num_integer::Integer;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestRunner};

use crate::{evaluate, machine, start, step, value, variants};

/// Few different leaves, so that values often agree for a long way.
fn data() -> impl Strategy<Value = Value> {
    let leaves = ["0", "1", "-9223372036854775809", "\"a\"", "unit"].map(value);
    prop::sample::select(leaves.to_vec()).prop_recursive(3, 24, 5, |inner| {
        prop_oneof![
            1 => (inner.clone(), inner.clone()).prop_map(|(a, b)| Value::pair(&a, &b)),
            1 => inner.clone().prop_map(|a| Value::inr(&a)),
            4 => vec(inner.clone(), 0..5).prop_map(Value::bag),
            1 => vec(inner.clone(), 0..12).prop_map(Value::set),
            1 => vec((inner.clone(), inner), 0..3).prop_map(Value::map),
        ]
    })
}

#[test]
fn containers_order_values_as_the_host_does() {
    let fold = |add, empty| {
        format!(
            "(join (k rest all) (jump k body '({empty}))
               (if (is-unit rest) all (jump k (snd rest) ({add} all (fst rest)))))"
        )
    };
    let (bag, set) = (fold("bag-add", "bag"), fold("set-add", "set"));
    let answer = format!("(pair (bag-list {bag}) (pair {set} (eq {bag} (bag-of-list body))))");
    for options in variants(Limits::DEFAULT) {
        let process = std::cell::RefCell::new(start(&machine("unit", "unit", &answer), options));
        let mut runner = TestRunner::new(Config {
            cases: 150,
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            ..Config::default()
        });
        let result = runner.run(&vec(data(), 0..40), |mut values| {
            let found = step(&mut **process.borrow_mut(), "go", &Value::list(&values));
            values.sort();
            let expected = Value::pairs([Value::list(&values), Value::set(values)], &value("true"));
            prop_assert_eq!(found, Ok(vec![expected]));
            Ok(())
        });
        result.unwrap();
    }
}

#[test]
fn arithmetic_is_exact_around_the_size_of_a_word() {
    let powers = [0, 7, 32, 56, 63, 64, 128].map(|bits| BigInt::from(1) << bits);
    let near = powers
        .iter()
        .flat_map(|p: &BigInt| [p - 1, p.clone(), p + 1]);
    let numbers: Vec<BigInt> = near.flat_map(|n| [-&n, n]).collect();
    let answer = "(let ((a (fst body)) (b (snd body)))
        (pair (add a b) (pair (sub a b) (pair (mul a b) (pair (div a b) (pair (mod a b)
          (pair (lt a b) (eq (sub (add a b) b) a))))))))";
    let mut process = start(&machine("unit", "unit", answer), Options::default());
    for a in &numbers {
        for b in &numbers {
            let body = Value::pair(&Value::big_int(a), &Value::big_int(b));
            let found = step(&mut *process, "go", &body);
            if *b == BigInt::ZERO {
                assert_eq!(found, Err(Stop::Fault("division by zero".to_owned())));
                continue;
            }
            let results = [a + b, a - b, a * b, a.div_floor(b), a.mod_floor(b)];
            let tests = Value::pair(&Value::bool(a < b), &value("true"));
            let expected = Value::pairs(results.iter().map(Value::big_int), &tests);
            assert_eq!(found, Ok(vec![expected]), "{a}, {b}");
        }
    }
}

#[test]
fn a_map_is_data_again_once_its_functions_are_gone() {
    let expr = "(let ((two (map-put (map-put '(map) 1 repeat) 2 repeat)) (one (map-remove two 1)))
        (pair (is-data one) (pair (is-data (map-remove one 3))
          (pair (is-data (map-put one 2 0)) (is-data (map-remove one 2))))))";
    for options in variants(Limits::DEFAULT) {
        let expected = value("[false false true true]");
        assert_eq!(evaluate(expr, options), Ok(expected));
    }
}
