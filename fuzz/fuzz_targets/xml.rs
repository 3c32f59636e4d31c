//! See [`sightline_fuzz::formats::xml`].
#![no_main]

libfuzzer_sys::fuzz_target!(init: sightline_fuzz::sow("xml"), |input: &[u8]| sightline_fuzz::formats::xml(input));
