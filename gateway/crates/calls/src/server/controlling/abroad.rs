//! What other servers mean for the controlling function's calls: trunks, and nodes that go away.

use sightline_wire::{
    Body, McVideoId,
    sip::{Request, Warning},
};

use super::{
    Controlling,
    group::{Entrant, GroupCall},
};
use crate::{
    Flow, Priority, Release, SessionId,
    refusal::Refusal,
    server::{Context, peers::Host},
    sip::{LegId, SubscriptionId},
};

impl Controlling {
    /// TS 24.281 9.2.1.5.2.1: the INVITE of a temporary group's controlling function for one of our
    /// groups, or that of the non-controlling function for a temporary group of ours.
    pub fn on_trunk_invite(
        &mut self,
        cx: &mut Context,
        (host, leg, flow): (Host, LegId, Flow),
        request: &Request,
        congested: bool,
    ) -> Result<(), Refusal> {
        let entrant = Entrant::of_trunk(cx, (host, leg, flow), request)?;
        let group = entrant.group.id.clone();
        self.in_group(cx, &group, |call, session, cx| call.make_way(session, cx, &entrant));
        if self.has_call(&group) {
            let merged =
                self.in_group(cx, &group, |call, session, cx| call.merge(session, cx, entrant));
            return merged.unwrap_or(Err(Warning::NO_SUCH_CALL.into()));
        }
        if (congested || cx.overloaded) && cx.conditions.priority(&group) == Priority::Normal {
            return Err(Refusal::congested("too many calls"));
        }
        self.serial += 1;
        let id = SessionId(self.serial);
        let started =
            GroupCall::start(cx, id, entrant).map(|(session, call)| (session, Some(call)));
        self.add(cx, id, started)
    }

    /// A group has been patched, or is no longer.
    pub fn on_patch(&mut self, cx: &mut Context, group: &McVideoId) {
        self.in_group(cx, group, |call, session, cx| call.follow_patch(session, cx));
    }

    /// A NOTIFY, which may tell who is at the far end of a trunk.
    pub fn on_notified(&mut self, cx: &mut Context, id: SubscriptionId, state: &Body) {
        let mut trunks = self.calls.values().filter_map(|it| it.0.trunk.as_ref());
        if let Some(group) =
            trunks.find(|it| it.subscription == Some(id)).map(|it| it.group.clone())
        {
            self.in_group(cx, &group, |call, session, cx| {
                call.on_far_conference(session, cx, state)
            });
        }
    }

    /// Another node controls the group now.
    pub fn hand_over(&mut self, cx: &mut Context, group: &McVideoId) {
        self.in_group(cx, group, |_, session, cx| session.release(cx, Some(Release::Moved)));
    }

    /// Removes the members whose server `is_gone`.
    pub fn abandon(&mut self, cx: &mut Context, is_gone: impl Fn(Host) -> bool) {
        let hit =
            self.calls.iter().filter(|(_, it)| it.0.members.values().any(|it| is_gone(it.host)));
        for id in hit.map(|it| *it.0).collect::<Vec<SessionId>>() {
            self.with(cx, id, |session, call, cx| {
                let Some(call) = call else { return session.release(cx, Some(Release::PeerLost)) };
                call.interrupted = true;
                while let Some((&id, _)) = session.members.iter().find(|it| is_gone(it.1.host)) {
                    session.remove(cx, id, Some(Release::Moved));
                }
            });
        }
    }
}
