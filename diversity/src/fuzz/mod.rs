//! Differential fuzzing. `docs/fuzzing.md` describes it.
//!
//! A [`Case`] is a function of a seed and a number. A [`Subject`] tries it, and [`shrink`] makes a
//! failing one small. Trying runs generated code, which may crash, so the caller decides in which process.

mod case;
mod census;
mod generate;
mod grammar;
mod print;
mod shrink;
mod traffic;
mod tree;
mod trial;
mod types;
mod values;

pub use case::{CONFIG, Case, Stress};
pub use census::{Census, Usage};
pub use shrink::shrink;
pub use traffic::Traffic;
pub use trial::{Difference, Finding, Subject, Tally, Trial, common_stages};

use rand::SeedableRng;

type Random = rand_chacha::ChaCha8Rng;

/// The randomness of one case, which no other case of the seed shares.
fn random(seed: u64, number: u64) -> Random {
    let mut random = Random::seed_from_u64(seed);
    random.set_stream(number);
    random
}

/// One of `items`, which must not be empty.
fn pick<T: Clone>(random: &mut Random, items: &[T]) -> T {
    items[rand::Rng::random_range(random, 0..items.len())].clone()
}
