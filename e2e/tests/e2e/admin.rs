//! The Admin page's routes, and backups, while the service runs.

use std::{fs, net::SocketAddr};

use anyhow::{Context, Result};
use serde_json::{Value, json};
use sightline_e2e::{Postgres, Site, api};
use sightline_shared::admin::RIGHTS;

use crate::access::serve;

/// A signed-in user.
struct Session(SocketAddr, String);

impl Session {
    fn of(http: SocketAddr, user: &str) -> Result<Self> {
        Ok(Self(http, api::sign_in_with(http, user, Site::PASSWORD)?))
    }

    /// Makes a request such as `GET directory`, and gives the body of its answer with this `status`.
    #[track_caller]
    fn expect(&self, status: u16, request: &str, body: impl ToString) -> Result<Value> {
        let (method, path) = request.split_once(' ').context("no method")?;
        let headers = [("Cookie", self.1.as_str()), ("Content-Type", "application/json")];
        let response = api::request(
            self.0,
            method,
            &format!("/api/admin/{path}"),
            &headers,
            &body.to_string(),
        )?;
        let text = String::from_utf8_lossy(response.body());
        assert_eq!(response.status(), status, "{request}: {text}");
        Ok(serde_json::from_str(&text).unwrap_or_else(|_| text.into()))
    }
}

#[test]
fn changes_count_at_once_are_audited_and_keep_an_administrator() -> Result<()> {
    let site = Site::new()?;
    site.run("users password admin --password-stdin")?;
    let (_service, http, _) = serve(&site)?;
    let admin = Session::of(http, "admin")?;
    let roster =
        format!("id,role,groups,password\nann,supervisor,fire,{}\nben,admin,,", Site::PASSWORD);
    admin.expect(400, "POST roster?dryrun=true", &roster)?;
    admin.expect(200, "POST roster", &roster)?;
    for (user, password) in [("ann", "wrong-horse"), ("ben", ""), ("ben", "none")] {
        assert_eq!(api::try_sign_in(http, user, password)?.status(), 401);
    }
    let ann = Session::of(http, "ann")?;
    ann.expect(403, "GET directory", "")?;
    let revoke = api::request(http, "DELETE", "/api/tokens/1", &[("Cookie", ann.1.as_str())], "")?;
    assert_eq!(revoke.status(), 403);
    ann.expect(403, "PATCH users/ann", json!({ "role": "admin" }))?;

    // Ben has no password, and so could not let anyone back in.
    for change in [json!({ "role": "unit" }), json!({ "disabled": true }), json!({ "rights": [] })]
    {
        admin.expect(409, "PATCH users/admin", change)?;
    }
    admin.expect(409, "DELETE users/admin", "")?;
    admin.expect(409, "POST roster?dry_run=true", "id,role\nadmin,unit")?;
    for (status, request, body) in [
        (409, "POST users", json!({ "id": "fire" })),
        (400, "POST users", json!({ "id": "cy", "password": "short" })),
        (400, "POST users", json!({ "name": "Cy" })),
        (404, "POST users", json!({ "id": "cy", "groups": ["fier"] })),
        (400, "PATCH users/ann", json!({ "rights": ["fly"] })),
        (400, "PATCH users/ann", json!({ "name": "" })),
        (404, "PATCH users/cy", json!({})),
        (400, "POST users/admin/password", json!({})),
        (400, "PATCH groups/fire", json!({ "settings": { "max_transmitters": 0 } })),
        (400, "PATCH groups/fire", json!({ "settings": { "max_transmiters": 2 } })),
        (409, "PATCH users/ann", json!({ "groups": [], "was": { "groups": [] } })),
        (
            409,
            "PATCH groups/fire",
            json!({ "members": { "ben": { "priority": 2 } },
            "was": { "members": { "sip:ben@demo.example": { "priority": 0 } } } }),
        ),
        (400, "PATCH users/ann", json!({ "was": { "grups": [] } })),
        (404, "POST aliases", json!({ "id": "chief", "users": ["cy"] })),
    ] {
        assert!(admin.expect(status, request, body)?["error"].is_string());
    }

    let all: Vec<&str> = RIGHTS.iter().flat_map(|it| it.1).map(|it| it.0).collect();
    admin.expect(
        204,
        "PATCH users/ann",
        json!({ "rights": all, "was": { "groups": ["sip:fire@demo.example"] } }),
    )?;
    assert!(!site.output("users rights ann")?.contains("no "), "a right has no plain words");
    let document = ann.expect(200, "GET documents/sip%3Afire%40demo.example", "")?;
    assert!(document.as_str().is_some_and(|it| it.contains("sip:ann@demo.example")));
    ann.expect(204, "DELETE users/admin", "")?;
    admin.expect(401, "GET directory", "")?;
    let made_up = ann.expect(200, "POST users/ben/password", "{}")?;
    api::sign_in_with(http, "ben", made_up["password"].as_str().context("no password")?)?;

    let log = site.output("audit")?.replace("@demo.example", "");
    for entry in [
        "sip:admin  grant:allow-administration  sip:ben  allowed",
        "sip:ann  administer  /api/admin/users/ann  refused",
        "sip:ann  administer  /api/tokens/1  refused",
        "sip:ann  remove-user  sip:admin  allowed",
        "sip:ann  set-password  sip:ben  allowed",
    ] {
        assert!(log.contains(entry), "{log}");
    }
    Ok(())
}

#[test]
fn a_restore_counts_at_once_and_signs_out_only_those_whose_account_it_changes() -> Result<()> {
    let site = Site::new()?;
    ["ann", "ben"].iter().try_for_each(|name| site.add_user(name, "admin"))?;
    let (_service, http, _) = serve(&site)?;
    let (ann, old) = (Session::of(http, "ann")?, Session::of(http, "ben")?);
    let then = ann.expect(200, "GET directory", "")?;
    site.run("backup b")?;
    ann.expect(200, "POST users/ben/password", json!({ "password": "another-horse" }))?;
    let new = Session(http, api::sign_in_with(http, "ben", "another-horse")?);
    ann.expect(201, "POST groups", json!({ "id": "fire", "members": { "ben": {} } }))?;

    site.run("restore b")?;
    assert_eq!(ann.expect(200, "GET directory", "")?, then);
    old.expect(401, "GET directory", "")?;
    new.expect(401, "GET directory", "")?;
    Session::of(http, "ben")?;
    assert!(site.output("audit")?.contains("add-group"));
    Ok(())
}

#[test]
fn a_backup_goes_from_a_file_to_postgresql_and_back() -> Result<()> {
    let (file, node, database) = (Site::new()?, Site::new()?, Postgres::start()?);
    node.use_database(&database.url())?;
    let lists = |site: &Site| -> Result<Vec<String>> {
        ["users list", "groups list", "aliases list", "users rights ann"]
            .iter()
            .map(|it| site.output(it))
            .collect()
    };
    fs::write(
        file.file("r.csv"),
        "id,name,groups\nann,\"Zoë \"\"Z\"\" \\\",fire\nben,,fire;medics",
    )?;
    file.run("users import r.csv")?;
    file.run("aliases add chief --allow ann")?;
    file.run("backup b")?;
    fs::copy(file.file("b"), node.file("b"))?;
    node.run("groups add early")?;
    node.run("restore b")?;
    assert_eq!(lists(&node)?, lists(&file)?);
    assert!(node.output("restore b")?.contains("records brought back: 0."));

    fs::write(node.file("r.csv"), "id,role,groups\nann,supervisor,medics\ncy,,police")?;
    node.run("users import r.csv")?;
    database.sql("INSERT INTO secrets VALUES ('binary', '\\x00ff')")?;
    node.run("backup c")?;
    fs::copy(node.file("c"), file.file("c"))?;
    file.run("restore c")?;
    assert_eq!(lists(&file)?, lists(&node)?);
    let log = file.output("audit")?;
    // The alias was added once by the command, and once by the restore into the database.
    assert_eq!(
        [log.matches("add-alias").count(), log.matches("add-group  sip:early").count()],
        [2, 1]
    );
    Ok(())
}
