//! The call history and the audit log, over HTTP and on the command line.

use anyhow::{Context, Result};
use serde_json::{Value, json};
use sightline_e2e::{Program, Site, sip::bodies::id, wait};
use sightline_shared::history::{Audited, Ladder, Listing, PastCall};

use crate::access::{serve, unit};

const FORMULA: &str = "=SUM(1;-2)_ÉMILE";

/// Adds the users that [`exercise`] needs.
pub fn staff(site: &Site) -> Result<()> {
    site.add_user("boss", "admin")?;
    site.add_user("ann", "dispatcher")?;
    site.run(&format!("users add ben --name {FORMULA} --password-stdin"))
}

/// Has ann make one call that is refused and one that is answered, and reads both back. Ben has a
/// unit in service. Gives the ladder of the second.
pub fn exercise(site: &Site, boss: &Program, ann: &Program) -> Result<Ladder> {
    let (status, reply) = ann.ask("POST /api/calls", &json!({ "to": "ben", "mode": "forced" }))?;
    assert_eq!((status, &reply["status"], &reply["warning"]), (409, &json!(403), &json!(143)));
    let (status, call) = ann.ask("POST /api/calls", &json!({ "to": "ben" }))?;
    assert_eq!((status, &call["phase"]), (201, &json!("active")), "{call}");
    boss.await_calls("outcome=active", 1)?;
    assert_eq!(ann.status(&format!("DELETE {}", call["url"].as_str().context("no url")?))?, 204);

    let done = boss.await_calls("outcome=completed", 1)?.remove(0);
    assert_eq!((&done.caller, done.target_name.as_str()), (&id("ann"), FORMULA));
    assert_eq!(
        (done.reason.as_str(), &done.participants),
        ("ann hung up", &vec![id("ann"), id("ben")])
    );
    let refused = boss.await_calls("outcome=refused", 1)?.remove(0);
    assert_eq!((refused.status, refused.warning, refused.forced), (Some(403), Some(143), true));

    for (query, count) in [
        ("search=_%C3%A9mile", 2),
        ("search=ANN%40demo", 2),
        ("search=a_n", 0),
        ("search=%25", 0),
        ("search=%27%00", 0),
        ("emergency=true", 0),
        (&format!("from={}", refused.started), 2),
        (&format!("from={}", done.started + 1), 0),
        (&format!("to={}", refused.started), 0),
        (&format!("to={}", done.started + 1), 2),
    ] {
        let found: Listing<PastCall> = boss.get(&format!("/api/history/calls?{query}"))?;
        assert_eq!(found.items.len(), count, "{query}");
    }
    let first: Listing<PastCall> = boss.get("/api/history/calls?limit=1")?;
    let second: Listing<PastCall> = boss
        .get(&format!("/api/history/calls?limit=1&page={}", first.next.context("no next page")?))?;
    assert_eq!((&first.items[0], &second.items[0], second.next), (&done, &refused, None));

    let (_, csv) = boss.text("GET /api/history/calls.csv", &Value::Null)?;
    assert_eq!((csv.lines().count(), &csv), (3, &site.output("calls --csv")?));
    assert!(
        csv.starts_with("\u{feff}id,started,") && csv.contains(",'=SUM(1;'-2)_ÉMILE,"),
        "{csv}"
    );
    let audit: Listing<Audited> = boss.get("/api/history/audit?outcome=refused&search=sum(1")?;
    assert_eq!(Vec::from_iter(audit.items.iter().map(|it| &*it.action)), ["forced-call"]);
    let (_, csv) = boss.text("GET /api/history/audit.csv?outcome=refused", &Value::Null)?;
    assert_eq!(csv, site.output("audit --refused --csv")?);
    assert!(csv.ends_with(",'=SUM(1;'-2)_ÉMILE,false,403,143\r\n"), "{csv}");
    assert_eq!(site.output("audit --search export-history")?.lines().count(), 2);

    let ladder = wait::blocking("both BYEs", || {
        let ladder: Ladder = boss.get(&format!("/api/history/calls/{}", done.id))?;
        let bye =
            |to: &str| ladder.messages.iter().any(|it| it.title() == "BYE" && it.peer == id(to));
        Ok((bye("ann") && bye("ben")).then_some(ladder))
    })?;
    let text: String = ladder.messages.iter().map(|it| it.text.as_str()).collect();
    assert!(text.contains("Authorization: [masked]") && !text.contains("response="), "{text}");
    assert_eq!((ladder.messages[0].title(), &ladder.messages[0].peer), ("INVITE", &id("ann")));
    // Ben has no keys, and the encrypted offer that came first is a part of the same call.
    assert!(!done.encrypted && ladder.messages.iter().any(|it| it.status() == Some(488)));
    Ok(ladder)
}

#[test]
fn calls_are_listed_searched_exported_and_outlast_a_crash() -> Result<()> {
    let site = Site::new()?;
    staff(&site)?;
    let (mut service, http, sip) = serve(&site)?;
    let mut ben = unit(&site, "ben", &format!("{sip} --receive-only"))?;
    ben.line_after("in service")?;
    let (boss, ann) = (Program::new(&site, http, "boss")?, Program::new(&site, http, "ann")?);
    let ladder = exercise(&site, &boss, &ann)?;
    assert!(
        site.output(&format!("calls {}", ladder.call.id))?.contains("\n    INVITE sip:mcvideo@")
    );
    assert!(site.output("calls --outcome refused")?.contains("  refused 403/143  "));
    assert_eq!(site.output("calls --to 2020-01-01 --json")?, "[]\n");
    for bad in ["limit=0", "page=x", "from=noon", "serach=ann", "outcome=fine"] {
        assert_eq!(boss.status(&format!("GET /api/history/calls?{bad}"))?, 400, "{bad}");
    }
    assert_eq!(boss.status("GET /api/history/calls/nothing")?, 404);

    ann.ask("POST /api/calls", &json!({ "to": "ben", "priority": "emergency" }))?;
    boss.await_calls("outcome=active&emergency=true", 1)?;
    service.signal("KILL")?;
    service.wait()?;
    site.configure("signalling_days = 14", "signalling_days = 0")?;
    let (_service, http, _) = serve(&site)?;
    let boss = Program { http, ..boss };
    assert_eq!(boss.await_calls("outcome=interrupted", 1)?[0].reason, "the gateway stopped");
    assert_eq!(boss.await_calls("outcome=completed", 1)?[0], ladder.call);
    wait::blocking("the messages to go", || {
        Ok(site
            .output(&format!("calls {}", ladder.call.id))?
            .contains("are not kept")
            .then_some(()))
    })
}
