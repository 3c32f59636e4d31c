//! Temporary groups (TS 24.481 regrouping; TS 33.180 7.3.3). A patch has two constituents. The server
//! of the first, its anchor, controls the temporary group, and the other's is the non-controlling
//! function. Members stay in their own group's call, and a trunk joins the two calls.

mod constituent;
mod mirror;
mod primary;

use std::{
    collections::{BTreeMap, BTreeSet, HashSet},
    time::{Duration, Instant},
};

use sightline_wire::{McVideoId, Mikey, xml::Regroup};

pub(super) use self::constituent::Offer;
use self::primary::Primary;
use super::Context;
use crate::{Membership, timers::Timers};

/// How the name of every temporary group starts. Its anchor's name follows.
pub(crate) const TEMPORARY: &str = "mcvideo-patch-";
/// Between two announcements of a patch to its other constituent.
const REFRESH: Duration = Duration::from_secs(10);
/// A constituent that has had none for this long goes on alone.
const LAPSE: Duration = Duration::from_secs(35);

/// What is stored of a patch, under its anchor.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Patch {
    /// The other constituent.
    pub other: McVideoId,
    /// Who asked for it.
    pub requestor: McVideoId,
}

/// A constituent that is controlled here.
pub(super) struct Regrouped {
    pub temporary: McVideoId,
    /// The other constituent.
    pub with: McVideoId,
    pub is_anchor: bool,
    /// False if the controlling function invites this group's members by itself.
    pub trunked: bool,
    pub security_gateway: bool,
    /// The message that brought the key in use.
    key: Option<Mikey>,
    /// A member has been removed, so that key has to be replaced.
    exposed: bool,
    /// The other side's session identity, and who here has chosen to stay out of that call.
    pub left: Option<(String, HashSet<McVideoId>)>,
}

impl Regrouped {
    /// The names of `group`'s side and of the other, in requests between the two.
    pub fn ends<'a>(&'a self, group: &'a McVideoId) -> (&'a McVideoId, &'a McVideoId) {
        if self.is_anchor { (&self.temporary, &self.with) } else { (group, &self.temporary) }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Timer {
    /// An anchor's patch is due to be announced.
    Refresh,
    /// A constituent's has not been.
    Lapse,
}

#[derive(Default)]
pub(super) struct Patches {
    /// By anchor, from the request on.
    primary: BTreeMap<McVideoId, Primary>,
    /// By constituent, once both have agreed.
    pub regrouped: BTreeMap<McVideoId, Regrouped>,
    timers: Timers<(McVideoId, Timer)>,
    /// The groups whose members and call have yet to hear.
    pub changed: BTreeSet<McVideoId>,
}

impl Patches {
    pub fn next_timeout(&self) -> Option<Instant> {
        self.timers.next()
    }

    /// How a group's members are told where it stands.
    pub fn describe(&self, group: &McVideoId) -> Regroup {
        let patch = self.regrouped.get(group);
        Regroup {
            temporary: patch.map(|it| it.temporary.clone()),
            groups: patch.map(|it| [group.clone(), it.with.clone()]),
        }
    }

    fn involves(&self, group: &McVideoId) -> bool {
        self.primary.contains_key(group) || self.regrouped.contains_key(group)
    }
}

/// The anchor, if `id` is a temporary group's.
pub(super) fn anchor_of(id: &McVideoId) -> Option<McVideoId> {
    McVideoId::new(id.name().strip_prefix(TEMPORARY)?, id.domain()).ok()
}

impl Context {
    pub(super) fn expire_patches(&mut self) {
        while let Some((group, timer)) = self.patches.timers.pop(self.now) {
            match timer {
                Timer::Refresh => self.announce_patch(&group),
                Timer::Lapse => self.leave_patch(&group),
            }
        }
    }

    /// Ends the patches of groups that are gone, or no longer fit for one.
    pub(super) fn review_patches(&mut self) {
        for group in self.patches.regrouped.keys().cloned().collect::<Vec<McVideoId>>() {
            let keyed = self.patches.primary.get(&group).map(|it| it.key.is_some());
            if !self.patchable(&group).is_ok_and(|encrypted| keyed.is_none_or(|it| it == encrypted))
            {
                self.dissolve(&group);
                self.leave_patch(&group);
            }
        }
    }

    /// Another node has the group now, and its patch with it.
    pub(super) fn forget_patch(&mut self, group: &McVideoId) {
        self.patches.primary.remove(group);
        self.patches.regrouped.remove(group);
    }

    /// A user's standing in a group's call: as a member, or as one whom a partner has listed for its patch.
    pub(super) fn standing(&self, group: &McVideoId, user: &McVideoId) -> Option<Membership> {
        let listed = || self.patches.primary.get(group).is_some_and(|it| it.listed.contains(user));
        self.directory.membership(group, user).or_else(|| listed().then(Membership::default))
    }

    /// Whether one of our users is affiliated to `group`, or to a constituent of it.
    pub(super) fn takes_part(&self, user: &McVideoId, group: &McVideoId) -> bool {
        let is_part = |it: &McVideoId| {
            it == group || self.patches.regrouped.get(it).is_some_and(|it| it.temporary == *group)
        };
        self.affiliation.groups(user).iter().any(is_part)
    }
}
