//! The conference event package: who is in the call (TS 24.281 9.2.3.4, 6.3.3.4).

use std::{collections::BTreeMap, time::Duration};

use sightline_wire::{
    Body, McVideoId,
    sip::{Request, Warning},
    xml::{Conference, Info},
};

use super::GroupCall;
use crate::{
    Flow,
    refusal::Refusal,
    server::{
        Context,
        controlling::session::{Session, Timer},
    },
    sip::{ReplyId, SubscriptionId},
};

/// Changes within this time share one NOTIFY, so a large call's set-up stays linear.
const GATHER: Duration = Duration::from_millis(100);
/// A NOTIFY names participants until their IDs would not fit in a datagram.
const MAX_BYTES: usize = 56_000;
/// The markup around one participant.
const BYTES_PER_USER: usize = 84;
/// What encryption adds to an ID, besides the third that base64 does.
const BYTES_PER_ENCRYPTED_ID: usize = 112;

#[derive(Debug, Default)]
pub(super) struct Subscribers {
    by_user: BTreeMap<McVideoId, SubscriptionId>,
    version: u32,
}

impl Subscribers {
    pub fn remove(&mut self, cx: &mut Context, user: &McVideoId) {
        self.by_user.remove(user).into_iter().for_each(|it| cx.sip.end_subscription(it));
    }

    pub fn clear(&mut self, cx: &mut Context) {
        std::mem::take(&mut self.by_user).into_values().for_each(|it| cx.sip.end_subscription(it));
    }
}

impl GroupCall {
    /// Only a participant may subscribe, and a new subscription replaces their last.
    pub fn subscribe(
        &mut self,
        session: &mut Session,
        cx: &mut Context,
        user: &McVideoId,
        (reply, request, flow): (ReplyId, &Request, Flow),
    ) -> Result<(), Refusal> {
        if self.broadcast {
            return Err(Warning::NO_SUBSCRIPTION_TO_BROADCAST.into());
        }
        if !self.by_user.contains_key(user) {
            return Err(Warning::NO_CONFERENCE_EVENTS.into());
        }
        self.subscribers.remove(cx, user);
        if let Some(subscription) =
            cx.sip.accept_subscription(reply, request, session.contact.clone(), flow)
        {
            self.subscribers.by_user.insert(user.clone(), subscription);
            self.subscribers.version += 1;
            let state =
                self.conference(session, cx.sip.encrypts(subscription), self.is_far_side(user));
            cx.sip.notify(subscription, self.addressed(state, user));
        }
        Ok(())
    }

    pub(super) fn conference_changed(&self, session: &mut Session, cx: &Context) {
        if !self.subscribers.by_user.is_empty() && session.timers.get(&Timer::Conference).is_none()
        {
            session.timers.set(Timer::Conference, cx.now + GATHER);
        }
    }

    pub(super) fn notify_conference(&mut self, session: &Session, cx: &mut Context) {
        self.subscribers.version += 1;
        let mut states: [Option<Body>; 4] = Default::default();
        for (user, &subscription) in &self.subscribers.by_user {
            let encrypted = cx.sip.encrypts(subscription);
            let far = self.is_far_side(user);
            let state = states[usize::from(encrypted) + 2 * usize::from(far)]
                .get_or_insert_with(|| self.conference(session, encrypted, far));
            cx.sip.notify(subscription, self.addressed(state.clone(), user));
        }
    }

    /// An encrypted ID is long, so a document that will be `encrypted` names each user only once.
    /// The `far` side of a patch is not told its own participants.
    fn conference(&self, session: &Session, encrypted: bool, far: bool) -> Body {
        // Nothing else shows a patch that was not announced, so its group is listed.
        let shown: bool = !far && session.trunk.as_ref().is_some_and(|it| !it.announced);
        let near = session
            .members
            .iter()
            .filter(|(id, it)| it.joined && (shown || !session.is_trunk(**id)));
        let beyond = session.trunk.iter().filter(|_| !far).flat_map(|it| &it.users);
        let mut bytes = 0;
        let users = near
            .map(|it| &it.1.user)
            .chain(beyond.filter(|it| !self.by_user.contains_key(*it)))
            .map(|it| (it.clone(), true))
            .take_while(|(user, _)| {
                let length = user.as_str().len();
                bytes += BYTES_PER_USER
                    + if encrypted { BYTES_PER_ENCRYPTED_ID + length * 4 / 3 } else { 2 * length };
                bytes <= MAX_BYTES
            });
        let (group, version) = (self.group.id.to_string(), self.subscribers.version);
        let users = users.collect();
        Body::from(&Conference { group, version, partial: false, users, numbered: encrypted })
    }

    fn is_far_side(&self, user: &McVideoId) -> bool {
        self.by_user.get(user).and_then(|id| self.seats.get(id)).is_some_and(|it| it.trunk)
    }

    fn addressed(&self, state: Body, user: &McVideoId) -> Body {
        state.with(&Info {
            request_uri: Some(user.clone()),
            calling_group: Some(self.group.id.clone()),
            ..Info::default()
        })
    }
}
