//! What the fuzzer runs, and the inputs that it starts from. A target fails by panicking.

#![allow(
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic,
    reason = "a test fails by panicking"
)]

pub mod formats;
pub mod keys;
pub mod media;
pub mod procedures;
pub mod protection;
mod seeds;
#[allow(dead_code, unused_imports, reason = "the system tests use the rest")]
#[path = "../../gateway/crates/calls/tests/system/sim/mod.rs"]
mod sim;

/// Writes a target's first inputs into the folder that `$SIGHTLINE_CORPUS` names.
pub fn sow(target: &str) {
    let Some(folder) = std::env::var_os("SIGHTLINE_CORPUS") else { return };
    for (number, seed) in seeds::of(target).into_iter().enumerate() {
        std::fs::write(std::path::Path::new(&folder).join(format!("seed-{number}")), seed).unwrap();
    }
}

#[test]
fn every_target_has_seeds_and_passes_them() {
    let targets = [
        ("sip", formats::sip as fn(&[u8])),
        ("sdp", formats::sdp),
        ("xml", formats::xml),
        ("protection", protection::protection),
        ("control", formats::control),
        ("monp", formats::monp),
        ("keys", keys::keys),
        ("rtp", media::rtp),
        ("server", procedures::server),
        ("system", procedures::system),
    ];
    for (name, run) in targets {
        let seeds = seeds::of(name);
        assert!(!seeds.is_empty(), "{name}");
        seeds.iter().for_each(|it| run(it));
    }
}
