//! Backups, and restoring them.

use std::os::unix::fs::PermissionsExt;

use super::*;

const FIRST_SCHEMA: &[u8] = include_bytes!("../../src/store/tests/released/1.db");

#[test]
fn a_restore_brings_the_directory_back_keeps_the_log_and_can_be_undone() {
    let site = Site::new();
    site.furnish();
    let then = site.directory("zoe");
    site.line("backup site/b").unwrap();
    assert_eq!(site.path("b").metadata().unwrap().permissions().mode() & 0o777, 0o600);
    assert!(site.line("backup site/b").unwrap_err().contains("never overwrites"));
    for line in
        ["users remove ben", "users add di", "groups set fire --alerts", "aliases remove chief"]
    {
        site.line(line).unwrap();
    }
    let (now, log) = (site.directory("zoe"), site.audited());
    let preview = site.line("restore site/b --dry-run").unwrap();
    let summary = "1 user to add, 1 user to remove, 1 group to change, 1 alias to add.\n";
    assert!(preview.ends_with(summary), "{preview}");
    assert_eq!((&site.directory("zoe"), &site.audited()), (&now, &log));

    let report = site.line("restore site/b").unwrap();
    assert!(report.contains("records brought back: 0."), "{report}");
    assert_eq!(site.directory("zoe"), then);
    let longer = site.audited();
    assert!(longer.starts_with(&log) && longer.contains(&"restore site/b".into()), "{longer:?}");
    assert!(longer.contains(&"remove-user sip:di".into()));

    let undo = report.lines().find_map(|it| it.strip_prefix("To undo this, ")?.strip_suffix('.'));
    site.line(undo.unwrap()).unwrap();
    assert_eq!(site.directory("zoe"), now);
}

#[test]
fn a_new_machine_gets_everything_once_and_keeps_its_own_log() {
    let (site, new) = (Site::new(), Site::new());
    site.furnish();
    let log = site.audited();
    site.configured(&["backup", new.path("b").to_str().unwrap()], "").unwrap();
    new.line("groups add early").unwrap();
    for count in [log.len(), 0] {
        assert!(new.line("restore site/b").unwrap().contains(&format!("back: {count}.")));
    }
    assert_eq!(new.directory("zoe"), site.directory("zoe"));
    assert_eq!(new.audited()[0], "add-group sip:early");
    assert!(new.audited().windows(log.len()).any(|it| it == log));

    fs::write(new.path("sightline.db"), "what a failed disk has left of the store").unwrap();
    assert!(new.line("restore site/b").unwrap_err().contains("move the store away"));
    fs::remove_file(new.path("sightline.db")).unwrap();
    new.line("restore site/b").unwrap();
    assert_eq!(new.directory("zoe"), site.directory("zoe"));
}

#[test]
fn an_old_store_is_backed_up_as_it_is_and_restored_upgraded() {
    let (old, site) = (Site::new(), Site::new());
    fs::write(old.path("sightline.db"), FIRST_SCHEMA).unwrap();
    old.configured(&["backup", site.path("b").to_str().unwrap()], "").unwrap();
    assert_eq!(fs::read(old.path("sightline.db")).unwrap(), FIRST_SCHEMA);
    for count in [1, 0] {
        assert!(site.line("restore site/b").unwrap().contains(&format!("back: {count}.")));
    }
    assert_eq!(site.directory("ann"), old.directory("ann"));
    let own = old.configured(&["restore", site.path("b").to_str().unwrap()], "").unwrap();
    assert!(own.contains("back: 0."), "{own}");
}

#[test]
fn a_restore_lists_and_audits_each_token_that_it_removes_or_makes_valid() {
    let site = Site::new();
    let add = |name: &str| {
        site.line(&format!("tokens add admin --name {name}")).unwrap()[4..16].to_owned()
    };
    let old = add("Old");
    site.line("backup site/b").unwrap();
    site.line(&format!("tokens revoke {old}")).unwrap();
    let new = add("New");
    site.line("backup site/c").unwrap();
    assert_eq!(
        site.line("restore site/b --dry-run").unwrap(),
        format!("remove  token  {new}  New; of sip:admin@a.example\nPreview: 1 token to remove.\n")
    );
    site.line("restore site/b").unwrap();
    assert!(site.audited().contains(&format!("remove-token:{new} sip:admin")));
    assert_eq!(site.line("tokens list").unwrap(), "");

    fs::remove_file(site.path("sightline.db")).unwrap();
    assert!(site.line("restore site/b").unwrap().contains(&format!("add     token  {old}  Old")));
    assert!(site.audited().contains(&format!("add-token:{old} sip:admin")));
    assert!(site.line("restore site/c").unwrap().contains("1 token added, 1 token removed."));
    assert!(site.line("restore site/c").unwrap().starts_with("No user, group or alias differs."));
}

#[test]
fn a_restore_clears_an_emergency_only_when_told_to() {
    let (site, other) = (Site::new(), Site::new());
    fs::write(site.path("sightline.db"), FIRST_SCHEMA).unwrap();
    other.configured(&["backup", site.path("b").to_str().unwrap()], "").unwrap();
    let before = (site.directory("ann"), site.audited());
    site.line("restore site/b --dry-run").unwrap();
    let error = site.line("restore site/b").unwrap_err();
    assert!(error.contains("would clear the alert of sip:ann@a.example in sip:"), "{error}");
    assert_eq!((site.directory("ann"), site.audited()), before);
    site.line("restore site/b --clear-emergencies").unwrap();
    assert_eq!(site.directory("admin"), other.directory("admin"));
}

#[test]
fn a_damaged_or_foreign_backup_is_refused_and_leaves_nothing_behind() {
    let site = Site::new();
    site.line("backup site/b").unwrap();
    site.run(&["init", "other", "--domain", "b.example"], "").unwrap();
    let state =
        || (site.directory("admin"), site.audited(), site.path("").read_dir().unwrap().count());
    let (good, before) = (fs::read(site.path("b")).unwrap(), state());
    let mut flipped = good.clone();
    flipped[good.windows(13).position(|it| it == b"Administrator").unwrap()] = b'a';
    for (bytes, cause) in [
        (&flipped[..], "does not match the SHA-256"),
        (&good[..good.len() - 9], "does not match the SHA-256"),
        (&good[..8192], "it is damaged"),
        (&good[..20], "it is damaged"),
        (b"", "not a backup of Sightline"),
        (b"id,name\nann,Ann of the roster", "not a backup of Sightline"),
        (&fs::read(site.path("../other/sightline.db")).unwrap(), "its users are of b.example"),
    ] {
        fs::write(site.path("b"), bytes).unwrap();
        let error = site.line("restore site/b").unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
    assert_eq!(state(), before);
}
