//! Each group's emergency or imminent peril state, and its alerts. They outlast calls.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap, VecDeque},
    time::{Duration, Instant},
};

use sightline_wire::{
    Body, McVideoId,
    xml::{Info, Location},
};

use crate::{Priority, priority::Revision, timers::Timers};

/// One thing that a user has raised in a group and nobody has cancelled.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Outstanding {
    /// Who raised it.
    pub user: McVideoId,
    /// What.
    pub kind: Distress,
    /// When.
    pub since: Instant,
    /// Where, for an alert that told.
    pub location: Option<Location>,
}

/// What can be outstanding.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Distress {
    /// The group's emergency state.
    Emergency,
    /// Its imminent peril state.
    ImminentPeril,
    /// An emergency alert.
    Alert,
}

/// What a message about a group tells.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Subject {
    /// Its priority, with one of those who raised it.
    Priority(Option<McVideoId>),
    /// What this user has raised in a private call. The "group" is the user called.
    Private(Distress, McVideoId),
    /// This user's alert.
    Alert(McVideoId),
    /// Its key, for a member whom another server serves.
    Key,
    /// Whether it is patched.
    Patch,
}

impl Subject {
    pub fn of(outstanding: Outstanding) -> Self {
        match outstanding.kind {
            Distress::Alert => Self::Alert(outstanding.user),
            Distress::Emergency | Distress::ImminentPeril => Self::Priority(Some(outstanding.user)),
        }
    }
}

/// Something that the members have yet to hear.
#[derive(Debug)]
pub(super) struct Change {
    pub group: McVideoId,
    pub subject: Subject,
    /// Whether the priority itself changed, so that those in the call get a re-INVITE.
    pub revised: bool,
    /// Whether another server has told of it, which need not be told in turn.
    pub mirrored: bool,
}

impl Change {
    pub fn new(group: &McVideoId, subject: Subject, revised: bool) -> Self {
        Self { group: group.clone(), subject, revised, mirrored: false }
    }
}

#[derive(Debug, Default)]
struct Condition {
    priority: Priority,
    revision: u64,
    /// Who raised the priority, the earliest first.
    raised: Vec<(McVideoId, Instant)>,
    /// The priority that was last cancelled, and by whom.
    cancelled: (Priority, Option<McVideoId>),
    cancelled_at: Option<Instant>,
    alerts: BTreeMap<McVideoId, (Instant, Option<Location>)>,
    /// Who last cancelled each user's alert.
    alerts_cancelled: BTreeMap<McVideoId, McVideoId>,
    /// Who has been told of what is outstanding, and must hear of its end even if they leave.
    informed: BTreeSet<McVideoId>,
}

#[derive(Debug)]
pub(super) struct Conditions {
    groups: HashMap<McVideoId, Condition>,
    /// TNG2 of each group in an emergency.
    timers: Timers<McVideoId>,
    tng2: Duration,
    epoch: u32,
    pub changes: VecDeque<Change>,
}

impl Conditions {
    pub fn new(tng2: Duration, epoch: u32) -> Self {
        Self {
            groups: HashMap::new(),
            timers: Timers::default(),
            tng2,
            epoch,
            changes: VecDeque::new(),
        }
    }

    /// A revision that names only this run of the server.
    pub fn epoch(&self) -> Revision {
        Revision { number: 0, epoch: self.epoch, age: Duration::ZERO }
    }

    /// A group's revision, unless its members have yet to be told of it.
    pub fn announced(&self, group: &McVideoId) -> Option<u64> {
        self.changes
            .iter()
            .all(|it| it.group != *group || !it.revised)
            .then(|| self.revision(group))
    }

    pub fn priority(&self, group: &McVideoId) -> Priority {
        self.groups.get(group).map_or(Priority::Normal, |it| it.priority)
    }

    pub fn revision(&self, group: &McVideoId) -> u64 {
        self.groups.get(group).map_or(0, |it| it.revision)
    }

    /// The group's priority if `user` is among those who raised it.
    pub fn raised_by(&self, group: &McVideoId, user: &McVideoId) -> Priority {
        let condition =
            self.groups.get(group).filter(|it| it.raised.iter().any(|it| it.0 == *user));
        condition.map_or(Priority::Normal, |it| it.priority)
    }

    pub fn raised_after(&self, group: &McVideoId, time: Instant) -> bool {
        self.groups.get(group).is_some_and(|it| it.raised.iter().any(|it| it.1 > time))
    }

    /// How many entries are outstanding.
    pub fn count(&self, group: &McVideoId) -> usize {
        self.groups.get(group).map_or(0, |it| it.raised.len() + it.alerts.len())
    }

    /// Restarts the TNG2 of a group that is in an emergency.
    pub fn prolong(&mut self, now: Instant, group: &McVideoId) {
        self.timers.set(group.clone(), now + self.tng2);
    }

    /// Another node has the group now. Its revisions go on rising, should it come back.
    pub fn forget(&mut self, group: &McVideoId) {
        self.timers.stop(group);
        if let Some(condition) = self.groups.get_mut(group) {
            *condition = Condition { revision: condition.revision + 1, ..Condition::default() };
        }
    }

    pub fn has_alert(&self, group: &McVideoId, user: &McVideoId) -> bool {
        self.groups.get(group).is_some_and(|it| it.alerts.contains_key(user))
    }

    /// False if the group is at a higher priority already. Each raising restarts TNG2.
    pub fn raise(
        &mut self,
        at: Instant,
        group: &McVideoId,
        user: &McVideoId,
        priority: Priority,
    ) -> bool {
        let condition = self.groups.entry(group.clone()).or_default();
        let revised = priority > condition.priority;
        if revised {
            (condition.priority, condition.revision, condition.raised) =
                (priority, condition.revision + 1, Vec::new());
        }
        if priority == condition.priority {
            if condition.raised.iter().all(|it| it.0 != *user) {
                condition.raised.push((user.clone(), at));
            }
            self.timers
                .follow(group.clone(), (priority == Priority::Emergency).then(|| at + self.tng2));
            self.changes.push_back(Change::new(
                group,
                Subject::Priority(Some(user.clone())),
                revised,
            ));
        }
        priority == condition.priority
    }

    /// False if the group is not at that priority. Without a user, it is TNG2 that cancels.
    pub fn cancel(
        &mut self,
        now: Instant,
        group: &McVideoId,
        priority: Priority,
        by: Option<&McVideoId>,
    ) -> bool {
        let Some(condition) = self.groups.get_mut(group).filter(|it| it.priority == priority)
        else {
            return false;
        };
        (condition.priority, condition.cancelled) = (Priority::Normal, (priority, by.cloned()));
        (condition.revision, condition.raised) = (condition.revision + 1, Vec::new());
        condition.cancelled_at = Some(now);
        self.timers.stop(group);
        self.changes.push_back(Change::new(group, Subject::Priority(None), true));
        true
    }

    /// A repeated alert keeps its time, and may bring a new location.
    pub fn alert(
        &mut self,
        at: Instant,
        group: &McVideoId,
        user: &McVideoId,
        location: Option<Location>,
    ) {
        let alert = self
            .groups
            .entry(group.clone())
            .or_default()
            .alerts
            .entry(user.clone())
            .or_insert((at, None));
        alert.1 = location.or(alert.1.take());
        self.changes.push_back(Change::new(group, Subject::Alert(user.clone()), false));
    }

    /// False if there is no such alert.
    pub fn cancel_alert(&mut self, group: &McVideoId, owner: &McVideoId, by: &McVideoId) -> bool {
        let Some(condition) = self.groups.get_mut(group) else { return false };
        let found = condition.alerts.remove(owner).is_some();
        if found {
            condition.alerts_cancelled.insert(owner.clone(), by.clone());
            self.changes.push_back(Change::new(group, Subject::Alert(owner.clone()), false));
        }
        found
    }

    pub fn restore(
        &mut self,
        group: &McVideoId,
        Outstanding { user, kind, since, location }: Outstanding,
    ) {
        match kind {
            Distress::Emergency => _ = self.raise(since, group, &user, Priority::Emergency),
            Distress::ImminentPeril => _ = self.raise(since, group, &user, Priority::ImminentPeril),
            Distress::Alert => self.alert(since, group, &user, location),
        }
    }

    pub fn outstanding(&self, group: &McVideoId) -> Vec<Outstanding> {
        let Some(condition) = self.groups.get(group) else { return Vec::new() };
        let kind = if condition.priority == Priority::Emergency {
            Distress::Emergency
        } else {
            Distress::ImminentPeril
        };
        let raised = condition.raised.iter().map(|(user, since)| Outstanding {
            user: user.clone(),
            kind,
            since: *since,
            location: None,
        });
        let alerts = condition.alerts.iter().map(|(user, (since, location))| Outstanding {
            user: user.clone(),
            kind: Distress::Alert,
            since: *since,
            location: location.clone(),
        });
        raised.chain(alerts).collect()
    }

    /// Who has to hear of a change: `newcomers`, and whoever knows of something outstanding.
    pub fn audience(
        &mut self,
        group: &McVideoId,
        newcomers: impl IntoIterator<Item = McVideoId>,
    ) -> BTreeSet<McVideoId> {
        self.inform(group, newcomers);
        let Some(condition) = self.groups.get_mut(group) else { return BTreeSet::new() };
        let over = condition.raised.is_empty()
            && condition.alerts.is_empty()
            && self.changes.iter().all(|it| it.group != *group);
        if over { std::mem::take(&mut condition.informed) } else { condition.informed.clone() }
    }

    pub fn inform(&mut self, group: &McVideoId, users: impl IntoIterator<Item = McVideoId>) {
        self.groups.entry(group.clone()).or_default().informed.extend(users);
    }

    /// How a subject stands now (TS 24.281 6.3.3.1.6, 6.3.3.1.11, 6.3.3.1.12, 6.3.3.1.15).
    pub fn describe(
        &self,
        now: Instant,
        group: &McVideoId,
        subject: &Subject,
    ) -> (Info, Body, Revision) {
        let untouched = Condition::default();
        let condition = self.groups.get(group).unwrap_or(&untouched);
        let (info, since, location) = match subject {
            Subject::Priority(user) => match condition
                .raised
                .iter()
                .find(|it| Some(&it.0) == user.as_ref())
                .or(condition.raised.first())
            {
                Some((user, since)) => (
                    Info {
                        calling_user: Some(user.clone()),
                        ..condition.priority.indication(true)
                    },
                    *since,
                    None,
                ),
                None => (
                    Info {
                        calling_user: condition.cancelled.1.clone(),
                        ..condition.cancelled.0.indication(false)
                    },
                    condition.cancelled_at.unwrap_or(now),
                    None,
                ),
            },
            Subject::Private(..) | Subject::Key | Subject::Patch => (Info::default(), now, None),
            Subject::Alert(owner) => {
                let alert = condition.alerts.get(owner);
                let by = condition
                    .alerts_cancelled
                    .get(owner)
                    .filter(|_| alert.is_none())
                    .unwrap_or(owner);
                let (calling_user, originated_by) =
                    (Some(by.clone()), (by != owner).then(|| owner.clone()));
                let info = Info {
                    alert: Some(alert.is_some()),
                    calling_user,
                    originated_by,
                    ..Info::default()
                };
                (info, alert.map_or(now, |it| it.0), alert.and_then(|it| it.1.as_ref()))
            }
        };
        let body = location.map_or_else(Body::default, |it| Body::default().with(it));
        let revision = Revision {
            number: condition.revision,
            epoch: self.epoch,
            age: now.saturating_duration_since(since),
        };
        (Info { calling_group: Some(group.clone()), ..info }, body, revision)
    }

    /// TS 24.281 6.3.3.1.16. Returns a group whose emergency has just timed out.
    pub fn expire(&mut self, now: Instant) -> Option<McVideoId> {
        self.timers.pop(now).inspect(|group| _ = self.cancel(now, group, Priority::Emergency, None))
    }

    pub fn next_timeout(&self) -> Option<Instant> {
        self.timers.next()
    }
}
