//! What the property tests share.

use proptest::{prelude::*, sample::Index, test_runner::RngSeed};

/// The same cases on every run.
pub fn seeded() -> ProptestConfig {
    ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::with_cases(1000)
    }
}

/// `sample` with a few bytes changed, added or taken out.
pub fn damaged(sample: Vec<u8>) -> impl Strategy<Value = Vec<u8>> {
    let byte = prop_oneof![any::<u8>(), prop::sample::select(b"<>\"';:=,&/ \r\n\\0".to_vec())];
    prop::collection::vec((any::<Index>(), byte, 0..3), 1..5).prop_map(move |edits| {
        let mut bytes = sample.clone();
        for (index, byte, kind) in edits {
            let at = index.index(bytes.len());
            match kind {
                0 => bytes[at] = byte,
                1 => bytes.insert(at, byte),
                _ => drop(bytes.remove(at)),
            }
        }
        bytes
    })
}
