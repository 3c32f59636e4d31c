//! First inputs, taken from the traffic of the simulated system.

use std::{cell::RefCell, collections::BTreeMap, rc::Rc};

use sightline_wire::{
    Body,
    monp::{Kind, Monp, Reason},
    sdp::Sdp,
    sip::{Message, Method, Request},
    xml::*,
};

use crate::{
    procedures::{ACTIONS, SEPARATOR, play, silent_phones},
    protection,
    sim::*,
};

pub fn of(target: &str) -> Vec<Vec<u8>> {
    if target == "system" {
        return scripts();
    }
    if target == "keys" {
        return crate::keys::seeds();
    }
    if target == "monp" {
        return off_network();
    }
    let packets = traffic();
    let messages = || packets.iter().filter_map(|it| Message::parse(&it.bytes).ok());
    let bodies = || {
        messages().map(|it| match it {
            Message::Request(it) => it.body,
            Message::Response(it) => it.body,
        })
    };
    let bytes = |wanted: fn(&Packet) -> bool| {
        packets.iter().filter(move |it| wanted(it)).map(|it| it.bytes.clone())
    };
    let all: Vec<Vec<u8>> = match target {
        "sip" => bytes(|it| it.to.port() == 5060).collect(),
        "sdp" => bodies().filter_map(|it| Some(it.raw::<Sdp>()?.to_vec())).collect(),
        "xml" => bodies().flat_map(|it| documents(&it)).collect(),
        "protection" => bodies().flat_map(protection::seeds).collect(),
        "control" => bytes(|it| it.bytes.get(1) == Some(&204)).collect(),
        "rtp" => return media(&packets),
        _ => return requests(messages()),
    };
    // One of each start and rough length.
    let kinds = all.into_iter().map(|it| ((it[..it.len().min(2)].to_vec(), it.len() / 16), it));
    kinds.collect::<BTreeMap<(Vec<u8>, usize), Vec<u8>>>().into_values().collect()
}

/// Each action: with an alias and a pre-established session, and inside a private or a group call.
fn scripts() -> Vec<Vec<u8>> {
    let before: [&[u8]; 3] =
        [&[17, 1, 4, 15, 18, 0, 4, 15], &[0, 0, 4, 15], &[5, 0, 0, 15, 13, 1, 4, 15]];
    let script = |action: u8| {
        [before[usize::from(action) % 3], &[action, 0, 4, 15, 7, 1, 4, 9, 12, 0, 0, 9]].concat()
    };
    (0..ACTIONS).map(script).collect()
}

/// A message of each layout.
fn off_network() -> Vec<Vec<u8>> {
    let setup = Kind::Setup { manual: true, offer: b"v=0".into(), location: Some(vec![1]) };
    let kinds = [setup, Kind::Accept(b"v=0".into()), Kind::Reject(Reason::Busy), Kind::Release];
    kinds.map(|kind| Monp { call: 1, caller: id("ann"), callee: id("ben"), kind }.encode()).into()
}

fn traffic() -> Vec<Packet> {
    let packets: Rc<RefCell<Vec<Packet>>> = Rc::default();
    for script in scripts() {
        let packets = packets.clone();
        play(&script, move |it| packets.borrow_mut().push(it.clone()));
    }
    packets.take()
}

fn documents(body: &Body) -> Vec<Vec<u8>> {
    let place = Location::report(Point { latitude: 50.0, longitude: 10.0 }).unwrap();
    let body = body.clone().with(&place).with(&KeyframeRequest);
    let parts = [
        body.raw::<Info>(),
        body.raw::<ResourceList>(),
        body.raw::<ServiceSettings>(),
        body.raw::<Affiliations>(),
        body.raw::<Conference>(),
        body.raw::<Location>(),
        body.raw::<KeyframeRequest>(),
    ];
    parts.into_iter().flatten().map(<[u8]>::to_vec).collect()
}

/// Runs of RTP and RTCP, in the form of [`crate::media::rtp`].
fn media(packets: &[Packet]) -> Vec<Vec<u8>> {
    let sent = packets.iter().filter(|it| {
        it.to.ip() == SERVER && it.bytes.len() > 12 && it.bytes[0] >> 6 == 2 && it.bytes[1] != 204
    });
    let record = |packet: &Packet| {
        let mut bytes = packet.bytes[..packet.bytes.len().min(255)].to_vec();
        let port = if sightline_media::is_rtcp(&bytes) {
            3
        } else if bytes.len() < 100 && bytes[12] >> 4 == 15 {
            0
        } else {
            2
        };
        if port != 3 {
            bytes[1] = bytes[1] & 0x80 | if port == 0 { 97 } else { 96 };
        }
        [vec![port | 4 << 3, bytes.len() as u8], bytes].concat()
    };
    let records: Vec<Vec<u8>> = sent.take(640).map(record).collect();
    records
        .chunks(16)
        .zip((0..=255).step_by(5))
        .map(|(run, formats)| [vec![formats], run.concat()].concat())
        .collect()
}

/// The clients' requests, as a trusted peer would pass them on. A call has its dialog's too.
fn requests(messages: impl Iterator<Item = Message>) -> Vec<Vec<u8>> {
    let mut kinds: BTreeMap<usize, Request> = BTreeMap::new();
    for message in messages {
        if let Message::Request(mut request) = message
            && request.headers.get("Authorization").is_some()
        {
            request.headers.remove("Authorization");
            ["Via", "Contact"].into_iter().for_each(|it| request.headers.remove(it));
            kinds.insert(Message::Request(request.clone()).to_bytes().len() / 8, request);
        }
    }
    let script = |request: Request| {
        let mut sim = silent_phones();
        let mut peer = sim.phone_at("ann", TRUSTED);
        let first = peer
            .send(&mut sim, request.with("P-Asserted-Identity", format_args!("<{}>", id("ann"))));
        sim.run(secs(1) / 5);
        let mut sent = vec![first.clone()];
        if let (Method::Invite, Some(Message::Response(answer))) =
            (first.method, sim.phones[&TRUSTED].last().cloned())
        {
            let dialog = Dialog::of_answer(&answer);
            let mut refer = private_invite(&peer, "ben").to_refer("1@x").unwrap();
            refer.headers.copy(&dialog.request(Method::Refer).headers, &["From", "To", "Call-ID"]);
            refer.uri.clone_from(&first.uri);
            let more = [Method::Info, Method::Update, Method::Invite, Method::Cancel]
                .map(|it| dialog.request(it).with_body(first.body.clone()));
            for (number, request) in (100..).zip([refer].into_iter().chain(more)) {
                let method = request.method;
                sent.push(
                    peer.send(&mut sim, request.with("CSeq", format_args!("{number} {method}"))),
                );
            }
        }
        sent.into_iter()
            .map(|it| Message::Request(it).to_bytes())
            .collect::<Vec<Vec<u8>>>()
            .join(&SEPARATOR)
    };
    kinds.into_values().map(script).collect()
}
