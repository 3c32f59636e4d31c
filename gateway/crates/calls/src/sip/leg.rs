//! One INVITE dialog, and what its owner hears of it.

use std::net::IpAddr;

use sightline_wire::{
    Body,
    sip::{FEATURE_TAGS, Headers, Request, Response},
};

use super::{Flow, ReplyId, RequestId, Transport, dialog::Dialog, session_timer::SessionTimer};

/// Names a leg. Never reused.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct LegId(pub(super) u64);

impl LegId {
    /// Stands in until a leg has been started.
    pub const NONE: Self = Self(0);
}

/// What happened on a leg. Nothing follows [`LegEvent::Ended`], or the owner's own hang-up.
#[derive(Debug)]
pub(crate) enum LegEvent {
    /// A provisional response to our first INVITE.
    Progress(Response),
    /// Its 2xx, which has been acknowledged.
    Answered(Response),
    /// The ACK of our 2xx.
    Confirmed,
    /// A re-INVITE with an offer, for [`super::Endpoint::answer`].
    Reinvite(Request),
    /// The final response to our re-INVITE.
    ReinviteAnswered(Response),
    /// An INFO, OPTIONS or REFER, for [`super::Endpoint::respond`].
    Request(ReplyId, Request),
    /// The final response to such a request of ours.
    Response(RequestId, Response),
    /// The leg is gone.
    Ended(End),
}

/// Why a leg ended.
#[derive(Debug)]
pub(crate) enum End {
    /// Our INVITE got this final response. A timeout is a 408, and a transport failure a 503.
    Refused(Response),
    /// The peer cancelled its INVITE.
    Cancelled,
    /// The peer sent this BYE.
    Bye(Request),
    /// The peer stopped responding, or no longer knows the dialog.
    Lost,
}

/// Our side of a leg, as its Contact field names it.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Contact {
    /// The user part. For a focus, it is the session identity.
    pub user: String,
    pub focus: bool,
}

impl Contact {
    pub fn on(&self, flow: Flow, advertised: Option<IpAddr>) -> String {
        let transport = match flow.transport {
            Transport::Tcp => ";transport=tcp",
            Transport::Tls => ";transport=tls",
            Transport::Udp | Transport::Memory => "",
        };
        let focus = if self.focus { ";isfocus" } else { "" };
        let at = if self.user.is_empty() { "" } else { "@" };
        format!(
            "<sip:{}{at}{}{transport}>{FEATURE_TAGS}{focus}",
            self.user,
            flow.visible(advertised)
        )
    }
}

#[derive(Debug)]
pub(super) struct Leg {
    pub dialog: Dialog,
    pub contact: Contact,
    /// The first INVITE has had its 2xx.
    pub established: bool,
    /// The owner has hung up, and the leg stays only to finish that.
    pub closing: Option<Request>,
    /// The branch of our INVITE that has no final response yet.
    pub outgoing: Option<String>,
    /// Our re-INVITE that waits for another exchange to finish.
    pub queued: Option<Request>,
    /// Our other requests that wait for the ACK of our 2xx, which they must not overtake.
    pub held: Vec<(RequestId, Request)>,
    /// The peer's INVITE that we have not answered.
    pub incoming: Option<(ReplyId, Headers)>,
    /// The peer's INVITE whose 2xx awaits its ACK, with its CSeq number.
    pub unacknowledged: Option<(ReplyId, u32)>,
    pub timer: Option<SessionTimer>,
    pub peer_takes_update: bool,
    /// The descriptions in force, which a refresh repeats.
    pub local_sdp: Body,
    pub remote_sdp: Body,
}

impl Leg {
    pub fn new(dialog: Dialog, contact: Contact) -> Self {
        Self {
            dialog,
            contact,
            established: false,
            closing: None,
            outgoing: None,
            queued: None,
            held: Vec::new(),
            incoming: None,
            unacknowledged: None,
            timer: None,
            peer_takes_update: false,
            local_sdp: Body::default(),
            remote_sdp: Body::default(),
        }
    }

    /// Whether an INVITE is under way in either direction, so that no other may start.
    pub fn is_negotiating(&self) -> bool {
        self.outgoing.is_some() || self.incoming.is_some() || self.unacknowledged.is_some()
    }
}
