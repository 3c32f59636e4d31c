//! See [`sightline_fuzz::formats::control`].
#![no_main]

libfuzzer_sys::fuzz_target!(init: sightline_fuzz::sow("control"), |input: &[u8]| sightline_fuzz::formats::control(input));
