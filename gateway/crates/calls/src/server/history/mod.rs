//! What the server tells its host for the call history: each attempt, and the messages of its legs.
//!
//! An attempt begins once its caller is proven, so a stranger leaves nothing behind.

mod call;
mod ledger;
mod refusals;
mod tap;

use std::time::Instant;

use sightline_wire::{
    McVideoId,
    sip::{Commencement, Request, Status, uri_user},
    xml::{Info, SessionType},
};

use self::call::Standing;
pub(super) use self::ledger::Ledger;
use super::{Context, Server, config::TERMINATING, participating::callees, peers::Host};
use crate::{
    Flow, Priority, RelayPlane, Release,
    refusal::Refusal,
    sip::{LegId, Turn, has_srtp},
};

/// One step in the history of a call, which the number names.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum HistoryNote {
    /// All that is now known of it.
    Call(u64, Box<CallRecord>),
    /// Someone was asked into it.
    Called(u64, McVideoId),
    /// Someone came into it.
    Joined(u64, McVideoId),
    /// A message on one of its legs. If another node of a cluster has the call's record, the number
    /// is that of [`FarEnd::Node`] there.
    Signal(u64, Signal),
}

/// One call, or one attempt that came to nothing.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct CallRecord {
    /// When it was asked for.
    pub started: Instant,
    /// When its caller was answered.
    pub answered: Option<Instant>,
    /// When its last leg ended, and why.
    pub ended: Option<(Instant, CallEnd)>,
    /// Who asked.
    pub caller: McVideoId,
    /// The group, the callee, or the one of several who answered. `None` if the request named none.
    pub target: Option<McVideoId>,
    /// Its kind, if the request named one.
    pub kind: Option<SessionType>,
    /// Whether only its caller was to transmit.
    pub broadcast: bool,
    /// Whether its callee was to be made to answer.
    pub forced: bool,
    /// The highest that it was asked for or ran at.
    pub priority: Priority,
    /// Whether its media was encrypted, or offered so if nobody answered.
    pub encrypted: bool,
    /// Its messages that were left out for a limit.
    pub omitted: u32,
}

/// Why a call is over.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum CallEnd {
    /// Its caller got this final response, with this text in a Warning field.
    Refused(Status, Option<String>),
    /// Its caller gave up.
    Cancelled,
    /// This party was the first to hang up.
    HungUp(McVideoId),
    /// The server ended it.
    Released(Release),
}

/// A SIP message as it crossed the network, with all its secrets.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Signal {
    /// When.
    pub at: Instant,
    /// Whether the server sent it.
    pub sent: bool,
    /// Its way.
    pub flow: Flow,
    /// Who is at the far end.
    pub peer: FarEnd,
    /// The message.
    pub bytes: Vec<u8>,
}

/// The far end of a leg.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum FarEnd {
    /// A user's device.
    User(McVideoId),
    /// The partner of this domain.
    Partner(String),
    /// Another node, which notes its own part of the call under this number.
    Node(u64),
}

impl<P: RelayPlane> Server<P> {
    /// From now on, [`Self::poll_history`] has notes. `signals`: also of messages.
    pub fn keep_history(&mut self, signals: bool) {
        self.cx.sip.take_turns();
        self.cx.ledger = Some(Ledger::new(u64::from_be_bytes(self.cx.random.bytes()), signals));
    }

    /// The next note. Those of sent messages come after [`Self::poll_transmit`] has given them.
    pub fn poll_history(&mut self) -> Option<HistoryNote> {
        self.cx.ledger.as_mut()?.notes.pop_front()
    }

    /// How many calls the history has begun and not ended.
    pub fn open_histories(&self) -> usize {
        self.cx.ledger.as_ref().map_or(0, Ledger::open)
    }

    /// At the end of a step, when each new leg has found its call.
    pub(super) fn settle_history(&mut self) {
        if let Some(ledger) = &mut self.cx.ledger {
            ledger.settle(self.cx.now, self.cx.sip.take_turns());
        }
    }

    pub(super) fn note_signal(&mut self, sent: bool, flow: Flow, bytes: &[u8]) {
        if let Some(ledger) = &mut self.cx.ledger {
            ledger.note_signal(self.cx.now, sent, flow, bytes);
        }
    }
}

impl Context {
    /// A served user asks for a call.
    pub(super) fn note_attempt(&mut self, leg: LegId, caller: &McVideoId, request: &Request) {
        if self.ledger.is_some() {
            let info = request.body.get::<Info>().ok().flatten().unwrap_or_default();
            self.begin((leg, Host::Here), caller.clone(), (request, info), Standing::Listed);
        }
    }

    /// An INVITE from another role, another server or a trusted peer.
    pub(super) fn note_invite(&mut self, leg: LegId, host: Host, request: &Request) -> Option<()> {
        let terminating = uri_user(&request.uri) == Some(TERMINATING);
        let trunk = !terminating && request.headers.has_focus();
        let ledger = self.ledger.as_mut()?;
        if host == Host::Here && !trunk && ledger.adopt(leg, self.sip.call_id(leg)?).is_some() {
            return Some(());
        }
        let info = request.body.get::<Info>().ok()??;
        let caller = info.calling_user.clone().or(info.calling_group.clone())?;
        let standing = match host {
            Host::Node(_) if terminating => Standing::Guest,
            _ if trunk => Standing::Tentative,
            _ => Standing::Listed,
        };
        let shared = terminating && standing == Standing::Listed && !info.is_private();
        self.begin((leg, host), caller, (request, info), standing);
        // Another system's group call invites each of our users by itself.
        let focus = request.headers.address("Contact").filter(|_| shared)?;
        let session = format!("{} {}", self.domain_of(host), focus.uri);
        self.ledger.as_mut()?.join(&session, false, leg)
    }

    fn begin(
        &mut self,
        (leg, host): (LegId, Host),
        caller: McVideoId,
        (request, info): (&Request, Info),
        standing: Standing,
    ) -> Option<()> {
        let terminating = uri_user(&request.uri) == Some(TERMINATING);
        let named = match (info.is_private(), terminating) {
            (true, false) => callees(request, &info).unwrap_or_default(),
            (false, true) => Vec::from_iter(info.calling_group.clone()),
            _ => Vec::from_iter(info.request_uri.clone()),
        };
        let record = CallRecord {
            started: self.now,
            answered: None,
            ended: None,
            caller,
            target: named.first().cloned(),
            broadcast: info.broadcast,
            forced: request.headers.commencement() == Some(Commencement::Forced),
            priority: Priority::raised_by(&info),
            encrypted: has_srtp(&request.body),
            omitted: 0,
            kind: info.session_type,
        };
        let end = self.far_end(leg, &record.caller, host)?;
        self.ledger.as_mut()?.begin((leg, end), record, named, standing);
        Some(())
    }

    /// The participating function passes the call on `from` on to `host`, for `user`.
    pub(super) fn note_onward(&mut self, from: LegId, leg: LegId, user: &McVideoId, host: Host) {
        if let Some((end, ledger)) = self.far_end(leg, user, host).zip(self.ledger.as_mut()) {
            ledger.extend(from, (leg, end), user);
        }
    }

    /// What a REFER in the pre-established session on `leg` has come to. That leg outlasts the call.
    pub(super) fn note_referred(&mut self, leg: LegId, refer: &Request, refusal: Option<&Refusal>) {
        if let Some(ledger) = &mut self.ledger {
            let turn = refusal.map(|it| Turn::of(&it.clone().by(""), false));
            ledger.hand_over(leg, refer.headers.get("Call-ID").unwrap_or_default(), turn);
        }
    }

    /// A member's leg belongs to the call with this session identity.
    pub(super) fn note_member(&mut self, session: &str, leg: LegId, user: &McVideoId, host: Host) {
        if let Some((end, ledger)) = self.far_end(leg, user, host).zip(self.ledger.as_mut())
            && ledger.join(session, true, leg).is_none()
        {
            ledger.invite(session, (leg, end), user);
        }
    }

    /// That call runs at `priority`.
    pub(super) fn note_priority(&mut self, session: &str, priority: Priority) {
        if let Some(ledger) = self.ledger.as_mut().filter(|_| priority > Priority::Normal) {
            ledger.raise(session, priority);
        }
    }

    /// The number for a leg's Call-ID, and its peer.
    fn far_end(&self, leg: LegId, user: &McVideoId, host: Host) -> Option<(u64, FarEnd)> {
        self.ledger.as_ref()?;
        let thread = tap::number(self.sip.call_id(leg)?.as_bytes());
        let peer = match host {
            Host::Here => FarEnd::User(user.clone()),
            Host::Partner(_) => FarEnd::Partner(self.domain_of(host).to_owned()),
            Host::Node(_) => FarEnd::Node(thread),
        };
        Some((thread, peer))
    }
}
