#![no_main]

use bisim_fuzz::{seeds, sow, targets};

libfuzzer_sys::fuzz_target!(init: sow("config", seeds::config()), |bytes: &[u8]| {
    targets::config(bytes);
});
