//! SIPp calls by REFER over a pre-established session.

use std::{net::UdpSocket, sync::mpsc};

use anyhow::Result;
use sightline_e2e::{
    Demo,
    sip::bodies::{self, Body, id},
    sipp::{Scenario, Sipp},
    wait::{self, PATIENCE},
};

use super::steered_unit;

const FIELDS: &str = "Refer-To: <cid:list@sipp>\nContent-ID: <list@sipp>\nSupported: norefersub\n";

fn session(sipp: &Sipp) -> Scenario {
    Scenario::default()
        .sign_on()
        .challenged("INVITE", &id("mcvideo-pre-established"), "", &sipp.description("mc_queueing"))
        .response(200, &["isfocus", "norefersub", "udp MCVideo"])
        .within("ACK", &Body::NONE)
}

/// A list with one entry for each callee. `more` is further URI headers, each ending in `&amp;`.
fn list(callees: &[&str], more: &str, content: &Body) -> Body {
    let escape = |text: &str| {
        text.replace('\n', "\r\n").bytes().map(|it| format!("%{it:02X}")).collect::<String>()
    };
    let headers =
        format!("{more}Content-Type={}&amp;body={}", escape(content.kind), escape(&content.text));
    let entries: String =
        callees.iter().map(|it| format!(r#"<entry uri="{}?{headers}"/>"#, id(it))).collect();
    let text = format!(
        r#"<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list>{entries}</list></resource-lists>"#
    );
    Body { kind: "application/resource-lists+xml", text }
}

fn private() -> Body {
    bodies::info("<session-type>private</session-type>")
}

fn refer(scenario: Scenario, list: &Body) -> Scenario {
    scenario.within_with("REFER", &format!("{FIELDS}Refer-Sub: false\n"), list)
}

/// Stands in for the media plane that SIPp lacks: acknowledges each Connect and Disconnect, and
/// gives its subtype and text.
fn acknowledge(socket: UdpSocket) -> mpsc::Receiver<(u8, String)> {
    let (sender, messages) = mpsc::channel();
    std::thread::spawn(move || {
        let mut buffer = [0; 1500];
        socket.set_read_timeout(Some(PATIENCE))?;
        loop {
            let (length, from) = socket.recv_from(&mut buffer)?;
            if buffer[1] == 204 && &buffer[8..12] == b"MCPC" {
                socket.send_to(b"\x82\xcc\x00\x03\0\0\0\0MCPC\x06\x02\0\0", from)?;
                let text = String::from_utf8_lossy(&buffer[12..length]).into_owned();
                if sender.send((buffer[0] & 0x0F, text)).is_err() {
                    return anyhow::Ok(());
                }
            }
        }
    });
    messages
}

#[test]
fn sipp_calls_twice_by_refer_and_takes_a_reinvite_inside_the_session() -> Result<()> {
    let demo = Demo::start(0)?;
    let mut callee =
        steered_unit(demo.sip, "phone2", &["--answer", "manual", "--pick-up-after", "600"])?;
    callee.line_after("in service")?;
    let sipp = Sipp::new(demo.sip, "supervisor", false)?;
    let messages = acknowledge(sipp.sink.try_clone()?);
    let uncontrolled = bodies::multipart(&[private(), bodies::sdp("127.0.0.1", "9", "9", "")]);
    let mut scenario = session(&sipp);
    for (content, emergency) in [(private(), true), (uncontrolled, false)] {
        scenario = refer(scenario, &list(&["phone2"], "Priv-Answer-Mode=Auto&amp;", &content))
            .response(200, &["Refer-Sub: false"])
            .request("INVITE", &[&format!("emergency-ind[^/]*{emergency}"), "udp MCVideo"])
            .reply("200 OK", &sipp.description("mc_queueing"))
            .request("ACK", &[])
            .within_with(
                "REFER",
                "Refer-To: <cid:list@sipp;method=BYE>\nRefer-Sub: false\n",
                &Body::NONE,
            )
            .response(200, &[]);
    }
    let caller =
        sipp.start(scenario.within("BYE", &Body::NONE).response(200, &[]), &["-m", "1"])?;
    // The first call's end may reach the callee after the second's start.
    for (number, command) in [(1, "upgrade"), (2, "cancel supervisor")] {
        let call = format!("call {number} with {}", bodies::id("supervisor"));
        callee.line_after(&format!("{call}: connected (forced)"))?;
        let (subtype, text) = messages.recv_timeout(PATIENCE)?;
        assert!(subtype == 0 && text.contains("cid:list@sipp"), "{text}");
        callee.line_after(&format!("{call}: transmitting"))?;
        callee.tell(command)?;
        callee.line_after(&format!("{call}: ended by the other side"))?;
    }
    sipp.finish(caller)?;
    wait::blocking("the session to be gone", || {
        Ok((demo.metric("sightline_sip_dialogs")? == 0.0).then_some(()))
    })
}

#[test]
fn sipps_refer_is_refused_as_its_invite_would_be_and_the_session_stays() -> Result<()> {
    let demo = Demo::start(1)?;
    let sipp = Sipp::new(demo.sip, "phone1", true)?;
    let mut scenario = session(&sipp);
    for (body, warning) in [
        (Body::NONE, "145 unable to determine called party"),
        (list(&["unit1", "phone2"], "", &private()), "145 unable"),
        (list(&["unit1"], "", &bodies::info("")), "145 unable"),
        (list(&["unit1"], "Priv-Answer-Mode=Auto&amp;", &private()), "143 not authorised to force"),
    ] {
        scenario = refer(scenario, &body).response(403, &[warning]);
    }
    scenario = scenario
        .within_with("REFER", FIELDS, &list(&["unit1"], "", &private()))
        .response(421, &["Require: norefersub"]);
    let messages = acknowledge(sipp.sink.try_clone()?);
    let offline = refer(scenario, &list(&["phone3"], "", &private())).response(200, &[]);
    sipp.play(offline.within("BYE", &Body::NONE).response(200, &[]))?;
    let (subtype, text) = messages.recv_timeout(PATIENCE)?;
    assert!(subtype == 1 && text.contains("146 T-PF unable"), "{text}");

    let sipp = Sipp::new(demo.sip, "trainee", false)?;
    sipp.play(
        refer(session(&sipp), &list(&["unit1"], "", &private()))
            .response(403, &["107 user not authorised"]),
    )
}
