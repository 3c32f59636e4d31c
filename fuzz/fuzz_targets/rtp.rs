//! See [`sightline_fuzz::media::rtp`].
#![no_main]

libfuzzer_sys::fuzz_target!(init: sightline_fuzz::sow("rtp"), |input: &[u8]| sightline_fuzz::media::rtp(input));
