//! See [`sightline_fuzz::keys::keys`].
#![no_main]

libfuzzer_sys::fuzz_target!(init: sightline_fuzz::sow("keys"), |input: &[u8]| sightline_fuzz::keys::keys(input));
