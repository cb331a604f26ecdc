//! What the fuzz targets share. The targets themselves and their seeds are those of the property tests.

#[path = "../../cli/tests/cli/malformed/seeds.rs"]
pub mod seeds;
#[path = "../../cli/tests/cli/malformed/targets.rs"]
pub mod targets;

use std::fs;
use std::path::Path;

use bisim_ir::Evaluator;

/// The evaluators that run what `ir` and `snapshot` accept.
pub const EVALUATORS: &[&dyn Evaluator] = &[
    &bisim_eval_tree::Tree,
    #[cfg(feature = "compiled")]
    &bisim_eval_jit::Jit,
    #[cfg(feature = "compiled")]
    &bisim_eval_wasm::Wasm::Winch,
];

/// Puts `seeds` in the corpus of `target`, before libFuzzer reads it.
pub fn sow(target: &str, seeds: Vec<Vec<u8>>) {
    let corpus = Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("corpus")
        .join(target);
    fs::create_dir_all(&corpus).unwrap();
    for (index, seed) in seeds.iter().enumerate() {
        fs::write(corpus.join(format!("seed-{index}")), seed).unwrap();
    }
}
