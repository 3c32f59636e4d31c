//! The members of our groups whom another server serves (TS 24.281 8.2.2.3).

use std::collections::{BTreeMap, VecDeque};

use sightline_wire::{
    McVideoId, Mikey,
    sip::{Request, Response, Status},
    xml::Info,
};

use super::Host;
use crate::{refusal::Refusal, server::Context};

pub(in crate::server) struct Visitor {
    pub host: Host,
    pub client_id: Option<String>,
    /// The group's key, sealed for the user.
    pub key: Option<Mikey>,
}

/// What the group's call and its notices have yet to hear of a visitor.
pub(in crate::server) struct Visit {
    pub user: McVideoId,
    pub group: McVideoId,
    /// They are new here, have left, or have a client that knows nothing.
    pub fresh: bool,
}

#[derive(Default)]
pub(in crate::server) struct Visitors {
    by_group: BTreeMap<McVideoId, BTreeMap<McVideoId, Visitor>>,
    pub news: VecDeque<Visit>,
}

impl Visitors {
    pub fn get(&self, group: &McVideoId, user: &McVideoId) -> Option<&Visitor> {
        self.by_group.get(group)?.get(user)
    }

    pub fn get_mut(&mut self, group: &McVideoId, user: &McVideoId) -> Option<&mut Visitor> {
        self.by_group.get_mut(group)?.get_mut(user)
    }

    /// Sends away those who are not `kept`, given their group, their ID and their server.
    pub fn retain(&mut self, kept: impl Fn(&McVideoId, &McVideoId, Host) -> bool) {
        for (group, visitors) in &mut self.by_group {
            let gone = visitors.extract_if(.., |user, it| !kept(group, user, it.host));
            self.news.extend(gone.map(|(user, _)| Visit {
                user,
                group: group.clone(),
                fresh: true,
            }));
        }
        self.by_group.retain(|_, it| !it.is_empty());
    }
}

impl Context {
    /// TS 24.281 6.3.6, at the controlling function.
    pub(in crate::server) fn is_affiliated(&self, user: &McVideoId, group: &McVideoId) -> bool {
        self.affiliation.holds(user, group) || self.peers.visitors.get(group, user).is_some()
    }

    /// The affiliated members of one of our groups.
    pub(in crate::server) fn affiliated(&self, group: &McVideoId) -> Vec<McVideoId> {
        let document = self.directory.group(group);
        let members = document.iter().flat_map(|it| it.members.keys());
        members.filter(|it| self.is_affiliated(it, group)).cloned().collect()
    }

    /// Changes when a member's device is replaced by another, if that can be told.
    pub(in crate::server) fn device_of(
        &self,
        user: &McVideoId,
        group: &McVideoId,
    ) -> Option<String> {
        let here = self
            .registrar
            .target(user)
            .filter(|_| self.cluster.node_of(user).is_none())
            .map(|it| it.uri.clone());
        here.or_else(|| self.peers.visitors.get(group, user)?.client_id.clone())
    }

    /// 8.2.2.3.3: a participating function's PUBLISH about one user and one group.
    pub(super) fn publish_visit(
        &mut self,
        host: Host,
        user: &McVideoId,
        request: &Request,
        info: Info,
    ) -> Result<Response, Refusal> {
        let expires = request.headers.number("Expires").unwrap_or(u32::MAX);
        let group = self.group_of(info.request_uri.as_ref(), user)?.id.clone();
        let Visitors { by_group, news } = &mut self.peers.visitors;
        let visitors = by_group.entry(group.clone()).or_default();
        let known = visitors.get(user).filter(|it| it.host == host);
        let user = user.clone();
        if expires > 0 {
            let fresh = known.is_none() || request.headers.get("SIP-If-Match").is_none();
            let key = visitors.remove(&user).and_then(|it| it.key);
            visitors.insert(user.clone(), Visitor { host, client_id: info.client_id, key });
            news.push_back(Visit { user, group, fresh });
        } else if known.is_some() {
            visitors.remove(&user);
            news.push_back(Visit { user, group, fresh: true });
        }
        Ok(Response::new(Status::OK).with("SIP-ETag", self.random.token()).with("Expires", expires))
    }

    /// 8.2.2.3.7: a call or an alert affiliates a member, whose PUBLISH may still be on its way.
    pub(super) fn visit_implicitly(&mut self, host: Host, user: &McVideoId, group: &McVideoId) {
        let Visitors { by_group, news } = &mut self.peers.visitors;
        if self.directory.membership(group, user).is_some() {
            let visitors = by_group.entry(group.clone()).or_default();
            if visitors.get(user).is_none_or(|it| it.host != host) {
                visitors.insert(user.clone(), Visitor { host, client_id: None, key: None });
                news.push_back(Visit { user: user.clone(), group: group.clone(), fresh: true });
            }
        }
    }
}
