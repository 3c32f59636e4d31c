//! See [`sightline_fuzz::formats::sdp`].
#![no_main]

libfuzzer_sys::fuzz_target!(init: sightline_fuzz::sow("sdp"), |input: &[u8]| sightline_fuzz::formats::sdp(input));
