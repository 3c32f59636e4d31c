//! What a computer-aided dispatch system does with a token.

use anyhow::{Result, anyhow};
use serde_json::{Value, json};
use sightline_e2e::{
    Program, Site,
    api::{self, Socket},
    sip::bodies::id,
    wait,
};
use sightline_shared::{CloseReason, Event, Phase, SESSION_PATH, history::ApiToken};

use crate::access::{serve, unit};

async fn hears_alert(socket: &mut Socket) -> Result<()> {
    let bens = |it: &sightline_shared::Emergency| it.user == id("ben");
    let told = socket.until(|event| match event {
        Event::Closed { reason } => Some(Err(anyhow!("the socket was closed: {reason:?}"))),
        Event::Emergency(it) => bens(&it).then_some(Ok(())),
        Event::Snapshot(it) => it.emergencies.iter().any(bens).then_some(Ok(())),
        _ => None,
    });
    told.await?
}

#[tokio::test]
async fn a_token_lists_calls_and_hears_emergencies_beside_the_console_and_without_it() -> Result<()>
{
    let site = Site::new()?;
    ["ann", "ben", "eve"].iter().try_for_each(|name| site.add_user(name, "dispatcher"))?;
    site.add_user("boss", "supervisor")?;
    site.run("groups add crew")?;
    site.run("groups member crew ann ben --affiliated")?;
    let (_service, http, sip) = serve(&site)?;
    let mut ben = unit(&site, "ben", &format!("{sip} --receive-only --stdin"))?;
    ben.line_after("in service")?;
    let cookie = api::sign_in_with(http, "ann", Site::PASSWORD)?;
    let mut console = Socket::in_service(http, &cookie).await?;
    let (ann, eve) = (Program::new(&site, http, "ann")?, Program::new(&site, http, "eve")?);
    let mut socket = ann.socket().await?;

    let units: Vec<Value> = ann.get("/api/units")?;
    let listed =
        |name: &str| units.iter().find(|it| it["name"] == name).map(|it| &it["availability"]);
    assert_eq!(
        [listed("ben"), listed("eve")],
        [Some(&json!("available")), Some(&json!("offline"))]
    );

    ben.tell("alert crew")?;
    hears_alert(&mut socket).await?;
    hears_alert(&mut console).await?;
    let raised =
        wait::blocking("the list", || Ok(ann.get::<Vec<Value>>("/api/emergencies")?.pop()))?;
    assert_eq!((&raised["kind"], &raised["target"]), (&json!("alert"), &json!(id("crew"))));
    assert_eq!(eve.get::<Value>("/api/emergencies")?, json!([]), "eve is no member");
    for command in [
        r#"{"type":"call","to":"ben","mode":"manual","transmit":true}"#,
        r#"{"type":"acknowledge","emergency":1}"#,
        r#"{"type":"end_transmit","call":1}"#,
        r#"{"type":"end_receive","call":1,"sender":"ben"}"#,
        r#"{"type":"revoke","call":1,"sender":"ann"}"#,
        r#"{"type":"designate","here":false}"#,
        r#"{"type":"affiliate","group":"crew","affiliated":false}"#,
        r#"{"type":"set_alias","alias":"chief","active":false}"#,
        r#"{"type":"set_answer_mode","mode":"automatic"}"#,
    ] {
        socket.send_raw(command).await?;
        let error = socket.until(|it| match it {
            Event::Error { message } => Some(message),
            _ => None,
        });
        assert!(error.await?.contains("A token cannot"), "{command}");
    }

    // The call is the console's too, and nobody else's.
    let (status, call) =
        ann.ask("POST /api/calls", &json!({ "to": "ben", "direction": "pull" }))?;
    assert_eq!(status, 201, "{call}");
    console
        .until(|it| matches!(it, Event::Call(it) if it.phase == Phase::Active).then_some(()))
        .await?;
    let end = format!("DELETE {}", call["url"].as_str().unwrap());
    assert_eq!(ann.get::<Value>("/api/calls")?[0]["url"], call["url"]);
    assert_eq!(eve.status(&end)?, 404);
    assert_eq!(ann.status(&format!("DELETE /api/calls/0-{}", call["id"]))?, 404);
    for bad in [json!({}), json!({ "to": "a b" }), json!({ "group": "crew", "mode": "forced" })] {
        assert_eq!(ann.ask("POST /api/calls", &bad)?.0, 400, "{bad}");
    }
    let (status, refusal) = eve.ask("POST /api/calls", &json!({ "group": "crew" }))?;
    assert_eq!((status, &refusal["status"]), (409, &json!(403)), "{refusal}");

    // Signing out ends the call, but not the program's socket.
    api::request(http, "DELETE", SESSION_PATH, &[("Cookie", &cookie)], "")?;
    socket.until(|it| matches!(it, Event::CallEnded { .. }).then_some(())).await?;
    assert_eq!(ann.status(&end)?, 404);
    ben.tell("cancel-alert crew")?;
    socket.until(|it| matches!(it, Event::EmergencyEnded { .. }).then_some(())).await?;
    let (status, call) = ann.ask("POST /api/calls", &json!({ "group": "crew" }))?;
    assert_eq!((status, &call["group"]), (201, &json!(true)), "{call}");

    // With no console, it may leave a group, and nobody can force it to answer.
    socket.send_raw(r#"{"type":"affiliate","group":"crew","affiliated":false}"#).await?;
    socket.until(|it| matches!(it, Event::Group(it) if !it.affiliated).then_some(())).await?;
    let boss = Program::new(&site, http, "boss")?;

    let (status, refusal) =
        boss.ask("POST /api/calls", &json!({ "to": "ann", "mode": "forced" }))?;
    assert_eq!((status, &refusal["status"]), (409, &json!(480)), "{refusal}");
    Ok(())
}

#[tokio::test]
async fn a_token_is_kept_hashed_and_ends_with_its_socket_when_revoked_or_its_user_is_disabled()
-> Result<()> {
    let site = Site::new()?;
    site.add_user("ben", "dispatcher")?;
    site.run("groups add crew")?;
    site.run("groups member crew admin ben --affiliated")?;
    let (service, http, sip) = serve(&site)?;
    let admin = Program::new(&site, http, "admin")?;
    let add = |body: Value| admin.ask("POST /api/tokens", &body);
    for (body, status) in [
        (json!({ "user": "nobody", "name": "CAD" }), 404),
        (json!({ "user": "ben", "name": " " }), 400),
        (json!({ "user": "ben", "name": "CAD", "days": 0 }), 400),
    ] {
        assert_eq!(add(body)?.0, status);
    }
    let made: ApiToken =
        serde_json::from_value(add(json!({ "user": "ben", "name": "CAD", "days": 1 }))?.1)?;
    let ben = Program { http, token: made.token.unwrap() };
    assert_eq!(ben.get::<Value>("/api/me")?["id"], id("ben"));
    assert_eq!(made.expires, Some(made.created + 86_400_000));
    let bearer = format!("Bearer {}", ben.token);
    let foreign = [("Authorization", bearer.as_str()), ("Origin", "http://other.example")];
    assert_eq!(Socket::open(http, &foreign).await?.err(), Some(403));

    // With no console at all, the socket hears of an alert that was raised before it opened.
    let mut radio = unit(&site, "ben", &format!("{sip} --receive-only --stdin"))?;
    radio.line_after("in service")?;
    radio.tell("alert crew")?;
    wait::blocking("the alert", || Ok(admin.get::<Vec<Value>>("/api/emergencies")?.pop()))?;
    let mut socket = admin.socket().await?;
    hears_alert(&mut socket).await?;

    let secret = &ben.token[17..];
    let files = ["sightline.db", "sightline.db-wal"].map(|it| std::fs::read(site.file(it)));
    for bytes in files {
        assert!(!String::from_utf8_lossy(&bytes?).contains(secret));
    }
    assert!(
        !(service.log() + &site.output("tokens list --json")? + &site.output("audit")?)
            .contains(secret)
    );

    site.run("users disable ben")?;
    assert_eq!(ben.status("GET /api/me")?, 401);
    site.run("users enable ben")?;
    assert_eq!(ben.status("GET /api/me")?, 401);
    assert!(site.output("tokens list")?.contains(&format!("{}  {}  lapsed", made.id, id("ben"))));
    let own = admin.get::<Vec<ApiToken>>("/api/tokens")?.remove(0);
    assert!(own.used.is_some() && own.token.is_none());
    site.run("backup before")?;
    assert_eq!(admin.status(&format!("DELETE /api/tokens/{}", own.id))?, 204);
    let closed = Event::Closed { reason: CloseReason::SignedOut };
    socket.until(|it| (it == closed).then_some(())).await?;
    assert_eq!(admin.status("GET /api/me")?, 401);
    site.run("restore before")?;
    assert_eq!(admin.status("GET /api/me")?, 401, "a restore has brought it back");
    assert!(admin.socket().await.is_err_and(|it| it.to_string().contains("401")));
    Ok(())
}
