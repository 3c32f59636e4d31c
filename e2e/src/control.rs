//! Transmission control (TS 24.581 9) for scripted peers. It uses none of Sightline's codecs, and
//! refuses a packet that is laid out wrongly in any way.

use std::{
    collections::BTreeMap,
    net::{Ipv4Addr, UdpSocket},
};

use anyhow::{Context, Result, ensure};

use crate::{sip::Message, wait::PATIENCE};

/// A message's RTCP APP name and its type.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Kind(&'static str, u8);

#[allow(missing_docs, reason = "each has the standard's name")]
impl Kind {
    pub const TRANSMISSION_REQUEST: Self = Self("MCV0", 0);
    pub const RECEIVE_MEDIA_REQUEST: Self = Self("MCV0", 4);
    pub const TRANSMISSION_GRANTED: Self = Self("MCV1", 0);
    pub const MEDIA_TRANSMISSION_NOTIFICATION: Self = Self("MCV1", 6);
    pub const RECEIVE_MEDIA_RESPONSE: Self = Self("MCV1", 7);
    pub const TRANSMISSION_END_NOTIFY: Self = Self("MCV1", 14);
    pub const TRANSMISSION_IDLE: Self = Self("MCV1", 15);
    pub const TRANSMISSION_END_REQUEST: Self = Self("MCV2", 0);
    pub const TRANSMISSION_END_RESPONSE: Self = Self("MCV2", 1);
    pub const MEDIA_RECEPTION_END_REQUEST: Self = Self("MCV2", 2);
    pub const MEDIA_RECEPTION_END_RESPONSE: Self = Self("MCV2", 3);
    pub const ACK: Self = Self("MCV2", 4);
}

/// The IDs of fields.
#[allow(missing_docs, reason = "each has the standard's name")]
pub mod field {
    pub const TRANSMITTING_USER: u8 = 4;
    pub const SEQUENCE_NUMBER: u8 = 8;
    pub const SOURCE: u8 = 10;
    pub const MESSAGE_TYPE: u8 = 12;
    pub const INDICATOR: u8 = 13;
    pub const AUDIO_SSRC: u8 = 14;
    pub const RESULT: u8 = 15;
    pub const MESSAGE_NAME: u8 = 16;
    pub const RECEPTION_MODE: u8 = 22;
    pub const VIDEO_SSRC: u8 = 23;
}

/// The SSRC that a script asks to find in the header, by `mc_transmission_ssrc`.
pub const SSRC: u32 = 4711;
const APP: u8 = 204;
const ACK_BIT: u8 = 0x10;

/// One message.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Packet {
    /// Which it is.
    pub kind: Kind,
    /// Whether it asks for an Ack.
    pub wants_ack: bool,
    /// The value of each field, without padding.
    pub fields: BTreeMap<u8, Vec<u8>>,
}

impl Packet {
    /// A message without fields.
    pub fn new(kind: Kind) -> Self {
        Self { kind, wants_ack: false, fields: BTreeMap::new() }
    }

    /// Adds a field.
    pub fn with(mut self, id: u8, value: impl Into<Vec<u8>>) -> Self {
        self.fields.insert(id, value.into());
        self
    }

    /// Adds a field that holds an SSRC.
    pub fn with_ssrc(self, id: u8, ssrc: u32) -> Self {
        self.with(id, [&ssrc.to_be_bytes()[..], &[0, 0]].concat())
    }

    /// A participant's Ack of this message.
    pub fn ack(&self) -> Self {
        let Kind(name, number) = self.kind;
        Self::new(Kind::ACK)
            .with(field::SOURCE, [0, 0])
            .with(field::MESSAGE_NAME, format!("{name}\0\0"))
            .with(field::MESSAGE_TYPE, [number, 0])
    }

    /// Whether it is of the other's kind, and has all of the other's fields.
    pub fn covers(&self, other: &Self) -> bool {
        let has = |(id, value)| self.fields.get(id) == Some(value);
        self.kind == other.kind && other.fields.iter().all(has)
    }

    fn write(&self, ssrc: u32) -> Result<Vec<u8>> {
        let Kind(name, number) = self.kind;
        let first = 0x80 | number | if self.wants_ack { ACK_BIT } else { 0 };
        let mut bytes = [&[first, APP, 0, 0][..], &ssrc.to_be_bytes(), name.as_bytes()].concat();
        for (&id, value) in &self.fields {
            bytes.extend([id, value.len().try_into()?].iter().chain(value));
            bytes.resize(bytes.len().next_multiple_of(4), 0);
        }
        let words = u16::try_from(bytes.len() / 4 - 1)?;
        bytes[2..4].copy_from_slice(&words.to_be_bytes());
        Ok(bytes)
    }

    /// Reads a datagram of one message.
    fn read(bytes: &[u8]) -> Result<Self> {
        let (head, mut rest) = bytes.split_first_chunk::<12>().context("no header")?;
        ensure!(head[0] & 0xe0 == 0x80 && head[1] == APP, "not RTCP APP");
        let words = usize::from(u16::from_be_bytes([head[2], head[3]]));
        ensure!(bytes.len() == 4 * (words + 1), "the wrong length");
        ensure!(head[4..8] == SSRC.to_be_bytes(), "not the SSRC that the SDP asked for");
        let name = ["MCV0", "MCV1", "MCV2"].into_iter().find(|it| *it.as_bytes() == head[8..]);
        let mut packet = Self::new(Kind(name.context("an unknown name")?, head[0] & 0x0f));
        packet.wants_ack = head[0] & ACK_BIT != 0;
        while let [id, length, ..] = *rest {
            let end = 2 + usize::from(length);
            let (whole, after) =
                rest.split_at_checked(end.next_multiple_of(4)).context("a cut field")?;
            ensure!(whole[end..].iter().all(|it| *it == 0), "padding that is not zero");
            ensure!(packet.fields.insert(id, whole[2..end].into()).is_none(), "field {id} twice");
            rest = after;
        }
        Ok(packet)
    }
}

/// A script's end of one call's `m=application` line.
pub struct Channel {
    socket: UdpSocket,
    /// What the peer wants in the header.
    peer_ssrc: u32,
    last: Option<Packet>,
}

impl Channel {
    /// Binds a port of its own.
    pub fn new() -> Result<Self> {
        let socket = UdpSocket::bind("127.0.0.1:0")?;
        socket.set_read_timeout(Some(PATIENCE))?;
        Ok(Self { socket, peer_ssrc: SSRC, last: None })
    }

    /// Its lines in an offer or answer.
    pub fn sdp(&self) -> Result<String> {
        let port = self.socket.local_addr()?.port();
        Ok(format!(
            "m=application {port} udp MCVideo\na=fmtp:MCVideo mc_queueing;mc_transmission_ssrc={SSRC}\n"
        ))
    }

    /// Turns to the peer whose offer or answer is in `message`.
    pub fn connect(&mut self, message: &Message) -> Result<()> {
        if let Some((_, rest)) = message.part("sdp")?.split_once("mc_transmission_ssrc=") {
            self.peer_ssrc = rest.split([';', '\r']).next().unwrap_or_default().parse()?;
        }
        Ok(self.socket.connect((Ipv4Addr::LOCALHOST, message.port("application")?))?)
    }

    /// Sends a message.
    pub fn send(&self, packet: &Packet) -> Result<()> {
        self.socket.send(&packet.write(self.peer_ssrc)?)?;
        Ok(())
    }

    /// Waits for the next message that does not repeat the one before.
    pub fn receive(&mut self) -> Result<Packet> {
        loop {
            let packet = self.read()?;
            if self.last.replace(packet.clone()).as_ref() != Some(&packet) {
                return Ok(packet);
            }
        }
    }

    /// As a participant: waits for a message of one kind, and sends each Ack that is asked for.
    pub fn skip_to(&self, kind: Kind) -> Result<Packet> {
        loop {
            let packet = self.read().with_context(|| format!("waiting for {kind:?}"))?;
            if packet.wants_ack {
                self.send(&packet.ack())?;
            }
            if packet.kind == kind {
                return Ok(packet);
            }
        }
    }

    fn read(&self) -> Result<Packet> {
        let mut buffer = [0; 1500];
        let length = self.socket.recv(&mut buffer).context("no control message")?;
        let bytes = &buffer[..length];
        Packet::read(bytes).with_context(|| format!("cannot read {}", hex::encode(bytes)))
    }
}
