//! Bodies in and outputs out, on each side of every boundary between a quick path and the general one.

use bisim_eval_jit::Jit;
use bisim_ir::{Evaluator, Event, Options, Process, Stop, Value};
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::support::{Replier, stateless, value};

/// Integers of each length in bytes, at both of its ends.
fn integers() -> Vec<Value> {
    let edges = (0..=70).flat_map(|bits| [(1_i128 << bits) - 1, 1 << bits, -(1 << bits)]);
    let distinct_bytes = (0..8).map(|dropped| 0x0807_0605_0403_0201 >> (8 * dropped));
    edges
        .chain(distinct_bytes)
        .map(|n| value(&n.to_string()))
        .collect()
}

fn names(make: fn(&str) -> Value) -> Vec<Value> {
    let text = "é\0abcdefghijklmnopqrstuvwxyz".repeat(5);
    let prefixes = (2..=26).chain([127, 128]).map(|length| &text[..length]);
    prefixes.chain(["", "x"]).map(make).collect()
}

fn leaves() -> Vec<Value> {
    let others = ["unit", "true", "false", "(bag)", "(set 1 2)"].map(value);
    [
        integers(),
        names(Value::tok),
        names(Value::loc),
        others.into(),
    ]
    .concat()
}

fn tree(leaves: &[Value], depth: u32, random: &mut ChaCha8Rng) -> Value {
    let form = if depth == 0 {
        0
    } else {
        random.random_range(0..8)
    };
    let mut part = || tree(leaves, depth - 1, random);
    match form {
        0..3 => leaves.choose(random).unwrap().clone(),
        3 => Value::inl(&part()),
        4 => Value::inr(&part()),
        _ => Value::pair(&part(), &part()),
    }
}

/// Replies with the body, and with whether it equals a constant, which it does only in its one right form.
fn typed_echo(ty: &str, constants: &[Value]) -> Replier {
    let list = Value::list(constants);
    let globals = format!(
        r#"(headers (input "m" {ty}) (internal "a long header" {ty}) (input "other" (pair int int)))
           (rec (among (v list) (if (is-unit list) false (if (eq v (fst list)) true (call among v (snd list))))))"#
    );
    let reply = format!("(pair (eq header \"a long header\") (pair (call among x '{list}) x))");
    Replier::new(&stateless(&globals, &reply), Options::default())
}

fn assert_echoes(ty: &str, bodies: &[Value]) {
    let mut replier = typed_echo(ty, bodies);
    for body in bodies {
        for header in ["m", "a long header", "other", "undeclared"] {
            let verdicts = [header == "a long header", true].map(Value::bool);
            assert_eq!(
                replier.send(header, body),
                Ok(Value::pairs(verdicts, body)),
                "{ty}"
            );
        }
    }
}

#[test]
fn a_body_is_read_whether_or_not_it_has_its_declared_type() {
    let leaves = leaves();
    for ty in ["unit", "bool", "int", "tok", "loc"] {
        assert_echoes(ty, &leaves);
        let twice: Vec<_> = leaves.iter().map(|leaf| Value::pair(leaf, leaf)).collect();
        assert_echoes(
            &format!("(pair {ty} {ty})"),
            &[&twice[..], &leaves].concat(),
        );
    }
}

#[test]
fn lists_are_read_at_any_length() {
    let row = |length: i64| {
        let item =
            |n: i64| Value::pair(&Value::list((0..n % 4).map(Value::int)), &Value::loc("ab"));
        Value::list((0..length).map(item))
    };
    let two_rows = |length| Value::pairs([row(length), row(3)], &Value::int(length));
    let mut bodies = Vec::from([0, 1, 2, 50, 300, 300, 5_000, 7].map(two_rows));
    bodies.push(value("[[[unit @\"a\"] 1] unit 0]"));
    let list = "(list (pair (list int) loc))";
    assert_echoes(&format!("(pair {list} (pair {list} int))"), &bodies);
}

/// A machine whose outputs are the body, with each message sent on to two more locations.
fn broadcaster() -> Box<dyn Process> {
    let text = r#"(bisim-ir 1)
        (rec (thrice (list)
          (if (is-pair list)
            (let ((message (snd (snd (fst list)))))
              (pair (fst list) (pair (pair 0 (pair @"b" message))
                (pair (pair 300 (pair @"a long location" message)) (call thrice (snd list))))))
            list)))
        (main (machine (fn (here) (inl 0)) (fn (here state sender header x) (pair (inl 0) (call thrice x)))
                       (fn (state) state) (fn (here payload) payload)))"#;
    let executable = Jit.compile(&text.parse().unwrap(), Options::default());
    executable.unwrap().start("here").unwrap()
}

fn broadcast(process: &mut dyn Process, outputs: &Value) -> Result<Vec<u8>, Stop> {
    let event = Event {
        sender: "peer",
        header: "m",
        body: outputs.as_ref(),
    };
    let mut bytes = b"earlier".to_vec();
    let result = process.step(event, &mut bytes);
    let written = bytes.strip_prefix(b"earlier").unwrap();
    assert!(result.is_ok() || written.is_empty());
    result.map(|()| written.to_vec())
}

#[test]
fn outputs_of_any_form_and_size_are_written_canonically() {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let (mut process, leaves, delays) = (broadcaster(), leaves(), integers());
    let (locations, headers) = (names(Value::loc), names(Value::tok));
    // The quick path stops at the first leaf that it does not know, so most rounds have none.
    let plain = ["unit", "true", "7", "70000", "\"abc\"", "@\"abcdefghijk\""].map(value);
    for round in 0..2_000 {
        let (leaves, delays) = match round % 4 {
            0 => (&leaves[..], &delays[..]),
            _ => (&plain[..], &plain[2..4]),
        };
        let (mut outputs, mut expected) = (Vec::new(), Vec::new());
        for _ in 0..random.random_range(0..8) {
            let [delay, to, header] =
                [delays, &locations, &headers].map(|all| all.choose(&mut random).unwrap());
            let message = Value::pair(header, &tree(leaves, round % 13, &mut random));
            let output = Value::pairs([delay, to], &message);
            expected.extend(output.bytes());
            for (delay, to) in [(0, "b"), (300, "a long location")] {
                expected
                    .extend(Value::pairs([Value::int(delay), Value::loc(to)], &message).bytes());
            }
            outputs.push(output);
        }
        assert_eq!(
            broadcast(&mut *process, &Value::list(outputs)),
            Ok(expected),
            "round {round}"
        );
    }
}

#[test]
fn a_malformed_output_after_a_good_one_is_a_fault() {
    for bad in [
        r#"[[true @"a" "h" 1] unit]"#,
        r#"[[0 "a" "h" 1] unit]"#,
        r#"[[0 "a long token" "h" 1] unit]"#,
        r#"[[0 @"a" @"h" 1] unit]"#,
        r#"[[0 @"a" 1] unit]"#,
        "1",
    ] {
        let outputs = Value::pair(&value(r#"[0 @"a" "h" 1]"#), &value(bad));
        assert!(
            matches!(
                broadcast(&mut *broadcaster(), &outputs),
                Err(Stop::Fault(_))
            ),
            "{bad}"
        );
    }
}
