//! Our own extension for a cluster. A client notices within seconds that the node of its call is gone,
//! registers again, and goes back into its group calls.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use sightline_wire::{
    McVideoId,
    sip::{Headers, Method, Request},
};

use super::{Client, Context, Ending, GroupCall, Phase, call::Call};
use crate::{Release, SessionPlane, server::HEARTBEAT, sip::RequestId};

/// The pause between two tries at a call, from which one is drawn.
const PAUSE: (Duration, Duration) = (Duration::from_millis(400), Duration::from_millis(1200));
/// After this long, a call that has not come back is given up.
const PATIENCE: Duration = Duration::from_secs(45);

/// An OPTIONS within the call. A proxy answers it with 408 once the node is gone, which ends the leg.
#[derive(Debug)]
pub(super) struct Heartbeat {
    interval: Duration,
    due: Instant,
    awaited: Option<RequestId>,
}

impl Heartbeat {
    /// What the server has asked for in an INVITE or its 2xx.
    pub fn asked(cx: &Context, headers: &Headers) -> Option<Self> {
        let interval = Duration::from_secs(headers.number(HEARTBEAT.0)?.clamp(1, 60).into());
        Some(Self { interval, due: cx.now + interval, awaited: None })
    }
}

impl Call {
    pub(super) fn heartbeat_due(&self) -> Option<Instant> {
        let heartbeat = self.heartbeat.as_ref().filter(|_| self.state.phase == Phase::Active)?;
        heartbeat.awaited.is_none().then_some(heartbeat.due)
    }

    pub(super) fn beat(&mut self, cx: &mut Context) {
        if self.heartbeat_due().is_some_and(|it| it <= cx.now)
            && let Some(heartbeat) = &mut self.heartbeat
        {
            heartbeat.awaited = cx.sip.request(self.leg, Request::new(Method::Options, ""));
            heartbeat.due = cx.now + heartbeat.interval;
        }
    }

    pub(super) fn on_heartbeat(&mut self, id: RequestId) {
        self.heartbeat.iter_mut().for_each(|it| _ = it.awaited.take_if(|it| *it == id));
    }
}

/// A group call to go back into.
pub(super) struct Rejoin {
    chat: bool,
    /// `None` while a try is under way.
    due: Option<Instant>,
    until: Instant,
}

pub(super) type Rejoins = BTreeMap<McVideoId, Rejoin>;

impl<P: SessionPlane> Client<P> {
    /// Takes note of how a call has ended.
    pub(super) fn plan_rejoin(&mut self, call: &Call, ending: &Ending) {
        let cx: &mut Context = &mut self.cx;
        let node_lost = matches!(ending, Ending::Lost | Ending::Remote(Some(Release::Shutdown)));
        let cut_off = call.heartbeat.is_some()
            && call.state.phase == Phase::Active
            && (node_lost
                || matches!(ending, Ending::Remote(Some(Release::Moved | Release::PeerLost))));
        if cut_off && node_lost {
            self.registration.lost(cx);
        }
        let (Some(part), group) = (&call.group, &call.state.peer) else { return };
        let due = Some(cx.now + cx.random.between(PAUSE.0, PAUSE.1));
        if cut_off {
            cx.groups.sessions.remove(group);
            self.rejoins
                .insert(group.clone(), Rejoin { chat: part.chat, due, until: cx.now + PATIENCE });
        } else if *ending == Ending::Local {
            self.rejoins.remove(group);
        } else {
            self.rejoins.entry(group.clone()).and_modify(|it| it.due = due);
        }
    }

    /// Tries the calls that are due. The user's camera stays off until they ask again.
    pub(super) fn rejoin(&mut self) {
        let (now, calls) = (self.cx.now, &self.calls);
        let is_back = |group: &McVideoId| {
            calls.values().any(|it| it.is_with(group) && it.state.phase == Phase::Active)
        };
        self.rejoins.retain(|group, it| now < it.until && !is_back(group));
        let due = self.rejoins.iter_mut().filter_map(|(group, it)| {
            it.due.take_if(|at| *at <= now)?;
            Some(GroupCall { chat: it.chat, ..GroupCall::new(group.clone()) })
        });
        for wish in due.collect::<Vec<GroupCall>>() {
            let group = wish.group.clone();
            if self.registration.service != Some(Ok(())) || self.enter_group(wish).is_err() {
                self.rejoins.entry(group).and_modify(|it| it.due = Some(now + PAUSE.0));
            }
        }
    }

    pub(super) fn next_rejoin(&self) -> Option<Instant> {
        self.rejoins.values().filter_map(|it| it.due).min()
    }
}
