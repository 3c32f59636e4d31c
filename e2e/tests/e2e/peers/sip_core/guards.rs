//! What the core tells the server, which believes all that comes from it.

use std::net::UdpSocket;

use anyhow::Result;
use md5::{Digest, Md5};
use sightline_e2e::{Site, wait::PATIENCE};

use super::Core;

fn receive(socket: &UdpSocket) -> Result<String> {
    let mut datagram = [0; 4096];
    socket.set_read_timeout(Some(PATIENCE))?;
    let length = socket.recv(&mut datagram)?;
    Ok(String::from_utf8_lossy(&datagram[..length]).into())
}

#[test]
fn the_core_asserts_only_the_user_whose_password_it_has_checked() -> Result<()> {
    let (site, server) = (Site::new()?, UdpSocket::bind("127.0.0.1:0")?);
    let core = Core::start(&site, server.local_addr()?, &["ann", "boss"])?;
    let (client, mut serial) = (UdpSocket::bind("127.0.0.1:0")?, 0);
    let mut send = |role: &str, from: &str, more: &str| {
        serial += 1;
        let message = format!(
            "MESSAGE sip:{role}@demo.example SIP/2.0\r\n\
             Via: SIP/2.0/UDP {};branch=z9hG4bK{serial}\r\nMax-Forwards: 70\r\n\
             Route: <sip:orig@{};lr>\r\nFrom: <sip:{from}@demo.example>;tag=1\r\n\
             To: <sip:{role}@demo.example>\r\nCall-ID: {serial}\r\nCSeq: 1 MESSAGE\r\n\
             P-Asserted-Identity: <sip:boss@demo.example>\r\n{more}Content-Length: 0\r\n\r\n",
            client.local_addr()?,
            core.address,
        );
        client.send_to(message.as_bytes(), core.address)
    };
    send("mcvideo", "ann", "")?;
    let challenge = receive(&client)?;
    assert!(challenge.starts_with("SIP/2.0 407"), "{challenge}");
    let nonce = challenge.split("nonce=\"").nth(1).and_then(|it| it.split('"').next()).unwrap();
    let as_ann = |role: &str, password: &str| {
        let (md5, uri) =
            (|it: String| hex::encode(Md5::digest(it)), format!("sip:{role}@demo.example"));
        let (secret, request) =
            (md5(format!("ann:demo.example:{password}")), md5(format!("MESSAGE:{uri}")));
        let response = md5(format!("{secret}:{nonce}:00000001:c:auth:{request}"));
        format!(
            "Proxy-Authorization: Digest username=\"ann\", realm=\"demo.example\", nonce=\"{nonce}\", \
             uri=\"{uri}\", response=\"{response}\", qop=auth, nc=00000001, cnonce=\"c\"\r\n"
        )
    };
    for (role, from, password) in [
        ("mcvideo", "ann", "wrong"),
        ("mcvideo", "boss", Site::PASSWORD),
        ("mcvideo-controlling", "ann", Site::PASSWORD),
    ] {
        send(role, from, &as_ann(role, password))?;
        assert!(receive(&client)?.starts_with("SIP/2.0 403"), "{role} {from} {password}");
    }
    send("mcvideo", "ann", &as_ann("mcvideo", Site::PASSWORD))?;
    let passed = receive(&server)?;
    assert!(passed.contains("P-Asserted-Identity: <sip:ann@demo.example>"), "{passed}");
    assert!(!passed.contains("boss") && !passed.contains("Authorization"), "{passed}");
    Ok(())
}

#[test]
fn a_client_whose_connection_is_gone_counts_as_away() -> Result<()> {
    let (site, server) = (Site::new()?, UdpSocket::bind("127.0.0.1:0")?);
    let core = Core::start(&site, server.local_addr()?, &["ann"])?;
    let deaf = tokio::net::TcpSocket::new_v4()?;
    deaf.bind("127.0.0.1:0".parse()?)?;
    let message = format!(
        "NOTIFY sip:ann@{};transport=tcp SIP/2.0\r\nVia: SIP/2.0/UDP {};branch=z9hG4bK1\r\n\
         Max-Forwards: 70\r\nFrom: <sip:mcvideo@demo.example>;tag=1\r\n\
         To: <sip:ann@demo.example>;tag=2\r\nCall-ID: 1\r\nCSeq: 1 NOTIFY\r\nContent-Length: 0\r\n\r\n",
        deaf.local_addr()?,
        server.local_addr()?,
    );
    server.send_to(message.as_bytes(), core.address)?;
    let response = receive(&server)?;
    assert!(response.starts_with("SIP/2.0 480"), "{response}");
    Ok(())
}
