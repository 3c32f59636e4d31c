//! What a client knows of one group's emergency, imminent peril and alerts, and how each message
//! changes that (TS 24.281 6.2.8.1, 9.2.1.2.1, 11.2.1).

use std::{collections::BTreeSet, time::Instant};

use sightline_wire::{
    McVideoId,
    sip::{Method, Request, Response, Warning},
    xml::{Info, Location},
};

use super::{AlertCondition, Attempt, CallCondition, GroupCondition, GroupState, Machines};
use crate::{Distress, Outstanding, Priority, priority::Revision};

/// Entries that are kept for one group. Further ones are not listed.
const MAX_OUTSTANDING: usize = 2048;

#[derive(Debug)]
pub(super) struct Condition {
    pub state: GroupState,
    me: McVideoId,
    /// The server's run and the latest revision heard, if the server tells them.
    revision: Option<(u32, u64)>,
    /// What an earlier controlling function has told, and the present one has not yet.
    doubted: BTreeSet<(Distress, McVideoId)>,
}

impl Condition {
    pub fn new(group: &McVideoId, me: &McVideoId) -> Self {
        let state = GroupState {
            id: group.clone(),
            affiliated: false,
            machines: Machines::default(),
            outstanding: Vec::new(),
            patch: None,
            security_gateway: false,
        };
        Self { state, me: me.clone(), revision: None, doubted: BTreeSet::new() }
    }

    /// MVES, as far as this group goes: our user has an emergency or an alert of their own.
    pub fn is_own_emergency(&self) -> bool {
        let own = self
            .state
            .outstanding
            .iter()
            .any(|it| it.user == self.me && it.kind == Distress::Emergency);
        own || self.state.machines.emergency.call == CallCondition::Requested
            || self.state.machines.alert != AlertCondition::None
    }

    /// Whether nothing would be lost by forgetting it.
    pub fn is_idle(&self) -> bool {
        let machines = Machines { private: false, ..self.state.machines };
        !self.state.affiliated
            && self.state.outstanding.is_empty()
            && machines == Machines::default()
    }

    /// A restarted server tells again what is still outstanding, so the rest is forgotten.
    pub fn restart(&mut self, epoch: u32) {
        if self.revision.is_some_and(|it| it.0 != epoch) {
            self.state.patch = None;
        }
        self.enter_epoch(epoch);
        self.drop_doubted();
    }

    /// A new controlling function tells again what is outstanding. Until it has finished, nothing
    /// is shown as over.
    fn enter_epoch(&mut self, epoch: u32) {
        if self.revision.is_some_and(|it| it.0 != epoch) {
            self.doubted =
                self.state.outstanding.iter().map(|it| (it.kind, it.user.clone())).collect();
            if self.state.machines.private {
                self.drop_doubted();
            }
        }
        self.revision = self.revision.filter(|it| it.0 == epoch).or(Some((epoch, 0)));
    }

    /// The controlling function has told all that it knows.
    pub fn drop_doubted(&mut self) {
        let doubted: BTreeSet<(Distress, McVideoId)> = std::mem::take(&mut self.doubted);
        self.state.outstanding.retain(|it| !doubted.contains(&(it.kind, it.user.clone())));
        for priority in [Priority::Emergency, Priority::ImminentPeril] {
            let kind: Distress = kind_of(priority);
            if doubted.iter().any(|it| it.0 == kind)
                && self.state.outstanding.iter().all(|it| it.kind != kind)
            {
                self.end(priority);
            }
        }
        if doubted.contains(&(Distress::Alert, self.me.clone())) {
            self.state.machines.alert = AlertCondition::None;
        }
    }

    /// We send a request.
    pub fn attempt(&mut self, attempt: &Attempt) {
        let machines = &mut self.state.machines;
        match attempt {
            Attempt::Raise { priority, alert } => {
                machines.of(*priority).request();
                if *alert {
                    self.attempt(&Attempt::Alert);
                }
            }
            Attempt::Cancel(priority) => {
                machines.of(*priority).group = GroupCondition::CancelPending
            }
            Attempt::Alert if machines.alert != AlertCondition::Initiated => {
                machines.alert = AlertCondition::ConfirmPending
            }
            Attempt::CancelAlert(owner)
                if *owner == self.me && machines.alert != AlertCondition::None =>
            {
                machines.alert = AlertCondition::CancelPending;
            }
            _ => {}
        }
    }

    /// It got a 2xx (6.2.8.1.4). Warning 149 leaves a part of it to an INFO.
    pub fn succeed(&mut self, now: Instant, attempt: &Attempt, response: &Response) {
        let pending = response.headers.warnings().any(|it| it == Warning::INFO_PENDING);
        let revision = Revision::read(&response.headers);
        // Such a server follows with a MESSAGE, and only those keep their order.
        if self.state.machines.private && revision.is_some() {
            return;
        }
        match attempt {
            Attempt::Raise { priority, alert } => {
                if (pending && *priority == Priority::ImminentPeril) || !self.is_current(revision) {
                    self.state.machines.of(*priority).fail();
                } else {
                    self.raise(now, *priority, Some(self.me.clone()), revision);
                    self.state.machines.of(*priority).call = CallCondition::Granted;
                }
                if *alert && !pending {
                    self.succeed(now, &Attempt::Alert, response);
                }
            }
            Attempt::Cancel(priority) => {
                // Without a revision, what a peer has said meanwhile is taken to be the later.
                let awaited =
                    self.state.machines.of(*priority).group == GroupCondition::CancelPending;
                if self.is_current(revision) && (awaited || revision.is_some()) {
                    self.end(*priority);
                }
                self.state.machines.of(*priority).fail();
            }
            Attempt::Alert => {
                self.settle_alert(AlertCondition::ConfirmPending, AlertCondition::Initiated)
            }
            Attempt::CancelAlert(owner) if *owner == self.me => {
                self.settle_alert(AlertCondition::CancelPending, AlertCondition::None)
            }
            _ => {}
        }
    }

    /// It was refused, or came to nothing (6.2.8.1.5).
    pub fn fail(&mut self, attempt: &Attempt) {
        match attempt {
            Attempt::Raise { priority, alert } => {
                self.state.machines.of(*priority).fail();
                if *alert {
                    self.fail(&Attempt::Alert);
                }
            }
            Attempt::Cancel(priority) => self.state.machines.of(*priority).fail(),
            Attempt::Alert => {
                self.settle_alert(AlertCondition::ConfirmPending, AlertCondition::None)
            }
            Attempt::CancelAlert(owner) if *owner == self.me => {
                self.settle_alert(AlertCondition::CancelPending, AlertCondition::Initiated)
            }
            _ => {}
        }
    }

    /// The INFO that follows warning 149 (6.2.8.1.13). Returns what it refuses.
    pub fn on_info(&mut self, now: Instant, info: &Info) -> Option<Attempt> {
        if info.imminent_peril == Some(false) {
            if info.emergency == Some(true) && self.revision.is_none() {
                self.raise(now, Priority::Emergency, None, None);
            }
            return Some(Attempt::Raise { priority: Priority::ImminentPeril, alert: false });
        }
        let refused =
            if info.alert? { Attempt::CancelAlert(self.me.clone()) } else { Attempt::Alert };
        self.fail(&refused);
        Some(refused)
    }

    /// An INVITE (9.2.1.2.1.2), re-INVITE (9.2.1.2.1.6) or MESSAGE (11.2.1.3) from the server.
    pub fn on_request(&mut self, now: Instant, request: &Request, info: &Info) {
        let (revision, invite) =
            (Revision::read(&request.headers), request.method == Method::Invite);
        let (raised, cancelled) = (Priority::raised_by(info), Priority::cancelled_by(info));
        revision.iter().for_each(|it| self.enter_epoch(it.epoch));
        if self.state.machines.private {
            if let Some(emergency) = info.emergency.filter(|_| !(invite && revision.is_some())) {
                self.on_private_emergency(now, info, emergency, revision);
            }
        // With a revision, a message about the priority tells all of it.
        } else if (raised > Priority::Normal || cancelled.is_some() || invite)
            && self.is_current(revision)
        {
            let over =
                |it: &Priority| *it != raised && (revision.is_some() || cancelled == Some(*it));
            [Priority::Emergency, Priority::ImminentPeril]
                .into_iter()
                .filter(over)
                .for_each(|it| self.end(it));
            if raised > Priority::Normal {
                self.raise(now, raised, info.calling_user.clone(), revision);
                let pair = self.state.machines.of(raised);
                // As test case 6.1.1.2 expects of a client whose call is upgraded.
                if invite && raised == Priority::Emergency && pair.call == CallCondition::Capable {
                    pair.call = CallCondition::Granted;
                }
            }
        }
        // A server that tells revisions sends every alert by MESSAGE too, and those keep their order.
        let alert = info.alert.filter(|alert| {
            (*alert || raised == Priority::Normal) && !(invite && revision.is_some())
        });
        let owner = info
            .originated_by
            .as_ref()
            .or(info.alert_received.then_some(&self.me))
            .or(info.calling_user.as_ref())
            .cloned();
        if let Some((alert, user)) = alert.zip(owner) {
            if user == self.me {
                self.state.machines.alert =
                    if alert { AlertCondition::Initiated } else { AlertCondition::None };
            }
            match alert {
                true => self.list(Outstanding {
                    user,
                    kind: Distress::Alert,
                    since: since(now, revision),
                    location: Location::of(&request.body),
                }),
                false => self
                    .state
                    .outstanding
                    .retain(|it| it.kind != Distress::Alert || it.user != user),
            }
        }
    }

    /// With a revision, a message is about its calling user's emergency alone.
    fn on_private_emergency(
        &mut self,
        now: Instant,
        info: &Info,
        raised: bool,
        revision: Option<Revision>,
    ) {
        let user = info.calling_user.clone().unwrap_or_else(|| self.state.id.clone());
        let own = user == self.me;
        match raised {
            true => self.list(Outstanding {
                user,
                kind: Distress::Emergency,
                since: since(now, revision),
                location: None,
            }),
            false => self.state.outstanding.retain(|it| {
                it.kind != Distress::Emergency || (revision.is_some() && it.user != user)
            }),
        }
        let stands = self.state.outstanding.iter().any(|it| it.kind == Distress::Emergency);
        let pair = &mut self.state.machines.emergency;
        if own || pair.call != CallCondition::Requested {
            pair.group = if stands { GroupCondition::InProgress } else { GroupCondition::None };
            pair.call = if stands && (own && raised || !own && pair.call == CallCondition::Granted)
            {
                CallCondition::Granted
            } else {
                CallCondition::Capable
            };
        }
    }

    /// Whether nothing later has been heard. A new revision has none of the last one's callers.
    fn is_current(&mut self, revision: Option<Revision>) -> bool {
        let Some(Revision { number, epoch, .. }) = revision else { return true };
        self.enter_epoch(epoch);
        if self.revision < Some((epoch, number)) {
            self.revision = Some((epoch, number));
            self.state.outstanding.retain(|it| it.kind == Distress::Alert);
        }
        self.revision == Some((epoch, number))
    }

    fn raise(
        &mut self,
        now: Instant,
        priority: Priority,
        by: Option<McVideoId>,
        revision: Option<Revision>,
    ) {
        match priority {
            Priority::Emergency => self.end(Priority::ImminentPeril),
            _ if revision.is_some() => self.end(Priority::Emergency),
            _ => {}
        }
        self.state.machines.of(priority).group = GroupCondition::InProgress;
        let user = by.unwrap_or_else(|| self.state.id.clone());
        self.list(Outstanding {
            user,
            kind: kind_of(priority),
            since: since(now, revision),
            location: None,
        });
    }

    fn end(&mut self, priority: Priority) {
        self.state.machines.of(priority).end();
        self.state.outstanding.retain(|it| it.kind != kind_of(priority));
    }

    fn list(&mut self, entry: Outstanding) {
        self.doubted.remove(&(entry.kind, entry.user.clone()));
        let list = &mut self.state.outstanding;
        match list.iter().position(|it| (it.kind, &it.user) == (entry.kind, &entry.user)) {
            Some(index) => list[index].location = entry.location.or(list[index].location.take()),
            None if list.len() < MAX_OUTSTANDING => list.push(entry),
            None => {}
        }
    }

    fn settle_alert(&mut self, from: AlertCondition, to: AlertCondition) {
        if self.state.machines.alert == from {
            self.state.machines.alert = to;
        }
    }
}

fn kind_of(priority: Priority) -> Distress {
    if priority == Priority::Emergency { Distress::Emergency } else { Distress::ImminentPeril }
}

fn since(now: Instant, revision: Option<Revision>) -> Instant {
    revision.and_then(|it| now.checked_sub(it.age)).unwrap_or(now)
}
