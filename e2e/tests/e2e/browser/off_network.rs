//! A console whose gateway calls straight to its peers.

use anyhow::Result;
use sightline_e2e::{Process, Site, api, browser::Console, free_ports};

use super::{assert_faultless, turn};

/// A gateway with the user `desk`, and its console. Its one peer is `engine`, at `port`.
async fn gateway(site: &Site, only: bool, port: u16) -> Result<(Process, String, Console)> {
    let peer = format!(
        r#"{{ id = "engine", name = "Engine 7", address = "127.0.0.1:{port}", automatic = true }}"#
    );
    site.configure("# listen = \"0.0.0.0\"", "listen = \"127.0.0.1:0\"")?;
    site.configure("only = false", &format!("only = {only}"))?;
    site.configure("\npeers = []", &format!("\npeers = [{peer}]"))?;
    site.add_user("desk", "dispatcher")?;
    let mut service = Process::spawn(&mut site.command("serve --config sightline.toml")?)?;
    let monp = service.line_after("Off-network: ")?;
    let console = Console::open(service.line_after("Console: http://")?.parse()?).await?;
    console.submit_credentials("desk", Site::PASSWORD).await?;
    console.sees(".standing", "Connected").await?;
    Ok((service, monp, console))
}

fn unit(site: &Site, name: &str, rest: &str) -> Result<Process> {
    let mut unit =
        Process::spawn(&mut site.command(&format!("unit --id {name}@demo.example {rest}"))?)?;
    unit.line_after("in service")?;
    Ok(unit)
}

#[tokio::test]
async fn a_gateway_without_a_server_calls_its_peer_and_rings_for_a_stranger() -> Result<()> {
    let _turn = turn().await;
    let (site, port) = (Site::new()?, free_ports()?);
    let (mut service, monp, console) = gateway(&site, true, port).await?;
    console.sees(".top", "Off-network: no server").await?;
    console.sees(".peers", "Engine 7").await?;
    console.sees_count(".people, .groups", 0).await?;
    console.click("Call engine off-network").await?;
    console.sees(".notice", "Engine 7 did not answer, or is out of reach.").await?;

    let mut engine = unit(&site, "engine", &format!("--off-network 127.0.0.1:{port}"))?;
    console.click("Call engine off-network").await?;
    console.plays("engine").await?;
    console.sees(".tile .caption", "Off-network").await?;
    console.click("Hands-free").await?;
    engine.line_after(": receiving ")?;

    let _stranger = unit(
        &site,
        "stranger",
        &format!("--off-network 127.0.0.1:0 --peer desk={monp} --call desk"),
    )?;
    console.sees(".incoming", "stranger").await?;
    if let Some(folder) = std::env::var_os("SIGHTLINE_SCREENSHOTS") {
        console.screenshot(&std::path::Path::new(&folder).join("off-network.png")).await?;
    }
    assert_eq!(console.accessibility_violations().await?, [""; 0]);
    console.click("Decline").await?;
    console.click("Hang up").await?;
    engine.line_after(": ended by the other side")?;

    let http = service.line_after("Console: http://")?.parse()?;
    let dropped = || api::metric(http, "sightline_off_network_dropped_total");
    let before = dropped()?;
    std::net::UdpSocket::bind("127.0.0.1:0")?.send_to(b"\x16\x88", &monp)?;
    console.until("a drop", async || Ok((dropped()? > before).then_some(()))).await?;
    site.run("users rights desk --revoke allow-private-call")?;
    console
        .until("a refusal", async || {
            console.click("Call engine off-network").await?;
            Ok(console
                .texts(".notice")
                .await?
                .iter()
                .any(|it| it.contains("not authorised"))
                .then_some(()))
        })
        .await?;
    assert!(!service.log().contains("SIP: "));
    assert_faultless(&console).await
}

#[tokio::test]
async fn a_console_plays_a_call_on_the_network_beside_one_from_an_allowed_peer() -> Result<()> {
    let _turn = turn().await;
    let (site, port) = (Site::new()?, free_ports()?);
    site.add_user("ladder", "unit")?;
    let (mut service, monp, console) = gateway(&site, false, port).await?;
    let sip = service.line_after("SIP: ")?;
    let _ladder = unit(&site, "ladder", &format!("--password {} --server {sip}", Site::PASSWORD))?;
    console.click("Call ladder").await?;
    let _engine = unit(
        &site,
        "engine",
        &format!("--off-network 127.0.0.1:{port} --peer desk={monp} --call desk"),
    )?;
    console.play_together(&["ladder", "engine"]).await?;
    console.sees(".tile:has([data-sender*=engine]) .caption", "Off-network").await?;
    assert_faultless(&console).await
}
