//! Our users' affiliations to groups that another server controls (TS 24.281 8.2.2.2.6).

use std::time::{Duration, Instant};

use sightline_wire::{
    Body, McVideoId, Mikey,
    sip::{Method, Request, Response},
    xml::{Affiliations, Info},
};

use super::{Errand, Host, is_passing};
use crate::{
    server::{Context, config::CONTROLLING, watchers::Topic},
    sip::RequestId,
};

/// A tie is published again when its user is heard from, but no more often than this.
const REFRESH: Duration = Duration::from_secs(20);

/// Nodes learn of leases and members at different moments, so a tie that one of them has refused is
/// published again: after the first of these, doubling up to the second.
const RETRY: (Duration, Duration) = (Duration::from_millis(300), REFRESH);

#[derive(Default)]
pub(super) struct Tie {
    /// Once the controlling function has it. A PUBLISH without one says that the client knows nothing.
    tag: Option<String>,
    sent: Option<Instant>,
    awaited: Option<RequestId>,
    /// It changed while a PUBLISH was under way, which a second one could overtake.
    outdated: bool,
    /// The last wait before a refused PUBLISH was sent again.
    pause: Option<Duration>,
    /// The group's key, as its server has sealed it for the user.
    key: Option<Mikey>,
}

impl Context {
    /// Tells the group's controlling function that a user is affiliated afresh, or no longer.
    pub(in crate::server) fn tie(&mut self, user: &McVideoId, group: &McVideoId) {
        if !self.controls(group) {
            let tie = self.peers.ties.entry((user.clone(), group.clone())).or_default();
            (tie.tag, tie.sent, tie.outdated) = (None, None, tie.awaited.is_some());
            self.refresh_tie(user, group);
        }
    }

    /// The user has been heard from.
    pub(in crate::server) fn refresh_tie(&mut self, user: &McVideoId, group: &McVideoId) {
        let (key, wanted) = ((user.clone(), group.clone()), self.affiliation.holds(user, group));
        let due =
            |it: &&Tie| it.awaited.is_none() && it.sent.is_none_or(|at| at + REFRESH <= self.now);
        let Some(tie) = self.peers.ties.get(&key).filter(due) else { return };
        let client_id = self.registrar.device(user).and_then(|it| it.settings.client_id.clone());
        let state = Affiliations {
            user: user.to_string(),
            client_id: client_id.clone().unwrap_or_default(),
            groups: wanted.then(|| group.clone()).into_iter().collect(),
            ..Affiliations::default()
        };
        let info = Info {
            request_uri: Some(group.clone()),
            calling_user: Some(user.clone()),
            client_id,
            ..Info::default()
        };
        let mut request = Request::new(Method::Publish, "")
            .with("Event", "presence")
            .with("Expires", if wanted { u32::MAX } else { 0 })
            .with_body(Body::default().with(&info).with(&state));
        tie.tag.iter().for_each(|it| request.headers.push("SIP-If-Match", it));
        // A user who has moved to another node must not be claimed back.
        let host = self.controller(group).filter(|_| !wanted || self.registrar.is_reachable(user));
        let errand = Some(Errand::Tie(user.clone(), group.clone()));
        match host.and_then(|it| self.send_to((it, CONTROLLING), user.as_str(), request, errand)) {
            Some(id) => {
                _ = self
                    .peers
                    .ties
                    .entry(key)
                    .and_modify(|it| (it.awaited, it.sent) = (Some(id), Some(self.now)))
            }
            None if !wanted => _ = self.peers.ties.remove(&key),
            None => {}
        }
    }

    pub(super) fn on_tied(
        &mut self,
        key: (McVideoId, McVideoId),
        id: RequestId,
        response: &Response,
    ) {
        let (user, group) = &key;
        let Some(tie) = self.peers.ties.get_mut(&key).filter(|it| it.awaited == Some(id)) else {
            return;
        };
        tie.awaited = None;
        if std::mem::take(&mut tie.outdated) {
            return self.refresh_tie(user, group);
        }
        let (first, status) = (tie.tag.is_none(), response.status);
        if status.is_success() {
            (tie.tag, tie.pause) = (response.headers.get("SIP-ETag").map(str::to_owned), None);
        } else {
            tie.sent = None;
            if self.config.cluster {
                let pause: Duration = tie.pause.map_or(RETRY.0, |it| RETRY.1.min(it * 2));
                tie.pause = Some(pause);
                self.peers.retries.insert((self.now + pause, key.clone()));
            }
        }
        if !self.affiliation.holds(user, group) {
            self.peers.ties.remove(&key);
        } else if status == sightline_wire::sip::Status::CONDITIONAL_REQUEST_FAILED && !first {
            return self.tie(user, group);
        } else if !status.is_success() && !is_passing(response) && self.is_partners(group) {
            self.undo_affiliation(user, group);
        }
        if first && self.is_partners(group) {
            self.watchers.unnotified.insert((user.clone(), Topic::Affiliation));
        }
    }

    pub(in crate::server) fn retry_ties(&mut self) {
        while self.peers.retries.first().is_some_and(|it| it.0 <= self.now)
            && let Some((_, (user, group))) = self.peers.retries.pop_first()
        {
            self.refresh_tie(&user, &group);
        }
    }

    /// Publishes the ties to the `chosen` groups at once, since their controlling function is new.
    pub(in crate::server) fn renew_ties(&mut self, chosen: impl Fn(&Self, &McVideoId) -> bool) {
        for user in self.affiliation.users() {
            for group in self.affiliation.groups(&user) {
                if !chosen(self, &group) {
                    continue;
                }
                let key = (user.clone(), group.clone());
                if self.controls(&group) {
                    self.peers.ties.remove(&key);
                    self.affiliation.changes.insert(key);
                } else {
                    let tie = self.peers.ties.entry(key).or_default();
                    (tie.sent, tie.awaited, tie.outdated, tie.pause) = (None, None, false, None);
                    self.refresh_tie(&user, &group);
                }
            }
        }
    }

    /// Whether a partner has yet to take or refuse one of the user's affiliations.
    pub(in crate::server) fn awaits_partner(&self, user: &McVideoId) -> bool {
        self.affiliation.groups(user).into_iter().filter(|it| self.is_partners(it)).any(|group| {
            let tie = self.peers.ties.get(&(user.clone(), group));
            tie.is_some_and(|it| it.awaited.is_some() && it.tag.is_none())
        })
    }

    /// Takes a group's key that `host` has sealed for one of our users.
    pub(super) fn pass_key(
        &mut self,
        host: Host,
        user: &McVideoId,
        (group, mut messages): (McVideoId, Vec<Mikey>),
    ) {
        let believed = matches!(host, Host::Node(_)) || self.controller(&group) == Some(host);
        if let Some(tie) =
            self.peers.ties.get_mut(&(user.clone(), group.clone())).filter(|_| believed)
        {
            tie.key = messages.pop();
            self.send_passed_key(user, group);
        }
    }

    pub(in crate::server) fn send_passed_key(&mut self, user: &McVideoId, group: McVideoId) {
        let tie = self.peers.ties.get(&(user.clone(), group.clone()));
        if let Some(key) = tie.and_then(|it| it.key.clone()) {
            self.send_group_keys(user, group, vec![key]);
        }
    }
}
