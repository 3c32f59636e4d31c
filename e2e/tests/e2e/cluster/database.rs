//! The database goes away, and comes back.

use anyhow::Result;
use sightline_e2e::{
    Cluster, Nat, Postgres, Site,
    api::{self, Socket},
    sip::bodies::id,
    wait,
};
use sightline_shared::Event;

use super::{AT_ANN, AT_BEN, audited, await_apart, receives};

#[tokio::test(flavor = "multi_thread")]
async fn calls_and_sign_ins_go_on_without_the_database_and_no_record_is_lost() -> Result<()> {
    let mut cluster = Cluster::start(&["ann", "ben", "desk"])?;
    let crew = cluster.group_at(AT_BEN, "crew", "", "ann ben")?;
    // A unit hears only its server, so this one gets nothing that is sent past its NAT.
    let outside = ([127, 0, 0, 13], cluster.sip.port()).into();
    let _nat = Nat::start(outside, cluster.sip).await?;
    let (mut ann, mut ben) =
        (cluster.unit("ann", &[])?, cluster.unit_at(outside, "ben", &["--receive-only"])?);
    await_apart(&cluster)?;
    ann.tell(&format!("call {crew}"))?;
    receives(&mut ben, &crew, "ann")?;
    let placement = "SELECT * FROM leases ORDER BY group_id; SELECT id FROM nodes ORDER BY id";
    let before = cluster.database.sql(placement)?;

    cluster.database.halt()?;
    cluster.nodes.iter().try_for_each(|it| it.await_metric("cluster_database_away", 1.0))?;
    let http = cluster.nodes[AT_BEN].http;
    assert_eq!(api::try_sign_in(http, "desk", "wrong")?.status(), 401);
    let mut desk = Socket::resume(http, &api::sign_in_with(http, "desk", Site::PASSWORD)?).await?;
    let says_away = |event| match event {
        Event::Snapshot(snapshot) => Some(snapshot.me.database_away),
        Event::Me(me) => Some(me.database_away),
        _ => None,
    };
    assert!(desk.until(says_away).await?);
    ann.tell(&format!("emergency {crew}"))?;
    ben.next_line(&format!("emergency from {}", id("ann")))?;
    // That takes longer than a row lasts, so both nodes have expired by then.
    let log = || cluster.nodes[AT_BEN].process.log();
    let tries = || log().matches("audit entries are not stored yet").count();
    wait::blocking("a write to fail", || Ok((tries() >= 1).then_some(())))?;
    assert!(cluster.nodes[AT_BEN].metric("cluster_unstored_records")? >= 2.0);

    cluster.database.resume()?;
    desk.until(|event| says_away(event).filter(|away| !away)).await?;
    for node in &cluster.nodes {
        node.await_metric("cluster_database_away", 0.0)?;
        node.await_metric("cluster_unstored_records", 0.0)?;
        assert!(!node.process.log().contains(Postgres::PASSWORD));
    }
    assert_eq!(audited(&cluster, "ann", "emergency", &crew)?, 1);
    assert_eq!(
        cluster.database.sql("SELECT kind FROM outstanding ORDER BY 1")?,
        "alert\nemergency"
    );
    assert_eq!(cluster.database.sql(placement)?, before);
    assert!(!ben.log().contains(": ended"));
    Ok(())
}

#[test]
fn a_node_that_alone_loses_the_database_stops_serving_and_hands_in_its_records_later() -> Result<()>
{
    let mut cluster = Cluster::start(&["ann", "ben"])?;
    let crew = cluster.group_at(AT_ANN, "crew", "", "ann ben")?;
    let (mut ann, mut ben) = (cluster.unit("ann", &[])?, cluster.unit("ben", &["--receive-only"])?);
    await_apart(&cluster)?;
    ann.tell(&format!("call {crew}"))?;
    receives(&mut ben, &crew, "ann")?;

    cluster.let_in(AT_ANN, false)?;
    ann.tell(&format!("alert {crew}"))?;
    cluster.nodes[AT_ANN].process.line_after("so it stops serving")?;
    cluster.nodes[AT_BEN].await_metric("registered_users", 2.0)?;
    receives(&mut ben, &crew, "ann")?;

    cluster.let_in(AT_ANN, true)?;
    assert!(!cluster.nodes[AT_ANN].process.wait()?.success());
    assert_eq!(audited(&cluster, "ann", "alert", &crew)?, 1);
    drop(ben);
    cluster.unit("ben", &[])?.line_after(&format!("alert from {}", id("ann"))).map(drop)
}
