//! Encrypted and signed XML, as a capture beside a unit shows it.

use std::{
    net::{SocketAddr, UdpSocket},
    sync::mpsc,
    thread,
    time::Duration,
};

use anyhow::Result;
use sightline_e2e::{Demo, sip::bodies::id};

use super::unit;

/// Forwards one client's datagrams to `server` and back, and hands over a copy of each.
fn tap(server: SocketAddr) -> Result<(SocketAddr, mpsc::Receiver<String>)> {
    let (socket, (sender, copies)) = (UdpSocket::bind("127.0.0.1:0")?, mpsc::channel());
    socket.set_read_timeout(Some(Duration::from_secs(60)))?;
    let address = socket.local_addr()?;
    thread::spawn(move || -> Result<()> {
        let (mut buffer, mut client) = (vec![0; 65_535], address);
        loop {
            let (length, from) = socket.recv_from(&mut buffer)?;
            client = if from == server { client } else { from };
            sender.send(String::from_utf8_lossy(&buffer[..length]).into_owned())?;
            socket.send_to(&buffer[..length], if from == server { client } else { server })?;
        }
    });
    Ok((address, copies))
}

#[test]
fn the_demo_protects_the_xml_of_units_with_keys_and_leaves_the_others_plain() -> Result<()> {
    let demo = Demo::start(0)?;
    let (kms, tokens) =
        (format!("http://{}", demo.http), format!("http://{}/idms/token", demo.http));
    let common = ["--receive-only", "--affiliate", "drill", "--kms", &kms, "--token-url", &tokens];
    // This one has to be asked by the server, and the next has no keys.
    let mut listeners =
        [unit(demo.sip, "phone2", &common)?, unit(demo.sip, "phone3", &common[..3])?];
    let (address, copies) = tap(demo.sip)?;
    let call =
        ["--protect-xml", "--group", "drill", "--priority", "emergency", "--location", "50,10"];
    let mut caller = unit(address, "phone1", &[&common[..], &call].concat())?;
    for party in listeners.iter_mut().chain([&mut caller]) {
        party.line_after(&format!("alert from {}", id("phone1")))?;
    }

    let messages: Vec<String> = copies.try_iter().filter(|it| it.contains("+xml\r\n")).collect();
    for start in ["PUBLISH", "SUBSCRIBE", "NOTIFY", "INVITE"] {
        assert!(messages.iter().any(|it| it.starts_with(start) && it.contains("<?xml")), "{start}");
    }
    for message in messages.iter().filter(|it| it.contains("<?xml")) {
        let xml: String = message.lines().filter(|it| it.starts_with('<')).collect();
        let secrets =
            ["demo.example", "urn:uuid", "<mcvideoString>", "<mcvideoBoolean>", "<threebytes>"];
        assert!(secrets.iter().all(|it| !xml.contains(it)), "{message}");
        assert!(xml.contains("<SignatureValue>"), "{message}");
    }
    Ok(())
}
