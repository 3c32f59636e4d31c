//! Emergencies, alerts and imminent peril.

use anyhow::Result;
use fantoccini::key::Key;
use sightline_e2e::{
    Demo,
    api::Socket,
    browser::{Console, Tone},
};
use sightline_shared::{Command, Event};

use super::{assert_faultless, screens::inspect, turn};

const SOUNDING: &str = ".incident:not(.acknowledged)";

async fn title(console: &Console) -> Result<String> {
    console.eval("document.title").await
}

#[tokio::test]
async fn two_consoles_see_a_peril_become_an_emergency_and_end() -> Result<()> {
    let _turn = turn().await;
    let demo = Demo::start(2)?;
    let dispatcher = Console::signed_in(demo.http, "dispatcher").await?;
    let supervisor = Console::signed_in(demo.http, "supervisor").await?;
    supervisor.sees(".groups", "2 affiliated").await?;

    dispatcher.click("More for medics").await?;
    dispatcher.click("Declare imminent peril in medics").await?;
    supervisor.sees(&format!("{SOUNDING}[data-level=peril]"), "Dispatcher").await?;
    supervisor.hears(Tone::Peril).await?;
    assert_eq!(title(&supervisor).await?, "▲ IMMINENT PERIL · Dispatcher · Sightline");
    dispatcher.sees(".incident.acknowledged", "IMMINENT PERIL").await?;
    inspect(&supervisor, "peril").await?;
    supervisor.click("Acknowledge").await?;
    // One tone repeats at a time, so the ring shows that the alarm has stopped.
    supervisor.hears(Tone::Ring).await?;
    supervisor.click("Watch").await?;
    supervisor.plays("unit2").await?;
    supervisor.sees(".call", "Imminent peril").await?;

    supervisor.click("Participants of Medics").await?;
    supervisor.click("Declare emergency in medics").await?;
    dispatcher.sees(&format!("{SOUNDING}[data-level=emergency]"), "Supervisor").await?;
    dispatcher.hears(Tone::Alarm).await?;
    dispatcher.click("Acknowledge").await?;
    for console in [&dispatcher, &supervisor] {
        console.sees_count("[data-level=peril]", 0).await?;
        console.sees_count(".incident.acknowledged", 1).await?;
        console.sees(".call", "Emergency").await?;
        console.sees_count("[aria-label='Declare imminent peril in medics']:disabled", 1).await?;
        assert_eq!(title(console).await?, "Sightline");
    }

    dispatcher.click("Cancel…").await?;
    dispatcher.click("Keep it").await?;
    dispatcher.sees_count("dialog[open]", 0).await?;
    // The other console's question goes away with the emergency.
    supervisor.click("Cancel…").await?;
    supervisor.sees("dialog[open]", "ends for everyone in Medics").await?;
    dispatcher.click("Cancel…").await?;
    dispatcher.click("Cancel the emergency").await?;
    for console in [&dispatcher, &supervisor] {
        console.sees_count("[data-level], dialog[open]", 0).await?;
        console.plays("unit2").await?;
    }

    dispatcher.click("Declare imminent peril in medics").await?;
    supervisor.click("Cancel…").await?;
    supervisor.click("Cancel the imminent peril").await?;
    dispatcher.click("Send alert to medics").await?;
    supervisor.sees(SOUNDING, "EMERGENCY ALERT").await?;
    dispatcher.click("Cancel my alert to medics").await?;
    for console in [&dispatcher, &supervisor] {
        console.sees_count("[data-level]", 0).await?;
        assert_faultless(console).await?;
    }
    Ok(())
}

#[tokio::test]
async fn a_simulated_emergency_is_acknowledged_watched_and_cancelled_by_keys() -> Result<()> {
    let _turn = turn().await;
    let demo = Demo::start(4)?;
    let console = Console::signed_in(demo.http, "supervisor").await?;
    console.click("Call medics").await?;
    console.sees_count("video[data-sender]", 2).await?;
    console.click("Simulate an emergency").await?;
    for text in ["EMERGENCY", "Engine 1", "Fire", "with alert", "50.00", "° N, 10.00"] {
        console.sees(SOUNDING, text).await?;
    }
    console.hears(Tone::Alarm).await?;
    assert_eq!(console.texts(".incident").await?.len(), 1);
    assert_eq!(title(&console).await?, "▲ EMERGENCY · Engine 1 · Sightline");
    console.sees(".incoming", "Emergency").await?;
    inspect(&console, "emergency-ringing").await?;

    console.press("w").await?;
    console.plays("unit1").await?;
    console.sees(".tile:first-child[data-level=emergency]", "Engine 1").await?;
    console.sees_count("[data-freshness=live]", 4).await?;
    inspect(&console, "emergency").await?;
    console.press("e").await?;
    console.sees_count(".incident.acknowledged", 1).await?;
    console.press("c").await?;
    console.sees("dialog[open]", "The emergency and the alert from Engine 1 end").await?;
    inspect(&console, "emergency-cancel").await?;
    console.press(&format!("{0}{0}{1}", Key::Tab, Key::Enter)).await?;
    console.sees_count("[data-level], dialog[open]", 0).await?;
    console.plays("unit1").await?;
    assert_faultless(&console).await
}

#[tokio::test]
async fn a_console_that_signs_in_later_gets_the_whole_queue_and_its_alarm() -> Result<()> {
    let _turn = turn().await;
    let demo = Demo::start(3)?;
    let mut supervisor = Socket::signed_in(demo.http, "supervisor").await?;
    let affiliated = |event| match event {
        Event::Group(group) => (group.name == "medics" && group.affiliated).then_some(()),
        _ => None,
    };
    supervisor.until(affiliated).await?;
    let peril = r#"{"type":"call_group","group":"medics","priority":"imminent_peril"}"#;
    for command in [peril, r#"{"type":"alert","group":"fire"}"#] {
        supervisor.send_raw(command).await?;
        supervisor.until(|event| matches!(event, Event::Emergency(_)).then_some(())).await?;
    }
    supervisor.send(&Command::SimulateEmergency).await?;
    let located = |event| if let Event::Emergency(it) = event { it.location } else { None };
    supervisor.until(located).await?;

    let console = Console::signed_in(demo.http, "dispatcher").await?;
    console.sees_count(SOUNDING, 3).await?;
    console.sees(".incident:first-child", "EMERGENCY ALERT").await?;
    console.sees(".incident:nth-child(2)", "with alert").await?;
    console.sees(".incident:last-child", "IMMINENT PERIL").await?;
    console.hears(Tone::Alarm).await?;
    console.click_in("Emergency alert", "Acknowledge").await?;
    console.sees(".summary", "3 outstanding · 2 to acknowledge").await?;
    let acknowledged = |it: &Event| matches!(it, Event::Emergency(it) if it.acknowledged);
    let confirmed = async || Ok(console.events().await?.iter().any(acknowledged).then_some(()));
    console.until("the gateway to note it", confirmed).await?;

    console.reload().await?;
    console.sees_count(SOUNDING, 2).await?;
    console.sees(".banner", "You will not hear emergency alarms").await?;
    inspect(&console, "emergencies").await?;
    console.click("Turn sound on").await?;
    console.hears(Tone::Alarm).await?;
    console.press("e").await?;
    console.hears(Tone::Peril).await?;
    console.press("e").await?;
    console.sees(".summary", "all acknowledged").await?;

    console.click_in("Engine 1", "Cancel…").await?;
    console.click("Cancel only the alert").await?;
    console.sees(".activity", "Emergency alert from Engine 1 in Fire is over.").await?;
    console.sees_count(".incident.acknowledged", 3).await?;
    assert_faultless(&console).await
}

#[tokio::test]
async fn a_wall_of_sixteen_puts_emergencies_first_and_makes_room_for_them() -> Result<()> {
    let _turn = turn().await;
    let demo = Demo::start(16)?;
    let console = Console::signed_in(demo.http, "supervisor").await?;
    console.sees(".groups", "2 affiliated").await?;
    console.click("Call fire").await?;
    console.click("Call medics").await?;
    console.sees_count("video[data-sender]", 16).await?;
    inspect(&console, "sixteen").await?;
    for count in 1..=5 {
        console.click("Simulate an emergency").await?;
        console.sees_count(".incident .place + .place", count).await?;
        if count < 4 {
            console.press("e").await?;
        }
    }
    console.sees_count(".tile:nth-child(-n+5)[data-level=emergency]", 5).await?;
    inspect(&console, "sixteen-emergencies").await?;

    console.click("Force call unit1").await?;
    console.sees_count("video[data-sender^='sip:unit1@']", 2).await?;
    console.sees_count(".tile:not([data-level]) [aria-label^=Reopen]", 1).await?;
    // The wall takes its shape at the tick after a tile is added.
    let places = "(it => it.getPropertyValue('--columns') * it.getPropertyValue('--rows'))\
        (document.querySelector('.wall').style)";
    let shaped = async || Ok((console.eval::<u32>(places).await? >= 17).then_some(()));
    console.until("a wall for 17", shaped).await?;
    console.click("Pin Engine 1").await?;
    let widths =
        "[...document.querySelectorAll('.pinned, .tile:first-child')].map(it => it.clientWidth)";
    let [first, pinned]: [u32; 2] = console.eval(widths).await?;
    assert!(pinned > 2 * first, "a pinned tile of {pinned} px beside one of {first} px");
    inspect(&console, "wall-pinned").await?;
    assert_faultless(&console).await
}
