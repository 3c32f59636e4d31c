//! The files that earlier releases have left at their sites.
//!
//! `configs` has what `sightline init` wrote, once for each set of keys. Those files never change.

use std::path::Path;

use super::*;

/// The files of one of the crate's folders that have this extension.
fn stored(folder: &str, extension: &str) -> Vec<std::path::PathBuf> {
    let all = Path::new(env!("CARGO_MANIFEST_DIR")).join(folder).read_dir().unwrap();
    let all = all.map(|it| it.unwrap().path());
    all.filter(|it| it.extension().is_some_and(|it| it == extension)).collect()
}

#[test]
fn each_earlier_configuration_is_valid_and_opens_a_store_of_an_earlier_schema() {
    let (configs, stores) =
        (stored("tests/cli/configs", "toml"), stored("src/store/tests/released", "db"));
    assert!(configs.len() >= 14 && stores.len() >= 9);
    let site = Site::new();
    for (config, store) in configs.iter().zip(stores.iter().cycle()) {
        fs::copy(config, site.path("sightline.toml")).unwrap();
        fs::copy(store, site.path("sightline.db")).unwrap();
        let report = site.line("check").unwrap_or_else(|error| panic!("{config:?}: {error}"));
        assert!(report.contains("is valid: domain a.example"), "{report}");
        assert_eq!(site.json(&["users", "list"])[0]["name"], "Zoë", "{store:?}");
    }
}
