//! See [`sightline_fuzz::formats::sip`].
#![no_main]

libfuzzer_sys::fuzz_target!(init: sightline_fuzz::sow("sip"), |input: &[u8]| sightline_fuzz::formats::sip(input));
