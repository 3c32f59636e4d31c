//! Encrypted calls between a unit and scripted phones, whose packets libsrtp decrypts.

use std::{io::Write, net::SocketAddr, path::PathBuf, process::Stdio};

use anyhow::{Context, ensure};
use base64::{Engine, engine::general_purpose::STANDARD};
use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;
use sightline_e2e::{
    Site,
    sip::{
        Dialog, Message, Phone,
        bodies::{self, Body, id},
    },
};
use sightline_security::{Keyring, Purpose, TrafficKey};

use super::{own::Asker, *};
use crate::access::serve;

struct System {
    site: Site,
    http: SocketAddr,
    sip: SocketAddr,
    _service: Process,
}

impl System {
    /// Every call must be encrypted. `ann`, `ben` and `cam` are in the group `crew`.
    fn start() -> Result<Self> {
        let site = Site::new()?;
        site.configure("policy = \"preferred\"", "policy = \"required\"")?;
        ["ann", "ben", "cam"].iter().try_for_each(|name| site.add_user(name, "unit"))?;
        site.run("groups add crew --automatic-reception")?;
        site.run("groups member crew ann ben cam --affiliated")?;
        let (_service, http, sip) = serve(&site)?;
        Ok(Self { site, http, sip, _service })
    }

    fn phone(&self, name: &str) -> Result<(Phone, Keyring)> {
        let keyring = Asker::new(self.http, name)?.keyring(&id(name))?;
        Ok((Phone::switch_on_with(self.sip, name, Site::PASSWORD)?, keyring))
    }

    /// `cam`, with the test scene.
    fn unit(&self, flags: &str) -> Result<Process> {
        let Self { http, sip, .. } = self;
        let line = format!(
            "unit --id cam@demo.example --password {} --server {sip} --kms http://{http} \
             --token-url http://{http}/idms/token {flags}",
            Site::PASSWORD
        );
        let mut unit = Process::spawn(&mut self.site.command(&line)?)?;
        unit.line_after("in service")?;
        Ok(unit)
    }

    fn libsrtp(&self) -> Result<Libsrtp> {
        let (source, program) = (self.site.file("unprotect.c"), self.site.file("unprotect"));
        std::fs::write(&source, include_str!("unprotect.c"))?;
        let built =
            Command::new("cc").arg("-o").args([&program, &source]).arg("-lsrtp2").status()?;
        ensure!(built.success(), "libsrtp's headers are needed");
        Ok(Libsrtp(program))
    }
}

struct Libsrtp(PathBuf);

impl Libsrtp {
    /// The packet in clear, under the crypto session `stream` of `key`. A group's has a longer MKI
    /// that ends in its bundle, and then its ROC, which libsrtp has to be told.
    fn open(&self, packet: &[u8], key: &TrafficKey, stream: u8) -> Result<Option<Vec<u8>>> {
        let (packet, roc) = packet.split_at(packet.len() - if stream == 5 { 4 } else { 0 });
        let mki = &packet[packet.len() - if stream == 5 { 8 } else { 4 }..];
        let keyed = Hmac::<Sha256>::new_from_slice(key.secret())?;
        let mac =
            |parts: &[&[u8]]| keyed.clone().chain_update(parts.concat()).finalize().into_bytes();
        let prf = |constant: &[u8]| {
            let label = [constant, &[stream], &mki[mki.len() - 4..], &key.rand].concat();
            mac(&[&mac(&[&label]), &label])
        };
        let master = [&prf(b"\x2a\xd0\x1c\x64")[..16], &prf(b"\x39\xa2\xc1\x4b")[..12]].concat();
        let roc = roc.try_into().map_or(0, u32::from_be_bytes).to_string();
        let mut child = Command::new(&self.0)
            .args([
                if stream == 8 { "rtcp" } else { "rtp" },
                &hex::encode(master),
                &hex::encode(mki),
                &roc,
            ])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()?;
        write!(child.stdin.take().context("no input")?, "{}", hex::encode(packet))?;
        let output = child.wait_with_output()?;
        ensure!(output.status.success(), "libsrtp did not start");
        Ok(Some(hex::decode(output.stdout.trim_ascii())?).filter(|it| !it.is_empty()))
    }

    /// Reads the phone's video until a packet opens as H.264's sequence parameter set.
    fn finds_video(&self, phone: &Phone, key: &TrafficKey, stream: u8) -> Result<Vec<u8>> {
        let packet = next(phone, |it| it[1] & 0x7f >= 96)?;
        let clear = self.open(&packet, key, stream)?.context("it does not decrypt")?;
        match clear[12..14] {
            [0x67, 0x42] => Ok(packet),
            _ => self.finds_video(phone, key, stream),
        }
    }
}

fn next(phone: &Phone, wanted: impl Fn(&[u8]) -> bool) -> Result<Vec<u8>> {
    let mut buffer = [0; 2048];
    loop {
        let length = phone.media.video().recv(&mut buffer)?;
        if wanted(&buffer[..length]) {
            return Ok(buffer[..length].into());
        }
    }
}

fn secure(phone: &Phone, key: Option<&[u8]>) -> Result<Body> {
    let body = phone.media.sdp()?;
    let line =
        key.map_or(String::new(), |it| format!("a=key-mgmt:mikey {}\n", STANDARD.encode(it)));
    let text =
        body.text.replace("RTP/AVP", "RTP/SAVP").replace("m=video", &format!("{line}m=video"));
    Ok(Body { text, ..body })
}

/// The GMK in the next NOTIFY that names `crew`, if that has one.
fn group_key(phone: &mut Phone, keyring: &Keyring) -> Result<Option<TrafficKey>> {
    let document = phone.notification("xcap-diff")?.part("xcap-diff")?;
    if !document.contains("crew") {
        return group_key(phone, keyring);
    }
    let Some((before, _)) = document.split_once("</GKTP>") else { return Ok(None) };
    let message = hex::decode(before.rsplit('>').next().unwrap_or_default())?;
    Ok(Some(keyring.open(&message, &id("mcvideo"), Purpose::Group, now())?.key))
}

fn answer(phone: &mut Phone) -> Result<Message> {
    let invite = phone.agent.expect("INVITE")?;
    ensure!(invite.part("sdp")?.contains("RTP/SAVP"), "{invite:?}");
    phone.agent.reply(&invite, "200 OK", "", &secure(phone, None)?)?;
    phone.agent.expect("ACK").map(|_| invite)
}

#[test]
fn a_private_call_needs_a_good_key_and_libsrtp_reads_its_video_and_its_control() -> Result<()> {
    let system = System::start()?;
    let (libsrtp, mut unit) = (system.libsrtp()?, system.unit("")?);
    let (mut ann, keyring) = system.phone("ann")?;
    let [csk, pck] = [Purpose::ClientServer, Purpose::Private]
        .map(|purpose| TrafficKey::generate(purpose, |it| it.fill(9)));
    let text = STANDARD.encode(keyring.seal(&id("mcvideo"), &csk, None, now(), [1; 32])?);
    let body = bodies::multipart(&[bodies::settings(), Body { kind: "application/mikey", text }]);
    let published = ann.ask("PUBLISH", &id("mcvideo"), "Event: poc-settings\n", &body)?;
    assert_eq!(published.status(), Some(200));

    let good = keyring.seal(&id("cam"), &pck, None, now(), [2; 32])?;
    let forged = [&good[..30], &[!good[30]], &good[31..]].concat();
    let mut call = |offer: Body| {
        // Without transmission control, which this phone could not encrypt.
        let text = offer.text.split("m=application").next().unwrap_or_default().to_owned();
        ann.invite("", &bodies::private_call(Body { text, ..offer }, "cam"))
    };
    let other = Phone::switch_on_with(system.sip, "ben", Site::PASSWORD)?;
    for (offer, warning) in
        [(other.media.sdp()?, "must be encrypted"), (secure(&other, Some(&forged))?, "\"136 ")]
    {
        let refusal = call(offer)?;
        assert!(
            refusal.status() == Some(488) && refusal.header("Warning").contains(warning),
            "{refusal:?}"
        );
    }
    unit.line_after("bad signature")?;
    let answer = call(secure(&other, Some(&good))?)?;
    assert!(answer.part("sdp")?.contains("RTP/SAVP 105"), "{answer:?}");
    unit.line_after(": encrypted")?;

    libsrtp.finds_video(&other, &pck, 3)?;
    let report = libsrtp.open(&next(&other, |it| it[1] == 201)?, &csk, 8)?.context("no report")?;
    assert!(report.chunks(4).any(|word| word[..2] == [0x81, 202]));
    ann.hang_up(&Dialog::of_answer(&answer))
}

#[test]
fn a_removed_member_cannot_decrypt_the_next_group_call() -> Result<()> {
    let system = System::start()?;
    let libsrtp = system.libsrtp()?;
    let [(mut ann, anns), (mut ben, bens)] = [system.phone("ann")?, system.phone("ben")?];
    for phone in [&mut ann, &mut ben] {
        let response = phone.ask("SUBSCRIBE", &id("mcvideo"), "Event: xcap-diff\n", &Body::NONE)?;
        assert_eq!(response.status(), Some(200));
    }
    let old = group_key(&mut ben, &bens)?.context("no key")?;
    assert_eq!(group_key(&mut ann, &anns)?.as_ref(), Some(&old));
    let mut unit = system.unit("--group crew")?;
    answer(&mut ben)?;
    libsrtp.finds_video(&ben, &old, 5)?;
    let invite = answer(&mut ann)?;
    unit.signal("TERM")?;
    unit.wait()?;
    ann.hang_up(&Dialog::of_request(&invite))?;
    ben.agent.accept("BYE")?;

    system.site.run("groups member crew ben --remove")?;
    assert_eq!(group_key(&mut ben, &bens)?, None);
    let new = group_key(&mut ann, &anns)?.context("no key")?;
    ann.media = sightline_e2e::Media::new()?;
    let _unit = system.unit("--group crew")?;
    answer(&mut ann)?;
    let packet = libsrtp.finds_video(&ann, &new, 5)?;
    assert_eq!(libsrtp.open(&packet, &old, 5)?, None);
    Ok(())
}
