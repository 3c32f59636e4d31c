//! The parsers of `sightline-wire`. Whatever one accepts must be accepted again once it is written.

use sightline_wire::{
    Content, McVideoId,
    connect::Connection,
    control::{self, Dialect},
    monp::Monp,
    sdp::{Announcement, Sdp},
    sip::{DigestParams, MAX_MESSAGE, Message, StreamDecoder, uri_address},
    xml::*,
};

/// A SIP message with its header fields and multipart body, as a datagram and on a connection.
pub fn sip(input: &[u8]) {
    let mut stream = StreamDecoder::default();
    'stream: for piece in input.chunks(usize::from(input.last().copied().unwrap_or(0)) + 1) {
        stream.push(piece);
        loop {
            match stream.poll() {
                Ok(Some(_)) => {}
                Ok(None) => break,
                Err(_) => break 'stream,
            }
        }
    }
    let Ok(message) = Message::parse(input) else { return };
    let headers = match &message {
        Message::Request(request) => {
            let _ = request.referred();
            &request.headers
        }
        Message::Response(response) => &response.headers,
    };
    let _ = (
        headers.asks_for_mcvideo(),
        headers.has_focus(),
        headers.commencement(),
        headers.warnings().count(),
    );
    for (name, value) in headers.iter() {
        let _ = (
            headers.number(name),
            headers.tag(name),
            DigestParams::parse(value),
            value.parse::<McVideoId>(),
        );
        let _ = headers.address(name).map(|it| uri_address(&it.uri));
    }
    let written = message.to_bytes();
    if written.len() <= MAX_MESSAGE && headers.iter().count() < 250 {
        Message::parse(&written).unwrap();
    }
}

/// An offer or an answer, or a camera's description.
pub fn sdp(input: &[u8]) {
    again::<Sdp>(input);
    let _ = Announcement::read(input);
}

/// Each kind of XML body.
pub fn xml(input: &[u8]) {
    again::<Info>(input);
    again::<ResourceList>(input);
    again::<ServiceSettings>(input);
    again::<Affiliations>(input);
    again::<Aliases>(input);
    again::<Conference>(input);
    again::<Regroup>(input);
    again::<GroupKeys>(input);
    again::<UserProfile>(input);
    again::<GroupDocument>(input);
    again::<DocumentChanges>(input);
    again::<ServiceConfiguration>(input);
    again::<KeyframeRequest>(input);
    again::<Location>(input);
    let _ = Location::decode(input).map(|it| (it.point(), it.purpose()));
}

/// A datagram on a control port.
pub fn control(input: &[u8]) {
    for message in control::Message::decode_all(input).unwrap_or_default() {
        control::Message::decode_all(&message.encode(Dialect::default())).unwrap();
    }
    if let Some(message) = Connection::decode(input) {
        Connection::decode(&message.encode(0)).unwrap();
    }
}

fn again<T: Content>(input: &[u8]) {
    if let Ok(content) = T::decode(input) {
        let written = content.encode();
        T::decode(written.as_bytes()).unwrap_or_else(|error| panic!("{error} in\n{written}"));
    }
}

/// An off-network message.
pub fn monp(input: &[u8]) {
    if let Some(message) = Monp::decode(input) {
        assert_eq!(Monp::decode(&message.encode()), Some(message));
    }
}
