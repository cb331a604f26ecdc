#![no_main]

use bisim_fuzz::{seeds, sow, targets};

libfuzzer_sys::fuzz_target!(init: sow("trace", seeds::trace()), |bytes: &[u8]| {
    targets::trace(bytes);
});
