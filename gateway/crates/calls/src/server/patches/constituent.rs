//! A group that is a constituent of a patch: agreeing to it, and taking its key for the group's own
//! (TS 33.180 7.3.3.3, step 11).

use sightline_security::{Opened, TrafficKey};
use sightline_wire::{
    Body, McVideoId, Mikey,
    sip::{Request, Response, Status, Warning},
    xml::{Info, Regroup, SessionType},
};

use super::{LAPSE, Regrouped, Timer, anchor_of};
use crate::{
    GroupKind,
    refusal::Refusal,
    server::{Context, PARTICIPATING, config::NON_CONTROLLING, peers::Host},
    sip::ReplyId,
};

/// A patch that one of our groups is asked into.
pub(in crate::server) struct Offer {
    host: Host,
    group: McVideoId,
    temporary: McVideoId,
    with: McVideoId,
    key: Option<Mikey>,
    reply: ReplyId,
}

impl Context {
    /// Whether a group's calls are encrypted, unless it cannot be patched.
    pub(super) fn patchable(&self, id: &McVideoId) -> Result<bool, Warning> {
        match self.directory.group(id) {
            None => Err(Warning::NO_SUCH_GROUP),
            Some(group) if group.disabled => Err(Warning::GROUP_DISABLED),
            Some(group) if group.kind == GroupKind::Chat => Err(Warning::CHAT_GROUP),
            Some(group) => Ok(self.config.encryption.covers(group.encrypted)),
        }
    }

    /// Whether there is a mutual aid relationship with `host` for this group of ours.
    pub(in crate::server) fn shares(&self, host: Host, group: &McVideoId) -> bool {
        self.partner(host).is_none_or(|it| it.shares.contains(group))
    }

    /// The MESSAGE of `far` that makes, confirms or ends a patch with our `group`.
    pub(in crate::server) fn on_regroup(
        &mut self,
        (host, far): (Host, &McVideoId),
        group: &McVideoId,
        regroup: Regroup,
        (reply, request): (ReplyId, &Request),
    ) -> Result<(), Refusal> {
        if regroup.groups.is_none() {
            if let Some(group) = self.patched_with(far, group) {
                self.audit(far, "dissolve-patch", &group, None);
                self.dissolve(&group);
                self.leave_patch(&group);
            }
            self.sip.respond(reply, Response::new(Status::OK));
            return Ok(());
        }
        let with = regroup.beside(group).filter(|it| it.domain() == far.domain());
        let with = with.ok_or_else(|| {
            Refusal::new(Status::BAD_REQUEST, "the patch does not name both groups")
        })?;
        let (group, temporary, key) = (group.clone(), far.clone(), request.body.get::<Mikey>()?);
        let offer = Offer { host, group, temporary, with: with.clone(), key, reply };
        self.check_offer(&offer)?;
        let known = self.patches.regrouped.get(&offer.group).filter(|it| it.key == offer.key);
        match (known.map(|it| it.exposed), offer.key.clone()) {
            (Some(exposed), _) => {
                self.patches.timers.set((offer.group.clone(), Timer::Lapse), self.now + LAPSE);
                self.send_far_notice(&offer.temporary);
                let status = if exposed { Status::CONDITIONAL_REQUEST_FAILED } else { Status::OK };
                self.sip.respond(reply, Response::new(status));
            }
            (None, Some(message)) => {
                self.open_patch_key(self.role_at(host, PARTICIPATING), message, offer)?
            }
            (None, None) => self.take_offer(offer, Ok(None)),
        }
        Ok(())
    }

    fn check_offer(
        &self,
        Offer { host, group, temporary, with, key, .. }: &Offer,
    ) -> Result<(), Refusal> {
        if !self.shares(*host, group) {
            return Err(Refusal::new(
                Status::FORBIDDEN,
                format_args!("{group} is not shared with {}", self.domain_of(*host)),
            ));
        }
        if self.patchable(group)? != key.is_some() {
            return Err(Refusal::new(
                Status::NOT_ACCEPTABLE_HERE,
                "only one of the two groups is encrypted",
            ));
        }
        let same = self
            .patches
            .regrouped
            .get(group)
            .is_some_and(|it| (&it.temporary, &it.with) == (temporary, with));
        match self.patches.involves(group) && !same {
            true => {
                Err(Refusal::new(Status::FORBIDDEN, format_args!("{group} is patched already")))
            }
            false => Ok(()),
        }
    }

    /// Agrees to a patch whose key, if it has one, has been opened.
    pub(in crate::server) fn take_offer(
        &mut self,
        offer: Offer,
        opened: Result<Option<Opened>, Refusal>,
    ) {
        let opened = match self.check_offer(&offer).and(opened) {
            Ok(opened) => opened,
            Err(refusal) => return self.sip.respond(offer.reply, refusal.by(&self.config.domain)),
        };
        let Offer { host, group, temporary, with, key, reply } = offer;
        let before = self.patches.regrouped.remove(&group);
        let new: bool = before.is_none();
        if new && host != Host::Here {
            self.audit(&temporary, "patch", &group, None);
        }
        // 202 says that the patch is new here, so that what is outstanding has to be told again.
        self.sip.respond(reply, Response::new(if new { Status::ACCEPTED } else { Status::OK }));
        let regrouped = Regrouped {
            temporary,
            with,
            is_anchor: false,
            trunked: self.partner(host).is_none_or(|it| it.hosts_patches),
            security_gateway: opened.as_ref().is_some_and(|it| it.security_gateway),
            key,
            exposed: false,
            left: before.and_then(|it| it.left),
        };
        self.patches.timers.set((group.clone(), Timer::Lapse), self.now + LAPSE);
        self.enter_patch(&group, regrouped, opened.map(|it| it.key));
        self.tell_far_side(&group, new);
    }

    pub(super) fn enter_patch(
        &mut self,
        group: &McVideoId,
        regrouped: Regrouped,
        key: Option<TrafficKey>,
    ) {
        self.patches.regrouped.insert(group.clone(), regrouped);
        self.patches.changed.insert(group.clone());
        key.into_iter().for_each(|it| self.set_group_key(group, it));
    }

    /// The group goes on alone, under a key that the other side never had.
    pub(super) fn leave_patch(&mut self, group: &McVideoId) {
        self.patches.timers.stop(&(group.clone(), Timer::Lapse));
        if let Some(patch) = self.patches.regrouped.remove(group) {
            self.forget_far_notices(patch.ends(group).1);
            self.patches.changed.insert(group.clone());
            self.replace_group_key(group);
        }
    }

    /// Our group that `far` knows as `name`, if the two are patched.
    pub(in crate::server) fn patched_with(
        &self,
        far: &McVideoId,
        name: &McVideoId,
    ) -> Option<McVideoId> {
        let group = anchor_of(name).unwrap_or_else(|| name.clone());
        (self.patches.regrouped.get(&group)?.ends(&group) == (name, far)).then_some(group)
    }

    /// TS 24.281 9.2.1.5.4: whether `user` may start a temporary group's call from `group`.
    pub(in crate::server) fn check_initiator(
        &self,
        host: Host,
        group: &McVideoId,
        user: Option<&McVideoId>,
    ) -> Result<Response, Refusal> {
        let document = self.directory.group(group).ok_or(Warning::NO_SUCH_GROUP)?;
        if !self.shares(host, group) {
            return Err(Refusal::new(
                Status::FORBIDDEN,
                "that group is not shared with the sender",
            ));
        }
        let membership = user.and_then(|it| self.directory.membership(group, it));
        let session_type = match (document.kind, membership) {
            (GroupKind::Chat, Some(it)) if it.may_join => SessionType::Chat,
            (GroupKind::Prearranged, Some(it)) if it.may_initiate => SessionType::Prearranged,
            _ => return Err(Warning::MAY_NOT_INITIATE.into()),
        };
        let mut response = Response::new(Status::OK)
            .with(
                "P-Asserted-Identity",
                format_args!("<{}>", self.config.identity(NON_CONTROLLING)),
            )
            .with_body(Body::from(&Info { session_type: Some(session_type), ..Info::default() }));
        response.headers.warn(&self.config.domain, Warning::MAY_INITIATE_TEMPORARY);
        Ok(response)
    }
}
