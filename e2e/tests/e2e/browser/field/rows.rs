//! What the phones send. Each row is one kind of fault.

use std::time::Duration;

use anyhow::Result;
use sightline_e2e::field::{Footage, Packet, speech};

pub const SIZE: &str = "160x120";
pub const MODE_1: &str = "a=fmtp:105 packetization-mode=1\n";
/// The usual limit of a payload.
pub const MTU: usize = 1100;
/// The pictures of most rows.
pub const COUNT: usize = 40;

pub struct Row {
    pub name: &'static str,
    /// The video line's attributes in the offer.
    pub sdp: String,
    pub packets: Vec<Packet>,
    /// How many pictures can be shown.
    pub pictures: usize,
    /// The size of the last one on the screen. A tall one has been turned.
    pub size: (u32, u32),
    /// Whether there is speech, and if so whether it is octet-aligned.
    pub speech: Option<bool>,
}

pub fn row(name: &'static str, packets: Vec<Packet>) -> Row {
    Row { name, sdp: MODE_1.into(), packets, pictures: COUNT, size: (160, 120), speech: None }
}

pub fn edited(mut packets: Vec<Packet>, mut edit: impl FnMut(&mut Packet)) -> Vec<Packet> {
    packets.iter_mut().for_each(&mut edit);
    packets
}

fn renumbered(packets: Vec<Packet>, first: u16) -> Vec<Packet> {
    let mut numbers = (0..).map(|n| first.wrapping_add(n));
    edited(packets, |packet| packet.sequence = numbers.next().unwrap_or_default())
}

fn kind(packet: &Packet) -> u8 {
    packet.payload[0] & 0x1f
}

/// A seeded source of numbers below a bound.
fn dice() -> impl FnMut(u64) -> u64 {
    let mut state = 1_u64;
    move |bound| {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (state >> 33) % bound
    }
}

pub fn parameter_sets() -> Result<Vec<Row>> {
    let (gops, other) = (Footage::new(SIZE, COUNT, "-g 10")?, Footage::new("320x180", 20, "")?);
    let offering = |footage: &Footage| format!("{};{}\n", MODE_1.trim(), footage.sprop());
    let half = |options| Footage::new(SIZE, 20, options);
    let apart = |packet: &mut Packet| {
        if matches!(kind(packet), 7 | 8) {
            (packet.timestamp, packet.marker) = (u32::from(packet.sequence) * 777_777, true);
        }
    };
    let mut embedded = gops.clone();
    embedded.pictures.iter_mut().for_each(|nals| *nals = vec![nals.join(&[0, 0, 0, 1][..])]);
    Ok(vec![
        Row {
            sdp: offering(&gops),
            ..row("sets only in the SDP", gops.clone().without_sets(0).packets(MTU))
        },
        Row { sdp: offering(&other), ..row("other sets in the SDP", gops.packets(MTU)) },
        row("sets only at the start", gops.clone().without_sets(1).packets(MTU)),
        row("sets with their own timestamps", edited(gops.packets(MTU), apart)),
        row("sets and slice in one unit, with start codes", embedded.packets(MTU)),
        row("sets that change", half("")?.then(half("-profile:v main")?).packets(MTU)),
        Row { size: (320, 180), ..row("a new resolution", half("")?.then(other).packets(MTU)) },
    ])
}

pub fn packing() -> Result<Vec<Row>> {
    let plain = Footage::new(SIZE, COUNT, "")?;
    let sliced = Footage::new(SIZE, COUNT, "-g 20 -slices 4")?;
    let coarse = Footage::new(SIZE, COUNT, "-qp 4 -vf noise=alls=6")?;
    assert!(coarse.pictures[0].iter().any(|nal| nal.len() > 8000));
    let options = "-g 20 -b:v 150k -minrate 150k -maxrate 150k -bufsize 30k -nal-hrd cbr -aud 1";
    let chatty = Footage::new(SIZE, COUNT, options)?;
    let mut aggregated = chatty.clone();
    for nals in &mut aggregated.pictures {
        let parts =
            nals.iter().flat_map(|nal| [&(nal.len() as u16).to_be_bytes()[..], nal].concat());
        *nals = vec![[24].into_iter().chain(parts).collect()];
    }
    let dress = |packet: &mut Packet| {
        (packet.contributors, packet.padding) = (2, 1 + packet.sequence as u8 % 9);
        packet.extension = vec![0xbe, 0xde, 0, 1, 0x42, 1, 2, 3];
    };
    let probed = plain.packets(MTU).into_iter().flat_map(|packet| {
        let probe = Packet { payload: Vec::new(), marker: false, padding: 200, ..packet.clone() };
        [packet, probe]
    });
    let noisy = "-vf noise=alls=100 -x264-params zones=0,0,q=12/1,99,q=51";
    let heavy = Footage::new("640x360", 20, noisy)?;
    assert!(heavy.pictures[0].iter().any(|nal| nal.len() > 200_000));
    let profile = |name| Footage::new(SIZE, COUNT, &format!("-profile:v {name}"));
    Ok(vec![
        row("four marked slices", edited(sliced.packets(MTU), |it| it.marker |= kind(it) <= 5)),
        row("no marker bit", edited(sliced.packets(MTU), |it| it.marker = false)),
        row("a marker bit on every packet", edited(sliced.packets(200), |it| it.marker = true)),
        Row { sdp: String::new(), ..row("no fmtp", sliced.packets(60_000)) },
        Row {
            sdp: "a=fmtp:105 profile-level-id=42e00d\n".into(),
            ..row("no mode, yet FU-A", plain.packets(300))
        },
        row("Main profile", profile("main")?.packets(MTU)),
        row("High profile", profile("high")?.packets(MTU)),
        row("payloads of 1,460 bytes", coarse.packets(1460)),
        row("an 8 kB unit in one datagram", coarse.packets(60_000)),
        row("delimiters, SEI and filler", chatty.packets(MTU)),
        row("everything in one STAP-A", aggregated.packets(60_000)),
        row("padding, extensions and CSRCs", edited(plain.packets(MTU), dress)),
        row("packets of padding alone", renumbered(probed.collect(), 1)),
        Row { size: (640, 360), ..row("200 kB keyframes", heavy.clone().then(heavy).packets(MTU)) },
    ])
}

pub fn numbering() -> Result<Vec<Row>> {
    let plain = Footage::new(SIZE, COUNT, "")?.packets(300);
    let other_source = |packet: &mut Packet| {
        if (13..26).contains(&packet.picture()) {
            (packet.ssrc, packet.sequence) = (0x3333, packet.sequence.wrapping_add(30_000));
            packet.timestamp += 1 << 30;
        }
    };
    let wrap = |it: &mut Packet| it.timestamp = it.timestamp.wrapping_sub(36_000);
    let jump = |packet: &mut Packet| {
        let step = [0, 90_000 * 3600, 0_u32.wrapping_sub(90_000 * 60), 90_000 * 2];
        packet.timestamp = packet.timestamp.wrapping_add(step[packet.picture() as usize / 10]);
    };
    let late = |it: &Packet| Packet { at: it.at + Duration::from_millis(50), ..it.clone() };
    Ok(vec![
        row("another SSRC, and back", edited(renumbered(plain.clone(), 65_530), other_source)),
        row("numbers that wrap", edited(renumbered(plain.clone(), 65_530), wrap)),
        row("timestamps that jump", edited(plain.clone(), jump)),
        row("one timestamp for all", edited(plain.clone(), |it| it.timestamp = 0)),
        row("every packet twice", plain.iter().flat_map(|it| [it.clone(), late(it)]).collect()),
    ])
}

/// 5% loss and 100 ms of jitter, but not at either end, where no other packet would reveal it.
pub fn bad_network(count: usize) -> Result<Row> {
    let mut roll = dice();
    let packets = edited(Footage::new(SIZE, count, "")?.packets(200), |packet| {
        if (1..count - 1).contains(&(packet.picture() as usize)) {
            packet.lost = roll(20) == 0;
            packet.at += Duration::from_millis(roll(100));
        }
    });
    let sdp = format!("{MODE_1}a=rtcp-fb:105 nack\n");
    Ok(Row { sdp, pictures: count, ..row("loss, reordering and jitter", packets) })
}

pub fn pictures() -> Result<Vec<Row>> {
    let plain = Footage::new(SIZE, COUNT, "")?.packets(MTU);
    let turn = |extension: [u8; 8]| {
        let said_once = |packet: &mut Packet| {
            if packet.marker && packet.picture() == 10 {
                packet.extension = extension.into();
            }
        };
        let sdp = format!("{MODE_1}a=extmap:7 urn:3gpp:video-orientation\n");
        Row { sdp, size: (120, 160), ..row("turned by 90°", edited(plain.clone(), said_once)) }
    };
    let cut = r"-profile:v high -sc_threshold 80 -keyint_min 100 -vf negate=enable=lt(n\,10)";
    // Joined after the only IDR picture, so the first five cannot be shown.
    let joined = |name, options| -> Result<Row> {
        let mut footage = Footage::new(SIZE, COUNT + 10, options)?;
        let sets = footage.pictures[0][..2].to_vec();
        footage.pictures[10].splice(..0, sets);
        footage.pictures.drain(..5);
        assert!(footage.pictures.iter().flatten().all(|nal| nal[0] & 0x1f != 5));
        Ok(row(name, footage.packets(MTU)))
    };
    Ok(vec![
        turn([0xbe, 0xde, 0, 1, 0x10, 9, 0x70, 1]),
        turn([0x10, 0, 0, 1, 0, 7, 1, 1]),
        joined("intra refresh", "-g 10 -intra-refresh 1")?,
        joined("an I picture that is no IDR", cut)?,
    ])
}

pub fn speaking() -> Result<Vec<Row>> {
    let video = Footage::new(SIZE, COUNT, "")?.packets(MTU);
    let forms = [
        ("octet-aligned speech", true, 1),
        ("bandwidth-efficient speech", false, 1),
        ("four frames of speech to a packet", false, 4),
    ];
    let rows = forms.into_iter().map(|(name, aligned, bundle)| {
        let packets = [video.clone(), speech(aligned, bundle)?].concat();
        Ok(Row { speech: Some(aligned), ..row(name, packets) })
    });
    rows.collect()
}
