//! Random programs on random events.

use bisim_ir::Value;
use bisim_ir::optimise::optimise;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::generator::{Flavour, program};
use super::{Seen, assert_bisimilar, parse};

/// `BISIM_OPTIMISER_SEEDS` asks for a longer run.
fn seeds(quick: u64) -> std::ops::Range<u64> {
    0..std::env::var("BISIM_OPTIMISER_SEEDS").map_or(quick, |count| count.parse().unwrap())
}

/// Messages for the generator's headers, with integers below `range`.
fn events(random: &mut ChaCha8Rng, count: usize, range: i64) -> Vec<(&'static str, Value)> {
    let event = |_| {
        let [a, b, c] = [range, 3, 4].map(|range| Value::int(random.random_range(0..range)));
        match random.random_range(0..10) {
            0..3 => ("a", a),
            3..6 => ("b", Value::pair(&a, &b)),
            6..9 => ("c", Value::pair(&Value::pair(&b, &a), &c)),
            _ => ("undeclared", Value::unit()),
        }
    };
    (0..count).map(event).collect()
}

fn try_programs(flavour: Flavour, quick: u64, count: usize, range: i64) -> Seen {
    let mut seen = Seen::default();
    for seed in seeds(quick) {
        let random = &mut ChaCha8Rng::seed_from_u64(seed);
        let program = parse(&program(random, flavour));
        assert_bisimilar(&program, &events(random, count, range), 20_000, &mut seen);
    }
    seen
}

#[test]
fn typed_programs_keep_their_behaviour() {
    let seen = try_programs(Flavour::Typed, 200, 16, 4);
    assert!(
        seen.outputs > 1000 && seen.faults > 10 && seen.halts > 10,
        "{seen:?}"
    );
    assert!(
        seen.restores > 200 && seen.missing_snapshots > 10,
        "{seen:?}"
    );
}

#[test]
fn untyped_programs_keep_their_faults() {
    let seen = try_programs(Flavour::Untyped, 200, 16, 4);
    assert!(seen.outputs > 500 && seen.faults > 100, "{seen:?}");
}

#[test]
fn indexed_children_keep_their_behaviour() {
    let seen = try_programs(Flavour::Guarded, 25, 90, 12);
    assert!(seen.outputs > 1000, "{seen:?}");
    let is_indexed = |seed| {
        let program = parse(&program(
            &mut ChaCha8Rng::seed_from_u64(seed),
            Flavour::Guarded,
        ));
        optimise(&program)
            .unwrap()
            .to_string()
            .contains("(let park")
    };
    let indexed = (0..25).filter(|&seed| is_indexed(seed)).count();
    assert!(
        (8..25).contains(&indexed),
        "{indexed} programs have an index"
    );
}

#[test]
fn the_result_is_the_same_every_time() {
    for seed in 0..20 {
        let program = parse(&program(
            &mut ChaCha8Rng::seed_from_u64(seed),
            Flavour::Typed,
        ));
        assert_eq!(
            optimise(&program).unwrap().to_string(),
            optimise(&program).unwrap().to_string()
        );
    }
}
