//! A patched group's call: its trunk, as the controlling function of the temporary group (TS 24.281
//! 9.2.1.4.1.2) and as the non-controlling function (9.2.1.5).

use std::time::Duration;

use sightline_media::MemberId;
use sightline_wire::{
    Body, McVideoId,
    sip::{Method, Request, Response, Status, Warning, uri_user},
    xml::{Conference, Info, ResourceList, SessionType},
};

use super::{Entrant, GroupCall};
use crate::{
    Flow, GroupKind, Membership, Priority, Release,
    refusal::{Refusal, speech_offer},
    server::{
        Context,
        config::{CONTROLLING, NON_CONTROLLING},
        controlling::{
            protection,
            session::{Session, Timer, Trunk},
        },
        distress::check_feature_tags,
        patches,
        peers::Host,
    },
    sip::{End, LegId},
};

/// Between two tries for a trunk. So a member who comes late to the other group is reached too.
const RELINK: Duration = Duration::from_secs(5);
/// Members that are named in a refusal, and participants that are taken from the other side.
const MAX_LISTED: usize = 400;

impl<'a> Entrant<'a> {
    /// 9.2.1.5.2.2, steps 2 to 6; 9.2.1.5.2.3, steps 1 to 3. Its user is the other side's group.
    pub fn of_trunk(
        cx: &mut Context,
        (host, leg, flow): (Host, LegId, Flow),
        request: &'a Request,
    ) -> Result<Self, Refusal> {
        let (offer, info) =
            (speech_offer(&request.body)?, request.body.get::<Info>()?.unwrap_or_default());
        check_feature_tags(request)?;
        request.headers.has_focus().then_some(()).ok_or(Warning::ISFOCUS_NOT_ASSIGNED)?;
        let (name, far) = info
            .request_uri
            .clone()
            .zip(info.calling_group.clone())
            .ok_or(Warning::NO_SUCH_GROUP)?;
        let id = match cx.patched_with(&far, &name) {
            Some(id) => id,
            None if patches::anchor_of(&name).is_some() => {
                return Err(Warning::NO_SUCH_GROUP.into());
            }
            // Another vendor's system announces its temporary groups in a way that we do not read.
            None if cx.partner(host).is_some()
                && patches::anchor_of(&far).is_none()
                && !cx.patches.regrouped.contains_key(&name) =>
            {
                name
            }
            None => return Err(Warning::ISFOCUS_ALREADY_ASSIGNED.into()),
        };
        let is_anchor = cx.patches.regrouped.get(&id).is_some_and(|it| it.is_anchor);
        if !is_anchor && !cx.shares(host, &id) {
            return Err(Warning::ISFOCUS_ALREADY_ASSIGNED.into());
        }
        let group = cx.directory.group(&id).ok_or(Warning::NO_SUCH_GROUP)?;
        (!group.disabled).then_some(()).ok_or(Warning::GROUP_DISABLED)?;
        (group.kind == GroupKind::Prearranged).then_some(()).ok_or(Warning::CHAT_GROUP)?;
        if !is_anchor && cx.partner(host).is_some_and(|it| !it.hosts_patches) {
            return Err(refuse_with_members(cx, &id));
        }
        // An INVITE cancels nothing.
        let raised = Priority::raised_by(&info);
        cx.mirror(
            (&far, &id),
            request,
            &Info { calling_user: info.calling_user.clone(), ..raised.indication(true) },
        );
        let info = Info { emergency: None, imminent_peril: None, alert: None, ..info };
        Ok(Self { group, user: far, info, offer, request, leg, flow, trunk: true })
    }
}

/// Warning 128 with the members that the controlling function may invite by itself (RFC 5318).
fn refuse_with_members(cx: &Context, group: &McVideoId) -> Refusal {
    let members = cx
        .affiliated(group)
        .into_iter()
        .filter(|it| cx.server_of(it, Some(group)) == Some(Host::Here));
    let list = ResourceList(members.take(MAX_LISTED).map(|it| it.to_string()).collect());
    Refusal::from(Warning::ISFOCUS_ALREADY_ASSIGNED)
        .with("P-Refused-URI-List", format_args!("<{group}>"))
        .with_body(Body::from(&list))
}

impl GroupCall {
    /// 9.2.1.5.2.3: the running call becomes a part of the temporary group's.
    pub fn merge(
        &mut self,
        session: &mut Session,
        cx: &mut Context,
        entrant: Entrant<'_>,
    ) -> Result<(), Refusal> {
        protection::check(&entrant.offer, session.is_encrypted())?;
        if let Some((id, old)) =
            session.trunk.as_ref().and_then(|it| session.members.get_key_value(&it.id))
        {
            if old.user != entrant.user {
                return Err(Warning::ISFOCUS_ALREADY_ASSIGNED.into());
            }
            // Of two INVITEs that cross, the controlling function's wins.
            if !old.joined
                && cx.patches.regrouped.get(&self.group.id).is_some_and(|it| it.is_anchor)
            {
                return Err(Status::REQUEST_PENDING.into());
            }
            let id = *id;
            self.setup.iter_mut().for_each(|it| it.on_answer(id));
            session.remove(cx, id, Some(Release::Replaced));
        }
        let id = session.admit(
            cx,
            &entrant.user,
            (entrant.leg, entrant.request),
            entrant.offer.clone(),
            entrant.flow,
        )?;
        let response = self.take_in(session, cx, id, &entrant);
        session.accept(cx, id, response);
        self.on_joined(session, cx, id);
        Ok(())
    }

    /// The other side's INVITE has been admitted as the member `id`.
    pub(super) fn take_trunk(
        &self,
        session: &mut Session,
        cx: &mut Context,
        id: MemberId,
        request: &Request,
    ) {
        let mut trunk =
            Trunk::new(id, &self.group.id, cx.patches.regrouped.contains_key(&self.group.id));
        trunk.session = session_of(&request.headers);
        if let Some(far) = self.seats.get(&id).filter(|_| !trunk.announced) {
            cx.audit(&far.user, "patch", &self.group.id, None);
        }
        session.trunk = Some(trunk);
    }

    /// Who has chosen to stay out of the other side's call, when that has invited us before.
    pub(super) fn recall_leavers(&mut self, session: &Session, cx: &Context) {
        let far = session.trunk.as_ref().and_then(|it| it.session.as_ref());
        let remembered = cx.patches.regrouped.get(&self.group.id).and_then(|it| it.left.as_ref());
        if let Some((_, left)) = remembered.filter(|it| Some(&it.0) == far) {
            self.left.clone_from(left);
        }
        self.far_session = far.cloned();
    }

    /// Keeps that for the other side's next INVITE, should our call end before its own.
    pub(super) fn remember_leavers(&self, cx: &mut Context) {
        if let Some((patch, far)) =
            cx.patches.regrouped.get_mut(&self.group.id).zip(self.far_session.clone())
        {
            patch.left = Some((far, self.left.clone()));
        }
    }

    /// Whether the other side invites this member, who is in both groups.
    pub(super) fn is_left_to_far_side(
        &self,
        session: &Session,
        cx: &Context,
        user: &McVideoId,
    ) -> bool {
        let with = cx.patches.regrouped.get(&self.group.id).map(|it| &it.with);
        session.trunk.as_ref().is_some_and(|trunk| {
            trunk.users.contains(user)
                || (self.follows && with.is_some_and(|it| cx.is_affiliated(user, it)))
        })
    }

    /// Makes or ends the trunk, as the group's patch now stands.
    pub fn follow_patch(&mut self, session: &mut Session, cx: &mut Context) {
        let group = &self.group.id;
        let far = cx.patches.regrouped.get(group).map(|it| it.ends(group).1.clone());
        let is_over = |(id, member): (&MemberId, &super::super::member::Member)| {
            let over = match session.trunk.as_ref().filter(|it| it.id == *id) {
                Some(trunk) => trunk.announced && far.as_ref() != Some(&member.user),
                None => far.is_none() && cx.standing(group, &member.user).is_none(),
            };
            over.then_some(*id)
        };
        for id in session.members.iter().filter_map(is_over).collect::<Vec<MemberId>>() {
            session.remove(cx, id, Some(Release::Unpatched));
        }
        self.unlinked = false;
        self.link(session, cx);
    }

    /// 9.2.1.4.1.2, and its counterpart when the call starts at the non-controlling function.
    pub(super) fn link(&mut self, session: &mut Session, cx: &mut Context) -> Option<MemberId> {
        let group = self.group.id.clone();
        let patch = cx.patches.regrouped.get(&group).filter(|it| it.trunked && !self.unlinked)?;
        session.timers.set(Timer::Link, cx.now + RELINK);
        (session.trunk.is_none() && !session.members.is_empty()).then_some(())?;
        let (role, (own, far)) =
            (if patch.is_anchor { NON_CONTROLLING } else { CONTROLLING }, patch.ends(&group));
        let (own, far, host) = (own.clone(), far.clone(), cx.controller(far)?);
        let invite = Request::new(Method::Invite, cx.role_at(host, role))
            .with("P-Asserted-Identity", format_args!("<{}>", cx.config.identity(CONTROLLING)))
            .with("Recv-Info", "g.3gpp.mcvideo-transmission-request");
        let (state, mut invite) = self.announcement(cx, &far, invite);
        // What the other side has raised is not told back, or it could never end there.
        let raiser = state
            .calling_user
            .filter(|it| self.priority > Priority::Normal && self.group.members.contains_key(it));
        let priority = raiser.as_ref().map_or(Priority::Normal, |_| self.priority);
        invite.body.set(&Info {
            session_type: Some(SessionType::Prearranged),
            request_uri: Some(far.clone()),
            calling_group: Some(own),
            calling_user: raiser.or(Some(self.speaker.clone())),
            broadcast: self.broadcast,
            ..priority.indication(true)
        });
        let id =
            session.invite(cx, (&far, host), invite, None, Some(Membership::default())).ok()?;
        session.trunk = Some(Trunk::new(id, &group, true));
        self.seat(cx, id, &far, None);
        Some(id)
    }

    /// The trunk's offer and answer are complete. Each side then follows the other's participants (9.2.3.5).
    pub(super) fn on_trunk_joined(&mut self, session: &mut Session, cx: &mut Context) {
        let Some(trunk) = &mut session.trunk else { return };
        let Some(member) = session.members.get(&trunk.id) else { return };
        let own = cx
            .patches
            .regrouped
            .get(&trunk.group)
            .map_or(&trunk.group, |it| it.ends(&trunk.group).0)
            .clone();
        trunk.subscription = cx.subscribe_to_conference(member.host, &member.user, &own);
        self.far_session.clone_from(&trunk.session);
        session.timers.set(Timer::Link, cx.now + RELINK);
    }

    pub fn on_far_conference(&mut self, session: &mut Session, cx: &mut Context, state: &Body) {
        let (Some(trunk), Ok(Some(state))) = (&mut session.trunk, state.get::<Conference>()) else {
            return;
        };
        trunk.users.retain(|user| state.partial && state.users.iter().all(|it| it.0 != *user));
        trunk.users.extend(state.users.into_iter().filter(|it| it.1).map(|it| it.0));
        trunk.users.truncate(MAX_LISTED);
        self.conference_changed(session, cx);
    }

    /// 9.2.1.5.2.4: the call goes on alone, if its release policy lets it. A refusal may name
    /// members for us to invite (9.2.1.4.1.2).
    pub(super) fn on_trunk_ended(
        &mut self,
        session: &mut Session,
        cx: &mut Context,
        id: MemberId,
        end: End,
    ) {
        session.remove(cx, id, None);
        match end {
            End::Bye(bye) => {
                self.unlinked = Release::read(&bye.headers) == Some(Release::MaximumDuration)
            }
            End::Refused(response) => {
                self.invite_listed(session, cx, &response);
                // Its status is about the patch, and would read as if it were about the caller.
                self.setup
                    .iter_mut()
                    .for_each(|it| it.refusal = Response::new(Status::TEMPORARILY_UNAVAILABLE));
            }
            End::Cancelled | End::Lost => {}
        }
    }

    fn invite_listed(&mut self, session: &mut Session, cx: &mut Context, refusal: &Response) {
        let listing = refusal.headers.warnings().any(|it| it == Warning::ISFOCUS_ALREADY_ASSIGNED)
            && refusal.headers.get("P-Refused-URI-List").is_some();
        let Some(ResourceList(users)) = refusal.body.get().ok().flatten().filter(|_| listing)
        else {
            return;
        };
        for user in cx.list_members(&self.group.id, &users[..users.len().min(MAX_LISTED)]) {
            if self.room(session) > 0
                && !self.by_user.contains_key(&user)
                && !self.left.contains(&user)
            {
                self.invite(session, cx, &user, Body::default(), Info::default());
            }
        }
    }
}

/// The session identity in a focus's Contact.
pub(super) fn session_of(headers: &sightline_wire::sip::Headers) -> Option<String> {
    uri_user(&headers.address("Contact")?.uri).map(str::to_owned)
}
