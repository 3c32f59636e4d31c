//! Which groups each user takes part in (TS 24.281 8.2.2). The participating and the controlling
//! function read the same record.

use std::collections::{BTreeSet, HashMap};

use sightline_wire::{
    McVideoId,
    sip::{Request, Response, Status, Warning},
    xml::Affiliations,
};

use super::{Context, devices::Device, watchers::Topic};
use crate::refusal::Refusal;

#[derive(Debug, Default)]
struct Record {
    groups: BTreeSet<McVideoId>,
    /// The `<p-id>` that the next NOTIFY repeats.
    publication: Option<String>,
}

#[derive(Debug, Default)]
pub(super) struct Affiliation {
    records: HashMap<McVideoId, Record>,
    /// Each user and group whose tie was made or undone.
    pub changes: BTreeSet<(McVideoId, McVideoId)>,
}

impl Affiliation {
    /// 6.3.6.
    pub fn holds(&self, user: &McVideoId, group: &McVideoId) -> bool {
        self.records.get(user).is_some_and(|it| it.groups.contains(group))
    }

    pub fn groups(&self, user: &McVideoId) -> Vec<McVideoId> {
        self.records.get(user).map(|it| it.groups.iter().cloned().collect()).unwrap_or_default()
    }

    pub fn users(&self) -> Vec<McVideoId> {
        let users: BTreeSet<&McVideoId> = self.records.keys().collect();
        users.into_iter().cloned().collect()
    }
}

impl Context {
    /// Affiliates a user to those of `wanted` that they belong to, up to N2, and to no others.
    /// What they already hold comes first.
    pub(super) fn affiliate(&mut self, user: &McVideoId, mut wanted: Vec<McVideoId>) {
        wanted.retain(|group| self.may_affiliate(user, group));
        let record = self.affiliation.records.entry(user.clone()).or_default();
        wanted.sort_by_key(|group| !record.groups.contains(group));
        let mut groups = BTreeSet::new();
        for group in wanted {
            if groups.len() < self.config.max_affiliations {
                groups.insert(group);
            }
        }
        if groups != record.groups {
            self.affiliation.changes.extend(
                groups.symmetric_difference(&record.groups).map(|it| (user.clone(), it.clone())),
            );
            self.watchers.unnotified.insert((user.clone(), Topic::Affiliation));
            record.groups = groups;
        }
    }

    /// Who is in a partner's group is for the partner to say.
    fn may_affiliate(&self, user: &McVideoId, group: &McVideoId) -> bool {
        self.directory.membership(group, user).is_some() || self.is_partners(group)
    }

    /// 8.2.2.2.12. True if it made a new tie, which [`Self::undo_affiliation`] can take back.
    pub(super) fn affiliate_implicitly(
        &mut self,
        user: &McVideoId,
        group: &McVideoId,
    ) -> Result<bool, Warning> {
        if self.affiliation.holds(user, group)
            || !self.may_affiliate(user, group)
            || !self.registrar.is_bound(user)
        {
            return Ok(false);
        }
        self.affiliate(user, [self.affiliation.groups(user), vec![group.clone()]].concat());
        if self.affiliation.holds(user, group) {
            Ok(true)
        } else {
            Err(Warning::TOO_MANY_AFFILIATIONS)
        }
    }

    /// 8.2.2.2.14.
    pub(super) fn undo_affiliation(&mut self, user: &McVideoId, group: &McVideoId) {
        self.affiliate(
            user,
            self.affiliation.groups(user).into_iter().filter(|it| it != group).collect(),
        );
    }

    /// 8.2.2.2.3: a PUBLISH with all the groups that the client wants.
    pub(super) fn publish_affiliation(
        &mut self,
        user: &McVideoId,
        request: &Request,
    ) -> Result<Response, Refusal> {
        self.check_own(user, request)?;
        let expires = request.headers.number("Expires");
        let wanted = match (expires, request.body.get::<Affiliations>()?) {
            (Some(0), wanted) => Affiliations { groups: Vec::new(), ..wanted.unwrap_or_default() },
            (_, Some(wanted)) => wanted,
            (_, None) if request.headers.get("SIP-If-Match").is_some() => {
                Affiliations { groups: self.affiliation.groups(user), ..Affiliations::default() }
            }
            (_, None) => {
                return Err(Refusal::new(Status::BAD_REQUEST, "missing application/pidf+xml body"));
            }
        };
        self.affiliate(user, wanted.groups);
        self.affiliation.records.entry(user.clone()).or_default().publication = wanted.publication;
        self.watchers.unnotified.insert((user.clone(), Topic::Affiliation));
        Ok(Response::new(Status::OK)
            .with("SIP-ETag", self.random.token())
            .with("Expires", expires.unwrap_or(u32::MAX)))
    }

    /// 8.2.2.2.5.
    pub(super) fn affiliations_for(&self, user: &McVideoId, device: &Device) -> Affiliations {
        let count = self.registrar.devices(user).filter(|it| it.is_reachable()).count() as u8;
        Affiliations {
            user: user.to_string(),
            client_id: device.settings.client_id.clone().unwrap_or_default(),
            groups: self.affiliation.groups(user),
            confirmed: true,
            // With it, a client takes the list for the whole answer to its PUBLISH.
            publication: self
                .affiliation
                .records
                .get(user)
                .and_then(|it| it.publication.clone())
                .filter(|_| !self.awaits_partner(user)),
            devices: (count > 1)
                .then(|| (count, self.registrar.device(user).is_some_and(|it| it.id == device.id))),
        }
    }
}
