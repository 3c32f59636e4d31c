//! The administration commands, through the real binary.
#![cfg(test)]

#[path = "cli/backup.rs"]
mod backup;
#[path = "cli/import.rs"]
mod import;
#[path = "cli/released.rs"]
mod released;

use std::fs;
use std::io::Write;
use std::process::{Command, Stdio};

use serde_json::{Value, json};
use tempfile::TempDir;

/// A folder in which `sightline init site` has run.
struct Site {
    folder: TempDir,
    greeting: String,
}

impl Site {
    fn new() -> Self {
        let mut site = Self { folder: TempDir::new().unwrap(), greeting: String::new() };
        site.greeting = site.run(&["init", "site", "--domain", "a.example"], "").unwrap();
        site
    }

    /// Standard output on success, else standard error.
    fn run(&self, args: &[&str], input: &str) -> Result<String, String> {
        let mut child = Command::new(env!("CARGO_BIN_EXE_sightline"))
            .args(args)
            .current_dir(&self.folder)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        // A command that refuses its arguments never reads its input.
        let _ = child.stdin.take().unwrap().write_all(input.as_bytes());
        let output = child.wait_with_output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        if output.status.success() { Ok(text(output.stdout)) } else { Err(text(output.stderr)) }
    }

    fn configured(&self, args: &[&str], input: &str) -> Result<String, String> {
        self.run(&[args, &["--config", "site/sightline.toml"]].concat(), input)
    }

    fn json(&self, args: &[&str]) -> Value {
        serde_json::from_str(&self.configured(&[args, &["--json"]].concat(), "").unwrap()).unwrap()
    }

    /// Runs a command whose arguments have no spaces.
    fn line(&self, line: &str) -> Result<String, String> {
        self.configured(&line.split_whitespace().collect::<Vec<_>>(), "")
    }

    /// Each audit entry's action and target.
    fn audited(&self) -> Vec<String> {
        let text = |value: &Value| value.as_str().unwrap().replace("@a.example", "");
        let entry = |it: &Value| format!("{} {}", text(&it["action"]), text(&it["target"]));
        self.json(&["audit"]).as_array().unwrap().iter().map(entry).collect()
    }

    fn path(&self, name: &str) -> std::path::PathBuf {
        self.folder.path().join("site").join(name)
    }

    /// The users, groups and aliases, with `user`'s rights.
    fn directory(&self, user: &str) -> [String; 4] {
        let rights = format!("users rights {user}");
        ["users list --json", "groups list --json", "aliases list --json", &rights]
            .map(|it| self.line(it).unwrap())
    }

    /// Adds zoe, ben, two groups and an alias, with settings that are not the default.
    fn furnish(&self) {
        self.configured(
            &["users", "add", "zoe", "--role", "dispatcher", "--name", "Zoë <\"Z\"> & co"],
            "",
        )
        .unwrap();
        for line in [
            "users add ben",
            "users disable ben",
            "users rights zoe --revoke allow-private-call-to-any-user --revoke allow-chat-group-call \
         --grant allow-view-history --revoke allow-view-locations --private-call-list ben,cy@b.example",
            "groups add fire --name Brigade --kind=chat --disabled --broadcast --max-transmitters=2 \
         --max-participants=9 --minimum-to-start=3 --unconfirmed-start --ends-with-caller \
         --max-call-seconds=60 --max-transmission-seconds=20 --encrypted --automatic-reception \
         --wait-seconds=5 --after-wait=abandon --emergency-calls=false --alerts=false",
            "groups add medics",
            "groups member fire zoe --priority 7 --required --affiliated --may-join=false",
            "groups member fire ben cy@b.example --receive-only --may-initiate=false",
            "aliases add chief --name Chief --allow zoe,ben",
        ] {
            self.line(line).unwrap();
        }
    }

    fn store_holds(&self, text: &str) -> bool {
        String::from_utf8_lossy(&fs::read(self.path("sightline.db")).unwrap()).contains(text)
    }
}

fn password_in(output: &str) -> &str {
    output.lines().find_map(|line| line.strip_prefix("Password: ")).unwrap()
}

#[test]
fn aliases_are_added_changed_and_removed_all_or_nothing() {
    let site = Site::new();
    site.line("users add ann").unwrap();
    site.line("aliases add chief --name Chief --allow ann,admin").unwrap();
    for (line, cause) in [
        ("aliases set chief --name Other --allow nobody", "no user sip:nobody@a.example"),
        ("aliases add ann", "exists already"),
        ("groups add chief", "exists already"),
        ("aliases remove cook", "no alias sip:cook@a.example"),
    ] {
        assert!(site.line(line).unwrap_err().contains(cause), "{line}");
    }
    site.line("aliases set chief --deny admin --take-over=false").unwrap();
    let chief = json!({"id": "sip:chief@a.example", "name": "Chief", "take_over": false, "users": ["sip:ann@a.example"]});
    assert_eq!(site.json(&["aliases", "list"]), json!([chief]));
    site.line("aliases remove chief").unwrap();
    assert_eq!(site.line("aliases list").unwrap(), "");
    assert!(
        site.audited()
            .ends_with(&["add", "change", "remove"].map(|it| format!("{it}-alias sip:chief")))
    );
}

#[test]
fn init_makes_a_valid_site_with_one_administrator() {
    let site = Site::new();
    assert!(site.configured(&["check"], "").unwrap().contains("is valid: domain a.example"));
    let admin = json!({"id": "sip:admin@a.example", "name": "Administrator", "role": "admin", "groups": []});
    assert_eq!(site.json(&["users", "list"]), json!([admin]));
    assert_eq!(site.json(&["audit"]), json!([]));
    assert_ne!(password_in(&site.greeting), password_in(&Site::new().greeting));
    assert!(site.store_holds("$argon2id$") && !site.store_holds(password_in(&site.greeting)));
}

#[cfg(unix)]
#[test]
fn only_its_owner_can_read_the_store() {
    use std::os::unix::fs::PermissionsExt;
    let site = Site::new();
    assert_eq!(site.path("sightline.db").metadata().unwrap().permissions().mode() & 0o777, 0o600);
}

#[test]
fn init_overwrites_neither_file() {
    for (kept, removed) in [("sightline.toml", "sightline.db"), ("sightline.db", "sightline.toml")]
    {
        let site = Site::new();
        fs::remove_file(site.path(removed)).unwrap();
        let before = fs::read(site.path(kept)).unwrap();
        let error = site.run(&["init", "site"], "").unwrap_err();
        assert!(error.contains(&format!("{kept} exists already")), "{error}");
        assert_eq!(fs::read(site.path(kept)).unwrap(), before);
        assert!(!site.path(removed).exists());
    }
}

#[test]
fn check_names_the_file_line_and_key_of_a_mistake() {
    let site = Site::new();
    fs::write(site.path("sightline.toml"), "domain = 'a'\r\n[calls]\r\nmax_call = 5\r\n").unwrap();
    assert_eq!(
        site.configured(&["check"], "").unwrap_err(),
        "error: site/sightline.toml:3: calls.max_call: unknown key; did you mean max_calls?\n"
    );
    assert!(site.run(&["check", "--config", "nope"], "").unwrap_err().contains("cannot read nope"));
}

#[test]
fn added_users_are_listed_and_audited() {
    let site = Site::new();
    let add = ["users", "add", "zoe", "--name", "Zoë \"Z\"", "--role", "supervisor"];
    assert_eq!(password_in(&site.configured(&add, "").unwrap()).len(), 20);
    let set = ["users", "password", "sip:zoe@a.example", "--password-stdin"];
    assert!(!site.configured(&set, "correct horse\r\n").unwrap().contains("horse"));
    assert!(!site.store_holds("horse"));

    let zoe =
        json!({"id": "sip:zoe@a.example", "name": "Zoë \"Z\"", "role": "supervisor", "groups": []});
    assert_eq!(site.json(&["users", "list"])[1], zoe);
    assert!(
        site.configured(&["users", "list"], "").unwrap().contains("Zoë \"Z\"        supervisor")
    );

    let log = site.json(&["audit"]);
    assert_eq!([&log[0]["action"], &log[1]["action"]], ["add-user", "set-password"]);
    assert_eq!(log[0]["at"].as_str().unwrap().len(), "2030-01-02T03:04:05.678Z".len());
    let text = site.configured(&["audit"], "").unwrap();
    assert!(text.contains("command-line  add-user  sip:zoe@a.example  allowed\n"), "{text}");
}

#[test]
fn a_refused_user_change_names_its_cause_and_changes_nothing() {
    let site = Site::new();
    for (args, cause) in [
        (&["add", "admin"][..], "sip:admin@a.example exists already"),
        (&["add", "a b"], "not an MCVideo ID"),
        (&["add", "ann@b.example"], "not in this system's domain"),
        (&["add", "mcvideo"], "the server's own identity"),
        (&["add", "ann", "--name", " "], "display name"),
        (&["add", "ann", "--role", "boss"], "possible values"),
        (&["add", "ann", "--password-stdin"], "at least 8 characters"),
        (&["add", "ann", "--password", "long enough"], "unexpected argument"),
        (&["password", "ann"], "there is no user sip:ann@a.example"),
    ] {
        let error = site.configured(&[&["users"], args].concat(), "short\n").unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
    assert_eq!(site.json(&["users", "list"]).as_array().unwrap().len(), 1);
    assert_eq!(site.json(&["audit"]), json!([]));
}

#[test]
fn every_group_setting_is_set_listed_and_kept_by_other_changes() {
    let site = Site::new();
    let flags = "--kind=chat  --disabled  --broadcast  --max-transmitters=2  --max-participants=9  \
        --minimum-to-start=3  --unconfirmed-start  --ends-with-caller  --max-call-seconds=60  \
        --max-transmission-seconds=20  --encrypted  --automatic-reception  --wait-seconds=5  \
        --after-wait=abandon  --emergency-calls=false  --imminent-peril-calls=false  --alerts=false";
    site.line(&format!("groups add fire {flags}")).unwrap();
    assert_eq!(site.line("groups list").unwrap(), format!("sip:fire@a.example  fire  {flags}\n"));

    site.line("groups set --alerts fire --name Brigade --disabled=false --max-call-seconds none")
        .unwrap();
    let fire = json!({
        "id": "sip:fire@a.example", "name": "Brigade", "members": [], "kind": "chat",
        "disabled": false, "broadcast": true, "max_transmitters": 2, "max_participants": 9,
        "minimum_to_start": 3, "unconfirmed_start": true, "ends_with_caller": true,
        "max_call_seconds": null, "max_transmission_seconds": 20, "automatic_reception": true, "encrypted": true,
        "wait_seconds": 5, "after_wait": "abandon", "emergency_calls": false,
        "imminent_peril_calls": false, "alerts": true,
    });
    assert_eq!(site.json(&["groups", "list"]), json!([fire]));

    site.line("groups remove fire").unwrap();
    assert_eq!(site.json(&["groups", "list"]), json!([]));
    assert_eq!(
        site.audited(),
        ["add-group sip:fire", "change-group sip:fire", "remove-group sip:fire"]
    );
}

#[test]
fn members_are_added_changed_and_removed() {
    let site = Site::new();
    site.line("groups add fire").unwrap();
    site.line("groups member fire admin cy@b.example --priority 7 --affiliated").unwrap();
    let flags = "--required  --receive-only  --affiliated  --may-initiate=false  --may-join=false";
    site.line(&format!("groups member fire admin {flags}")).unwrap();
    site.line("groups set fire --broadcast").unwrap();
    assert!(
        site.line("groups list")
            .unwrap()
            .contains(&format!("\n  sip:admin@a.example  --priority=7  {flags}\n"))
    );
    assert_eq!(site.json(&["users", "list"])[0]["groups"], json!(["fire"]));

    site.line("groups member fire admin --remove").unwrap();
    let cy = json!({
        "id": "sip:cy@b.example", "priority": 7, "required": false, "receive_only": false,
        "affiliated": true, "may_initiate": true, "may_join": true,
    });
    assert_eq!(site.json(&["groups", "list"])[0]["members"], json!([cy]));
    assert_eq!(
        site.audited()[1..],
        [
            "add-member:fire sip:admin",
            "add-member:fire sip:cy@b.example",
            "change-member:fire sip:admin",
            "change-group sip:fire",
            "remove-member:fire sip:admin",
        ]
    );
}

#[test]
fn rights_are_printed_granted_and_revoked() {
    let site = Site::new();
    site.line("users add ann").unwrap();
    let before = site.line("users rights ann").unwrap();
    assert!(before.contains("no   allow-force-auto-answer\n"), "{before}");
    let after = site.line(
        "users rights ann --grant allow-force-auto-answer --grant allow-private-call \
         --revoke allow-private-call-to-any-user --private-call-list admin,cy@b.example,admin",
    );
    let rights = before
        .replace("no   allow-force", "yes  allow-force")
        .replace("yes  allow-private-call-to", "no   allow-private-call-to");
    assert_eq!(
        after.unwrap(),
        format!("{rights}Private call list: sip:admin@a.example, sip:cy@b.example\n")
    );
    assert_eq!(site.line("users rights ann --private-call-list=").unwrap(), rights);
    assert_eq!(
        site.audited()[1..],
        [
            "grant:allow-force-auto-answer sip:ann",
            "revoke:allow-private-call-to-any-user sip:ann",
            "set-private-call-list sip:ann",
            "set-private-call-list sip:ann",
        ]
    );
}

#[test]
fn a_refused_change_to_groups_or_rights_names_its_cause_and_changes_nothing() {
    let site = Site::new();
    site.line("groups add fire --max-participants 3").unwrap();
    site.line("groups member fire admin").unwrap();
    let state = || (site.line("groups list"), site.line("users rights admin"), site.audited());
    let before = state();
    for (line, cause) in [
        ("groups add fire", "sip:fire@a.example exists already"),
        ("groups add admin", "sip:admin@a.example exists already"),
        ("groups add mcvideo", "the server's own identity"),
        ("groups add x@b.example", "not in this system's domain"),
        ("groups set fire --broadcast --name=", "display name"),
        ("groups set fire --max-transmitters 0", "0 is not in 1..=10000"),
        ("groups set fire --max-participants 1", "from 2 to 10000, or none"),
        ("groups set fire --minimum-to-start 3", "no call could start"),
        ("groups set fier --broadcast", "there is no group sip:fier@a.example"),
        ("groups remove admin", "there is no group sip:admin@a.example"),
        ("groups member fire admin ann --required", "there is no user sip:ann@a.example"),
        ("groups member fire admin ann --remove", "sip:ann@a.example is not a member"),
        ("groups member fire admin --remove --required", "cannot be used with"),
        ("users rights ann", "there is no user sip:ann@a.example"),
        ("users rights ann --grant allow-private-call", "there is no user sip:ann@a.example"),
        ("users rights admin --revoke fly", "possible values: allow-private-call, "),
        ("users rights admin --grant allow-private-call --revoke allow-private-call", "both"),
        ("users rights admin --revoke allow-private-call --private-call-list ann", "no user"),
    ] {
        let error = site.line(line).unwrap_err();
        assert!(error.contains(cause), "{line}: {error}");
    }
    assert_eq!(state(), before);
}

#[test]
fn disabling_is_listed_and_audited_once_and_the_services_names_are_refused() {
    let site = Site::new();
    for line in ["users disable admin", "users disable admin"] {
        site.line(line).unwrap();
    }
    assert_eq!(site.json(&["users", "list"])[0]["disabled"], true);
    assert!(site.line("users list").unwrap().contains("(disabled)"));
    site.line("users enable admin").unwrap();
    assert!(!site.line("users list").unwrap().contains("(disabled)"));
    assert_eq!(site.audited(), ["disable-user sip:admin", "enable-user sip:admin"]);
    assert!(site.line("users disable nobody").unwrap_err().contains("no user"));
    for name in ["mcvideo", "mcvideo-controlling", "MCVideo-x"] {
        assert!(site.line(&format!("users add {name}")).unwrap_err().contains("server's own"));
    }
    site.line("users add mcvideofan").unwrap();
}

#[test]
fn a_certificate_is_read_however_it_was_saved_and_each_fault_is_named() {
    use std::os::unix::fs::PermissionsExt;
    let (site, other) = (Site::new(), Site::new());
    assert_eq!(site.path("key.pem").metadata().unwrap().permissions().mode() & 0o777, 0o600);
    let read = |site: &Site, name| fs::read_to_string(site.path(name)).unwrap();
    let (certificate, key) = (read(&site, "certificate.pem"), read(&site, "key.pem"));
    let check = |certificate: &[u8], key: &[u8]| {
        fs::write(site.path("certificate.pem"), certificate).unwrap();
        fs::write(site.path("key.pem"), key).unwrap();
        site.line("check")
    };
    let both = format!("\u{feff}Zoë's\n{key}{certificate}").replace('\n', " \r\n  ");
    let wide: Vec<u8> = both.encode_utf16().flat_map(u16::to_le_bytes).collect();
    check(both.as_bytes(), &wide).unwrap();
    for (certificate, bad_key, cause) in [
        (&*certificate, &*read(&other, "key.pem"), "is not the key of the first certificate"),
        (&key, &key, "has no line -----BEGIN CERTIFICATE-----"),
        (&certificate, &certificate, "has no line -----BEGIN PRIVATE KEY-----"),
        (&certificate[..200], &key, "an -----END line is missing"),
        (&certificate.replacen("\nMII", "\nAAA", 1), &key, "certificate 1 in"),
        (&certificate, &key.replacen("\nMI", "\n?!", 1), "is not base64"),
        (&certificate, &key.replace("PRIVATE", "ENCRYPTED PRIVATE"), "has a passphrase"),
    ] {
        let error = check(certificate.as_bytes(), bad_key.as_bytes()).unwrap_err();
        assert!(error.contains(cause) && !error.contains(&key[40..60]), "{error}");
    }
    assert!(check(b"\x30\x82\x01\xff", key.as_bytes()).unwrap_err().contains("is not PEM"));
}

#[test]
fn init_makes_the_certificate_for_the_hosts_that_it_is_given() {
    let site = Site::new();
    assert!(site.greeting.contains("for a.example, localhost, 127.0.0.1, ::1."));
    let init = |hosts| site.run(&["init", "other", "--host", hosts], "");
    assert!(init("a.example:8080").unwrap_err().contains("without a port"));
    assert!(init("Ops.example,192.0.2.7").unwrap().contains("for ops.example, 192.0.2.7, local"));
}

#[test]
fn partners_swap_certificates_and_check_reports_on_the_keys() {
    use std::os::unix::fs::PermissionsExt;

    let site = Site::new();
    site.run(&["init", "other", "--domain", "b.example"], "").unwrap();
    let certificate = site.run(&["keys", "certificate", "--config", "other/sightline.toml"], "");
    let config = fs::read_to_string(site.path("sightline.toml")).unwrap();
    let trust = |entry: &str| {
        let text = config.replace("\ntrusted = []", &format!("\ntrusted = [{entry}]"));
        fs::write(site.path("sightline.toml"), text).unwrap();
        site.line("check")
    };
    assert!(trust("'b.xml'").unwrap_err().contains("cannot use the certificate site/b.xml"));
    assert!(site.line("keys certificate").unwrap().contains("<KmsUri>kms.a.example<"));
    fs::write(site.path("b.xml"), certificate.unwrap()).unwrap();
    assert!(trust("{ file = 'b.xml' }").unwrap_err().contains("keys.trusted: \"file\" is none of"));
    let report = trust("'b.xml'").unwrap();
    assert!(["a", "b"].iter().all(|it| report.contains(&format!("kms.{it}.example for {it}."))));

    fs::set_permissions(site.path("sightline.keys"), PermissionsExt::from_mode(0o644)).unwrap();
    for command in ["check", "serve"] {
        assert!(site.line(command).unwrap_err().contains("chmod 600"), "{command}");
    }
}
