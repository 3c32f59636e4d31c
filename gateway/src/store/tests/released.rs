//! A stored file of each schema: `released/N.db`, which has the rows of `1.sql` to `N.sql`.
//!
//! The files never change. After adding a migration, write its `N.sql`, and run the tests once
//! with `SIGHTLINE_FREEZE=1` and the filter `each_schema` to make its file.

use std::{collections::BTreeMap, env, fs};

use serde_json::Value;

use super::*;

fn released(name: String) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("src/store/tests/released").join(name)
}

async fn freeze(version: usize, path: &Path) {
    let file = tempfile::NamedTempFile::new().unwrap();
    let hash = PasswordHash::new("secret").await.unwrap();
    for step in 1..=version {
        let rows = fs::read_to_string(released(format!("{step}.sql"))).unwrap_or_default();
        write_old_store(file.path(), step, rows.replace("HASH", &hash.0)).await;
    }
    write_old_store(file.path(), version, "PRAGMA page_size = 512; VACUUM".into()).await;
    fs::copy(file.path(), path).unwrap();
}

/// Every row of every table.
async fn contents(store: &Store) -> BTreeMap<String, Vec<Value>> {
    let (link, mut all) = (&mut store.pool.link().await.unwrap(), BTreeMap::new());
    for table in bulk::tables(link).await.unwrap() {
        let rows = bulk::Pages::of(&table).unwrap().next(link).await.unwrap();
        all.insert(table, rows.unwrap_or_default());
    }
    all
}

/// Whether `new` has a row with all the values of `old`. It may have further columns.
fn keeps(new: &[Value], old: &Value) -> bool {
    new.iter().any(|new| old.as_object().unwrap().iter().all(|(key, it)| new[key] == *it))
}

fn directory_of(version: usize) -> Directory {
    let rights = "force-auto-answer view-locations view-recordings export-recordings hold-recordings view-history";
    let ann = User {
        secret: DigestSecret { md5: "a5".into(), sha256: "a256".into() },
        rights: RightSet(rights.split(' ').map(|it| format!("allow-{it}")).collect()),
        private_call_list: vec![id("ben")],
        disabled: version >= 4,
        revoked_ms: if version >= 5 { 5000 } else { 0 },
        ..User::new(id("ann"), "Zoë", Role::Supervisor, "")
    };
    let fire = Group { encrypted: version >= 4, ..Group::new(id("fire"), "Fire") };
    let users = [id("ann")].into();
    let chief = Alias { id: id("chief"), name: "Chief".into(), users, allow_takeover: false };
    let aliases = Vec::from_iter((version >= 3).then_some(chief));
    Directory { revision: 9, users: vec![ann], groups: vec![fire, unusual_group()], aliases }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_store_of_each_schema_opens_whole_and_restores_whole() {
    for version in 1..=schema::MIGRATIONS.len() {
        let stored = released(format!("{version}.db"));
        if !stored.exists() && env::var_os("SIGHTLINE_FREEZE").is_some() {
            freeze(version, &stored).await;
        }
        let (other, beside, folder) = new_store().await;
        let path = folder.path().join("old.db");
        fs::copy(&stored, &path).unwrap_or_else(|_| panic!("schema {version} has no stored file"));
        let old = Store { pool: Pool::Sqlite(open::connect(&path).await.unwrap()) };
        assert_eq!(schema::recognise(&old.pool).await, Ok(version as i64));
        let before = contents(&old).await;
        old.close().await;

        let store = Store::open(&path).await.unwrap();
        assert_eq!(store.load_directory().await.unwrap(), directory_of(version));
        let alert = Outstanding {
            group: id("fire"),
            user: id("ann"),
            kind: "alert".into(),
            since: UNIX_EPOCH + Duration::from_secs(1),
            location: Some(b"<a/>".to_vec()),
        };
        assert_eq!(store.load_outstanding().await.unwrap(), [alert]);
        assert_eq!(store.load_patches().await.unwrap().len(), usize::from(version >= 6));
        let log = audit_log(&store).await;
        assert_eq!(log, vec![refused_call(); if version >= 6 { 2 } else { 1 }]);
        assert!(store.verify_password(&id("ann"), "secret").await.unwrap());

        let backup = Backup::read(&stored, &beside).await.unwrap();
        other.restore_records(&backup).await.unwrap();
        let admin = Admin { store: &other, domain: "a.example", user: None };
        let report = admin.restore(&backup, "old", Restore::default()).await.unwrap();
        assert!(report.notes[0].contains("users disabled since then are good again"));
        assert_eq!(other.load_outstanding().await.unwrap(), [], "an old alert has come back");
        let (opened, restored) = (contents(&store).await, contents(&other).await);
        for (table, rows) in before {
            assert!(!rows.is_empty(), "schema {version} has no row in {table}");
            for mut row in rows {
                assert!(keeps(&opened[&table], &row), "schema {version} lost {row} of {table}");
                // A restore fills it in.
                row.as_object_mut().unwrap().remove("receipt");
                let is_present = ["directory", "outstanding", "patches"].contains(&table.as_str());
                assert!(is_present || keeps(&restored[&table], &row), "{row} is not restored");
            }
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_restore_takes_no_row_from_a_record_and_changes_none() {
    let (_, beside, folder) = new_store().await;
    let path = folder.path().join("live.db");
    fs::copy(released(format!("{}.db", schema::MIGRATIONS.len())), &path).unwrap();
    let store = Store::open(&path).await.unwrap();
    let release = query("UPDATE recordings SET held = FALSE");
    release.execute(&mut store.pool.link().await.unwrap()).await.unwrap();
    let before = contents(&store).await;
    for version in [1, schema::MIGRATIONS.len()] {
        let backup = Backup::read(&released(format!("{version}.db")), &beside).await.unwrap();
        assert_eq!(store.restore_records(&backup).await.unwrap(), 0);
        let admin = Admin { store: &store, domain: "a.example", user: None };
        admin.restore(&backup, "old", Restore::default()).await.unwrap();
        let after = contents(&store).await;
        for table in "audit recordings calls call_parties call_messages revoked_tokens outstanding patches secrets".split(' ') {
            assert!(after[table].starts_with(&before[table]), "{table} after schema {version}");
        }
    }
}
