//! A client's groups outside any call: affiliation (TS 24.281 8.2.1) and alerts (11.2.1).

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    time::{Duration, Instant},
};

use sightline_wire::{
    Body, McVideoId,
    sip::{ICSI, Method, Request, Response, Status},
    xml::{Affiliations, Info, Regroup, SessionType},
};

use super::{
    ActionError, Attempt, ClientEvent, Context, Failure, GroupCall, GroupState, PrivateCall,
    condition::Condition,
};
use crate::{
    refusal::Refusal,
    sip::{RequestId, SubscriptionId},
};

/// Groups that a client keeps track of.
const MAX_GROUPS: usize = 1024;
/// The wait before an emergency or alert that met a passing failure is sent again.
const RETRY: Duration = Duration::from_secs(5);
/// MESSAGEs that may await their responses.
const MAX_MESSAGES: usize = 64;

#[derive(Debug, Default)]
pub(super) struct Groups {
    conditions: BTreeMap<McVideoId, Condition>,
    /// Those that may have changed, with what the user last heard of each.
    touched: BTreeMap<McVideoId, GroupState>,
    /// The session identity of each group's last call, for rejoining it.
    pub sessions: HashMap<McVideoId, String>,
    messages: HashMap<RequestId, (McVideoId, Attempt)>,
    /// Priority calls and alerts that have yet to reach the server, and when to try them again.
    pub unsent_calls: BTreeMap<McVideoId, GroupCall>,
    pub unsent_private: BTreeMap<McVideoId, PrivateCall>,
    pub unsent_alerts: BTreeSet<McVideoId>,
    pub retry: Option<Instant>,
    subscription: Option<SubscriptionId>,
    /// The server has said what we are affiliated to, or will not. A PUBLISH names all that we
    /// want, so one sent earlier would undo the implicit affiliations.
    informed: bool,
    /// What the user has asked for and against.
    choices: BTreeMap<McVideoId, bool>,
    unpublished: bool,
    publishing: Option<RequestId>,
    /// The `<p-id>` of the last PUBLISH.
    publication: Option<String>,
}

impl Context {
    /// A group's condition, to be changed.
    pub(super) fn condition(&mut self, group: &McVideoId) -> Result<&mut Condition, ActionError> {
        let Groups { conditions, touched, .. } = &mut self.groups;
        if conditions.len() >= MAX_GROUPS && !conditions.contains_key(group) {
            conditions.retain(|id, it| !it.is_idle() || touched.contains_key(id));
            if conditions.len() >= MAX_GROUPS {
                return Err(ActionError::TooMany("groups"));
            }
        }
        let condition = conditions
            .entry(group.clone())
            .or_insert_with(|| Condition::new(group, &self.config.id));
        touched.entry(group.clone()).or_insert_with(|| condition.state.clone());
        Ok(condition)
    }

    /// The same for the emergencies between our user and another.
    pub(super) fn private_condition(
        &mut self,
        peer: &McVideoId,
    ) -> Result<&mut Condition, ActionError> {
        let condition = self.condition(peer)?;
        condition.state.machines.private = true;
        Ok(condition)
    }

    /// Whether the server has told us of an emergency of our user's towards `peer`.
    pub(super) fn has_raised(&self, peer: &McVideoId) -> bool {
        let mut entries =
            self.groups.conditions.get(peer).into_iter().flat_map(|it| &it.state.outstanding);
        entries.any(|it| it.user == self.config.id && it.kind == crate::Distress::Emergency)
    }

    /// Whether the server has told of a private emergency with `peer` since we asked to cancel it.
    pub(super) fn has_private_news(&self, peer: &McVideoId) -> bool {
        self.groups.conditions.get(peer).map(|it| it.state.machines).is_some_and(|it| {
            it.private && it.emergency.group != super::GroupCondition::CancelPending
        })
    }

    pub(super) fn priority(&self, group: &McVideoId) -> crate::Priority {
        self.groups.conditions.get(group).map(|it| it.state.machines.priority()).unwrap_or_default()
    }

    /// MVES: while it is set, new group calls are emergency calls.
    pub(super) fn is_in_emergency(&self) -> bool {
        self.groups.conditions.values().any(Condition::is_own_emergency)
    }

    /// Tells the user of each group that has changed.
    pub(super) fn report_groups(&mut self) {
        while let Some((group, before)) = self.groups.touched.pop_first() {
            let state =
                self.groups.conditions.get(&group).map(|it| &it.state).filter(|it| **it != before);
            self.events.extend(state.cloned().map(ClientEvent::Group));
        }
    }

    /// The settings have been published. `renewed`: the server may have forgotten us meanwhile.
    pub(super) fn on_service(&mut self, renewed: bool, epoch: Option<u32>) {
        if let Some(epoch) = epoch.filter(|_| renewed) {
            // A partner's groups are of that system's run.
            let ours = self.groups.conditions.iter().filter(|(id, it)| {
                it.state.machines.private || id.domain() == self.config.id.domain()
            });
            for group in ours.map(|it| it.0.clone()).collect::<Vec<McVideoId>>() {
                let _ = self.condition(&group).map(|it| it.restart(epoch));
            }
        }
        self.renew_aliases(renewed);
        self.groups.retry = self.groups.retry.map(|_| self.now);
        if renewed || self.groups.subscription.is_none() {
            self.groups
                .subscription
                .take()
                .into_iter()
                .for_each(|it| self.sip.end_subscription(it));
            let (me, contact) = (self.config.id.clone(), self.contact());
            let request = self
                .about_me(Method::Subscribe, Body::default())
                .with("Accept", "application/pidf+xml");
            self.groups.subscription =
                Some(self.sip.subscribe(request, me.as_str(), me.as_str(), contact, self.flow));
            self.groups.informed = false;
            self.groups.unpublished |= renewed && !self.groups.choices.is_empty();
        }
        self.publish_affiliations();
    }

    pub(super) fn choose(
        &mut self,
        group: &McVideoId,
        affiliated: bool,
    ) -> Result<(), ActionError> {
        self.condition(group)?;
        self.groups.choices.insert(group.clone(), affiliated);
        self.groups.unpublished = true;
        self.publish_affiliations();
        Ok(())
    }

    /// A call or an alert may affiliate us, which an earlier choice must not undo.
    pub(super) fn allow_affiliation(&mut self, group: &McVideoId) {
        self.groups.choices.retain(|it, wanted| *wanted || it != group);
    }

    /// 8.2.1.3. `body` is `None` when the subscription has ended.
    pub(super) fn on_affiliations(&mut self, id: SubscriptionId, body: Option<&Body>) {
        if self.groups.subscription != Some(id) {
            return;
        }
        self.groups.subscription.take_if(|_| body.is_none());
        if let Some(state) = body.and_then(|it| it.get::<Affiliations>().ok().flatten()) {
            let before = std::mem::replace(&mut self.devices, state.devices);
            if before != state.devices {
                let (count, designated) = state.devices.unwrap_or((1, true));
                self.designation.take_if(|here| {
                    *here != designated && before.is_some_and(|it| it.1 == *here) && count > 1
                });
                self.events.push_back(ClientEvent::Devices { count, designated });
            }
            let affiliated: BTreeSet<McVideoId> = state.groups.into_iter().collect();
            for group in self
                .groups
                .conditions
                .keys()
                .chain(&affiliated)
                .cloned()
                .collect::<BTreeSet<McVideoId>>()
            {
                let _ = self.condition(&group).map(|it| {
                    // Only an affiliated member is told when a patch ends.
                    it.state.patch.take_if(|_| it.state.affiliated && !affiliated.contains(&group));
                    it.state.affiliated = affiliated.contains(&group);
                });
            }
            // A refused group is just missing from the answer to our PUBLISH.
            if !self.groups.unpublished
                && self
                    .groups
                    .publication
                    .take_if(|it| Some(&*it) == state.publication.as_ref())
                    .is_some()
            {
                for (group, _) in self
                    .groups
                    .choices
                    .extract_if(.., |group, wanted| *wanted && !affiliated.contains(group))
                {
                    self.events.push_back(ClientEvent::Refused(group, Attempt::Affiliate, None));
                }
            }
        }
        self.groups.informed = true;
        self.publish_affiliations();
    }

    /// Raises or cancels an alert (11.2.1.1, 11.2.1.2), or cancels a priority outside its call.
    pub(super) fn send_message(
        &mut self,
        group: &McVideoId,
        attempt: Attempt,
    ) -> Result<(), ActionError> {
        self.require_server()?;
        if self.groups.messages.len() >= MAX_MESSAGES {
            return Err(ActionError::TooMany("unanswered requests"));
        }
        self.condition(group)?.attempt(&attempt);
        let (me, to) = (self.config.id.clone(), self.config.participating.clone());
        let mut message = Request::new(Method::Message, &to).with("P-Preferred-Service", ICSI);
        message.headers.ask_for_mcvideo();
        let info = self.express(group, Some(&attempt), &mut message);
        message.body.set(&info);
        let id = self.sip.send(message, me.as_str(), &to, self.flow);
        self.groups.messages.insert(id, (group.clone(), attempt));
        Ok(())
    }

    /// The indicators of an attempt (6.2.8.1.1, 6.2.8.1.3, 6.2.8.1.9, 6.2.8.1.11). An alert's
    /// location goes into `request`.
    pub(super) fn express(
        &mut self,
        group: &McVideoId,
        attempt: Option<&Attempt>,
        request: &mut Request,
    ) -> Info {
        let info = match attempt.unwrap_or(&Attempt::Affiliate) {
            Attempt::Raise { priority, alert } => Info {
                alert: (*priority == crate::Priority::Emergency).then_some(*alert),
                ..priority.indication(true)
            },
            Attempt::Cancel(priority) => priority.indication(false),
            Attempt::Alert => Info { alert: Some(true), ..Info::default() },
            Attempt::CancelAlert(owner) => Info {
                alert: Some(false),
                originated_by: (*owner != self.config.id).then(|| owner.clone()),
                ..Info::default()
            },
            Attempt::Patch(other) => {
                self.allow_affiliation(group);
                request.body.set(&Regroup {
                    temporary: None,
                    groups: Some([group.clone(), other.clone()]),
                });
                Info::default()
            }
            Attempt::Dissolve => {
                request.body.set(&Regroup::default());
                Info::default()
            }
            Attempt::Affiliate | Attempt::Alias { .. } | Attempt::Revoke(_) => Info::default(),
        };
        if info.alert == Some(true) {
            self.allow_affiliation(group);
            self.config.location.iter().for_each(|it| request.body.set(it));
        }
        let session_type = self.is_private(group).then_some(SessionType::Private);
        Info {
            session_type,
            alias: self.roles.current(),
            request_uri: Some(group.clone()),
            client_id: Some(self.client_id.clone()),
            ..info
        }
    }

    /// Takes the final response to an attempt.
    pub(super) fn conclude(&mut self, group: &McVideoId, attempt: Attempt, response: &Response) {
        let now = self.now;
        let Ok(condition) = self.condition(group) else { return };
        if response.status.is_success() {
            return condition.succeed(now, &attempt, response);
        }
        condition.fail(&attempt);
        if Failure::of(response).is_passing() && !self.is_private(group) {
            self.defer(GroupCall::new(group.clone()), &attempt);
        }
        self.events.push_back(ClientEvent::Refused(
            group.clone(),
            attempt,
            Some(Failure::of(response)),
        ));
    }

    /// Keeps an emergency or alert for another try. `call` is how its group would be called.
    pub(super) fn defer(&mut self, call: GroupCall, attempt: &Attempt) {
        match *attempt {
            Attempt::Raise { priority, alert }
                if self
                    .groups
                    .unsent_calls
                    .get(&call.group)
                    .is_none_or(|it| it.priority <= priority) =>
            {
                self.groups
                    .unsent_calls
                    .insert(call.group.clone(), GroupCall { priority, alert, ..call });
            }
            Attempt::Alert => _ = self.groups.unsent_alerts.insert(call.group),
            _ => return,
        }
        self.groups.retry.get_or_insert(self.now + RETRY);
    }

    /// The same for an emergency private call.
    pub(super) fn defer_private(&mut self, call: PrivateCall) {
        self.groups.unsent_private.insert(call.to.clone(), call);
        self.groups.retry.get_or_insert(self.now + RETRY);
    }

    pub(super) fn on_group_response(&mut self, id: RequestId, response: &Response) {
        if let Some((group, attempt)) = self.groups.messages.remove(&id) {
            self.conclude(&group, attempt, response);
        } else if self.groups.publishing.take_if(|it| *it == id).is_some() {
            // After a failure the next registration tries again.
            match response.status.is_success() {
                true => self.publish_affiliations(),
                false => self.groups.unpublished = true,
            }
        }
    }

    /// A MESSAGE about a group.
    pub(super) fn on_message(&mut self, request: &Request) -> Result<Response, Refusal> {
        let (now, info) = (self.now, request.body.get::<Info>()?.unwrap_or_default());
        let peer = [&info.calling_user, &info.called_party]
            .into_iter()
            .flatten()
            .find(|it| **it != self.config.id);
        let condition = match (&info.calling_group, peer) {
            (Some(group), _) => self.condition(group),
            (None, Some(peer)) if info.is_private() => self.private_condition(peer),
            _ => return Err(Refusal::new(Status::BAD_REQUEST, "no calling group")),
        };
        let condition = condition.map_err(Refusal::congested)?;
        condition.on_request(now, request, &info);
        if let Some(regroup) = request.body.get::<Regroup>()? {
            condition.state.patch = regroup.beside(&condition.state.id).cloned();
            // A newcomer is told of the patch, or that there is none, last.
            condition.drop_doubted();
        }
        Ok(Response::new(Status::OK))
    }

    /// 8.2.1.2.
    fn publish_affiliations(&mut self) {
        let groups = &mut self.groups;
        if !groups.informed
            || groups.publishing.is_some()
            || !std::mem::take(&mut groups.unpublished)
        {
            return;
        }
        let wanted = groups.conditions.iter().filter(|(group, it)| {
            groups.choices.get(group).copied().unwrap_or(it.state.affiliated)
        });
        let state = Affiliations {
            user: self.config.id.to_string(),
            client_id: self.client_id.clone(),
            groups: wanted.map(|it| it.0.clone()).collect(),
            confirmed: false,
            devices: None,
            publication: Some(self.random.token()),
        };
        groups.publication.clone_from(&state.publication);
        let (me, request) =
            (self.config.id.clone(), self.about_me(Method::Publish, Body::default().with(&state)));
        self.groups.publishing = Some(self.sip.send(
            request.with("Expires", u32::MAX),
            me.as_str(),
            me.as_str(),
            self.flow,
        ));
    }

    fn is_private(&self, id: &McVideoId) -> bool {
        self.groups.conditions.get(id).is_some_and(|it| it.state.machines.private)
    }

    pub(super) fn about_me(&self, method: Method, body: Body) -> Request {
        let info = Info { request_uri: Some(self.config.id.clone()), ..Info::default() };
        Request::new(method, &self.config.participating)
            .with("P-Preferred-Service", ICSI)
            .with("Event", "presence")
            .with_body(body.with(&info))
    }
}
