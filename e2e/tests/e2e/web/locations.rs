//! Who is told where units are.

use anyhow::Result;
use serde_json::Value;
use sightline_e2e::{
    Process, Program, Site,
    api::{self, Socket},
    sip::bodies::id,
};
use sightline_shared::{Command, Event, Position};

fn reported(event: Event) -> Option<Position> {
    match event {
        Event::Locations { mut locations } => locations.pop(),
        Event::Snapshot(mut snapshot) => snapshot.locations.pop(),
        _ => None,
    }
}

#[tokio::test]
async fn a_units_position_reaches_only_those_with_the_right() -> Result<()> {
    let site = Site::new()?;
    site.configure("min_interval_seconds = 5", "min_interval_seconds = 1")?;
    for (name, role) in [("ann", "unit"), ("desk", "dispatcher"), ("clerk", "dispatcher")] {
        site.add_user(name, role)?;
    }
    site.run("users rights clerk --revoke allow-view-locations")?;
    let (mut service, sip) = site.serve()?;
    let http = service.line_after("Console: http://")?.parse()?;
    let cookie = |name: &str| api::sign_in_with(http, name, Site::PASSWORD);
    let mut desk = Socket::in_service(http, &cookie("desk")?).await?;
    let mut clerk = Socket::in_service(http, &cookie("clerk")?).await?;

    let (ann, password) = (id("ann"), Site::PASSWORD);
    let line = format!(
        "unit --id {ann} --password {password} --server {sip} --stdin --location -33.9,18.4"
    );
    let mut unit = Process::spawn_with_input(&mut site.command(&line)?)?;
    let place = |it: Position| {
        (it.user, [it.location.latitude, it.location.longitude].map(|it| (it * 1000.0).round()))
    };
    assert_eq!(place(desk.until(reported).await?), (id("ann"), [-33_900.0, 18_400.0]));
    unit.tell("location 91,0")?;
    unit.next_line("not a latitude and a longitude")?;
    unit.tell("location 60.25 -1.5")?;
    assert_eq!(place(desk.until(reported).await?), (id("ann"), [60_250.0, -1500.0]));

    let listed = |user: &str| -> Result<_> {
        let units: Vec<Value> = Program::new(&site, http, user)?.get("/api/units")?;
        let ann = units.iter().find(|it| it["name"] == "ann").unwrap();
        Ok(ann["location"]["longitude"].as_f64().map(|it| (it * 10.0).round()))
    };
    assert_eq!([listed("desk")?, listed("clerk")?], [Some(-15.0), None]);

    // Neither the updates so far, nor the snapshot of a new socket.
    clerk.send(&Command::Ping).await?;
    let told = |event: Event| match event {
        Event::Pong => Some(None),
        other => reported(other).map(Some),
    };
    assert_eq!(clerk.until(told).await?, None);
    let mut clerk = Socket::resume(http, &cookie("clerk")?).await?;
    assert_eq!(
        clerk.until(|it| matches!(it, Event::Snapshot(_)).then(|| reported(it))).await?,
        None
    );
    site.run("users rights clerk --grant allow-view-locations")?;
    assert_eq!(clerk.until(reported).await?.user, id("ann"));
    Ok(())
}
