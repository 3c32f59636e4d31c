//! See [`sightline_fuzz::procedures::system`].
#![no_main]

libfuzzer_sys::fuzz_target!(init: sightline_fuzz::sow("system"), |input: &[u8]| sightline_fuzz::procedures::system(input));
