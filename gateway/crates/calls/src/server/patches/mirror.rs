//! The two constituents of a patch share their emergencies and alerts, with or without a call. Each
//! tells the other by MESSAGE, as it would a member.

use std::time::Instant;

use sightline_wire::{
    McVideoId,
    sip::{Request, Response, Status},
    xml::{Info, Location},
};

use crate::{
    Priority,
    priority::Revision,
    refusal::Refusal,
    server::{Context, conditions::Subject, distress::action},
    sip::ReplyId,
};

/// What the other side can have outstanding in one of our groups, with our own members' entries.
const MAX_MIRRORED: usize = 1024;

impl Context {
    /// Tells the other constituent all that our own members have outstanding. A `new` one is also told
    /// what an earlier patch has left here, so that both start alike.
    pub(super) fn tell_far_side(&mut self, group: &McVideoId, new: bool) {
        for outstanding in self.conditions.outstanding(group) {
            if new || self.directory.membership(group, &outstanding.user).is_some() {
                self.owe_far_side(group, Subject::of(outstanding));
            }
        }
    }

    /// The other constituent has just answered an announcement.
    pub(super) fn catch_up_far_side(&mut self, anchor: &McVideoId, response: &Response) {
        let first: bool = self
            .patches
            .primary
            .get_mut(anchor)
            .is_some_and(|it| !std::mem::replace(&mut it.confirmed, true));
        if first || response.status == Status::ACCEPTED {
            self.tell_far_side(anchor, response.status == Status::ACCEPTED);
            self.patches.changed.insert(anchor.clone());
        }
        if let Some(far) = self.patches.regrouped.get(anchor).map(|it| it.with.clone()) {
            self.send_far_notice(&far);
        }
    }

    pub(in crate::server) fn on_mirror(
        &mut self,
        far: &McVideoId,
        name: &McVideoId,
        (reply, request, info): (ReplyId, &Request, &Info),
    ) -> Result<(), Refusal> {
        // It may have overtaken the answer that makes the patch, and is then sent again.
        let group = self.patched_with(far, name).ok_or(Status::TEMPORARILY_UNAVAILABLE)?;
        // While our cancellation is under way, the sender has to go on guarding what it has raised.
        let crossing: bool =
            Priority::raised_by(info) > Priority::Normal && self.is_cancelling(far);
        self.mirror((far, &group), request, info);
        let status: Status = if crossing { Status::TEMPORARILY_UNAVAILABLE } else { Status::OK };
        self.sip.respond(reply, Response::new(status));
        Ok(())
    }

    /// Does to `group` what a request from the other constituent tells. An end without a user is
    /// that side's TNG2, and each side keeps its own.
    pub(in crate::server) fn mirror(
        &mut self,
        (far, group): (&McVideoId, &McVideoId),
        request: &Request,
        info: &Info,
    ) {
        let Some(user) = &info.calling_user else { return };
        // A partner's word does not put one of our own users in the audit log.
        let actor: &McVideoId = if user.domain() == far.domain() { user } else { far };
        let (at, first) = (self.time_told(request), self.conditions.changes.len());
        let (raised, room) =
            (Priority::raised_by(info), self.conditions.count(group) < MAX_MIRRORED);
        if raised <= self.conditions.raised_by(group, user) {
            if raised == Priority::Emergency {
                self.conditions.prolong(self.now, group);
            }
        } else if (room || raised > self.conditions.priority(group))
            && self.conditions.raise(at, group, user, raised)
        {
            self.audit(actor, action(raised, true), group, None);
        }
        // A cancellation must not end what its sender has yet to hear of.
        if let Some(priority) = Priority::cancelled_by(info) {
            if self.conditions.raised_after(group, at) || self.owes_raising(far) {
                self.tell_far_side(group, false);
            } else if self.conditions.cancel(self.now, group, priority, Some(user)) {
                self.audit(actor, action(priority, false), group, None);
            }
        }
        let owner = info.originated_by.as_ref().unwrap_or(user);
        match (info.alert, self.conditions.has_alert(group, user)) {
            (Some(true), known) if known || room => {
                if !known {
                    self.audit(actor, "alert", group, None);
                }
                self.conditions.alert(at, group, user, Location::of(&request.body));
            }
            (Some(false), _) if self.conditions.cancel_alert(group, owner, user) => {
                self.audit(actor, "cancel-alert", owner, None)
            }
            _ => {}
        }
        self.conditions.changes.range_mut(first..).for_each(|it| it.mirrored = true);
    }

    /// When the thing happened that another server's request tells of.
    pub(in crate::server) fn time_told(&self, request: &Request) -> Instant {
        Revision::read(&request.headers)
            .and_then(|it| self.now.checked_sub(it.age))
            .unwrap_or(self.now)
    }
}
