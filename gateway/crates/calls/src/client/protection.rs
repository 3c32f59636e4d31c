//! Whether a call is encrypted, and under which key (TS 24.281 10.2.2.2.1 step 8, 10.2.2.2.2 step 3;
//! TS 33.180 7.2, 7.3). That is settled when it starts: no re-INVITE changes it.

use std::time::Instant;

use sightline_media::SessionCommand;
use sightline_security::{KeyError, KeyId, MediaKeys, Purpose};
use sightline_wire::{
    Mikey,
    sdp::Sdp,
    sip::{Request, Response, Status, Warning},
};

use super::{
    ActionError, Attempt, Context, Ending, Phase,
    call::Call,
    keys::{KEY_PATIENCE, Task},
};
use crate::{
    Priority, Release,
    encryption::{MUST_ENCRYPT, MUST_NOT_ENCRYPT, NO_KEYS, NO_SRTP},
    key_jobs::{Done, Work},
    refusal::Refusal,
};

#[derive(Default)]
pub(super) struct Protection {
    /// Our INVITE, until its key is sealed.
    pub held: Option<Request>,
    /// An incoming call is hidden from the user until its key is in order.
    pub checking: bool,
    /// A PCK that the media does not have yet.
    pck: Option<MediaKeys>,
    /// The key that the media sends with.
    given: Option<KeyId>,
    /// The call has been offered both ways.
    retried: bool,
}

impl Context {
    /// Whether a new call is offered encrypted, given that it `can` be.
    pub(super) fn offers_srtp(&self, can: bool, priority: Priority) -> Result<bool, ActionError> {
        let encrypted = can || !self.config.encryption.allows_clear(priority);
        (!encrypted || self.keys.has_keyring()).then_some(encrypted).ok_or(ActionError::NoKeys)
    }

    /// Whether we can take a call that is offered like this.
    pub(super) fn check_offer(&self, offer: &Sdp, priority: Priority) -> Result<(), Refusal> {
        let cause = match offer.is_secure() {
            true if !self.keys.has_keyring() => NO_KEYS,
            false if !self.config.encryption.allows_clear(priority) => MUST_ENCRYPT,
            _ => return Ok(()),
        };
        Err(Refusal::new(Status::NOT_ACCEPTABLE_HERE, cause))
    }
}

impl Call {
    pub(super) fn set_encrypted(&mut self, encrypted: bool) {
        (self.state.encrypted, self.negotiation.secure) = (encrypted, encrypted);
        (self.negotiation.key, self.protection.pck) = (None, None);
    }

    /// Sends our first INVITE or its REFER, once it has any key that it needs. Of several callees,
    /// the one who answers makes the key.
    pub(super) fn dispatch(&mut self, cx: &mut Context, invite: Request) {
        if self.state.encrypted
            && self.group.is_none()
            && self.state.also.is_empty()
            && !self.calls_alias()
        {
            self.protection.held = Some(invite);
            self.make_pck(cx);
        } else {
            self.send(cx, invite);
        }
    }

    /// Starts on the key of an incoming call. False if it needs none of its own.
    pub(super) fn secure_incoming(&mut self, cx: &mut Context, offer: &Sdp, several: bool) -> bool {
        self.set_encrypted(offer.is_secure());
        self.protection.checking = offer.is_secure() && self.group.is_none();
        match &offer.key {
            _ if !self.protection.checking => {}
            Some(message) => self.open_pck(cx, message),
            None if several => self.make_pck(cx),
            None => self.reject_key(cx, "the offer has no key"),
        }
        self.protection.checking
    }

    /// Takes the first answer to our offer. False if that has ended the call.
    pub(super) fn secure_answered(&mut self, cx: &mut Context, answer: &Sdp) -> bool {
        match (self.state.encrypted, answer.is_secure(), &answer.key) {
            (true, true, Some(message))
                if self.group.is_none() && self.protection.pck.is_none() =>
            {
                self.open_pck(cx, message)
            }
            (true, false, _) if self.may_be_clear(cx) => self.set_encrypted(false),
            (true, false, _) => self.reject_key(cx, "the answer is not encrypted"),
            (false, true, _) => {
                self.reject_key(cx, "the answer is encrypted, and the offer was not")
            }
            _ => {}
        }
        self.ending.is_none()
    }

    /// Offers the call the other way, if that may help and is allowed. False if the call is over.
    pub(super) fn change_protection(&mut self, cx: &mut Context, response: &Response) -> bool {
        let says = |text: &str| response.headers.warning_texts().any(|it| it == text);
        let forged = response.headers.warnings().any(|it| it == Warning::KEY_REFUSED);
        let helps = match (self.state.encrypted, &self.group) {
            (false, group) => group.is_some() && says(MUST_ENCRYPT) && cx.keys.has_keyring(),
            (true, Some(_)) => says(MUST_NOT_ENCRYPT) && self.may_be_clear(cx),
            // Keys that fail are an alarm, and no reason to do without.
            (true, None) if forged => cx.config.encryption.excuses(self.priority(cx)),
            (true, None) => self.may_be_clear(cx),
        };
        if !helps
            || !NO_SRTP.contains(&response.status.0)
            || std::mem::replace(&mut self.protection.retried, true)
        {
            return false;
        }
        self.set_encrypted(!self.state.encrypted);
        let invite = if self.group.is_some() {
            self.group_invite(cx, None)
        } else {
            self.private_invite(cx)
        };
        self.dispatch(cx, invite);
        true
    }

    pub(super) fn on_key(&mut self, cx: &mut Context, done: Result<Done, KeyError>) {
        match done {
            Ok(Done::Sealed(message)) => self.negotiation.key = Some(message),
            Ok(Done::Opened(opened)) if cx.keys.is_new(cx.now, &opened) => {
                self.protection.pck = Some(MediaKeys::Private { key: opened.key, initiator: false })
            }
            Ok(Done::Opened(_)) => return self.reject_key(cx, "its key message is a replay"),
            Err(_) if self.protection.held.is_some() && self.may_be_clear(cx) => {
                self.set_encrypted(false)
            }
            Err(error) => return self.reject_key(cx, error),
        }
        if let Some(mut invite) = self.protection.held.take() {
            invite.body.set(self.negotiation.restate());
            self.send(cx, invite);
        } else if std::mem::take(&mut self.protection.checking) {
            self.commence(cx);
        }
    }

    /// Gives the media of an answered call the keys that it lacks.
    pub(super) fn pass_keys(&mut self, cx: &mut Context) {
        if !self.state.encrypted || self.media.is_none() {
            return;
        }
        let gmks = cx.keys.groups.get(&self.state.peer).filter(|_| self.group.is_some());
        let gmks = gmks.map_or(&[][..], |it| &it.opened);
        let news = gmks.last().is_some_and(|it| Some(it.key.id) != self.protection.given);
        let group = gmks.iter().filter(|_| news).map(|it| MediaKeys::Group {
            key: it.key.clone(),
            user: cx.config.id.to_string(),
            first_wraps: cx.random.number(),
        });
        for keys in group.chain(self.protection.pck.take()) {
            self.protection.given = Some(keys.key().id);
            cx.media.command(self.state.id, SessionCommand::Keys(Box::new(keys)));
        }
        if self.key_due().is_some_and(|it| it <= cx.now) {
            self.reject_key(cx, "no key came");
        }
    }

    /// When an answered call gives up on its key.
    pub(super) fn key_due(&self) -> Option<Instant> {
        let waits = self.state.encrypted && self.protection.given.is_none();
        (waits && self.state.phase == Phase::Active).then(|| self.state.since + KEY_PATIENCE)
    }

    fn make_pck(&mut self, cx: &mut Context) {
        let key = cx.random.key(Purpose::Private);
        let work = Work::seal(self.state.peer.as_str(), &key, &mut cx.random);
        cx.keys.jobs.waiting.push_front((Task::Call(self.state.id), work));
        self.protection.pck = Some(MediaKeys::Private { key, initiator: true });
    }

    fn open_pck(&self, cx: &mut Context, message: &Mikey) {
        let (message, from) = (message.clone(), self.state.peer.to_string());
        let work = Work::Open { message, from, purpose: Purpose::Private };
        cx.keys.jobs.waiting.push_front((Task::Call(self.state.id), work));
    }

    fn reject_key(&mut self, cx: &mut Context, cause: impl ToString) {
        if self.protection.checking {
            cx.refuse(self.leg, Refusal::new(Status::NOT_ACCEPTABLE_HERE, Warning::KEY_REFUSED));
        }
        if self.referral.is_none() {
            cx.sip.hang_up_with(self.leg, Release::bye(Some(Release::NoKey)));
        }
        self.ending = Some(Ending::NoKey(cause.to_string()));
    }

    fn may_be_clear(&self, cx: &Context) -> bool {
        cx.config.encryption.allows_clear(self.priority(cx))
    }

    fn priority(&self, cx: &Context) -> Priority {
        match self.requests.attempt {
            Some(Attempt::Raise { priority, .. }) => priority,
            _ => cx.priority(&self.state.peer),
        }
    }
}
