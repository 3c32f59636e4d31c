//! What follows when users come and go, affiliate, or raise something.

use sightline_wire::McVideoId;

use super::{Availability, Context, Server, ServerEvent, registrar::News};
use crate::RelayPlane;

impl<P: RelayPlane> Server<P> {
    /// Takes the next consequence that waits. False if there is none.
    pub(super) fn follow_up(&mut self) -> bool {
        let cx: &mut Context = &mut self.cx;
        if let Some(change) = cx.conditions.changes.pop_front() {
            cx.events.push_back(ServerEvent::Outstanding(
                change.group.clone(),
                cx.conditions.outstanding(&change.group),
            ));
            self.controlling.on_change(cx, change);
        } else if let Some((user, news)) = cx.registrar.news.pop_front() {
            self.on_news(&user, news);
        } else if let Some((user, group)) = cx.affiliation.changes.pop_first() {
            if cx.affiliation.holds(&user, &group) {
                cx.owe_outstanding(&user, &group);
            }
            self.controlling.on_presence(cx, &user, &group, true);
        } else if let Some(user) = cx.affiliation.unnotified.pop_first() {
            cx.notify_affiliation(&user);
        } else if let Some(user) = cx.registrar.changed.pop_first() {
            self.announce(user);
        } else {
            return false;
        }
        true
    }

    fn on_news(&mut self, user: &McVideoId, news: News) {
        let cx: &mut Context = &mut self.cx;
        match news {
            News::Heard => {
                cx.send_notice(user);
                cx.affiliation
                    .groups(user)
                    .iter()
                    .for_each(|group| self.controlling.on_presence(cx, user, group, false));
            }
            News::Restarted => {
                cx.affiliation.groups(user).iter().for_each(|group| cx.owe_outstanding(user, group))
            }
            // TS 24.281 7.3.3: a client starts with its implicit affiliations, and knows nothing.
            News::Authorised | News::LoggedOff => {
                cx.forget_notices(user);
                cx.affiliate(user, Vec::new());
                if news == News::Authorised {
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
