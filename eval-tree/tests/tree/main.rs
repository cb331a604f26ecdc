//! The golden vectors, and what this evaluator promises beyond them.

use bisim_eval_tree::Tree;
use bisim_ir::{Containers, Options};

#[test]
fn golden_vectors_hold() {
    for containers in Containers::ALL {
        let options = Options {
            containers,
            ..Options::default()
        };
        let failures = bisim_ir::golden::run(&Tree, options);
        assert!(
            failures.is_empty(),
            "{containers:?}:\n{}",
            failures.join("\n")
        );
    }
}
