//! Each side alone against scripted messages, then both together on a bad network.

mod arbitration;
mod client;
mod controller;
mod distribution;
mod receiving;
mod sending;
mod simulation;

use std::time::Duration;

use sightline_media::{Sources, Ssrc};
use sightline_wire::{
    McVideoId,
    control::{Cause, Fields, Kind, Message},
};

use super::*;

const SECOND: Duration = Duration::from_secs(1);

fn user(n: u64) -> McVideoId {
    McVideoId::new(&format!("user{n}"), "example.org").unwrap()
}

fn sources(n: u64) -> Sources {
    Sources { audio: Ssrc(100 + n as u32), video: Ssrc(1000 + n as u32) }
}

fn none() -> Fields {
    Fields::default()
}

/// The fields that name the transmission of user `n`.
fn stream(n: u64) -> Fields {
    Fields {
        transmitting_user: Some(user(n)),
        audio_ssrc: Some(sources(n).audio.0),
        video_ssrc: Some(sources(n).video.0),
        ..none()
    }
}

fn cause(code: u16) -> Fields {
    Fields { cause: Some(Cause::from(code)), ..none() }
}

fn encode(kind: Kind, wants_ack: bool, fields: Fields) -> Vec<u8> {
    Message { kind, wants_ack, ssrc: 0, fields }.encode(Dialect::default())
}

fn decode(datagram: &[u8]) -> Message {
    let [message] = Message::decode_all(datagram).unwrap().try_into().unwrap();
    message
}

fn participant_config(n: u64) -> ParticipantConfig {
    ParticipantConfig {
        user: user(n),
        own_ssrc: Ssrc(1),
        peer_ssrc: Some(Ssrc(2)),
        sources: sources(n),
        priority: None,
        reception_priority: None,
        queueing: true,
        broadcast: false,
        start: Start::Idle,
        auto_receive: false,
        max_streams: 4,
        dialect: Dialect::default(),
    }
}

fn member_config(n: u64) -> MemberConfig {
    MemberConfig {
        audio_ssrc: Some(sources(n).audio),
        video_ssrc: Some(sources(n).video),
        priority: 10,
        reception_priority: 10,
        queueing: true,
        ..MemberConfig::new(user(n), Ssrc(2))
    }
}
