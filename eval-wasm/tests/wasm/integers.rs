//! Arithmetic against `num-bigint`.

use bisim_ir::{Options, Stop, Value};
use num_bigint::BigInt;
use num_integer::Integer;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::support::{COMPILERS, Subject, answering};

/// Results are compared inside the module too, where an unnormalised number would differ.
const OPERATIONS: &str = "(let ((a (fst body)) (b (snd body)) (q (div a b)) (r (mod a b)))
    (pair (add a b) (pair (sub a b) (pair (mul a b) (pair q (pair r
      (pair (lt a b) (pair (le a b) (pair (eq a b) (eq a (add r (mul q b))))))))))))";

fn check(subject: &mut Subject, a: &BigInt, b: &BigInt) {
    let found = subject.ask(&Value::pair(&Value::big_int(a), &Value::big_int(b)));
    if *b == BigInt::ZERO {
        return assert!(matches!(found, Err(Stop::Fault(_))), "{a} {b}");
    }
    let numbers = [a + b, a - b, a * b, a.div_floor(b), a.mod_floor(b)];
    let tests = [a < b, a <= b, a == b].map(Value::bool);
    let parts = numbers.iter().map(Value::big_int).chain(tests);
    assert_eq!(
        found,
        Ok(Value::pairs(parts, &Value::bool(true))),
        "{a} {b}"
    );
}

fn boundaries() -> Vec<BigInt> {
    let bits = [0, 7, 8, 15, 24, 29, 30, 31, 32, 33, 61, 62, 63, 64, 96, 128];
    let near = |bits| [-1, 0, 1].map(|by| (BigInt::from(1) << bits) + by);
    let magnitudes = bits.into_iter().flat_map(near);
    magnitudes.flat_map(|n: BigInt| [-&n, n]).collect()
}

#[test]
fn exact_around_every_boundary() {
    for compiler in COMPILERS {
        let mut subject = Subject::start(compiler, &answering("", OPERATIONS), Options::default());
        let numbers = boundaries();
        for a in &numbers {
            numbers.iter().for_each(|b| check(&mut subject, a, b));
        }
    }
}

#[test]
fn exact_on_limbs_that_carry_and_borrow() {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let mut number = || {
        let limbs = (0..random.random_range(1..9)).map(|_| {
            let awkward = [
                0,
                1,
                u32::MAX,
                u32::MAX - 1,
                1 << 31,
                u32::MAX >> 1,
                random.random(),
            ];
            *awkward.choose(&mut random).unwrap()
        });
        let magnitude = limbs.fold(BigInt::ZERO, |number, limb| (number << 32) + limb);
        if random.random() {
            magnitude
        } else {
            -magnitude
        }
    };
    for compiler in COMPILERS {
        let mut subject = Subject::start(compiler, &answering("", OPERATIONS), Options::default());
        (0..10_000).for_each(|_| check(&mut subject, &number(), &number()));
    }
}

#[test]
fn constants_equal_the_same_numbers_in_messages() {
    let numbers = Value::list(boundaries().iter().map(Value::big_int));
    let program = answering("", &format!("(pair (eq body '{numbers}) '{numbers})"));
    for compiler in COMPILERS {
        let found = Subject::start(compiler, &program, Options::default()).ask(&numbers);
        assert_eq!(found, Ok(Value::pair(&Value::bool(true), &numbers)));
    }
}
