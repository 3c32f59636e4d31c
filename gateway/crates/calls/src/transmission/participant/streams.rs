//! The transmissions that a participant knows of, and how messages name them.

use sightline_media::{ReceptionId, SessionCommand, Ssrc};
use sightline_wire::{McVideoId, control::Fields};

use super::{Participant, Reason, Timer};

/// The most transmissions that are kept track of. Further announcements are dropped.
const MAX_ANNOUNCED: usize = 256;

/// Another user's transmission.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct StreamView {
    /// Who transmits.
    pub sender: McVideoId,
    /// Its name towards the media. It lasts as long as the transmission.
    pub id: ReceptionId,
    /// Whether we receive it.
    pub state: Reception,
}

/// Whether we receive a transmission.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Reception {
    /// It is announced, and not asked for.
    Offered,
    /// "U: pending request to receive"
    Requesting,
    /// "U: has permission to receive"
    Receiving,
    /// The user ended the reception. While T104 runs, this is "U: pending reception release".
    Closed,
    /// The server refused or ended the reception, or never answered.
    Refused(Reason),
}

#[derive(Debug)]
pub(super) struct Stream {
    pub view: StreamView,
    audio_ssrc: Option<u32>,
    video_ssrc: Option<u32>,
    /// The number of its last notification, which tells a repeat from a new one.
    pub sequence: Option<u16>,
    /// Its transmission priority, which only a trunk is told.
    pub priority: u8,
}

impl Reception {
    /// Media is taken in from the request on, as the first keyframe can overtake the response.
    pub(super) fn takes_media(&self) -> bool {
        matches!(self, Self::Requesting | Self::Receiving)
    }
}

impl Participant {
    /// The running transmissions of others, the oldest first.
    pub fn streams(&self) -> impl Iterator<Item = &StreamView> {
        self.streams.iter().map(|stream| &stream.view)
    }

    /// The sender and the priority of a transmission.
    pub fn describe(&self, id: ReceptionId) -> Option<(&McVideoId, u8)> {
        let stream = self.streams.iter().find(|it| it.view.id == id)?;
        Some((&stream.view.sender, stream.priority))
    }

    /// Finds or adds the announced stream. Other SSRCs make it another transmission.
    pub(super) fn store(&mut self, sender: &McVideoId, fields: &Fields) -> Option<usize> {
        let &Fields { audio_ssrc, video_ssrc, .. } = fields;
        if let Some(at) = self.stream_of(sender) {
            let known = &self.streams[at];
            if (known.audio_ssrc, known.video_ssrc) == (audio_ssrc, video_ssrc) {
                return Some(at);
            }
            self.forget(at);
        }
        if self.streams.len() == MAX_ANNOUNCED {
            return None;
        }
        self.next_reception += 1;
        let id = ReceptionId(self.next_reception);
        let view = StreamView { sender: sender.clone(), id, state: Reception::Offered };
        self.streams.push(Stream {
            view,
            audio_ssrc,
            video_ssrc,
            sequence: None,
            priority: fields.priority.unwrap_or(0),
        });
        self.changed = true;
        Some(self.streams.len() - 1)
    }

    /// Drops a stream. That may make room, so the refused ones are on offer again.
    pub(super) fn forget(&mut self, at: usize) {
        self.stop_reception_timers(at);
        self.set_reception(at, Reception::Closed);
        self.streams.remove(at);
        for stream in &mut self.streams {
            if matches!(stream.view.state, Reception::Refused(_)) {
                stream.view.state = Reception::Offered;
            }
        }
        self.changed = true;
    }

    pub(super) fn set_reception(&mut self, at: usize, state: Reception) {
        let stream = &mut self.streams[at];
        let id = stream.view.id;
        let (audio, video) = match (stream.audio_ssrc, stream.video_ssrc) {
            (Some(audio), Some(video)) => (Some(Ssrc(audio)), Some(Ssrc(video))),
            // An older release does not say which medium its one SSRC belongs to.
            (_, video) => (None, video.map(Ssrc)),
        };
        let change = (stream.view.state.takes_media(), state.takes_media());
        self.changed |= stream.view.state != state;
        stream.view.state = state;
        match change {
            (false, true) => self.command(SessionCommand::StartReceiving { id, audio, video }),
            (true, false) => self.command(SessionCommand::StopReceiving(id)),
            _ => {}
        }
    }

    pub(super) fn stop_reception_timers(&mut self, at: usize) {
        let id = self.streams[at].view.id;
        self.stop(&Timer::T103(id));
        self.stop(&Timer::T104(id));
    }

    pub(super) fn reception(&self, at: usize) -> &Reception {
        &self.streams[at].view.state
    }

    pub(super) fn naming(&self, at: usize) -> Fields {
        let stream = &self.streams[at];
        Fields {
            transmitting_user: Some(stream.view.sender.clone()),
            audio_ssrc: stream.audio_ssrc,
            video_ssrc: stream.video_ssrc,
            indicator: self.indicator(),
            ..Fields::default()
        }
    }

    pub(super) fn stream_of(&self, sender: &McVideoId) -> Option<usize> {
        self.streams().position(|it| it.sender == *sender)
    }

    /// The stream that a message names by sender or SSRC. If it names none: the only one.
    pub(super) fn named_stream(&self, fields: &Fields) -> Option<usize> {
        match (self.named_sender(fields), fields.audio_ssrc.or(fields.video_ssrc)) {
            (Some(sender), _) => self.stream_of(sender),
            (None, None) => (self.streams.len() == 1).then_some(0),
            (None, ssrc) => {
                self.streams.iter().position(|it| it.audio_ssrc == ssrc || it.video_ssrc == ssrc)
            }
        }
    }

    /// Some servers put the addressee into User ID.
    fn named_sender<'a>(&self, fields: &'a Fields) -> Option<&'a McVideoId> {
        let user = fields.user.as_ref().filter(|it| **it != self.config.user);
        fields.transmitting_user.as_ref().or(user)
    }

    /// A response that names no stream answers the first that awaits one.
    pub(super) fn answered_stream(
        &self,
        fields: &Fields,
        timer: fn(ReceptionId) -> Timer,
    ) -> Option<usize> {
        if self.named_sender(fields).is_some() || fields.audio_ssrc.or(fields.video_ssrc).is_some()
        {
            return self.named_stream(fields);
        }
        self.streams().position(|it| self.pending.contains_key(&timer(it.id)))
    }
}
