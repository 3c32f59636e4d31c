//! The fields of a message (TS 24.581 9.2).

use super::{Cause, Dialect};
use crate::McVideoId;

/// From this ID on, a field's length takes two octets.
const FIRST_LONG_ID: u8 = 192;
/// The longest value under a lower ID.
const MAX_VALUE: usize = 255;

/// Every field that a message can hold, each with its ID.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Fields {
    /// 0, Transmission Priority. The higher wins.
    pub priority: Option<u8>,
    /// 1, Duration, in seconds.
    pub duration: Option<u16>,
    /// 2, Reject Cause.
    pub cause: Option<Cause>,
    /// 3, Queue Info.
    pub queue_info: Option<QueueInfo>,
    /// 4, User ID of the Transmitting User.
    pub transmitting_user: Option<McVideoId>,
    /// 5, Permission to Request the Transmission.
    pub may_request: Option<bool>,
    /// 6, User ID.
    pub user: Option<McVideoId>,
    /// 7, Queue Size.
    pub queue_size: Option<u16>,
    /// 8, Message Sequence Number.
    pub sequence: Option<u16>,
    /// 9, Queued User ID.
    pub queued_user: Option<McVideoId>,
    /// 10, Source.
    pub source: Option<Source>,
    /// 11, Track Info.
    pub track_info: Option<TrackInfo>,
    /// 12, Message Type.
    pub message_type: Option<u8>,
    /// 13, Transmission Indicator.
    pub indicator: Option<Indicator>,
    /// 14, Audio SSRC of the Transmitting User. Up to Release 16 it is the only SSRC.
    pub audio_ssrc: Option<u32>,
    /// 15, Result.
    pub result: Option<bool>,
    /// 16, Message Name.
    pub message_name: Option<[u8; 4]>,
    /// 17, Overriding ID.
    pub overriding: Option<McVideoId>,
    /// 18, Overridden ID.
    pub overridden: Option<McVideoId>,
    /// 19, Reception Priority.
    pub reception_priority: Option<u8>,
    /// 20, MCVideo Group Identity.
    pub group: Option<McVideoId>,
    /// 21, Functional Alias.
    pub functional_alias: Option<McVideoId>,
    /// 22, Reception Mode. Without it, reception is manual.
    pub reception_mode: Option<ReceptionMode>,
    /// 23 or 24, Video SSRC of the Transmitting User.
    pub video_ssrc: Option<u32>,
}

/// A place in the queue.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct QueueInfo {
    /// 1 is next.
    pub position: u8,
    /// The priority of the queued request.
    pub priority: u8,
}

impl QueueInfo {
    /// The position of a participant that is not queued.
    pub const NOT_QUEUED: u8 = 254;
    /// A position that the server does not tell.
    pub const UNDISCLOSED: u8 = 255;
}

/// Who sends an Ack.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Source {
    /// The transmission participant.
    Participant = 0,
    /// The participating function.
    Participating = 1,
    /// The controlling function.
    Controlling = 2,
    /// A non-controlling function.
    NonControlling = 3,
}

/// The path of a message through non-controlling functions.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct TrackInfo {
    /// Whether the participant supports queueing.
    pub queueing: bool,
    /// Such as "dispatcher". At most 128 bytes are sent.
    pub participant_type: String,
    /// One for each function on the way. As many are sent as fit the field.
    pub references: Vec<u32>,
}

/// The kinds of call, as a set of bits.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Indicator(pub u16);

impl Indicator {
    /// Bit A.
    pub const NORMAL: u16 = 0x8000;
    /// Bit B.
    pub const BROADCAST: u16 = 0x4000;
    /// Bit C.
    pub const SYSTEM: u16 = 0x2000;
    /// Bit D.
    pub const EMERGENCY: u16 = 0x1000;
    /// Bit E.
    pub const IMMINENT_PERIL: u16 = 0x0800;
}

/// Whether a transmission reaches a participant unasked.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ReceptionMode {
    /// It does.
    Automatic = 0,
    /// Only after a Receive Media Request.
    Manual = 1,
}

impl Fields {
    /// Who transmits. Older releases say so in User ID.
    pub fn sender(&self) -> Option<&McVideoId> {
        self.transmitting_user.as_ref().or(self.user.as_ref())
    }

    /// Whether a response says yes. Without a Result, a Reject Cause means no.
    pub fn is_granted(&self) -> bool {
        self.result.unwrap_or(self.cause.is_none())
    }

    pub(super) fn read(mut bytes: &[u8]) -> Self {
        let mut fields = Self::default();
        while let Some((id, value, rest)) = split_field(bytes) {
            fields.read_one(id, value);
            bytes = rest;
        }
        fields
    }

    /// Gives `None`, and changes nothing, if the field is unknown or malformed.
    fn read_one(&mut self, id: u8, value: &[u8]) -> Option<()> {
        let octet = || value.first().copied();
        let number = || value.first_chunk().copied().map(u16::from_be_bytes);
        let ssrc = || value.first_chunk().copied().map(u32::from_be_bytes);
        let uri = || text(value).parse::<McVideoId>().ok();
        match id {
            0 => self.priority = Some(octet()?),
            1 => self.duration = Some(number()?),
            2 => self.cause = Some(Cause { code: number()?, phrase: text(value.get(2..)?) }),
            3 => self.queue_info = Some(QueueInfo { position: octet()?, priority: *value.get(1)? }),
            4 => self.transmitting_user = Some(uri()?),
            5 => self.may_request = Some(number()? != 0),
            6 => self.user = Some(uri()?),
            7 => self.queue_size = Some(number()?),
            8 => self.sequence = Some(number()?),
            9 => self.queued_user = Some(uri()?),
            10 => {
                use Source::{Controlling, NonControlling, Participant, Participating};
                let sources = [Participant, Participating, Controlling, NonControlling];
                self.source = Some(*sources.get(usize::from(number()?))?);
            }
            11 => self.track_info = Some(TrackInfo::read(value)?),
            12 => self.message_type = Some(octet()?),
            13 => self.indicator = Some(Indicator(number()?)),
            14 => self.audio_ssrc = Some(ssrc()?),
            15 => self.result = Some(number()? != 0),
            16 => self.message_name = Some(*value.first_chunk()?),
            17 => self.overriding = Some(uri()?),
            18 => self.overridden = Some(uri()?),
            19 => self.reception_priority = Some(octet()?),
            20 => self.group = Some(uri()?),
            21 => self.functional_alias = Some(uri()?),
            22 => {
                let modes = [ReceptionMode::Automatic, ReceptionMode::Manual];
                self.reception_mode = Some(*modes.get(usize::from(number()?))?);
            }
            23 | 24 => self.video_ssrc = Some(ssrc()?),
            _ => return None,
        }
        Some(())
    }

    /// `out` must end on a word boundary, and does so again afterwards.
    pub(super) fn write(&self, out: &mut Vec<u8>, dialect: Dialect) {
        let octet = |it: u8| vec![it, 0];
        let number = |it: u16| it.to_be_bytes().to_vec();
        let word = |it: [u8; 4]| [&it[..], &[0, 0]].concat();
        let ssrc = |it: u32| word(it.to_be_bytes());
        let uri = |it: &Option<McVideoId>| it.as_ref().map(|id| id.as_str().as_bytes().to_vec());
        let cause = |it: &Cause| [&it.code.to_be_bytes(), cut(&it.phrase, MAX_VALUE - 2)].concat();
        let result = |it: bool| match dialect.result_in_first_octet {
            true => octet(it.into()),
            false => number(it.into()),
        };
        let fields = [
            (0, self.priority.map(octet)),
            (1, self.duration.map(number)),
            (15, self.result.map(result)),
            (2, self.cause.as_ref().map(cause)),
            (3, self.queue_info.map(|it| vec![it.position, it.priority])),
            (4, uri(&self.transmitting_user)),
            (14, self.audio_ssrc.map(ssrc)),
            (if dialect.video_ssrc_as_24 { 24 } else { 23 }, self.video_ssrc.map(ssrc)),
            (5, self.may_request.map(|it| number(it.into()))),
            (6, uri(&self.user)),
            (7, self.queue_size.map(number)),
            (9, uri(&self.queued_user)),
            (10, self.source.map(|it| number(it as u16))),
            (16, self.message_name.map(word)),
            (12, self.message_type.map(octet)),
            (8, self.sequence.map(number)),
            (13, self.indicator.map(|it| number(it.0))),
            (11, self.track_info.as_ref().map(TrackInfo::write)),
            (17, uri(&self.overriding)),
            (18, uri(&self.overridden)),
            (19, self.reception_priority.map(octet)),
            (20, uri(&self.group)),
            (21, uri(&self.functional_alias)),
            (22, self.reception_mode.map(|it| number(it as u16))),
        ];
        for (id, value) in fields {
            let Some(value) = value else { continue };
            out.extend([id, value.len() as u8]);
            out.extend(value);
            out.resize(out.len().next_multiple_of(4), 0);
        }
    }
}

impl TrackInfo {
    fn read(value: &[u8]) -> Option<Self> {
        let (&[queueing, length], rest) = value.split_first_chunk()?;
        let length = usize::from(length);
        let (participant_type, references) = rest.split_at_checked(length.next_multiple_of(4))?;
        Some(Self {
            queueing: queueing != 0,
            participant_type: text(&participant_type[..length]),
            references: references.as_chunks().0.iter().copied().map(u32::from_be_bytes).collect(),
        })
    }

    fn write(&self) -> Vec<u8> {
        let participant_type = cut(&self.participant_type, 128);
        let mut value = vec![self.queueing.into(), participant_type.len() as u8];
        value.extend(participant_type);
        value.resize(2 + participant_type.len().next_multiple_of(4), 0);
        let room = (MAX_VALUE - value.len()) / 4;
        value.extend(self.references.iter().take(room).flat_map(|it| it.to_be_bytes()));
        value
    }
}

/// The first field's ID and value, and what follows its padding.
fn split_field(bytes: &[u8]) -> Option<(u8, &[u8], &[u8])> {
    let (id, start, length) = match *bytes {
        [id @ FIRST_LONG_ID..=u8::MAX, high, low, ..] => (id, 3, u16::from_be_bytes([high, low])),
        [id, length, ..] => (id, 2, length.into()),
        _ => return None,
    };
    let end = start + usize::from(length);
    Some((id, bytes.get(start..end)?, bytes.get(end.next_multiple_of(4)..).unwrap_or_default()))
}

/// Some peers count the padding into the length.
fn text(value: &[u8]) -> String {
    String::from_utf8_lossy(value).trim_end_matches('\0').to_owned()
}

fn cut(text: &str, limit: usize) -> &[u8] {
    &text.as_bytes()[..text.floor_char_boundary(limit)]
}
