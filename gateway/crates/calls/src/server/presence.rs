//! What follows when users come and go, affiliate, or raise something.

use sightline_wire::McVideoId;

use super::{
    Availability, Context, Server, ServerEvent, conditions::Subject, registrar::News,
    watchers::Topic,
};
use crate::RelayPlane;

impl<P: RelayPlane> Server<P> {
    /// Takes the next consequence that waits. False if there is none.
    pub(super) fn follow_up(&mut self) -> bool {
        let cx: &mut Context = &mut self.cx;
        if let Some(change) = cx.conditions.changes.pop_front() {
            let (group, subject) = (change.group.clone(), change.subject.clone());
            cx.events.push_back(match &subject {
                Subject::Private(_, caller) if cx.config.cluster => {
                    let mut outstanding = cx.private.towards(&group);
                    outstanding.retain(|it| it.user == *caller);
                    ServerEvent::Private {
                        caller: caller.clone(),
                        callee: group.clone(),
                        outstanding,
                    }
                }
                Subject::Private(..) => {
                    ServerEvent::Outstanding(group.clone(), cx.private.towards(&group))
                }
                _ => ServerEvent::Outstanding(group.clone(), cx.conditions.outstanding(&group)),
            });
            if !change.mirrored {
                cx.owe_far_side(&group, subject);
            }
            self.controlling.on_change(cx, change);
        } else if let Some((user, news)) = cx.registrar.news.pop_front() {
            self.on_news(&user, news);
        } else if let Some((user, group)) = cx.affiliation.changes.pop_first() {
            cx.tie(&user, &group);
            if cx.affiliation.holds(&user, &group) {
                cx.owe_outstanding(&user, &group);
            }
            self.controlling.on_presence(cx, &user, &group, true);
        } else if let Some(visit) = cx.peers.visitors.news.pop_front() {
            let (user, group) = (&visit.user, &visit.group);
            if visit.fresh && cx.is_affiliated(user, group) {
                cx.owe_outstanding(user, group);
                cx.owe_group_key(user, group);
            }
            cx.send_notices(user);
            self.controlling.on_presence(cx, user, group, visit.fresh);
        } else if let Some(group) = cx.patches.changed.pop_first() {
            for user in cx.affiliated(&group) {
                cx.owe(&user, &group, Subject::Patch);
            }
            self.controlling.on_patch(cx, &group);
        } else if let Some((user, topic)) = cx.watchers.unnotified.pop_first() {
            cx.notify(&user, topic);
        } else if let Some(user) = cx.registrar.changed.pop_first() {
            self.announce(user);
        } else {
            return false;
        }
        true
    }

    fn on_news(&mut self, user: &McVideoId, news: News) {
        let cx: &mut Context = &mut self.cx;
        cx.follow_devices(user);
        match news {
            News::Heard => {
                cx.send_notices(user);
                for group in &cx.affiliation.groups(user) {
                    cx.refresh_tie(user, group);
                    self.controlling.on_presence(cx, user, group, false);
                }
            }
            News::Restarted => {
                cx.release_unwanted_aliases(user);
                cx.owe_private(user);
                for group in &cx.affiliation.groups(user) {
                    cx.tie(user, group);
                    cx.owe_outstanding(user, group);
                }
            }
            News::Devices => {
                cx.release_unwanted_aliases(user);
                cx.watchers.unnotified.insert((user.clone(), Topic::Affiliation));
            }
            News::Gone(device) => {
                cx.forget_notices(device);
                cx.forget_watcher(user, device);
            }
            // TS 24.281 7.3.3: a client starts with its implicit affiliations, and knows nothing.
            News::Authorised | News::LoggedOff => {
                cx.release_aliases(|_, holder| holder == user);
                cx.affiliate(user, Vec::new());
                if news == News::Authorised {
                    cx.owe_private(user);
                    cx.affiliate(user, cx.directory.implicit_affiliations(user).to_vec());
                }
            }
        }
    }

    fn announce(&mut self, user: McVideoId) {
        let availability =
            match (self.cx.registrar.is_reachable(&user), self.participating.is_in_call(&user)) {
                (false, _) => Availability::Offline,
                (true, false) => Availability::Available,
                (true, true) => Availability::InCall,
            };
        let before = match availability {
            Availability::Offline => self.announced.remove(&user),
            _ => self.announced.insert(user.clone(), availability),
        };
        if before.unwrap_or(Availability::Offline) != availability {
            self.cx.events.push_back(ServerEvent::Availability(user, availability));
        }
    }
}
