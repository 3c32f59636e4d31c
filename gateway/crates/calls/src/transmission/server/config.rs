//! What the group's configuration and each member's SDP settle.

use std::time::Duration;

use sightline_media::{MemberId, Sources, Ssrc};
use sightline_wire::{
    McVideoId,
    control::{Dialect, ReceptionMode},
};

/// The rules of one call.
#[derive(Debug, Clone)]
pub struct ServerConfig {
    /// The limit of Cx: how many transmit at once.
    pub max_transmitters: usize,
    /// The limit of C7: receptions in the whole call. It refuses only requests, never automatic
    /// reception.
    pub max_receptions: Option<usize>,
    /// The limit of C11: receivers of one stream. It too refuses only requests.
    pub max_receivers: Option<usize>,
    /// How long one transmission may last.
    pub max_duration: Option<Duration>,
    /// The reception mode while the call is an ordinary one.
    pub reception: ReceptionMode,
    /// In a broadcast call, its originator: the only member who may transmit.
    pub broadcaster: Option<MemberId>,
    /// Whether T11 ends a stream that nobody receives.
    pub end_unwatched: bool,
    /// T1: how long nobody may transmit before the call is reported inactive.
    pub inactivity: Option<Duration>,
    /// T5: the same, for nobody receiving.
    pub reception_inactivity: Option<Duration>,
}

impl Default for ServerConfig {
    /// One transmitter, manual reception, T1 at the standard's 30 s, and no other limit.
    fn default() -> Self {
        Self {
            max_transmitters: 1,
            max_receptions: None,
            max_receivers: None,
            max_duration: None,
            reception: ReceptionMode::Manual,
            broadcaster: None,
            end_unwatched: false,
            inactivity: Some(Duration::from_secs(30)),
            reception_inactivity: None,
        }
    }
}

/// One participant of the call.
#[derive(Debug, Clone)]
pub struct MemberConfig {
    /// Its user.
    pub user: McVideoId,
    /// Our `mc_transmission_ssrc`. It heads our messages if the member gave none.
    pub own_ssrc: Ssrc,
    /// The member's `mc_transmission_ssrc`.
    pub peer_ssrc: Option<Ssrc>,
    /// The highest transmission priority that it may ask for, and that of its implicit requests.
    pub priority: u8,
    /// The highest reception priority that it may ask for.
    pub reception_priority: u8,
    /// The limit of C9: how many streams it receives at once.
    pub max_streams: usize,
    /// Whether `mc_queueing` was negotiated.
    pub queueing: bool,
    /// Whether it may never transmit.
    pub receive_only: bool,
    /// Whether it may end the transmissions of others.
    pub may_revoke: bool,
    /// The `a=ssrc` of its speech. It is kept unless it collides.
    pub audio_ssrc: Option<Ssrc>,
    /// The same for its video.
    pub video_ssrc: Option<Ssrc>,
    /// Whether its INVITE doubles as a Transmission Request.
    pub implicit_request: bool,
    /// Without a control channel, a member sends unasked, outside Cx, and gets every stream.
    pub has_control: bool,
    /// Whether it is the trunk to another server, or a sender beyond that.
    pub side: Side,
    /// How it wants the disputed fields.
    pub dialect: Dialect,
}

/// Where a member of a patched call is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Side {
    /// In this group's call.
    Near,
    /// It stands for the other group's call, and is offered the near side's streams only.
    Trunk,
    /// It transmits in that call, and receives nothing here.
    Far,
}

impl MemberConfig {
    /// A member with a control channel, the default priorities, four streams and no privilege.
    pub fn new(user: McVideoId, own_ssrc: Ssrc) -> Self {
        Self {
            user,
            own_ssrc,
            peer_ssrc: None,
            priority: 0,
            reception_priority: 0,
            max_streams: 4,
            queueing: false,
            receive_only: false,
            may_revoke: false,
            audio_ssrc: None,
            video_ssrc: None,
            implicit_request: false,
            has_control: true,
            side: Side::Near,
            dialect: Dialect::default(),
        }
    }
}

/// What the SDP answer to an implicit request says.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Admission {
    /// `mc_audio_ssrc` and `mc_video_ssrc`. They are the member's for as long as it stays.
    pub sources: Sources,
    /// `mc_granted`
    pub granted: bool,
}
