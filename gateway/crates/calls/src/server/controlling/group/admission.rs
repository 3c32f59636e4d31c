//! Whether an INVITE may start or join a group call (TS 24.281 9.2.1.4.2, 9.2.1.4.5.1).

use std::sync::Arc;

use sightline_wire::{
    McVideoId,
    sdp::Sdp,
    sip::{Request, Status, Warning},
    xml::{Info, SessionType},
};

use crate::{
    Flow, Group, GroupKind,
    refusal::{Refusal, speech_offer},
    server::{
        Context,
        distress::{check_feature_tags, validate},
    },
    sip::LegId,
};

/// An INVITE that has passed the checks that need no look at the call.
pub(in crate::server::controlling) struct Entrant<'a> {
    pub group: Arc<Group>,
    pub(super) user: McVideoId,
    pub(super) info: Info,
    pub(super) offer: Sdp,
    pub(super) request: &'a Request,
    pub(super) leg: LegId,
    pub(super) flow: Flow,
    /// Whether it is the other side of a patch.
    pub(super) trunk: bool,
}

impl<'a> Entrant<'a> {
    /// Steps 2 to 12, and the first of steps 13 and 14.
    pub fn check(
        cx: &mut Context,
        leg: LegId,
        request: &'a Request,
        mut info: Info,
        flow: Flow,
    ) -> Result<Self, Refusal> {
        let offer = speech_offer(&request.body)?;
        check_feature_tags(request)?;
        validate(&info)?;
        // An INVITE cancels nothing: some clients spell out "false" in every ordinary call.
        (info.emergency, info.imminent_peril) =
            (info.emergency.filter(|it| *it), info.imminent_peril.filter(|it| *it));
        let user = info
            .calling_user
            .clone()
            .ok_or_else(|| Refusal::new(Status::FORBIDDEN, "no calling user"))?;
        let group = cx.group_of(info.request_uri.as_ref(), &user)?;
        match (group.kind, &info.session_type) {
            (GroupKind::Prearranged, Some(SessionType::Chat)) => {
                return Err(Warning::PREARRANGED_GROUP.into());
            }
            (GroupKind::Chat, Some(SessionType::Prearranged)) => {
                return Err(Warning::CHAT_GROUP.into());
            }
            _ => {}
        }
        cx.check_priority(&group, &user, request, &info)?;
        if !cx.is_affiliated(&user, &group.id) {
            return Err(Warning::NOT_AFFILIATED.into());
        }
        Ok(Self { group, user, info, offer, request, leg, flow, trunk: false })
    }
}
