//! No input may panic, hang or corrupt memory. These are the quick, seeded runs of the targets that
//! `fuzz/` explores at length. `BISIM_MUTATIONS=100` makes them a hundred times as long.

mod seeds;
mod targets;

use std::panic::{AssertUnwindSafe, catch_unwind};

use bisim_eval_jit::Jit;
use bisim_eval_tree::Tree;
use bisim_eval_wasm::Wasm;
use bisim_ir::ValueRef;
use bisim_ir::value::Token;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// Changes an input, perhaps with a part of another.
type Mutation = fn(&[u8], &[u8], &mut ChaCha8Rng) -> Vec<u8>;

/// What tends to sit at an edge.
const AWKWARD: [&str; 14] = [
    "0",
    "-1",
    "4294967296",
    "18446744073709551616",
    "1e999",
    "\"",
    "`",
    "\\",
    "(*",
    "((((",
    "é",
    "\u{feff}",
    "\r",
    "\u{4}",
];

/// Deletes, repeats or replaces a few words or signs, or a byte.
fn mutate_text(input: &[u8], other: &[u8], rng: &mut ChaCha8Rng) -> Vec<u8> {
    let in_one_word = |a: &u8, b: &u8| a.is_ascii_alphanumeric() && b.is_ascii_alphanumeric();
    let [mut words, others] =
        [input, other].map(|text| text.chunk_by(in_one_word).collect::<Vec<_>>());
    let [at, from] = [&words, &others].map(|words| {
        let start = rng.random_range(0..=words.len());
        let longest = 1 << rng.random_range(0..5);
        start..words.len().min(start + rng.random_range(1..=longest))
    });
    let byte = [rng.random::<u8>()];
    let (at, new) = match rng.random_range(0..16) {
        0 => (at.start..words.len(), Vec::new()),
        1 => (at, vec![&byte[..]]),
        2 | 3 => (
            at.start..at.start,
            vec![AWKWARD.choose(rng).unwrap().as_bytes()],
        ),
        4 | 5 => (at, Vec::new()),
        6 | 7 => (at.clone(), words[at].repeat(rng.random_range(2..40))),
        8 | 9 => (at, others[from].to_vec()),
        // A word for a word often gets past the parser.
        _ => {
            let is_word = |word: &[u8]| word[0].is_ascii_alphanumeric();
            let start = (at.start..words.len()).find(|&index| is_word(words[index]));
            let new = others[from.start..]
                .iter()
                .copied()
                .find(|word| is_word(word));
            (
                start.map_or(at, |start| start..start + 1),
                new.into_iter().collect(),
            )
        }
    };
    words.splice(at, new);
    words.concat()
}

fn any_part<'a>(value: ValueRef<'a>, rng: &mut ChaCha8Rng) -> ValueRef<'a> {
    let (mut tokens, mut parts) = (value.tokens(), Vec::new());
    while let Some(token) = tokens.peek() {
        if !matches!(token, Token::End) {
            parts.extend(tokens.clone().next_value());
        }
        tokens.next();
    }
    *parts.choose(rng).unwrap()
}

/// Puts a part of `other` in place of a part of a value, so that the result has the wrong type or shape.
fn mutate_value(input: &[u8], other: &[u8], rng: &mut ChaCha8Rng) -> Vec<u8> {
    let (Ok(value), Ok(donor), 1..) = (
        ValueRef::from_bytes(input),
        ValueRef::from_bytes(other),
        rng.random_range(0..8),
    ) else {
        return mutate_text(input, other, rng);
    };
    let (old, new) = (any_part(value, rng), any_part(donor, rng));
    let start = old.bytes().as_ptr().addr() - input.as_ptr().addr();
    [
        &input[..start],
        new.bytes(),
        &input[start + old.bytes().len()..],
    ]
    .concat()
}

/// Gives `target` its seeds, and then `count` mutants, of which it must accept some and refuse some.
fn survives(count: usize, seeds: &[Vec<u8>], mutate: Mutation, target: impl Fn(&[u8]) -> bool) {
    for seed in seeds {
        assert!(
            target(seed),
            "a seed is refused:\n{}",
            String::from_utf8_lossy(seed)
        );
    }
    let count =
        count * std::env::var("BISIM_MUTATIONS").map_or(1, |factor| factor.parse().unwrap());
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let mut accepted = 0;
    for _ in 0..count {
        let mut input = seeds.choose(&mut rng).unwrap().clone();
        for _ in 0..rng.random_range(1..=2) {
            input = mutate(&input, seeds.choose(&mut rng).unwrap(), &mut rng);
        }
        let outcome = catch_unwind(AssertUnwindSafe(|| target(&input)));
        accepted += usize::from(
            outcome.unwrap_or_else(|_| panic!("the input was b\"{}\"", input.escape_ascii())),
        );
    }
    assert!(
        (count / 50..count - count / 50).contains(&accepted),
        "{accepted} of {count} were accepted"
    );
}

#[test]
fn eventml() {
    survives(300, &seeds::eventml(), mutate_text, targets::eventml);
}

#[test]
fn config() {
    survives(2000, &seeds::config(), mutate_text, targets::config);
}

#[test]
fn prog() {
    survives(2000, &seeds::prog(), mutate_text, targets::prog);
}

#[test]
fn ir() {
    survives(1000, &seeds::ir(), mutate_text, |bytes| {
        targets::ir(bytes, &[&Tree])
    });
}

/// Many of these mutants are falsely `(typed)`, which compiled code must survive.
#[test]
fn ir_on_compiled_evaluators() {
    survives(100, &seeds::ir(), mutate_text, |bytes| {
        targets::ir(bytes, &[&Jit, &Wasm::Winch])
    });
}

#[test]
fn trace() {
    survives(5000, &seeds::trace(), mutate_text, targets::trace);
}

#[test]
fn snapshot() {
    let executables = targets::executables(&[&Tree, &Jit, &Wasm::Winch]);
    survives(300, &seeds::snapshot(), mutate_value, |bytes| {
        targets::snapshot(bytes, &executables)
    });
}
