//! A node is killed, stalls, or is stopped.

use anyhow::Result;
use sightline_e2e::{
    Cluster, Site,
    api::{self, Socket},
    sip::bodies::id,
};
use sightline_shared::{Command, Event, Group};

use super::{AT_ANN, AT_BEN, audited, await_apart, receives};

#[tokio::test]
async fn video_is_back_on_the_wall_without_a_click_after_the_controlling_node_is_killed()
-> Result<()> {
    let _turn = crate::browser::turn().await;
    let mut cluster = Cluster::start(&["ann", "ben", "desk"])?;
    let fire = cluster.group_at(AT_ANN, "fire", "--encrypted", "ann desk")?;
    let medics = cluster.group_at(AT_BEN, "medics", "", "ben desk")?;
    let (mut ann, mut ben) = (cluster.unit_with_keys("ann", 0, &[])?, cluster.unit("ben", &[])?);
    await_apart(&cluster)?;
    let console = cluster.console(AT_BEN, "desk").await?;
    ben.tell(&format!("call {medics}"))?;
    console.click("Answer").await?;
    console.play_together(&["ben"]).await?;
    ann.tell(&format!("emergency {fire}"))?;
    console.sees(".incident", "EMERGENCY").await?;
    console.click("Watch").await?;
    console.play_together(&["ann", "ben"]).await?;

    cluster.nodes[AT_ANN].process.signal("KILL")?;
    cluster.nodes[AT_ANN].process.wait()?;
    cluster.nodes[AT_BEN].await_metric("calls", 2.0)?;
    console.play_together(&["ann", "ben"]).await?;
    console.sees(".tile[data-level=emergency]", "ann").await?;
    assert_eq!((cluster.node_of("ann")?, cluster.holder_of(&fire)?), (AT_BEN, AT_BEN));
    assert!(!ben.log().contains(": ended"), "the other node's call was lost");
    assert!(!ann.log().contains(": clear") && !ann.log().contains("is over"));
    console.sees(".incident", "with alert").await?;
    assert!(audited(&cluster, "ann", "emergency", &fire)? >= 1);
    assert_eq!(
        cluster.database.sql("SELECT kind FROM outstanding ORDER BY 1")?,
        "alert\nemergency"
    );

    cluster.database.halt()?;
    console.sees(".banner", "database is out of reach").await?;
    console.play_together(&["ann", "ben"]).await?;
    cluster.database.resume()?;
    console.sees_count(".banner:not(.notice)", 0).await?;
    assert_eq!(console.faults().await?, [""; 0]);
    Ok(())
}

#[tokio::test]
async fn a_patch_and_a_consoles_session_outlive_their_node() -> Result<()> {
    let cluster = Cluster::start(&["desk"])?;
    let fire = cluster.group_at(0, "fire", "", "desk")?;
    let medics = cluster.group_at(1, "medics", "", "desk")?;
    let cookie = api::sign_in_with(cluster.nodes[0].http, "desk", Site::PASSWORD)?;
    let is_patched = |it: &Group| it.patch.as_ref().is_some_and(|it| it.with == id(&medics));
    let patched = |event| match event {
        Event::Snapshot(snapshot) => snapshot.groups.iter().any(is_patched).then_some(()),
        Event::Group(group) => is_patched(&group).then_some(()),
        _ => None,
    };
    let mut desk = Socket::in_service(cluster.nodes[0].http, &cookie).await?;
    desk.send(&Command::Patch { group: fire.clone(), with: medics.clone() }).await?;
    desk.until(patched).await?;
    cluster.await_sql("SELECT anchor_id FROM patches", &id(&fire))?;

    cluster.nodes[0].process.signal("KILL")?;
    Socket::resume(cluster.nodes[1].http, &cookie).await?.until(patched).await?;
    assert_eq!(cluster.holder_of(&fire)?, 1);
    assert_eq!(cluster.database.sql("SELECT anchor_id FROM patches")?, id(&fire));
    Ok(())
}

#[test]
fn a_node_that_stalls_loses_its_groups_with_their_alerts_and_gets_them_back() -> Result<()> {
    let cluster = Cluster::start(&["ann", "ben"])?;
    let crew = cluster.group_at(AT_ANN, "crew", "", "ann ben")?;
    let (mut ann, ben) = (cluster.unit("ann", &[])?, cluster.unit("ben", &[])?);
    await_apart(&cluster)?;
    ann.tell(&format!("alert {crew}"))?;
    ann.next_line("MVEA 3: emergency-alert-initiated")?;
    cluster.nodes[AT_ANN].process.signal("STOP")?;
    drop((ann, ben));

    cluster.nodes[AT_BEN].await_metric("cluster_groups", 1.0)?;
    let mut ben = cluster.unit("ben", &[])?;
    ben.line_after(&format!("alert from {}", id("ann")))?;
    ben.tell(&format!("cancel-alert {crew} ann"))?;
    ben.next_line("is over")?;
    ben.tell(&format!("alert {crew}"))?;
    ben.next_line("MVEA 3: emergency-alert-initiated")?;

    cluster.nodes[AT_ANN].process.signal("CONT")?;
    cluster.nodes[AT_BEN].await_metric("cluster_groups", 0.0)?;
    cluster.await_sql("SELECT COUNT(*) FROM nodes", "2")?;
    let mut ann = cluster.unit("ann", &[])?;
    ann.line_after(&format!("alert from {}", id("ben")))?;
    assert!(!ann.log().contains(&format!("alert from {}", id("ann"))), "it came back");
    assert_eq!(cluster.holder_of(&crew)?, AT_ANN);
    Ok(())
}

#[test]
fn a_stopped_node_drains_and_a_group_with_a_call_does_not_move_back() -> Result<()> {
    let mut cluster = Cluster::start(&["ann", "ben"])?;
    let idle = cluster.group_at(AT_ANN, "idle", "", "ann")?;
    let busy = cluster.group_at(AT_ANN, "busy", "", "ann ben")?;
    let (mut ann, mut ben) = (cluster.unit("ann", &[])?, cluster.unit("ben", &["--receive-only"])?);
    await_apart(&cluster)?;
    ann.tell(&format!("call {busy}"))?;
    receives(&mut ben, &busy, "ann")?;

    cluster.nodes[AT_ANN].process.signal("TERM")?;
    cluster.nodes[AT_ANN].process.line_after("draining")?;
    let health = api::request(cluster.nodes[AT_ANN].http, "GET", "/healthz", &[], "");
    assert!(!health.is_ok_and(|it| it.status() == 200));
    assert!(cluster.nodes[AT_ANN].process.wait()?.success());
    assert_eq!(cluster.database.sql("SELECT COUNT(*) FROM nodes")?, "1");
    receives(&mut ben, &busy, "ann")?;
    assert!(!cluster.nodes[AT_BEN].process.log().contains("a node is lost"));

    cluster.restart(AT_ANN)?;
    cluster.nodes[AT_ANN].await_metric("cluster_groups", 1.0)?;
    assert_eq!((cluster.holder_of(&idle)?, cluster.holder_of(&busy)?), (AT_ANN, AT_BEN));
    ann.tell("hang-up")?;
    cluster.nodes[AT_ANN].await_metric("cluster_groups", 2.0)?;
    // Kamailio keeps ann at the node where she is registered now. An emergency call waits for no
    // member, and ben is invited as soon as his affiliation has followed the group.
    ann.tell(&format!("emergency {busy}"))?;
    receives(&mut ben, &busy, "ann")?;
    assert_eq!(cluster.node_of("ann")?, AT_BEN);
    Ok(())
}
