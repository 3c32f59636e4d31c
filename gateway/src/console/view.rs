//! From the client's state to the console's protocol, and back.

use std::time::{Instant, SystemTime, UNIX_EPOCH};

use sightline_calls::{
    CallState, Direction, Phase, Priority,
    transmission::{Reception, Sending},
};
use sightline_media::VideoFault;
use sightline_shared as shared;
use sightline_wire::{sip::Commencement, xml::AnswerMode};

use super::slots::Slots;

/// A past moment in milliseconds since 1970.
pub fn clock(at: Instant) -> u64 {
    let since_epoch = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
    since_epoch.saturating_sub(at.elapsed()).as_millis() as u64
}

/// `before` is what the console was last told, whose times stay while their causes do.
pub fn call(state: &CallState, slots: &Slots, before: Option<&shared::Call>) -> shared::Call {
    let phase = match state.phase {
        Phase::Calling => shared::Phase::Calling,
        Phase::Ringing => shared::Phase::Ringing,
        Phase::Active => shared::Phase::Active,
    };
    let transmit = match (&state.sending, before.map(|it| &it.transmit)) {
        (Sending::Idle, _) => shared::Transmit::Idle,
        (Sending::Requesting, _) => shared::Transmit::Requesting,
        (Sending::Granted { .. }, Some(granted @ shared::Transmit::Granted { .. })) => {
            granted.clone()
        }
        (Sending::Granted { duration }, _) => shared::Transmit::Granted {
            until: duration.map(|it| clock(Instant::now()) + it.as_millis() as u64),
        },
        (Sending::Queued { position }, _) => shared::Transmit::Queued { position: *position },
        (Sending::Refused(reason), _) => {
            shared::Transmit::Refused { reason: reason.sentence.clone() }
        }
        (Sending::Revoked(reason), _) => {
            shared::Transmit::Revoked { reason: reason.sentence.clone() }
        }
    };
    let streams = state.streams.iter().map(|stream| shared::Stream {
        sender: stream.sender.to_string(),
        recorded: false,
        fault: slots.fault((state.id, stream.id)).map(|it| fault(it).into()),
        reception: match (&stream.state, slots.get((state.id, stream.id))) {
            (Reception::Receiving, Some(slot)) => shared::Reception::Receiving { slot },
            (Reception::Requesting, _) => shared::Reception::Requesting,
            (Reception::Refused(reason), _) => {
                shared::Reception::Closed { reason: Some(reason.sentence.clone()) }
            }
            (Reception::Closed | Reception::Offered | Reception::Receiving, _) => {
                let full = slots.is_full().then(|| {
                    format!("The wall shows {} streams at most. Close one first.", shared::SLOTS)
                });
                shared::Reception::Closed { reason: full }
            }
        },
    });
    shared::Call {
        id: shared::CallId(state.id.0),
        peer: state.peer.to_string(),
        incoming: state.incoming,
        mode: match state.commencement {
            Commencement::Automatic => shared::Commencement::Automatic,
            Commencement::Manual => shared::Commencement::Manual,
            Commencement::Forced => shared::Commencement::Forced,
        },
        phase,
        encrypted: state.encrypted,
        recorded: false,
        off_network: state.off_network,
        since: before
            .filter(|it| it.phase == phase)
            .map_or_else(|| clock(state.since), |it| it.since),
        transmission_control: state.transmission_control,
        transmit,
        streams: streams.collect(),
        direction: match state.direction {
            Direction::Both => shared::Direction::Both,
            Direction::Pull => shared::Direction::Pull,
            Direction::Push => shared::Direction::Push,
        },
        alias: state.alias.as_ref().map(ToString::to_string),
        called_alias: state.called_alias.as_ref().map(ToString::to_string),
        also: state.also.iter().map(ToString::to_string).collect(),
        pre_established: state.pre_established,
        group: state.group.as_ref().map(|it| shared::GroupCall {
            caller: it.caller.as_ref().map(ToString::to_string),
            broadcast: it.broadcast,
            participants: it.participants.iter().map(ToString::to_string).collect(),
        }),
    }
}

fn fault(fault: VideoFault) -> &'static str {
    match fault {
        VideoFault::BFrames => {
            "The sender uses B-frames, so video may jerk or stop. Turn them off in its camera."
        }
        VideoFault::NoKeyframe => {
            "Video arrives, but no keyframe to start from. The sender has been asked."
        }
    }
}

pub fn commencement(mode: shared::Commencement) -> Commencement {
    match mode {
        shared::Commencement::Automatic => Commencement::Automatic,
        shared::Commencement::Manual => Commencement::Manual,
        shared::Commencement::Forced => Commencement::Forced,
    }
}

pub fn direction(direction: shared::Direction) -> Direction {
    match direction {
        shared::Direction::Both => Direction::Both,
        shared::Direction::Pull => Direction::Pull,
        shared::Direction::Push => Direction::Push,
    }
}

pub fn answer_mode(mode: shared::AnswerMode) -> AnswerMode {
    match mode {
        shared::AnswerMode::Automatic => AnswerMode::Automatic,
        shared::AnswerMode::Manual => AnswerMode::Manual,
    }
}

pub fn priority(priority: shared::Priority) -> Priority {
    match priority {
        shared::Priority::Normal => Priority::Normal,
        shared::Priority::ImminentPeril => Priority::ImminentPeril,
        shared::Priority::Emergency => Priority::Emergency,
    }
}

pub fn shown_priority(priority: Priority) -> shared::Priority {
    match priority {
        Priority::Normal => shared::Priority::Normal,
        Priority::ImminentPeril => shared::Priority::ImminentPeril,
        Priority::Emergency => shared::Priority::Emergency,
    }
}
