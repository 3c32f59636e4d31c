//! Placing, answering and refusing calls.

use anyhow::Result;
use sightline_e2e::{Demo, browser::Console};
use sightline_shared::{Event, Phase};

use super::{assert_faultless, turn};

/// Whether the latest call rang, and the milliseconds on the gateway's clock until its answer.
async fn latest_setup(console: &Console) -> Result<(bool, u64)> {
    let events = console.events().await?.into_iter();
    let mut states: Vec<_> = events
        .filter_map(|it| if let Event::Call(call) = it { Some(call) } else { None })
        .collect();
    let latest = states.last().map(|call| call.id);
    states.retain(|call| Some(call.id) == latest);
    let took = states[states.len() - 1].since - states[0].since;
    Ok((states.iter().any(|call| call.phase == Phase::Ringing), took))
}

#[tokio::test]
async fn a_forced_call_plays_without_ringing_although_the_unit_answers_manually() -> Result<()> {
    let _turn = turn().await;
    let demo = Demo::start(1)?;
    let console = Console::signed_in(demo.http, "supervisor").await?;

    console.click("Force call unit1").await?;
    let played = console.plays("unit1").await?;
    assert!(played.audible && played.width >= 320, "{played:?}");
    console.sees(".tile", "Forced").await?;
    console.sees(".person", "In a call").await?;
    let (forced_rang, forced_took) = latest_setup(&console).await?;
    console.click("Hang up").await?;
    console.sees_count(".tile", 0).await?;

    console.click("Call unit1").await?;
    console.plays("unit1").await?;
    let (plain_rang, plain_took) = latest_setup(&console).await?;
    assert!(plain_rang && !forced_rang);
    assert!(forced_took < plain_took, "{forced_took} ms against {plain_took} ms");
    assert_faultless(&console).await
}

#[tokio::test]
async fn a_manual_call_between_two_browsers_carries_video_both_ways() -> Result<()> {
    let _turn = turn().await;
    let demo = Demo::start(1)?;
    let caller = Console::signed_in(demo.http, "supervisor").await?;
    let callee = Console::signed_in(demo.http, "dispatcher").await?;

    caller.click("Always ring first (manual)").await?;
    caller.click("Call dispatcher").await?;
    caller.sees(".call", "Ringing").await?;
    callee.click("Answer").await?;
    callee.sees(".call", "Incoming").await?;
    assert!(!callee.devices_are_on().await?);

    for console in [&caller, &callee] {
        console.click("Hands-free").await?;
        console.sees(".on-air", "LIVE").await?;
    }
    caller.plays("dispatcher").await?;
    callee.plays("supervisor").await?;

    callee.click("Hang up").await?;
    for console in [&caller, &callee] {
        console.sees_count(".tile, .on-air", 0).await?;
        assert!(!console.devices_are_on().await?);
        assert_faultless(console).await?;
    }
    Ok(())
}

#[tokio::test]
async fn a_callee_can_decline_or_answer_automatically_and_sees_a_forced_call_marked() -> Result<()>
{
    let _turn = turn().await;
    let demo = Demo::start(1)?;
    let caller = Console::signed_in(demo.http, "supervisor").await?;
    let callee = Console::signed_in(demo.http, "dispatcher").await?;
    let set_answer_mode = async |mode| {
        callee.click(mode).await?;
        callee.sees(".segments [aria-pressed=true]", mode).await
    };

    set_answer_mode("Manual").await?;
    caller.click("Call dispatcher").await?;
    callee.click("Decline").await?;
    caller.sees(".activity", "declined").await?;
    caller.sees_count(".call", 0).await?;
    callee.sees_count(".call, .incoming", 0).await?;

    caller.click("Force call dispatcher").await?;
    callee.sees(".banner", "Forced call from").await?;
    assert!(!callee.devices_are_on().await?);
    caller.click("Hang up").await?;
    callee.sees_count(".call", 0).await?;

    set_answer_mode("Automatic").await?;
    caller.click("Call dispatcher").await?;
    callee.sees(".call", "Incoming").await?;

    callee.click("Sign out").await?;
    caller.sees_count(".call", 0).await?;
    caller.sees_count("[aria-label='Call dispatcher']:disabled", 1).await?;
    assert_faultless(&callee).await
}

#[tokio::test]
async fn a_refusal_is_a_sentence_with_its_status_and_warning() -> Result<()> {
    let _turn = turn().await;
    let demo = Demo::start(1)?;
    let console = Console::signed_in(demo.http, "trainee").await?;
    assert_eq!(console.texts("[aria-label^='Force call']").await?.len(), 0);

    console.click("Call unit1").await?;
    console.sees(".notice", "SIP 403 · warning 107").await?;
    let notice = console.texts(".notice").await?.concat();
    assert!(notice.contains("private calls."), "{notice}");
    console.sees(".activity", "SIP 403 · warning 107").await?;
    console.sees_count(".call, .tile", 0).await
}

#[tokio::test]
async fn the_camera_can_be_sent_from_the_start_with_and_without_transmission_control() -> Result<()>
{
    let _turn = turn().await;
    let demo = Demo::start(1)?;
    let caller = Console::signed_in(demo.http, "supervisor").await?;
    let callee = Console::signed_in(demo.http, "dispatcher").await?;
    for option in ["Send my camera at once", "Transmission control"] {
        caller.click(option).await?;
        caller.click("Call dispatcher").await?;
        callee.click("Answer").await?;
        callee.plays("supervisor").await?;
        let uncontrolled =
            callee.texts(".call").await?.concat().contains("No transmission control");
        assert_eq!(uncontrolled, option == "Transmission control");
        caller.click("Hang up").await?;
        caller.sees_count(".call, .on-air", 0).await?;
        callee.sees_count(".call", 0).await?;
    }
    assert_faultless(&caller).await
}
