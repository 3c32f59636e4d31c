//! The forms of a private call, between units and scripted phones.

use anyhow::Result;
use sightline_e2e::{
    Demo, Media, Process,
    sip::{Phone, bodies::id},
};

use super::{
    schemas::validate,
    site::{in_service, site},
    steered_unit, unit,
};

fn waiting(demo: &Demo, name: &str, flags: &[&str]) -> Result<Process> {
    let mut unit = steered_unit(demo.sip, name, flags)?;
    unit.line_after("in service")?;
    Ok(unit)
}

/// Reads until a datagram has this mark. One with any other may only have `before`.
fn await_dscp(media: &Media, before: u8, wanted: u8) -> Result<()> {
    for _ in 0..10_000 {
        match media.next_dscp()? {
            dscp if dscp == wanted => return Ok(()),
            dscp => assert_eq!(dscp, before),
        }
    }
    anyhow::bail!("the mark stayed {before}")
}

#[test]
fn the_mark_of_a_calls_packets_follows_its_emergency() -> Result<()> {
    let demo = Demo::start(0)?;
    let mut phone = Phone::switch_on(demo.sip, "phone1")?;
    let flags = ["--alias", "duty-officer", "--call", "phone1", "--no-transmission-control"];
    let mut caller = steered_unit(demo.sip, "phone2", &flags)?;
    assert_eq!(phone.pick_up()?.value("functional-alias-URI")?, id("duty-officer"));
    assert_eq!(phone.media.next_dscp()?, 34);
    for (command, indicator, before, after) in
        [("upgrade", "true", 34, 46), ("cancel phone1", "false", 46, 34)]
    {
        caller.tell(command)?;
        assert_eq!(phone.pick_up()?.value("emergency-ind")?, indicator);
        await_dscp(&phone.media, before, after)?;
    }
    validate(&phone.agent.history).map(drop)
}

#[test]
fn a_private_emergency_outlasts_its_call_and_a_killed_service_until_it_is_cancelled() -> Result<()>
{
    let site = site("")?;
    let (mut service, server) = site.serve()?;
    let mut ben = in_service(server, "ben", &["--receive-only"])?;
    let mut ann = in_service(server, "ann", &["--call", "ben", "--priority", "emergency"])?;
    ben.next_line(&format!("user {0}: emergency from {0}", id("ann")))?;
    ben.line_after(": receiving ")?;
    ben.tell("hang-up")?;
    assert!(ann.wait()?.success());
    site.await_outstanding(2)?;
    service.signal("KILL")?;
    service.wait()?;
    drop(ben);

    site.run("users rights ben --revoke allow-cancel-private-emergency-call")?;
    let (_service, server) = site.serve()?;
    let mut ben = in_service(server, "ben", &["--receive-only"])?;
    let mut ann = in_service(server, "ann", &["--receive-only"])?;
    for party in [&mut ann, &mut ben] {
        party.line_after(&format!("emergency from {}", id("ann")))?;
        party.line_after(&format!("alert from {}", id("ann")))?;
    }
    ben.tell("cancel ann")?;
    assert!(ben.line_after("cancel refused with ")?.starts_with("403"));
    ann.tell("cancel ben")?;
    ben.line_after(&format!("emergency from {} is over", id("ann")))?;
    site.await_outstanding(1)?;
    ann.tell("cancel-alert ben")?;
    site.await_outstanding(0)
}

#[test]
fn a_call_to_an_alias_follows_its_holder() -> Result<()> {
    let demo = Demo::start(0)?;
    let call = || {
        unit(
            demo.sip,
            "phone3",
            &["--receive-only", "--call-alias", "duty-officer", "--hang-up-after", "0"],
        )
    };
    assert!(call()?.line_after("refused: ")?.contains("145"));
    let mut first = waiting(&demo, "phone1", &["--receive-only", "--alias", "duty-officer"])?;
    assert_eq!(first.next_line("aliases: ")?, id("duty-officer"));
    call()?.line_after(&format!("with {}: connected", id("phone1")))?;

    let mut second = waiting(&demo, "phone2", &["--receive-only", "--alias", "duty-officer"])?;
    second.next_line("refused, but can be taken over")?;
    second.tell("take-over duty-officer")?;
    assert_eq!(first.next_line("aliases: ")?, "none");
    let _caller = call()?;
    assert_eq!(second.next_line("to the alias ")?, id("duty-officer"));
    Ok(())
}

#[test]
fn in_a_pull_or_a_push_only_one_side_sends() -> Result<()> {
    let demo = Demo::start(0)?;
    for (flag, form) in [("--pull", "video pull"), ("--push", "video push")] {
        let mut callee = waiting(&demo, "phone1", &[])?;
        let mut caller = steered_unit(demo.sip, "phone2", &["--call", "phone1", flag])?;
        callee.line_after(form)?;
        let watcher = if flag == "--pull" { &mut caller } else { &mut callee };
        watcher.line_after(": receiving ")?;
        watcher.tell("transmit")?;
        assert_eq!(watcher.line_after("not done: ")?, "This call's video goes only the other way.");
        assert!(!watcher.log().contains(": transmitting"));
    }
    Ok(())
}

#[test]
fn the_first_to_answer_gets_the_call() -> Result<()> {
    let demo = Demo::start(0)?;
    let mut slow = waiting(&demo, "phone1", &["--receive-only", "--pick-up-after", "600"])?;
    let _quick = waiting(&demo, "phone2", &["--receive-only", "--pick-up-after", "0"])?;
    let mut caller =
        unit(demo.sip, "phone3", &["--receive-only", "--call", "phone1", "--also", "phone2"])?;
    caller.line_after(&format!("with {}: connected", id("phone2")))?;
    slow.line_after(": ended")?;
    assert!(!slow.log().contains("connected"));
    Ok(())
}

#[test]
fn calls_go_only_to_the_designated_device() -> Result<()> {
    let demo = Demo::start(0)?;
    let mut car = waiting(&demo, "phone1", &["--receive-only", "--designate"])?;
    let mut helmet = waiting(&demo, "phone1", &["--receive-only"])?;
    let call = || {
        unit(demo.sip, "phone2", &["--receive-only", "--call", "phone1", "--hang-up-after", "0"])?
            .wait()
    };
    helmet.next_line("devices: 2, and calls go to another")?;
    assert!(call()?.success());
    helmet.tell("designate")?;
    car.next_line("devices: 2, and calls go to another")?;
    assert!(call()?.success());
    for device in [&mut car, &mut helmet] {
        device.line_after(": ended")?;
        assert_eq!(device.log().matches(": connected").count(), 1);
    }
    Ok(())
}

#[test]
fn a_pre_established_session_carries_the_video_of_one_call_after_another() -> Result<()> {
    let (demo, folder) = (Demo::start(2)?, tempfile::tempdir()?);
    let save = folder.path().to_string_lossy();
    let mut caller = waiting(&demo, "phone1", &["--pre-established", "--save", &save])?;
    caller.next_line("pre-established session: ready")?;
    for calls in 1..=2 {
        // A call that comes before the last one's REFER is answered goes by INVITE.
        sightline_e2e::wait::blocking("the last call to be gone", || {
            Ok((demo.metric("sightline_sip_dialogs")? == 1.0).then_some(()))
        })?;
        caller.tell("private unit2")?;
        caller.next_line(": by REFER")?;
        sightline_e2e::wait::blocking("video to be saved", || {
            let clips = std::fs::read_dir(folder.path())?.flatten().filter(|it| {
                it.path().extension().is_some_and(|it| it == "h264")
                    && it.metadata().is_ok_and(|it| it.len() > 5000)
            });
            Ok((clips.count() == calls).then_some(()))
        })?;
        caller.tell("hang-up")?;
        caller.next_line(": ended here")?;
    }
    caller.tell("release")?;
    caller.next_line("pre-established session: released")?;
    Ok(())
}
