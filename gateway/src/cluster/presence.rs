//! Who is online and who holds each alias, at this node and at the others.

use std::collections::{BTreeSet, HashMap};

use sightline_calls::Availability;
use sightline_wire::McVideoId;

use crate::store::{Fact, NodeId, Subject};

const AVAILABLE: &str = "available";
const IN_CALL: &str = "in-call";

/// It has at most one entry for each user and alias of the directory at each node.
#[derive(Default)]
pub struct Presence {
    /// The state of each subject that has one here.
    here: HashMap<Subject, String>,
    /// Those whose state here is not in the database yet.
    untold: BTreeSet<Subject>,
    /// What the database says, this node included. No state is empty.
    told: HashMap<Subject, Vec<(NodeId, Fact)>>,
    /// Users who have come online here, and whose private emergencies are still to be loaded.
    pub arrived: BTreeSet<McVideoId>,
}

impl Presence {
    pub fn set_availability(&mut self, user: &McVideoId, availability: Availability) {
        let state = match availability {
            Availability::Offline => "",
            Availability::Available => AVAILABLE,
            Availability::InCall => IN_CALL,
        };
        if !self.set(Subject::User(user.clone()), state) && !state.is_empty() {
            self.arrived.insert(user.clone());
        }
    }

    pub fn set_holder(&mut self, alias: &McVideoId, holder: Option<&McVideoId>) {
        self.set(Subject::Alias(alias.clone()), holder.map_or("", McVideoId::as_str));
    }

    /// Tells whether it had a state before.
    fn set(&mut self, subject: Subject, state: &str) -> bool {
        self.untold.insert(subject.clone());
        match state {
            "" => self.here.remove(&subject).is_some(),
            state => self.here.insert(subject, state.into()).is_some(),
        }
    }

    /// Takes up to `most` states to write.
    pub fn take_untold(&mut self, most: usize) -> Vec<(Subject, String)> {
        let subjects = std::iter::from_fn(|| self.untold.pop_first()).take(most);
        subjects.map(|it| (it.clone(), self.here.get(&it).cloned().unwrap_or_default())).collect()
    }

    pub fn has_untold(&self) -> bool {
        !self.untold.is_empty()
    }

    /// Has these written again.
    pub fn retell(&mut self, subjects: impl IntoIterator<Item = Subject>) {
        self.untold.extend(subjects);
    }

    pub fn retell_all(&mut self) {
        self.untold.extend(self.here.keys().cloned());
    }

    pub fn learn(&mut self, node: NodeId, subject: Subject, fact: Fact) {
        let mut facts = self.told.remove(&subject).unwrap_or_default();
        facts.retain(|it| it.0 != node);
        facts.extend((!fact.state.is_empty()).then_some((node, fact)));
        if !facts.is_empty() {
            self.told.insert(subject, facts);
        }
    }

    /// Drops all that a node has told, and gives its subjects.
    pub fn forget(&mut self, node: NodeId) -> Vec<Subject> {
        let mut subjects = Vec::new();
        self.told.retain(|subject, facts| {
            subjects.extend(facts.extract_if(.., |it| it.0 == node).map(|_| subject.clone()));
            !facts.is_empty()
        });
        subjects
    }

    /// The other node that had the subject last, with its state there, unless this one had it later.
    pub fn elsewhere(&self, me: NodeId, subject: &Subject) -> Option<(NodeId, &str)> {
        let facts = self.told.get(subject)?;
        let here = self.here.get(subject);
        let is_told = |state: &String| {
            let stays = matches!(subject, Subject::User(_));
            facts.iter().any(|(node, fact)| *node == me && (stays || fact.state == *state))
        };
        if here.is_some_and(|it| !is_told(it)) {
            return None;
        }
        let current = facts.iter().filter(|it| it.0 != me || here.is_some());
        let (node, fact) = current.max_by_key(|(node, fact)| (fact.since_ms, *node))?;
        (*node != me).then_some((*node, &fact.state))
    }

    /// Whether or not they are here too.
    pub fn is_at_another_node(&self, me: NodeId, user: &McVideoId) -> bool {
        self.told.get(&Subject::User(user.clone())).into_iter().flatten().any(|it| it.0 != me)
    }

    /// A user with devices at several nodes is in a call if any of them is.
    pub fn availability(&self, me: NodeId, user: &McVideoId) -> Availability {
        let subject = Subject::User(user.clone());
        let others = self.told.get(&subject).into_iter().flatten().filter(|it| it.0 != me);
        let states = others.map(|it| &it.1.state).chain(self.here.get(&subject));
        match states.map(|it| it == IN_CALL).max() {
            None => Availability::Offline,
            Some(false) => Availability::Available,
            Some(true) => Availability::InCall,
        }
    }

    pub fn holder(&self, me: NodeId, alias: &McVideoId) -> Option<McVideoId> {
        let subject = Subject::Alias(alias.clone());
        let here = || self.here.get(&subject).map(String::as_str);
        self.elsewhere(me, &subject).map(|it| it.1).or_else(here)?.parse().ok()
    }

    /// Whether somebody would lose a call, or be out of reach, if this node stopped now.
    pub fn is_needed(&self, me: NodeId) -> bool {
        let mut users = self.here.iter().filter(|it| matches!(it.0, Subject::User(_)));
        users.any(|(user, state)| state == IN_CALL || self.elsewhere(me, user).is_none())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ME: NodeId = NodeId(1);
    const OTHER: NodeId = NodeId(2);

    fn id(name: &str) -> McVideoId {
        McVideoId::new(name, "a.example").unwrap()
    }

    /// Writes what is untold at this time, and reads it back.
    fn tell(presence: &mut Presence, since_ms: i64) {
        for (subject, state) in presence.take_untold(10) {
            presence.learn(ME, subject, Fact { state, since_ms });
        }
    }

    #[test]
    fn a_user_is_served_by_the_node_that_they_came_to_last() {
        let (mut presence, ann) = (Presence::default(), Subject::User(id("ann")));
        presence.learn(OTHER, ann.clone(), Fact { state: IN_CALL.into(), since_ms: 1 });
        assert_eq!(presence.elsewhere(ME, &ann), Some((OTHER, IN_CALL)));
        presence.set_availability(&id("ann"), Availability::Available);
        assert_eq!(presence.elsewhere(ME, &ann), None);
        tell(&mut presence, 2);
        assert!(presence.is_needed(ME) && presence.is_at_another_node(ME, &id("ann")));
        assert_eq!(presence.availability(ME, &id("ann")), Availability::InCall);

        presence.learn(OTHER, ann.clone(), Fact { state: AVAILABLE.into(), since_ms: 3 });
        assert!(!presence.is_needed(ME));
        presence.set_availability(&id("ann"), Availability::Offline);
        assert_eq!(presence.availability(ME, &id("ann")), Availability::Available);
        assert_eq!(presence.forget(OTHER), [ann]);
        assert!(!presence.is_at_another_node(ME, &id("ann")));
        assert_eq!(presence.availability(ME, &id("ann")), Availability::Offline);
    }

    #[test]
    fn an_alias_belongs_to_whoever_took_it_last() {
        let (mut presence, chief) = (Presence::default(), id("chief"));
        presence.set_holder(&chief, Some(&id("ann")));
        tell(&mut presence, 1);
        let taken = Fact { state: id("ben").to_string(), since_ms: 2 };
        presence.learn(OTHER, Subject::Alias(chief.clone()), taken);
        assert_eq!(presence.holder(ME, &chief), Some(id("ben")));
        presence.set_holder(&chief, Some(&id("cy")));
        assert_eq!(presence.holder(ME, &chief), Some(id("cy")));
        tell(&mut presence, 3);
        assert_eq!(presence.holder(ME, &chief), Some(id("cy")));
    }
}
