//! Group calls: the wall, affiliation, and taking turns to transmit.

use std::process::Command;

use anyhow::Result;
use fantoccini::key::Key;
use sightline_e2e::{
    Demo, Process, binary,
    browser::{Console, Tone},
};
use sightline_shared::Event;

use super::{assert_faultless, phone, screens::inspect, turn};

/// The volume of each tile of the demo's `user`.
async fn volumes(console: &Console, user: &str) -> Result<Vec<f64>> {
    let videos = format!("document.querySelectorAll('video[data-sender^=\"sip:{user}@\"]')");
    console.eval(&format!("[...{videos}].map(video => video.volume)")).await
}

#[tokio::test]
async fn two_groups_play_four_tiles_at_once_with_a_volume_for_each_call() -> Result<()> {
    let _turn = turn().await;
    let demo = Demo::start(4)?;
    let console = Console::signed_in(demo.http, "supervisor").await?;
    console.sees(".groups", "2 affiliated").await?;
    console.click("Call fire").await?;
    console.click("Call medics").await?;
    console.play_together(&["unit1", "unit2", "unit3", "unit4"]).await?;
    console.sees_count(".tile[aria-label$='in Fire']", 2).await?;
    console.sees_count(".tile[aria-label$='in Medics']", 2).await?;
    console.sees(".group", "2 live").await?;
    console.sees(".group", "3/4 online").await?;
    console.sees(".call", "3 in call").await?;
    console.click("Participants of Fire").await?;
    console.sees_count(".participants li", 3).await?;
    assert_eq!(console.texts(".participants .name").await?, ["Engine 1", "Ladder 3", "Supervisor"]);
    console.click("More for medics").await?;
    inspect(&console, "groups").await?;
    console.click("Participants of Fire").await?;

    // A sender in two calls has two tiles, each with the volume of its call.
    console.click("Force call unit3").await?;
    console.sees_count("video[data-sender*=unit3]", 2).await?;
    console.eval::<()>("document.querySelector('[aria-label=\"Volume of Fire\"]').focus()").await?;
    console.press(&Key::Left.repeat(10)).await?;
    console.sees(".volume", "50%").await?;
    assert_eq!(volumes(&console, "unit1").await?, [0.5]);
    assert_eq!(volumes(&console, "unit2").await?, [1.0]);
    assert_eq!(volumes(&console, "unit3").await?, [0.5, 1.0]);

    // Keys work while the slider has the focus.
    console.press("/").await?;
    console.sees_count(".search input:focus", 1).await?;
    console.press("medi").await?;
    console.sees_count(".group, .person", 1).await?;

    console.click_in("Medics", "Hang up").await?;
    console.sees(".activity", "You left the call with Medics.").await?;
    console.sees_count(".tile", 3).await?;
    console.click("Call medics").await?;
    console.plays("unit2").await?;
    assert_faultless(&console).await
}

#[tokio::test]
async fn an_unaffiliated_member_is_refused_and_enters_the_call_late_on_affiliating() -> Result<()> {
    let _turn = turn().await;
    let demo = Demo::start(1)?;
    let _phones = drill_call(&demo)?;
    let console = Console::signed_in(demo.http, "dispatcher").await?;
    console.sees(".group", "Not affiliated").await?;
    make_receive_only(&demo, &console).await?;
    console.click("Call drill").await?;
    console.sees(".notice", "You are not affiliated to Drill.").await?;
    console.sees(".notice", "SIP 403 · warning 120").await?;

    console.click("Affiliate to drill").await?;
    console.sees(".incoming", "Incoming call to Drill from Phone 2").await?;
    inspect(&console, "group-ringing").await?;
    console.click("Decline").await?;
    console.sees_count(".incoming, .tile", 0).await?;
    console.click("Call drill").await?;
    console.play_together(&["phone1", "phone2"]).await?;
    console.sees_count("[aria-label^='End the transmission']", 0).await?;

    console.eval::<()>("void probe.notes.splice(0)").await?;
    console.click("Hands-free").await?;
    console.sees(".push", "Refused").await?;
    console.sees(".state", "You may only receive in this call.").await?;
    console.hears(Tone::Refused).await?;
    inspect(&console, "transmit-refused").await?;

    console.click("Affiliate to drill").await?;
    console.sees(".activity", "you are no longer affiliated").await?;
    console.sees_count(".call, .tile", 0).await?;
    assert_faultless(&console).await
}

/// Takes away the dispatcher's right to transmit in `drill`, and waits until the gateway knows.
async fn make_receive_only(demo: &Demo, console: &Console) -> Result<()> {
    let change = ["groups", "member", "drill", "dispatcher", "--receive-only", "--config"];
    assert!(
        Process::spawn(Command::new(binary()?).args(change).arg(&demo.config))?.wait()?.success()
    );
    let reloaded = async || {
        let events = console.events().await?;
        Ok(events.iter().filter(|it| matches!(it, Event::Snapshot(_))).nth(1).map(drop))
    };
    console.until("a second snapshot", reloaded).await
}

/// A call in `drill`, in which two phones take both places to transmit.
fn drill_call(demo: &Demo) -> Result<[Process; 2]> {
    let mut first = phone(demo, "phone1", &[])?;
    let mut second = phone(demo, "phone2", &["--group", "drill"])?;
    first.line_after(": transmitting")?;
    second.line_after(": transmitting")?;
    Ok([first, second])
}

async fn join_drill(demo: &Demo, user: &str) -> Result<Console> {
    let console = Console::signed_in(demo.http, user).await?;
    console.click("Affiliate to drill").await?;
    console.click("Answer").await?;
    console.sees_count("video[data-sender]", 2).await?;
    Ok(console)
}

#[tokio::test]
async fn a_request_is_queued_then_granted_and_then_revoked_by_a_supervisor() -> Result<()> {
    let _turn = turn().await;
    let demo = Demo::start(1)?;
    let _phones = drill_call(&demo)?;
    let dispatcher = join_drill(&demo, "dispatcher").await?;
    let supervisor = join_drill(&demo, "supervisor").await?;
    dispatcher.sees(".call", "From Phone 2").await?;

    dispatcher.click("Hands-free").await?;
    dispatcher.sees(".state", "Number 1 in the queue").await?;
    dispatcher.hears(Tone::Queued).await?;
    inspect(&dispatcher, "queued").await?;

    supervisor.click("End the transmission of Phone 1 in Drill").await?;
    dispatcher.sees(".push", "Transmitting").await?;
    dispatcher.hears(Tone::Granted).await?;
    supervisor.plays("dispatcher").await?;

    supervisor.click("End the transmission of Dispatcher in Drill").await?;
    dispatcher.sees(".push", "Revoked").await?;
    dispatcher.hears(Tone::Revoked).await?;
    dispatcher.sees_count(".on-air", 0).await?;
    assert!(!dispatcher.devices_are_on().await?);
    supervisor.sees_count("video[data-sender*=dispatcher]", 0).await?;
    inspect(&dispatcher, "revoked").await?;
    assert_faultless(&supervisor).await?;
    assert_faultless(&dispatcher).await
}

#[tokio::test]
async fn a_broadcast_lets_only_its_caller_transmit_and_ends_with_that_transmission() -> Result<()> {
    let _turn = turn().await;
    let demo = Demo::start(2)?;
    let caller = Console::signed_in(demo.http, "supervisor").await?;
    let member = Console::signed_in(demo.http, "dispatcher").await?;
    member.sees(".groups", "2 affiliated").await?;
    caller.click("More for medics").await?;
    caller.click("Broadcast to medics").await?;
    member.sees(".incoming", "Broadcast").await?;
    member.click("Answer").await?;
    caller.sees(".tile", "Nobody else is transmitting").await?;
    caller.click("Hands-free").await?;
    member.plays("supervisor").await?;
    member.sees(".call", "Broadcast").await?;
    member.sees(".state", "Only the caller transmits").await?;
    inspect(&member, "broadcast").await?;

    caller.click("Hands-free").await?;
    for console in [&caller, &member] {
        console.sees_count(".call, .tile", 0).await?;
        assert_faultless(console).await?;
    }
    Ok(())
}
