//! An INVITE as real SIP stacks spell it gives the same call as the plain one.

use std::{
    io::{Read, Write},
    net::{SocketAddr, TcpStream, UdpSocket},
};

use anyhow::Result;
use sightline_e2e::{
    Process, Site,
    sip::{
        Message, Phone,
        bodies::{Body, id},
    },
    wait::PATIENCE,
};

const HEAD: &str = r#"INVITE sip:mcvideo@demo.example SIP/2.0
Via: SIP/2.0/UDP 127.0.0.1:9;branch=z9hG4bK-NUMBER;rport
From: <sip:ann.b@demo.example>;tag=1
To: <sip:mcvideo@demo.example>
Call-ID: odd-NUMBER
CSeq: 1 INVITE
Contact: <sip:ann.b@127.0.0.1:9>
P-Asserted-Identity: <sip:ann.b@demo.example>
Accept-Contact: *;+g.3gpp.mcvideo;require;explicit
Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcvideo";require;explicit
Supported: timer
Session-Expires: 1800
Answer-Mode: Manual
Content-Type: multipart/mixed;boundary=next
Content-Length: LENGTH

"#;
const SDP: &str = "--next
Content-Type: application/sdp

v=0
o=- 1 1 IN IP4 127.0.0.1
s=-
c=IN IP4 127.0.0.1
t=0 0
m=audio 9 RTP/AVP 104
a=rtpmap:104 AMR-WB/16000
m=video 9 RTP/AVP 105
a=rtpmap:105 H264/90000

";
const XML: &str = r#"--next
Content-Type: application/vnd.3gpp.mcvideo-info+xml

<mcvideoinfo xmlns="urn:3gpp:ns:mcvideoInfo:1.0"><mcvideo-Params><session-type>prearranged</session-type><mcvideo-request-uri type="Normal"><mcvideoURI>sip:crew@demo.example</mcvideoURI></mcvideo-request-uri><broadcast-ind>true</broadcast-ind></mcvideo-Params></mcvideoinfo>
"#;
const PRIVATE: [(&str, &str); 2] = [
    ("prearranged", "private"),
    (
        "--next--",
        "--next\nContent-Type: application/resource-lists+xml\n\n<resource-lists xmlns=\"urn:ietf:params:xml:ns:resource-lists\"><list><entry uri=\"sip:ben@demo.example\"/></list></resource-lists>\n--next--",
    ),
];

/// Each pair replaces every occurrence of a text, which must be there.
type Spelling<'a> = &'a [(&'a str, &'a str)];

fn invite(number: usize, spelling: Spelling) -> Vec<u8> {
    let mut text = format!("{HEAD}{SDP}{XML}--next--\n").replace("NUMBER", &number.to_string());
    for (old, new) in spelling {
        assert!(text.contains(old), "{old}");
        text = text.replace(old, new);
    }
    let text = text.replace('\n', "\r\n");
    let length = text.split_once("\r\n\r\n").map_or(0, |it| it.1.len());
    // A stand-in for a byte that is not UTF-8.
    text.replace("LENGTH", &length.to_string())
        .bytes()
        .map(|it| if it == 1 { 0xFE } else { it })
        .collect()
}

struct Rig {
    server: SocketAddr,
    callee: Phone,
    _rest: (Process, Phone, Site),
}

impl Rig {
    /// Loopback is a trusted peer, so that the text of an INVITE needs no digest.
    fn new() -> Result<Self> {
        let site = Site::new()?;
        site.configure("trusted_peers = []", r#"trusted_peers = ["127.0.0.1"]"#)?;
        ["ann.b", "ben"].iter().try_for_each(|name| site.add_user(name, "unit"))?;
        site.run("groups add crew")?;
        site.run("groups member crew ann.b ben --affiliated")?;
        let (service, server) = site.serve()?;
        let [caller, callee] =
            ["ann.b", "ben"].map(|name| Phone::switch_on_with(server, name, Site::PASSWORD));
        Ok(Self { server, callee: callee?, _rest: (service, caller?, site) })
    }

    fn send(&self, bytes: &[u8]) -> Result<UdpSocket> {
        let socket = UdpSocket::bind("127.0.0.1:0")?;
        socket.set_read_timeout(Some(PATIENCE))?;
        socket.send_to(bytes, self.server)?;
        Ok(socket)
    }

    /// The callee is busy.
    fn refuse(&mut self) -> Result<Message> {
        let invite = self.callee.agent.expect("INVITE")?;
        self.callee.agent.reply(&invite, "486 Busy Here", "", &Body::NONE)?;
        assert_eq!(invite.value("mcvideo-calling-user-id")?, id("ann.b"));
        Ok(invite)
    }
}

fn final_response(socket: &UdpSocket) -> Result<String> {
    let mut buffer = [0; 8192];
    loop {
        let length = socket.recv(&mut buffer)?;
        if !buffer.starts_with(b"SIP/2.0 1") {
            return Ok(String::from_utf8_lossy(&buffer[..length]).into_owned());
        }
    }
}

#[test]
fn every_spelling_starts_the_same_broadcast() -> Result<()> {
    let icsi = "urn%3Aurn-7%3A3gpp-service.ims.icsi.mcvideo";
    let (swapped, listed) =
        (format!("{XML}{SDP}"), format!("urn%3aurn-7%3a3gpp-service.ims.icsi.mcptt,{icsi}"));
    let spellings: &[Spelling] = &[
        &[],
        &[
            ("Via:", "v:"),
            ("From:", "f:"),
            ("To:", "t:"),
            ("Call-ID:", "i:"),
            ("Accept-Contact:", "a:"),
            ("Contact:", "m:"),
            ("Supported:", "k:"),
            ("Session-Expires:", "x:"),
            ("Content-Type: multi", "c: multi"),
            ("Content-Length:", "l:"),
        ],
        &[
            ("Via", "VIA"),
            ("CSeq", "cseq"),
            ("Accept-Contact", "ACCEPT-contact"),
            ("Content-Type", "content-type"),
            ("multipart/mixed;boundary", "Multipart/Mixed;Boundary"),
            ("application/sdp", "Application/SDP"),
            (";tag", ";TAG"),
            ("AMR-WB", "amr-wb"),
            ("H264", "h264"),
        ],
        &[
            (";branch", "\n ;branch"),
            ("CSeq: 1 ", "CSeq:\n\t1\n  "),
            (";require", "\n\t;require"),
            (";boundary", ";\n boundary"),
        ],
        &[
            ("From:", "From  :"),
            ("Call-ID: ", "Call-ID\t:"),
            ("Content-Length: ", "Content-Length :   "),
            ("SIP/2.0/UDP ", "SIP / 2.0 / UDP  "),
            (";tag=1", " ; tag = 1"),
        ],
        &[
            ("127.0.0.1:9;", "[2001:db8::9]:5060;"),
            (
                "@127.0.0.1:9>",
                r#"@[2001:db8::9];gr=urn:uuid:1>;+sip.instance="<urn:gsma:imei:1;a,b>""#,
            ),
        ],
        &[
            ("From: ", r#"From: "B, \"Ann\" <7>; tag=x" "#),
            ("Identity: ", "Identity: <tel:+15550100>, Zo\u{1} "),
            ("To: <sip:mcvideo@demo.example>", "To: sip:mcvideo@demo.example"),
        ],
        &[("example SIP/2.0", "example:5060;transport=quic;user=x SIP/2.0")],
        &[(";require;explicit\nAccept-Contact: *", "")],
        &[
            ("\nAccept-Contact: *;+g.3gpp.icsi", ", *;+g.3gpp.icsi"),
            (icsi, "urn:urn-7:3gpp-service.ims.icsi.mcvideo"),
        ],
        &[(icsi, &listed)],
        &[
            (&format!("{SDP}{XML}"), &swapped),
            ("LENGTH\n\n", "LENGTH\n\nA preamble.\n"),
            ("--next--\n", "--next--\nAn epilogue."),
        ],
        &[("boundary=next", r#"boundary="a b;c""#), ("--next", "--a b;c")],
        &[
            (
                "<mcvideoinfo xmlns=",
                "\u{feff}<?xml version=\"1.0\"?><!-- c --><v:mcvideoinfo xmlns:v=",
            ),
            ("<mcvideo", "<v:mcvideo"),
            ("<session", "<v:session"),
            ("<broadcast", "<v:broadcast"),
            ("</", "</v:"),
        ],
        &[
            ("<mcvideoURI>", "\n  "),
            ("</mcvideoURI>", " "),
            (">true<", "> 1 <"),
            ("<session-type>", r#"<x:new xmlns:x="urn:x"><x:a/></x:new><session-type>"#),
        ],
    ];
    let mut rig = Rig::new()?;
    for (number, spelling) in spellings.iter().enumerate() {
        eprintln!("{spelling:?}");
        let caller = rig.send(&invite(number, spelling))?;
        let passed_on = rig.refuse()?;
        assert_eq!(passed_on.value("broadcast-ind")?, "true");
        assert!(passed_on.part("sdp")?.contains("H264/90000"));
        assert!(final_response(&caller)?.starts_with("SIP/2.0 486"));
    }
    Ok(())
}

#[test]
fn an_unknown_binary_part_reaches_a_udp_peer_intact_in_a_large_request() -> Result<()> {
    let mut rig = Rig::new()?;
    let part = format!(
        "--next\nContent-Type: application/x-odd\n\n{}\n--next--",
        "\u{1}\0--nex\n".repeat(400)
    );
    let _caller = rig.send(&invite(0, &[PRIVATE[0], PRIVATE[1], ("--next--", &part)]))?;
    let mut buffer = [0; 16_384];
    let length = rig.callee.agent.socket().peek(&mut buffer)?;
    let content = b"\xFE\0--nex\r\n".repeat(400);
    assert!(buffer[..length].windows(content.len()).any(|it| it == content));
    assert_eq!(rig.refuse()?.header("Answer-Mode"), "Manual");
    Ok(())
}

#[test]
fn messages_on_a_connection_may_be_split_joined_and_kept_alive() -> Result<()> {
    let mut rig = Rig::new()?;
    let mut stream = TcpStream::connect(rig.server)?;
    stream.set_nodelay(true)?;
    stream.set_read_timeout(Some(PATIENCE))?;
    let message = |number| invite(number, &[PRIVATE[0], PRIVATE[1], ("/UDP", "/TCP")]);
    [b"\r\n\r\n".to_vec(), message(0)]
        .concat()
        .chunks(3)
        .try_for_each(|it| stream.write_all(it))?;
    stream.write_all(&[message(1), b"\r\n".to_vec(), message(2)].concat())?;
    (0..3).try_for_each(|_| rig.refuse().map(drop))?;
    let (mut text, mut buffer) = (String::new(), [0; 4096]);
    while text.matches("SIP/2.0 486").count() < 3 {
        let length = stream.read(&mut buffer)?;
        assert_ne!(length, 0);
        text += str::from_utf8(&buffer[..length])?;
    }
    assert!(text.starts_with("\r\nSIP/2.0"), "no pong in {text:?}");
    Ok(())
}

#[test]
fn an_answer_keeps_the_order_of_refused_and_unknown_media_lines() -> Result<()> {
    let mut rig = Rig::new()?;
    let (first, middle) = ("m=video 0 RTP/AVP 31\nm=audio 9", "m=message 9 TCP/MSRP *\nm=video 9");
    let caller = rig
        .send(&invite(0, &[PRIVATE[0], PRIVATE[1], ("m=audio 9", first), ("m=video 9", middle)]))?;
    rig.callee.pick_up()?;
    let answer = final_response(&caller)?;
    let lines = answer.lines().filter_map(|it| it.strip_prefix("m=")?.split_once(' '));
    let lines: Vec<_> = lines.map(|(kind, rest)| (kind, !rest.starts_with("0 "))).collect();
    assert_eq!(lines, [("video", false), ("audio", true), ("message", false), ("video", true)]);
    Ok(())
}
