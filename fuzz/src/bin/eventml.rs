#![no_main]

use bisim_fuzz::{seeds, sow, targets};

libfuzzer_sys::fuzz_target!(init: sow("eventml", seeds::eventml()), |bytes: &[u8]| {
    targets::eventml(bytes);
});
