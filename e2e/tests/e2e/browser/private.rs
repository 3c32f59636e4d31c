//! The further forms of a private call: emergency, pull and push, first-to-answer, several
//! devices and the pre-established session.

use std::process::Command;

use anyhow::Result;
use fantoccini::key::Key;
use sightline_e2e::{
    Demo, binary,
    browser::{Console, Tone},
};

use super::{assert_faultless, screens::inspect, turn, unit};

#[tokio::test]
async fn an_emergency_call_is_set_up_or_upgraded_and_stands_until_it_is_cancelled() -> Result<()> {
    let _turn = turn().await;
    let demo = Demo::start(2)?;
    let dispatcher = Console::signed_in(demo.http, "dispatcher").await?;
    let supervisor = Console::signed_in(demo.http, "supervisor").await?;
    let both = [&dispatcher, &supervisor];

    dispatcher.click("My alias: No alias").await?;
    dispatcher.click("Activate duty-officer").await?;
    dispatcher.sees(".alias .opener", "Duty officer").await?;
    dispatcher.press(&Key::Escape).await?;
    dispatcher.click("Send my camera at once").await?;
    dispatcher.click("More for supervisor").await?;
    dispatcher.click("Declare emergency with alert to supervisor").await?;
    for text in ["EMERGENCY", "Dispatcher", "Duty officer", "Private, to you", "with alert"] {
        supervisor.sees(".incident:not(.acknowledged)", text).await?;
    }
    supervisor.hears(Tone::Alarm).await?;
    supervisor.sees(".incoming", "Emergency").await?;
    supervisor.sees(".incoming", "Duty officer").await?;
    inspect(&supervisor, "private-emergency-ringing").await?;
    supervisor.press("we").await?;
    supervisor.plays("dispatcher").await?;
    dispatcher.sees(".incident.acknowledged", "Private, to Supervisor").await?;
    for console in both {
        console.sees(".call", "Emergency").await?;
        console.sees(".tile[data-level=emergency]", "Emergency").await?;
    }
    dispatcher.sees(".tile", "Emergency call").await?;
    supervisor.sees(".activity", "Emergency from Dispatcher to you.").await?;
    inspect(&dispatcher, "private-emergency").await?;

    dispatcher.click("Hang up").await?;
    for console in both {
        console.sees_count(".call", 0).await?;
        assert_eq!(console.texts(".incident").await?.len(), 1);
    }
    supervisor.click("Watch").await?;
    dispatcher.sees(".incoming", "Emergency").await?;
    supervisor.click("Hang up").await?;
    supervisor.sees_count(".call", 0).await?;
    supervisor.click("Cancel…").await?;
    supervisor.sees("dialog[open]", "end for you and Dispatcher").await?;
    supervisor.click("Cancel the emergency").await?;
    for console in both {
        console.sees_count("[data-level]", 0).await?;
    }

    supervisor.click("Call unit2").await?;
    supervisor.plays("unit2").await?;
    supervisor.click("More for the call with Drone 2").await?;
    supervisor.click("Declare emergency in the call with Drone 2").await?;
    supervisor.sees(".tile[data-level=emergency]", "Drone 2").await?;
    assert!(!supervisor.texts(".incident").await?.concat().contains("with alert"));
    supervisor.click("Declare emergency with alert in the call with Drone 2").await?;
    supervisor.sees(".incident", "with alert").await?;
    inspect(&supervisor, "private-upgraded").await?;
    supervisor.click("Cancel…").await?;
    supervisor.click("Cancel the emergency").await?;
    supervisor.sees_count("[data-level]", 0).await?;
    supervisor.plays("unit2").await?;
    assert_faultless(&dispatcher).await?;
    assert_faultless(&supervisor).await
}

#[tokio::test]
async fn an_emergency_call_without_the_right_is_refused_and_changes_nothing() -> Result<()> {
    let _turn = turn().await;
    let demo = Demo::start(2)?;
    let mut revoke = Command::new(binary()?);
    revoke.args(["users", "rights", "supervisor", "--revoke", "allow-emergency-private-call"]);
    revoke.args(["--revoke", "allow-force-auto-answer"]);
    assert!(revoke.arg("--config").arg(&demo.config).output()?.status.success());
    let console = Console::signed_in(demo.http, "supervisor").await?;
    // The loss of the second right shows that the server has read the change.
    console.sees_count(".force", 0).await?;
    console.click("More for unit2").await?;
    console.click("Declare emergency with alert to unit2").await?;
    console.sees(".notice", "You are not authorised to make an emergency call to Drone 2.").await?;
    console.sees(".notice", "SIP 403").await?;
    console.sees_count("[data-level], .call, .tile", 0).await?;
    inspect(&console, "private-emergency-refused").await?;
    assert_eq!(console.texts(".notice").await?.len(), 1);
    console.click("Dismiss").await?;

    console.click("Call unit2").await?;
    console.plays("unit2").await?;
    console.click("More for the call with Drone 2").await?;
    console.click("Declare emergency in the call with Drone 2").await?;
    console.sees(".notice", "You are not authorised to declare an emergency").await?;
    console.plays("unit2").await?;
    console.sees_count("[data-level]", 0).await?;
    assert_faultless(&console).await
}

#[tokio::test]
async fn a_pull_and_a_push_carry_video_one_way() -> Result<()> {
    let _turn = turn().await;
    let demo = Demo::start(2)?;
    let dispatcher = Console::signed_in(demo.http, "dispatcher").await?;
    let supervisor = Console::signed_in(demo.http, "supervisor").await?;

    supervisor.click("Send my camera at once").await?;
    supervisor.click("More for unit2").await?;
    supervisor.click("Pull video from unit2").await?;
    supervisor.plays("unit2").await?;
    supervisor.sees(".call", "Pull").await?;
    assert!(supervisor.eval::<bool>("!document.querySelector('.push').checkVisibility()").await?);
    inspect(&supervisor, "pull").await?;
    supervisor.click("Hang up").await?;

    supervisor.click("More for dispatcher").await?;
    supervisor.click("Pull video from dispatcher").await?;
    dispatcher.sees(".incoming", "They ask to see your camera").await?;
    inspect(&dispatcher, "pulled-ringing").await?;
    dispatcher.click("Answer").await?;
    dispatcher.sees(".banner", "Supervisor asks to see your camera").await?;
    assert!(!dispatcher.devices_are_on().await?);
    inspect(&dispatcher, "pulled").await?;
    dispatcher.click("Send my camera").await?;
    supervisor.plays("dispatcher").await?;
    dispatcher.click("Hang up").await?;
    dispatcher.sees_count(".call, .on-air", 0).await?;

    dispatcher.click("More for supervisor").await?;
    dispatcher.click("Push video to supervisor").await?;
    supervisor.sees(".incoming", "They want to show you their video").await?;
    supervisor.click("Answer").await?;
    supervisor.plays("dispatcher").await?;
    supervisor.press(" ").await?;
    supervisor.sees(".transmit", "your camera and microphone stay off").await?;
    dispatcher.sees(".on-air", "LIVE").await?;
    dispatcher.sees(".tile", "only you send video").await?;
    inspect(&dispatcher, "push").await?;
    assert_eq!(supervisor.eval::<usize>("probe.tracks.length").await?, 0);
    assert_faultless(&dispatcher).await?;
    assert_faultless(&supervisor).await
}

#[tokio::test]
async fn the_first_of_several_to_answer_gets_the_call() -> Result<()> {
    let _turn = turn().await;
    let demo = Demo::start(0)?;
    let mut slow = unit(&demo, "phone1", &["--answer", "manual", "--pick-up-after", "600"])?;
    let console = Console::signed_in(demo.http, "supervisor").await?;
    let dispatcher = Console::signed_in(demo.http, "dispatcher").await?;
    console.click("Ring several").await?;
    console.click("Pick phone1").await?;
    console.click("Pick dispatcher").await?;
    console.sees(".ring-all", "Phone 1, Dispatcher").await?;
    inspect(&console, "picking").await?;
    console.click("Ring all").await?;
    console.sees(".call", "Phone 1 and 1 more").await?;
    slow.line_after(": ringing")?;
    dispatcher.click("Answer").await?;
    dispatcher.click("Hands-free").await?;
    console.plays("dispatcher").await?;
    assert_eq!(console.texts(".call .name, .tile .name").await?, ["Dispatcher"; 2]);
    slow.line_after(": ended")?;
    assert_faultless(&console).await
}

#[tokio::test]
async fn the_user_chooses_their_device_and_keeps_a_pre_established_session() -> Result<()> {
    let _turn = turn().await;
    let demo = Demo::start(2)?;
    let console = Console::signed_in(demo.http, "supervisor").await?;
    console.click("Settings: Supervisor").await?;
    assert!(!console.texts("#settings").await?.concat().contains("devices"));
    console.click("Pre-established session").await?;
    console.sees("#settings", "Ready.").await?;
    console.press(&Key::Escape).await?;
    for _ in 0..2 {
        console.click("Call unit2").await?;
        console.plays("unit2").await?;
        console.sees(".call", "Pre-established").await?;
        console.click("Hang up").await?;
        console.sees_count(".call", 0).await?;
    }

    let mut handset = unit(&demo, "supervisor", &["--designate"])?;
    let mut caller = unit(&demo, "phone1", &["--stdin"])?;
    console.sees(".banner", "Your private calls go to another of your devices").await?;
    caller.tell("private supervisor")?;
    handset.line_after(": connected")?;
    caller.tell("hang-up")?;
    handset.line_after(": ended")?;
    assert!(!console.texts(".activity").await?.concat().contains("Phone 1"));
    console.click("Call unit2").await?;
    console.click("Settings: Supervisor").await?;
    console.sees("#settings", "You have 2 devices in service").await?;
    inspect(&console, "settings").await?;
    console.click("Take private calls here").await?;
    console.sees("#settings", "Private calls go to this console").await?;
    console.press(&Key::Escape).await?;
    caller.tell("private supervisor")?;
    console.click("Answer").await?;
    console.plays("phone1").await?;
    console.sees_count(".banner", 0).await?;
    assert_faultless(&console).await
}
