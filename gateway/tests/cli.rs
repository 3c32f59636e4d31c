//! The administration commands, through the real binary.
#![cfg(test)]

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

    fn path(&self, name: &str) -> std::path::PathBuf {
        self.folder.path().join("site").join(name)
    }

    fn store_holds(&self, text: &str) -> bool {
        String::from_utf8_lossy(&fs::read(self.path("sightline.db")).unwrap()).contains(text)
    }
}

fn password_in(output: &str) -> &str {
    output.lines().find_map(|line| line.strip_prefix("Password: ")).unwrap()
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
