#![no_main]

use bisim_fuzz::{EVALUATORS, seeds, sow, targets};

libfuzzer_sys::fuzz_target!(init: sow("ir", seeds::ir()), |bytes: &[u8]| {
    targets::ir(bytes, EVALUATORS);
});
