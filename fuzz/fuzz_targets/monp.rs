//! See [`sightline_fuzz::formats::monp`].
#![no_main]

libfuzzer_sys::fuzz_target!(init: sightline_fuzz::sow("monp"), |input: &[u8]| sightline_fuzz::formats::monp(input));
