#![no_main]

use bisim_fuzz::{seeds, sow, targets};

libfuzzer_sys::fuzz_target!(init: sow("prog", seeds::prog()), |bytes: &[u8]| {
    targets::prog(bytes);
});
