//! The golden vectors, on every representation of containers.

use bisim_eval_jit::Jit;
use bisim_ir::{Containers, Options, golden};

fn holds(containers: Containers, seed: u64, eager_collection: bool) {
    let options = Options {
        containers,
        seed,
        eager_collection,
        ..Options::default()
    };
    let failures = golden::run(&Jit, options);
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

#[test]
fn list() {
    holds(Containers::List, 0, false);
    holds(Containers::List, 1, true);
}

#[test]
fn ord() {
    holds(Containers::Ord, 2, false);
    holds(Containers::Ord, 3, true);
}

#[test]
fn hash() {
    holds(Containers::Hash, 4, false);
    holds(Containers::Hash, u64::MAX, true);
}
