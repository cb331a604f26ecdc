#![no_main]

use std::sync::{Arc, LazyLock};

use bisim_fuzz::{EVALUATORS, seeds, sow, targets};
use bisim_ir::Executable;

static EXECUTABLES: LazyLock<Vec<Arc<dyn Executable>>> =
    LazyLock::new(|| targets::executables(EVALUATORS));

libfuzzer_sys::fuzz_target!(init: sow("snapshot", seeds::snapshot()), |bytes: &[u8]| {
    targets::snapshot(bytes, &EXECUTABLES);
});
