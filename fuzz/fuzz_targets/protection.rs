//! See [`sightline_fuzz::protection::protection`].
#![no_main]

libfuzzer_sys::fuzz_target!(init: sightline_fuzz::sow("protection"), |input: &[u8]| sightline_fuzz::protection::protection(input));
