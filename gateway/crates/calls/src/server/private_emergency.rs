//! Emergencies between two users (TS 23.281 7.2.2.4). One stands from its call's request until
//! either of the two cancels it, and both are told of it as a group's members are.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use sightline_wire::{
    Body, McVideoId,
    sip::{Request, Response, Status, Warning},
    xml::{Info, Location, SessionType},
};

use super::{
    Context, Distress, Outstanding,
    conditions::{Change, Subject},
    participating::callees,
    peers::Host,
};
use crate::{Priority, refusal::Refusal};

/// What other servers can have outstanding that involves one user.
const MAX_PER_USER: usize = 256;
/// How long after a user's request a partner is believed that they have raised one.
const BELIEVED: Duration = Duration::from_secs(600);
/// How long an entry may take to reach the store.
const STORING: Duration = Duration::from_secs(10);

/// Who raised what, and towards whom.
type Key = (McVideoId, Distress, McVideoId);

#[derive(Debug, Default)]
pub(super) struct PrivateEmergencies {
    entries: BTreeMap<Key, (Instant, Option<Location>)>,
    /// When each user last asked a partner to raise one.
    requests: BTreeMap<McVideoId, Instant>,
}

impl PrivateEmergencies {
    pub fn restore(
        &mut self,
        callee: &McVideoId,
        Outstanding { user, kind, since, location }: Outstanding,
    ) {
        self.entries.insert((user, kind, callee.clone()), (since, location));
    }

    /// What others have raised towards a user.
    pub fn towards(&self, callee: &McVideoId) -> Vec<Outstanding> {
        let entries = self.entries.iter().filter(|(key, _)| key.2 == *callee);
        entries
            .map(|((user, kind, _), (since, location))| Outstanding {
                user: user.clone(),
                kind: *kind,
                since: *since,
                location: location.clone(),
            })
            .collect()
    }

    /// The priority of a call between the two.
    pub fn priority(&self, one: &McVideoId, other: &McVideoId) -> Priority {
        let raised =
            self.has(one, Distress::Emergency, other) || self.has(other, Distress::Emergency, one);
        if raised { Priority::Emergency } else { Priority::Normal }
    }

    /// How one of them stands now, with its age.
    pub fn describe(
        &self,
        caller: &McVideoId,
        kind: Distress,
        callee: &McVideoId,
    ) -> (Info, Body, Option<Instant>) {
        let entry = self.entries.get(&(caller.clone(), kind, callee.clone()));
        let indicator = |of: Distress| (kind == of).then_some(entry.is_some());
        let info = Info {
            session_type: Some(SessionType::Private),
            calling_user: Some(caller.clone()),
            called_party: Some(callee.clone()),
            emergency: indicator(Distress::Emergency),
            alert: indicator(Distress::Alert),
            ..Info::default()
        };
        let location = entry.and_then(|it| it.1.as_ref());
        (
            info,
            location.map_or_else(Body::default, |it| Body::default().with(it)),
            entry.map(|it| it.0),
        )
    }

    /// Whether a private call's INVITE is between two who have an emergency standing.
    pub fn covers(&self, caller: &McVideoId, request: &Request, info: &Info) -> bool {
        let callees = callees(request, info).ok().filter(|_| info.is_private());
        matches!(callees.as_deref(), Some([it]) if self.priority(caller, it) == Priority::Emergency)
    }

    pub fn note_request(&mut self, now: Instant, user: &McVideoId) {
        self.requests.insert(user.clone(), now);
    }

    /// Refuses a new entry that another server brings for our `user`, who has too many.
    fn check_room(&self, user: &McVideoId) -> Result<(), Refusal> {
        let count: usize = self.entries.keys().filter(|it| it.0 == *user || it.2 == *user).count();
        let full = || Refusal::new(Status::FORBIDDEN, "too many emergencies towards that user");
        (count < MAX_PER_USER).then_some(()).ok_or_else(full)
    }

    fn involves(&self, user: &McVideoId) -> bool {
        self.entries.keys().any(|it| it.0 == *user || it.2 == *user)
    }

    fn has(&self, caller: &McVideoId, kind: Distress, callee: &McVideoId) -> bool {
        self.entries.contains_key(&(caller.clone(), kind, callee.clone()))
    }
}

impl Context {
    /// Whether `user` may do what a request towards `peer` asks (TS 24.281 6.3.3.1.13).
    pub(super) fn check_private(
        &mut self,
        user: &McVideoId,
        peer: &McVideoId,
        request: &Request,
        info: &Info,
    ) -> Result<(), Refusal> {
        let (rights, standing) =
            (self.rights(user), self.private.priority(user, peer) == Priority::Emergency);
        let claimed = Priority::Emergency.is_claimed_in(&request.headers);
        match info.emergency {
            Some(true) if !rights.emergency_private_call => Err(self.refuse_action(
                user,
                "emergency",
                peer,
                &Info { alert: Some(false), ..Priority::Emergency.indication(false) },
            )),
            Some(false) if standing && !rights.cancel_private_emergency_call => Err(self
                .refuse_action(
                    user,
                    "cancel-emergency",
                    peer,
                    &Priority::Emergency.indication(true),
                )),
            Some(true) if self.is_partners(user) && !standing => self.private.check_room(peer),
            None | Some(false) if claimed && !standing => Err(Refusal::new(
                Status::FORBIDDEN,
                "Resource-Priority is above the call's priority",
            )),
            _ => Ok(()),
        }
    }

    /// Carries out a checked request. Returns the INFO that tells of a part that was refused.
    pub(super) fn apply_private(
        &mut self,
        user: &McVideoId,
        peer: &McVideoId,
        request: &Request,
        info: &Info,
    ) -> Option<Info> {
        if info.emergency? {
            self.set_private(user, (user, Distress::Emergency, peer), Some(None));
            if info.alert == Some(true) && !self.rights(user).activate_emergency_alert {
                let refused = Info { alert: Some(false), ..Priority::Emergency.indication(true) };
                self.refuse_action(user, "alert", peer, &refused);
                return Some(refused);
            } else if info.alert == Some(true) {
                self.set_private(
                    user,
                    (user, Distress::Alert, peer),
                    Some(Location::of(&request.body)),
                );
            }
            return None;
        }
        self.set_private(user, (user, Distress::Emergency, peer), None);
        self.set_private(user, (peer, Distress::Emergency, user), None);
        let owner =
            info.originated_by.as_ref().filter(|_| info.alert == Some(false)).unwrap_or(user);
        let with_alert = info.alert == Some(false)
            && self.private.has(owner, Distress::Alert, if owner == user { peer } else { user });
        with_alert
            .then(|| self.cancel_private_alert(user, peer, owner).err())
            .flatten()
            .map(|_| Info { alert: Some(true), ..Info::default() })
    }

    /// A MESSAGE that cancels a private emergency or alert outside its call.
    pub(super) fn on_private_message(
        &mut self,
        user: &McVideoId,
        request: &Request,
        info: &Info,
    ) -> Result<Response, Refusal> {
        // Removing a user must not make their emergency permanent.
        let peer = info
            .request_uri
            .as_ref()
            .filter(|it| self.directory.user(it).is_some() || self.private.involves(it))
            .ok_or(Status::NOT_FOUND)?;
        let cancel = Info { emergency: info.emergency.filter(|it| !it), ..Info::default() };
        if info.alert == Some(true) {
            return Err(Refusal::new(
                Status::FORBIDDEN,
                "a private alert goes with an emergency call",
            ));
        }
        self.check_private(user, peer, request, &cancel)?;
        if info.alert == Some(false) {
            self.cancel_private_alert(user, peer, info.originated_by.as_ref().unwrap_or(user))?;
        }
        self.apply_private(user, peer, request, &cancel);
        Ok(Response::new(Status::OK)
            .with(crate::priority::Revision::FIELD, self.conditions.epoch()))
    }

    /// The other party's server tells how something stands between them and our `user`. Both
    /// servers keep it, so that either party can cancel it, and hears of it after a restart.
    pub(super) fn mirror_private(
        &mut self,
        host: Host,
        user: &McVideoId,
        request: &Request,
        info: &Info,
    ) -> Result<(), Refusal> {
        let parties = info.calling_user.as_ref().zip(info.called_party.as_ref());
        let between = |one: &McVideoId, other: &McVideoId| {
            one == user && other.domain() == self.domain_of(host)
        };
        let parties =
            parties.filter(|(caller, callee)| between(caller, callee) || between(callee, caller));
        let (caller, callee) = parties.ok_or_else(|| {
            Refusal::new(Status::FORBIDDEN, "that is not between our user and one of the sender's")
        })?;
        let (kind, raised) = match (info.emergency, info.alert) {
            (Some(raised), _) => (Distress::Emergency, raised),
            (_, Some(raised)) => (Distress::Alert, raised),
            _ => return Err(Refusal::new(Status::BAD_REQUEST, "no indicator")),
        };
        if raised && !self.rights(user).private_call_participation && caller != user {
            return Err(Warning::NOT_TO_BE_CALLED.into());
        }
        if raised && !self.private.has(caller, kind, callee) {
            let asked: bool =
                self.private.requests.get(user).is_some_and(|it| self.now < *it + BELIEVED);
            if caller == user && self.partner(host).is_some() && !asked {
                return Err(Refusal::new(Status::FORBIDDEN, "that user has raised no emergency"));
            }
            self.private.check_room(user)?;
        }
        if raised || self.private.has(caller, kind, callee) {
            let by = if raised || caller != user { caller } else { callee };
            self.set_private(
                by,
                (caller, kind, callee),
                raised.then(|| Location::of(&request.body)),
            );
            self.conditions.changes.back_mut().into_iter().for_each(|it| it.mirrored = true);
        }
        Ok(())
    }

    /// Takes the store's word on what `user` is a party to. An entry that is too new to be there stays.
    pub(super) fn replace_private(
        &mut self,
        user: &McVideoId,
        stored: Vec<(McVideoId, Outstanding)>,
    ) {
        let settled = |key: &Key, it: &mut (Instant, Option<Location>)| {
            (key.0 == *user || key.2 == *user) && it.0 + STORING < self.now
        };
        let old: Vec<Key> = self.private.entries.extract_if(.., settled).map(|it| it.0).collect();
        stored.into_iter().for_each(|(callee, it)| self.private.restore(&callee, it));
        for (caller, kind, callee) in old {
            self.owe(user, &callee, Subject::Private(kind, caller));
        }
    }

    /// Tells a client that knows nothing of all that its user is a party to.
    pub(super) fn owe_private(&mut self, user: &McVideoId) {
        let keys: Vec<Key> = self
            .private
            .entries
            .keys()
            .filter(|it| it.0 == *user || it.2 == *user)
            .cloned()
            .collect();
        keys.into_iter().for_each(|(caller, kind, callee)| {
            self.owe(user, &callee, Subject::Private(kind, caller))
        });
    }

    fn cancel_private_alert(
        &mut self,
        user: &McVideoId,
        peer: &McVideoId,
        owner: &McVideoId,
    ) -> Result<(), Refusal> {
        let key = if owner == user {
            (user, Distress::Alert, peer)
        } else {
            (peer, Distress::Alert, user)
        };
        if !self.rights(user).cancel_emergency_alert {
            return Err(self.refuse_action(
                user,
                "cancel-alert",
                peer,
                &Info { alert: Some(true), ..Info::default() },
            ));
        }
        self.set_private(user, key, None);
        Ok(())
    }

    /// Raises one, with or without a location, or ends it. Whoever asks is always told the outcome.
    fn set_private(
        &mut self,
        by: &McVideoId,
        (caller, kind, callee): (&McVideoId, Distress, &McVideoId),
        raised: Option<Option<Location>>,
    ) {
        let (key, subject) =
            ((caller.clone(), kind, callee.clone()), Subject::Private(kind, caller.clone()));
        let action = match (kind, raised.is_some()) {
            (Distress::Alert, true) => "alert",
            (Distress::Alert, false) => "cancel-alert",
            (_, true) => "emergency",
            (_, false) => "cancel-emergency",
        };
        match raised {
            Some(location) => {
                let entry = self.private.entries.entry(key).or_insert((self.now, None));
                entry.1 = location.or(entry.1.take());
            }
            None if self.private.entries.remove(&key).is_some() => {}
            None => return self.owe(by, callee, subject),
        }
        self.audit(by, action, if by == caller { callee } else { caller }, None);
        self.conditions.changes.push_back(Change::new(callee, subject, false));
    }
}
