//! SIPp as caller and as callee.

use anyhow::Result;
use sightline_e2e::{
    Demo,
    sip::bodies::{Body, private_call},
    sipp::{Scenario, Sipp},
    wait,
};

use super::unit;

fn calls_a_unit(demo: &Demo, tcp: bool) -> Result<()> {
    let sipp = Sipp::new(demo.sip, "phone1", tcp)?;
    let offer = |params: &str| sipp.description(params);
    let answer = [
        "isfocus",
        "Require: timer",
        "refresher=uac",
        "a=rtpmap:104 AMR-WB",
        "a=rtpmap:105 H264",
        "mc_granted;mc_implicit_request",
    ];
    sipp.play(
        Scenario::default()
            .sign_on()
            .invite(
                "Answer-Mode: Auto\nSupported: timer\nSession-Expires: 1800\n",
                &private_call(offer("mc_implicit_request;mc_granted"), "unit2"),
            )
            .response(200, &answer)
            .within("ACK", &Body::NONE)
            .within("INVITE", &offer("mc_queueing"))
            .response(200, &["mc_queueing"])
            .within("ACK", &Body::NONE)
            .within("BYE", &Body::NONE)
            .response(200, &[]),
    )?;
    wait::blocking("the call to be gone", || {
        Ok((demo.metric("sightline_sip_dialogs")? == 0.0).then_some(()))
    })
}

fn takes_a_forced_call(tcp: bool) -> Result<()> {
    let demo = Demo::start(0)?;
    let sipp = Sipp::new(demo.sip, "phone1", tcp)?;
    sipp.play(Scenario::default().sign_on())?;
    let invite = [
        "Priv-Answer-Mode: Auto",
        "isfocus",
        "Accept-Contact: ..?;.g.3gpp.mcvideo;require;explicit",
        "mcvideoURI.sip:supervisor@demo.example",
        "udp MCVideo",
    ];
    let callee = sipp.listen(
        Scenario::default()
            .request("INVITE", &invite)
            .reply("200 OK", &sipp.description("mc_queueing"))
            .request("ACK", &[])
            .request("BYE", &[])
            .reply("200 OK", &Body::NONE),
    )?;
    let mut caller = unit(
        demo.sip,
        "supervisor",
        &["--call", "phone1", "--mode", "forced", "--hang-up-after", "0"],
    )?;
    assert!(caller.wait()?.success() && caller.log().contains("connected (forced)"));
    sipp.finish(callee)
}

#[test]
fn sipp_calls_a_unit_over_udp() -> Result<()> {
    calls_a_unit(&Demo::start(2)?, false)
}

#[test]
fn sipp_calls_a_unit_over_tcp() -> Result<()> {
    calls_a_unit(&Demo::start(2)?, true)
}

#[test]
fn sipp_calls_a_unit_over_ipv6() -> Result<()> {
    if std::net::UdpSocket::bind("[::1]:0").is_err() {
        eprintln!("skipped: this machine has no IPv6 loopback");
        return Ok(());
    }
    let demo = Demo::start_with(&["--sip", "[::1]:0", "--units", "2"])?;
    calls_a_unit(&demo, false)?;
    calls_a_unit(&demo, true)
}

#[test]
fn sipp_takes_a_forced_call_over_udp() -> Result<()> {
    takes_a_forced_call(false)
}

#[test]
fn sipp_takes_a_forced_call_over_tcp() -> Result<()> {
    takes_a_forced_call(true)
}

#[test]
fn sipp_cancels_a_ringing_call() -> Result<()> {
    let demo = Demo::start(0)?;
    let mut callee = unit(demo.sip, "phone2", &["--tcp", "--pick-up-after", "600"])?;
    callee.line_after("in service")?;
    let sipp = Sipp::new(demo.sip, "phone1", false)?;
    let body = private_call(sipp.description("mc_queueing"), "phone2");
    let ringing =
        Scenario::default().sign_on().invite("Answer-Mode: Manual\n", &body).response(180, &[]);
    sipp.play(ringing.cancel().response(200, &["CANCEL"]).response(487, &[]).ack_refusal())?;
    assert_eq!(callee.line_after("ended")?, "unanswered");
    Ok(())
}

#[test]
fn sipp_is_refused_with_the_standards_status_and_warning() -> Result<()> {
    let demo = Demo::start(1)?;
    for (user, signed_on, fields, callee, status, warning) in [
        ("phone1", false, "", "unit1", 404, "141 user unknown to the participating function"),
        ("trainee", true, "", "unit1", 403, "107 user not authorised to make private calls"),
        (
            "phone1",
            true,
            "Priv-Answer-Mode: Auto\n",
            "unit1",
            403,
            "143 not authorised to force auto answer",
        ),
        ("phone1", true, "", "phone3", 480, "146 T-PF unable to determine the service settings"),
    ] {
        let sipp = Sipp::new(demo.sip, user, false)?;
        let start = if signed_on { Scenario::default().sign_on() } else { Scenario::default() };
        let body = private_call(sipp.description("mc_queueing"), callee);
        sipp.play(
            start
                .invite(fields, &body)
                .response(status, &[&format!("Warning: 399 demo.example .{warning}")])
                .ack_refusal(),
        )?;
    }
    Ok(())
}
