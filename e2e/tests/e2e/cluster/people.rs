//! Users at different nodes.

use anyhow::Result;
use serde_json::{Value, json};
use sightline_e2e::{
    Cluster, Process, Program, Site,
    api::{self, Socket},
    sip::{Phone, bodies::id},
    wait,
};
use sightline_shared::{Availability, Event, SESSION_PATH};

use super::{AT_ANN, AT_BEN, await_apart, receives};

#[tokio::test]
async fn users_at_different_nodes_see_and_call_each_other() -> Result<()> {
    let cluster = Cluster::start(&["ann", "ben", "desk"])?;
    cluster.site.run("aliases add chief --allow ann,ben")?;
    let mut ann = cluster.unit_with_keys("ann", 0, &[])?;
    let mut ben = cluster.unit_with_keys("ben", 1, &["--tcp", "--receive-only"])?;
    await_apart(&cluster)?;
    let http = cluster.nodes[AT_ANN].http;
    let mut desk =
        Socket::in_service(http, &api::sign_in_with(http, "desk", Site::PASSWORD)?).await?;
    let ben_is = |wanted| {
        move |event| {
            matches!(event, Event::Person(it) if it.name == "ben" && it.availability == wanted)
                .then_some(())
        }
    };
    let chief_is = |wanted| {
        move |event| {
            matches!(event, Event::Alias(it) if it.holder == Some(id(wanted))).then_some(())
        }
    };

    ben.tell("location -33.9, 18.4")?;
    let seen = desk
        .until(|it| match it {
            Event::Locations { mut locations } => locations.pop(),
            _ => None,
        })
        .await?;
    assert_eq!((seen.user, (seen.location.latitude * 1000.0).round()), (id("ben"), -33_900.0));

    ann.tell("alias chief")?;
    desk.until(chief_is("ann")).await?;
    cluster.nodes[AT_BEN].await_metric("cluster_aliases_elsewhere", 1.0)?;
    ben.tell("take-over chief")?;
    desk.until(chief_is("ben")).await?;
    ann.next_line(&format!("aliases: {}", id("chief")))?;
    ann.next_line("aliases: none")?;

    ann.tell("private-emergency ben")?;
    ben.next_line(": encrypted")?;
    receives(&mut ben, "ann", "ann")?;
    desk.until(ben_is(Availability::InCall)).await?;
    cluster.await_sql("SELECT group_id FROM outstanding WHERE kind = 'emergency'", &id("ben"))?;
    ann.tell("cancel ben")?;
    cluster.await_sql("SELECT COUNT(*) FROM outstanding WHERE kind = 'emergency'", "0")?;
    ben.tell("hang-up")?;
    ann.next_line(": ended by the other side")?;
    ben.signal("TERM")?;
    desk.until(ben_is(Availability::Offline)).await?;

    // A program takes no calls from its user's console at another node, but works beside it.
    let (near, far) = (Program::new(&cluster.site, http, "desk")?, cluster.nodes[AT_BEN].http);
    let apart = Program { http: far, token: near.token.clone() };
    let (status, refusal) = apart.ask("POST /api/calls", &json!({ "to": "ann" }))?;
    assert!(status == 409 && refusal.to_string().contains("another node"), "{refusal}");
    assert!(apart.socket().await.is_err_and(|it| it.to_string().contains("409")));
    near.socket().await?.until(|it| matches!(it, Event::Snapshot(_)).then_some(())).await?;

    // It gives way when its user comes to another node.
    let program = Program::new(&cluster.site, far, "ben")?;
    let mut socket = program.socket().await?;
    desk.until(ben_is(Availability::Available)).await?;
    let _console =
        Socket::in_service(http, &api::sign_in_with(http, "ben", Site::PASSWORD)?).await?;
    let told = |it| matches!(it, Event::Error { message } if message.contains("another node"));
    socket.until(|it| told(it).then_some(())).await?;
    assert_eq!(program.get::<Value>("/api/calls")?, json!([]));

    // A list that lacks an emergency is not given.
    cluster.database.sql("ALTER TABLE outstanding ADD CONSTRAINT stuck CHECK (false) NOT VALID")?;
    ann.tell("private-emergency desk")?;
    wait::blocking("503", || Ok((near.status("GET /api/emergencies")? == 503).then_some(())))?;
    cluster.database.sql("ALTER TABLE outstanding DROP CONSTRAINT stuck")?;
    wait::blocking("the emergency", || {
        let (status, list) = near.ask("GET /api/emergencies", &Value::Null)?;
        assert!(status == 503 || list[0]["user"] == id("ann"), "{status} {list}");
        Ok((status == 200).then_some(()))
    })
}

#[test]
fn guessers_ended_sessions_and_nodes_with_other_keys_are_kept_out() -> Result<()> {
    let cluster = Cluster::start(&["ann", "ben"])?;
    let refusal = |name, password| Phone::switch_on_with(cluster.sip, name, password).err();
    (0..10).for_each(|_| assert!(refusal("ann", "wrong").is_some()));
    assert!(refusal("ann", Site::PASSWORD).is_some(), "Kamailio let an eleventh guess through");
    let counted = cluster.nodes.iter().map(|it| it.metric("sip_wrong_passwords_total"));
    assert_eq!(counted.sum::<Result<f64>>()?, 10.0);
    assert!(refusal("ben", Site::PASSWORD).is_none());

    // A session is good at the other node too, and ends at both.
    let cookie = api::sign_in_with(cluster.nodes[0].http, "ann", Site::PASSWORD)?;
    let gives = |node: usize, method, status| {
        wait::blocking(&format!("{method} to give {status}"), || {
            let (http, headers) = (cluster.nodes[node].http, [("Cookie", cookie.as_str())]);
            let response = api::request(http, method, SESSION_PATH, &headers, "")?;
            Ok((response.status().as_u16() == status).then_some(()))
        })
    };
    gives(1, "GET", 204)?;
    gives(1, "DELETE", 204)?;
    gives(0, "GET", 401)?;

    let stranger = Site::new()?;
    stranger.use_database(&cluster.database.url())?;
    let mut node = Process::spawn(&mut stranger.command("serve --config sightline.toml")?)?;
    assert!(!node.wait()?.success());
    assert!(node.log().contains("the same file of master secrets"));
    Ok(())
}
