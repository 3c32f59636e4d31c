//! `init`, `serve` and `unit` as an operator runs them, and bad input on the real sockets.

use std::{
    fs,
    io::{Read, Write},
    net::{SocketAddr, TcpStream, UdpSocket},
    process::Command,
};

use anyhow::{Result, ensure};
use sightline_e2e::{
    Demo, Process, binary,
    sip::{
        Dialog, Phone,
        bodies::{self, Body, private_call},
    },
    wait,
};

use super::unit;

fn sightline(arguments: &[&str]) -> Result<String> {
    let output = Command::new(binary()?).args(arguments).output()?;
    ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    Ok(String::from_utf8(output.stdout)?)
}

#[test]
fn users_added_to_a_running_service_can_call_and_the_audit_log_outlives_it() -> Result<()> {
    let folder = tempfile::tempdir()?;
    sightline(&["init", &folder.path().to_string_lossy()])?;
    let path = folder.path().join("sightline.toml");
    let text = fs::read_to_string(&path)?;
    fs::write(
        &path,
        [":8080", ":5060", ":8189"]
            .iter()
            .fold(text.clone(), |text, port| text.replace(port, ":0")),
    )?;
    let config = path.to_string_lossy();
    let domain =
        text.split("\ndomain = \"").nth(1).and_then(|it| it.split('"').next()).unwrap_or_default();
    let mut service = Process::spawn(Command::new(binary()?).args(["serve", "--config", &config]))?;
    let server = service.line_after("SIP: ")?;

    let start = |name: &str, role: &str, flags: &[&str]| -> Result<Process> {
        let added = sightline(&["users", "add", name, "--role", role, "--config", &config])?;
        let password = added.split_whitespace().last().unwrap_or_default();
        let arguments = [
            "unit",
            "--id",
            &format!("{name}@{domain}"),
            "--password",
            password,
            "--server",
            &server,
        ];
        // The service sees a new user within a second, and refuses the password until then.
        wait::blocking("the new user to register", || {
            let mut unit = Process::spawn(Command::new(binary()?).args(arguments).args(flags))?;
            std::thread::sleep(std::time::Duration::from_millis(250));
            Ok(unit.line_after("in service").is_ok().then_some(unit))
        })
    };
    let mut engine = start("engine7", "unit", &["--answer", "manual", "--pick-up-after", "600"])?;
    let mut chief = start("chief", "supervisor", &["--call", "engine7", "--mode", "forced"])?;
    assert_eq!(chief.line_after("receiving ")?, format!("sip:engine7@{domain}"));
    assert!(!engine.log().contains("ringing"));

    service.signal("TERM")?;
    assert_eq!(engine.line_after("ended ")?, "by the server: shutdown");
    assert!(service.wait()?.success());
    let audit = sightline(&["audit", "--config", &config])?;
    assert!(
        audit
            .lines()
            .any(|it| it.contains("forced-call") && it.contains("chief") && it.contains("engine7")),
        "{audit}"
    );
    Ok(())
}

#[test]
fn a_unit_says_why_it_cannot_work() -> Result<()> {
    let demo = Demo::start(1)?;
    for (name, flags, message) in [
        (
            "phone1",
            &["--password", "wrong"][..],
            "cannot register: 403 Forbidden (wrong user name or password)",
        ),
        (
            "phone1",
            &["--call", "unit1", "--mode", "forced"],
            "403 Forbidden (143 not authorised to force auto answer)",
        ),
        ("phone1", &["--file", "missing.h264"], "missing.h264"),
    ] {
        let mut process = unit(demo.sip, name, flags)?;
        assert!(!process.wait()?.success() && process.log().contains(message), "{message}");
    }
    Ok(())
}

#[test]
fn the_demo_refuses_an_outside_address_unless_told() -> Result<()> {
    let mut demo =
        Process::spawn(Command::new(binary()?).args(["demo", "--sip", "192.0.2.1:5060"]))?;
    assert!(!demo.wait()?.success() && demo.log().contains("--allow-remote"));
    Ok(())
}

#[test]
fn bad_input_on_each_port_is_refused_or_counted_and_the_call_goes_on() -> Result<()> {
    let demo = Demo::start(2)?;
    let mut phone = Phone::switch_on(demo.sip, "phone1")?;
    let media = UdpSocket::bind("127.0.0.1:0")?;
    let port = media.local_addr()?.port().to_string();
    let offer = bodies::sdp(
        "127.0.0.1",
        &port,
        &port,
        &format!("a=rtcp:{port}\nm=application {port} udp MCVideo\n"),
    );
    let answer = phone.invite("", &private_call(offer, "unit2"))?;

    for kind in ["audio", "video", "application"] {
        media.send_to(b"not a packet", SocketAddr::from(([127, 0, 0, 1], answer.port(kind)?)))?;
    }
    phone.agent.send_bytes(b"\x00\xff not SIP\r\n\r\n")?;
    let entities = Body {
        text: "<!DOCTYPE a [<!ENTITY b SYSTEM \"note.txt\">]><mcvideoinfo>&b;</mcvideoinfo>".into(),
        ..bodies::info("")
    };
    assert_eq!(phone.invite("", &entities)?.status(), Some(400));
    let mut stream = TcpStream::connect(demo.sip)?;
    stream.write_all(b"INVITE sip:a@b SIP/2.0\r\nContent-Length: 99999999\r\n\r\n")?;
    let mut reply = String::new();
    stream.read_to_string(&mut reply)?;
    assert!(reply.starts_with("SIP/2.0 513"), "{reply}");

    for (series, count) in [
        ("sip_malformed_total", 1.0),
        ("control_dropped_total", 1.0),
        ("media_packets_dropped_total{cause=\"malformed\"}", 2.0),
    ] {
        wait::blocking(series, || {
            Ok((demo.metric(&format!("sightline_{series}"))? == count).then_some(()))
        })?;
    }
    assert_eq!(
        phone.agent.ask(&Dialog::of_answer(&answer), "BYE", "", &Body::NONE)?.status(),
        Some(200)
    );
    Ok(())
}
