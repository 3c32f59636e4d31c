//! See [`sightline_fuzz::procedures::server`].
#![no_main]

libfuzzer_sys::fuzz_target!(init: sightline_fuzz::sow("server"), |input: &[u8]| sightline_fuzz::procedures::server(input));
