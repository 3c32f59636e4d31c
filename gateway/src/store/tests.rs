mod administering;
mod released;

use std::path::Path;
use std::time::{Duration, UNIX_EPOCH};

use futures_util::TryStreamExt;
use sightline_calls::{GroupKind, Membership, OnTimeout};
use sightline_security::DigestSecret;
use tempfile::TempDir;

use super::*;
use crate::admin::{Admin, Draft, Fault, Restore};

const FIRST_ROWS: &str = include_str!("tests/released/1.sql");

async fn new_store() -> (Store, PathBuf, TempDir) {
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("what? 100% ë.db");
    (Store::create(&path).await.unwrap(), path, folder)
}

async fn write_old_store(path: &Path, version: usize, rows: String) {
    let pool = open::connect(path).await.unwrap();
    schema::migrate_to(&Pool::Sqlite(pool.clone()), version).await.unwrap();
    sqlx::raw_sql(sqlx::AssertSqlSafe(rows)).execute(&pool).await.unwrap();
    pool.close().await;
}

async fn amend(
    store: &Store,
    edit: impl Fn(&mut Draft) -> Result<McVideoId, Fault>,
) -> Result<McVideoId, Fault> {
    Admin { store, domain: "a.example", user: None }.amend(edit).await
}

async fn set_password(store: &Store, name: &str, password: &str) -> Result<McVideoId, Fault> {
    amend(store, |it| it.user(&id(name)).map(|user| user.set_password(password)).map(|()| id(name)))
        .await
}

fn id(name: &str) -> McVideoId {
    McVideoId::new(name, "a.example").unwrap()
}

fn account(name: &str, role: Role) -> (User, PasswordHash) {
    (User::new(id(name), name, role, "secret"), PasswordHash(String::new()))
}

fn unusual_group() -> Group {
    let ordinary = Membership::default();
    Group {
        kind: GroupKind::Chat,
        broadcast: true,
        max_transmitters: 2,
        max_participants: Some(3),
        minimum_to_start: 4,
        max_duration: Some(Duration::from_secs(5)),
        acknowledgement_timeout: Duration::from_millis(600),
        on_acknowledgement_timeout: OnTimeout::Abandon,
        allow_imminent_peril_call: false,
        disabled: true,
        unconfirmed_start: true,
        ends_with_caller: true,
        encrypted: false,
        automatic_reception: true,
        max_transmission: Some(Duration::from_secs(7)),
        members: [
            (id("ann"), Membership { priority: 255, required: true, may_join: false, ..ordinary }),
            (
                id("ben"),
                Membership {
                    receive_only: true,
                    implicitly_affiliated: true,
                    may_initiate: false,
                    ..ordinary
                },
            ),
        ]
        .into(),
        ..Group::new(id("medics"), "Medics")
    }
}

fn refused_call() -> AuditEntry {
    AuditEntry {
        at: UNIX_EPOCH + Duration::from_millis(1_700_000_000_123),
        actor: id("ann").to_string(),
        action: "forced-call".into(),
        target: id("ben").to_string(),
        allowed: false,
        status: Some(403),
        warning: Some(143),
    }
}

#[tokio::test]
async fn users_and_groups_load_as_they_were_stored() {
    let (store, path, _folder) = new_store().await;
    let (mut ann, hash) = account("ann", Role::Supervisor);
    ann.name = "Zoë '); DROP TABLE users; --".into();
    ann.private_call_list = vec![id("ben"), "sip:cy@b.example".parse().unwrap()];
    let plain = Group::new(id("fire"), "Fire");
    let unusual = unusual_group();
    store.add_users(&[(ann.clone(), hash)]).await.unwrap();
    for group in [&unusual, &plain] {
        store.add_group(group).await.unwrap();
    }
    let loaded = Store::open(&path).await.unwrap().load_directory().await.unwrap();
    assert_eq!(
        loaded,
        Directory { revision: 3, users: vec![ann], groups: vec![plain, unusual], aliases: vec![] }
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn what_is_outstanding_is_replaced_by_group_and_loads_oldest_first() {
    let (store, path, _folder) = new_store().await;
    let raised = |group, kind: &str, at| Outstanding {
        group: id(group),
        user: id("ann"),
        kind: kind.into(),
        since: UNIX_EPOCH + Duration::from_millis(at),
        location: (kind == "alert").then(|| b"<a>\xff\0</a>".to_vec()),
    };
    let fire = [raised("fire", "emergency", 3), raised("fire", "alert", 1)];
    let medics = [raised("medics", "imminent-peril", 2)];
    store.set_outstanding(&id("fire"), &[raised("fire", "alert", 0)]).await.unwrap();
    store.set_outstanding(&id("medics"), &medics).await.unwrap();
    store.set_outstanding(&id("fire"), &fire).await.unwrap();
    assert_eq!(store.revision().await.unwrap(), 0);
    store.add_group(&Group::new(id("medics"), "Medics")).await.unwrap();
    let rename =
        |it: &mut Draft| it.group(&id("medics")).map(|it| it.name.push('!')).map(|()| id("medics"));
    amend(&store, rename).await.unwrap();
    let loaded = Store::open(&path).await.unwrap().load_outstanding().await.unwrap();
    assert_eq!(loaded, [&fire[1], &medics[0], &fire[0]].map(Clone::clone));
    store.set_outstanding(&id("fire"), &[]).await.unwrap();
    assert_eq!(store.load_outstanding().await.unwrap(), medics);
    amend(&store, |it| it.remove_group("medics")).await.unwrap();
    assert_eq!(store.load_outstanding().await.unwrap(), []);
}

#[test]
fn only_supervisors_and_administrators_may_force_an_answer() {
    let rights = [Role::Unit, Role::Dispatcher, Role::Supervisor, Role::Admin]
        .map(|role| account("ann", role).0.profile().rights);
    assert_eq!(rights.map(|it| it.force_auto_answer), [false, false, true, true]);
    assert!(rights.iter().all(|it| it.private_call && it.private_call_participation));
    assert!(Role::Unit.default_rights().allows("allow-activate-emergency-alert"));
    assert!(
        Role::Admin.default_rights().0.iter().all(|it| RightSet::names().any(|name| name == it))
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_refused_change_leaves_nothing_behind() {
    let (store, _, _folder) = new_store().await;
    store.add_group(&Group::new(id("fire"), "Fire")).await.unwrap();
    let before = store.load_directory().await.unwrap();
    let mut unprintable = account("ben", Role::Unit);
    unprintable.0.name = "a\nb".into();
    for bad in [account("ann", Role::Unit), account("fire", Role::Unit), unprintable] {
        let outcome = store.add_users(&[account("ann", Role::Unit), bad]).await;
        assert!(matches!(outcome, Err(StoreError::Exists(_) | StoreError::BadName(_))));
    }
    assert!(matches!(
        set_password(&store, "ann", "x").await,
        Err(Fault::Store(StoreError::NoSuchUser(_)))
    ));
    assert_eq!(store.load_directory().await.unwrap(), before);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_new_password_replaces_the_old_for_the_console_and_for_sip() {
    let (store, path, _folder) = new_store().await;
    let ann = (account("ann", Role::Unit).0, PasswordHash::new("secret").await.unwrap());
    store.add_users(&[ann]).await.unwrap();
    assert!(store.verify_password(&id("ann"), "secret").await.unwrap());
    assert!(!store.verify_password(&id("nobody"), "secret").await.unwrap());

    let before = store.revision().await.unwrap();
    set_password(&Store::open(&path).await.unwrap(), "ann", "other").await.unwrap();
    assert!(store.revision().await.unwrap() > before);
    assert!(!store.verify_password(&id("ann"), "secret").await.unwrap());
    assert!(store.verify_password(&id("ann"), "other").await.unwrap());
    let secret = &store.load_directory().await.unwrap().users[0].secret;
    assert_eq!(secret, &DigestSecret::new("ann", "a.example", "other"));
}

#[tokio::test]
async fn the_audit_log_keeps_its_order_and_cannot_be_rewritten() {
    let (store, _, _folder) = new_store().await;
    let refused = refused_call();
    let allowed = AuditEntry {
        at: UNIX_EPOCH,
        allowed: true,
        status: None,
        warning: None,
        ..refused.clone()
    };
    store.record(&refused).await.unwrap();
    store.record(&allowed).await.unwrap();
    for sql in ["DELETE FROM audit", "UPDATE audit SET allowed = true"] {
        assert!(query(sql).execute(&mut store.pool.link().await.unwrap()).await.is_err());
    }
    assert_eq!(audit_log(&store).await, [refused, allowed]);
}

#[tokio::test]
async fn an_upgrade_gives_private_emergencies_to_whoever_had_group_emergencies() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let rows = FIRST_ROWS.replace("force-auto-answer", "emergency-group-call");
    write_old_store(file.path(), 2, rows).await;

    let directory = Store::open(file.path()).await.unwrap().load_directory().await.unwrap();
    let rights = directory.users[0].profile().rights;
    assert!(rights.emergency_private_call && rights.cancel_private_emergency_call);
}

#[tokio::test]
async fn a_store_from_a_newer_release_is_refused() {
    let (store, path, _folder) = new_store().await;
    let upgrade = query("UPDATE _sqlx_migrations SET version = 999 WHERE version = 1");
    upgrade.execute(&mut store.pool.link().await.unwrap()).await.unwrap();
    for error in [Store::open(&path).await.unwrap_err(), Store::check(&path).await.unwrap_err()] {
        assert!(error.to_string().contains("a newer release"), "{error}");
    }
    let error = Backup::read(&path, &path).await.err().unwrap();
    assert!(error.to_string().contains("a newer release"), "{error}");
}

#[tokio::test]
async fn another_file_is_neither_opened_nor_overwritten() {
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("notes");
    assert!(matches!(Store::open(&path).await, Err(StoreError::Missing(_))));
    for content in ["", "not a database, but long enough to have the header of one"] {
        std::fs::write(&path, content).unwrap();
        assert!(matches!(Store::open(&path).await, Err(StoreError::Unusable { .. })));
        assert!(matches!(Store::create(&path).await, Err(StoreError::Unusable { .. })));
        assert_eq!(std::fs::read_to_string(&path).unwrap(), content);
    }
}

#[tokio::test]
async fn an_upgrade_lets_whoever_may_cancel_a_groups_emergency_patch_groups() {
    for (held, regroup) in [("cancel-group-emergency", true), ("emergency-group-call", false)] {
        let file = tempfile::NamedTempFile::new().unwrap();
        let rows = FIRST_ROWS.replace("force-auto-answer", held);
        write_old_store(file.path(), 5, rows).await;
        let directory = Store::open(file.path()).await.unwrap().load_directory().await.unwrap();
        assert_eq!(directory.users[0].rights.allows("allow-regroup"), regroup);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_patch_is_replaced_by_its_anchor_and_goes_with_either_group() {
    let (store, _, _folder) = new_store().await;
    let [fire, medics, police, ann] = ["fire", "medics", "police", "ann"].map(id);
    store.add_group(&Group::new(police.clone(), "Police")).await.unwrap();
    store.set_patch(&fire, Some((&medics, &ann))).await.unwrap();
    store.set_patch(&fire, Some((&police, &ann))).await.unwrap();
    assert_eq!(store.load_patches().await.unwrap(), [(fire.clone(), police.clone(), ann.clone())]);
    amend(&store, |it| it.remove_group("police")).await.unwrap();
    assert_eq!(store.load_patches().await.unwrap(), []);
    store.set_patch(&fire, Some((&medics, &ann))).await.unwrap();
    store.set_patch(&fire, None).await.unwrap();
    assert_eq!(store.load_patches().await.unwrap(), []);
}

#[tokio::test]
async fn a_private_emergency_is_replaced_without_touching_other_callers() {
    let (store, _, _folder) = new_store().await;
    let [ann, ben] = [("ann", 1), ("ben", 2)].map(|(caller, at)| Outstanding {
        group: id("cy"),
        user: id(caller),
        kind: "emergency".into(),
        since: UNIX_EPOCH + Duration::from_secs(at),
        location: None,
    });
    for row in [&ann, &ben, &ann] {
        let rows = std::slice::from_ref(row);
        store.set_private_outstanding(&row.user, &row.group, rows).await.unwrap();
    }
    assert_eq!(store.load_outstanding().await.unwrap(), [ann.clone(), ben.clone()]);
    store.set_private_outstanding(&ann.user, &ann.group, &[]).await.unwrap();
    assert_eq!(store.load_outstanding().await.unwrap(), [ben]);
}

#[tokio::test]
async fn an_audit_entry_that_is_written_again_is_kept_once() {
    let (store, _, _folder) = new_store().await;
    let entry = refused_call();
    let entries: Vec<_> = (0..1001).map(|receipt| (receipt, &entry)).collect();
    store.record_once(&entries[..2]).await.unwrap();
    store.record_once(&entries).await.unwrap();
    assert_eq!(audit_log(&store).await.len(), 1001);
}

async fn audit_log(store: &Store) -> Vec<AuditEntry> {
    let pages = store.search_all(history::Search { oldest_first: true, ..Default::default() });
    let entry = |it: sightline_shared::history::Audited| AuditEntry {
        at: UNIX_EPOCH + Duration::from_millis(it.at),
        allowed: it.allowed,
        status: it.status,
        warning: it.warning,
        ..AuditEntry::allowed(&it.actor, &it.action, &it.target)
    };
    pages.try_concat().await.unwrap().into_iter().map(entry).collect()
}
