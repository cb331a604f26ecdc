//! The golden vectors, on every variant.

use bisim_eval_wasm::Wasm;
use bisim_ir::{Containers, Options, golden};

fn holds(compiler: Wasm, containers: Containers, eager_collection: bool) {
    let options = Options {
        containers,
        eager_collection,
        seed: 7 * containers as u64 + u64::from(eager_collection),
        ..Options::default()
    };
    let failures = golden::run(&compiler, options);
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

#[test]
fn winch_list() {
    holds(Wasm::Winch, Containers::List, true);
}

#[test]
fn winch_ord() {
    holds(Wasm::Winch, Containers::Ord, true);
}

#[test]
fn winch_hash() {
    holds(Wasm::Winch, Containers::Hash, false);
}

#[test]
fn cranelift_list() {
    holds(Wasm::Cranelift, Containers::List, false);
}

#[test]
fn cranelift_ord() {
    holds(Wasm::Cranelift, Containers::Ord, false);
}

#[test]
fn cranelift_hash() {
    holds(Wasm::Cranelift, Containers::Hash, true);
}
