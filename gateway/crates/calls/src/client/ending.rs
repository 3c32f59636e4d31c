//! What a client does when a call is over.

use sightline_wire::sip::{Commencement, Status};

use super::{
    Attempt, Client, ClientEvent, Context, Ending, GroupCall, Phase, PrivateCall, call::Call, keys,
    says_forgotten, upgrade::Requests,
};
use crate::{Priority, Release, SessionPlane, transmission::Sending};

impl<P: SessionPlane> Client<P> {
    /// Reports the end of a call. A request that it was carrying finds another way.
    pub(super) fn finish(&mut self, mut call: Call) {
        let (Some(ending), peer) = (call.ending.take(), call.state.peer.clone()) else { return };
        self.plan_rejoin(&call, &ending);
        let cx: &mut Context = &mut self.cx;
        if matches!(&ending, Ending::Refused(it) if it.warning.is_some_and(says_forgotten)) {
            self.registration.lost(cx);
        }
        cx.media.close(call.state.id);
        cx.close_inherited(call.state.id);
        cx.keys
            .jobs
            .waiting
            .retain(|it| !matches!(it.0, keys::Task::Call(id) if id == call.state.id));
        call.return_session(cx, &ending);
        let interrupted =
            matches!(ending, Ending::Remote(_) | Ending::Lost) && call.state.phase == Phase::Active;
        if !matches!(ending, Ending::Local | Ending::Lost | Ending::Remote(Some(Release::Replaced)))
        {
            cx.groups.sessions.remove(&peer);
        }
        let passing = matches!(&ending, Ending::Refused(it) if it.is_passing());
        let unusable =
            matches!(&ending, Ending::Refused(it) if it.status == Status::NOT_ACCEPTABLE_HERE);
        let (transmit, to_alias) = (call.state.sending != Sending::Idle, call.calls_alias());
        let Requests { attempt, next, arrived, .. } = call.requests;
        let arrived = (arrived && next.is_none()) || cx.has_raised(&peer);
        let commencement =
            if call.state.incoming { Commencement::Automatic } else { call.state.commencement };
        cx.events.push_back(ClientEvent::Ended(call.state, ending));
        call.group
            .iter()
            .filter_map(|it| it.subscription)
            .for_each(|it| cx.sip.end_subscription(it));
        attempt
            .iter()
            .filter(|_| !to_alias)
            .for_each(|attempt| _ = cx.condition(&peer).map(|it| it.fail(attempt)));
        let again = call.group.map(|it| GroupCall {
            chat: it.chat,
            transmit,
            ..GroupCall::new(peer.clone())
        });
        match (next.or(attempt), again) {
            (Some(attempt @ Attempt::Raise { .. }), Some(again)) if passing => {
                cx.defer(again, &attempt)
            }
            // Someone in danger whose media is refused can still be heard of.
            (Some(Attempt::Raise { priority: Priority::Emergency, .. }), Some(_)) if unusable => {
                _ = cx.send_message(&peer, Attempt::Alert)
            }
            (Some(Attempt::Raise { priority, alert }), Some(again)) if interrupted => {
                _ = self.enter_group(GroupCall { priority, alert, ..again })
            }
            (Some(Attempt::Raise { alert, .. }), None) if (passing || interrupted) && !arrived => {
                cx.defer_private(PrivateCall {
                    to_alias,
                    emergency: true,
                    alert,
                    transmit,
                    ..PrivateCall::new(peer, commencement)
                });
            }
            (Some(Attempt::Cancel(priority)), _) if cx.priority(&peer) == priority => {
                _ = cx.send_message(&peer, Attempt::Cancel(priority))
            }
            _ => {}
        }
    }
}
