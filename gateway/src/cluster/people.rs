//! Exchanges presence with the other nodes, through the database.

use std::{
    collections::{BTreeSet, HashMap, HashSet},
    sync::Arc,
};

use anyhow::Result;
use sightline_wire::McVideoId;

use super::Shared;
use crate::store::{Node, NodeId, Subject};

/// The states in one write, and in one turn of the switch.
const BATCH: usize = 1000;

pub struct People {
    shared: Arc<Shared>,
    /// That of the last write, which may have failed.
    version: i64,
    /// The version of each node up to which it has been read.
    read: HashMap<NodeId, i64>,
    /// What the server has been told is at another node.
    elsewhere: HashSet<Subject>,
}

impl People {
    pub fn new(shared: Arc<Shared>) -> Self {
        Self { shared, version: 0, read: HashMap::new(), elsewhere: HashSet::new() }
    }

    /// Writes a batch of what has changed here.
    pub async fn tell(&mut self, me: NodeId) -> Result<()> {
        let shared = &self.shared;
        let news = shared.presence().take_untold(BATCH);
        if news.is_empty() {
            return Ok(());
        }
        self.version += 1;
        let outcome = shared.store.tell(me, self.version, &news).await;
        if outcome.is_err() {
            shared.presence().retell(news.into_iter().map(|it| it.0));
        } else if shared.presence().has_untold() {
            shared.wake.notify_one();
        }
        Ok(outcome?)
    }

    /// Reads what has changed at the nodes, and passes it to the server and the consoles.
    pub async fn follow(&mut self, nodes: &[Node]) -> Result<()> {
        let gone = self.read.extract_if(|id, _| nodes.iter().all(|it| it.id != *id));
        let lost: Vec<_> = gone.flat_map(|(id, _)| self.shared.presence().forget(id)).collect();
        self.pass_on(&lost).await?;
        for node in nodes {
            let read = self.read.get(&node.id).copied().unwrap_or_default();
            if node.version > read {
                let mut subjects = Vec::new();
                for (subject, fact) in self.shared.store.told(node.id, read, node.version).await? {
                    subjects.push(subject.clone());
                    self.shared.presence().learn(node.id, subject, fact);
                }
                self.read.insert(node.id, node.version);
                self.pass_on(&subjects).await?;
            }
        }
        Ok(())
    }

    async fn pass_on(&mut self, subjects: &[Subject]) -> Result<()> {
        for batch in subjects.chunks(BATCH).map(<[_]>::to_vec) {
            let shared = self.shared.clone();
            let act = self.shared.act(move |server, now| {
                let presence = shared.presence();
                let place = |it: Subject| (it.clone(), shared.place(server, now, &presence, it));
                batch.into_iter().map(place).collect::<Vec<_>>()
            });
            for (subject, is_elsewhere) in act.await? {
                self.count(subject, is_elsewhere);
            }
        }
        Ok(())
    }

    fn count(&mut self, subject: Subject, is_elsewhere: bool) {
        let is_user = matches!(subject, Subject::User(_));
        let change = match is_elsewhere {
            true => isize::from(self.elsewhere.insert(subject)),
            false => -isize::from(self.elsewhere.remove(&subject)),
        };
        self.shared.figures.send_modify(|it| {
            let count = if is_user { &mut it.elsewhere.0 } else { &mut it.elsewhere.1 };
            *count = count.saturating_add_signed(change);
        });
    }

    /// Gives the server the private emergencies of those who have come online here.
    pub async fn welcome(&self, groups: &BTreeSet<McVideoId>) -> Result<()> {
        let arrived = self.shared.presence().arrived.clone();
        if arrived.is_empty() {
            return Ok(());
        }
        let mut lists = HashMap::<_, Vec<_>>::new();
        for (callee, entry) in self.shared.load_outstanding().await? {
            let parties = [&entry.user, &callee].into_iter().filter(|_| !groups.contains(&callee));
            for party in parties.filter(|it| arrived.contains(it)) {
                lists.entry(party.clone()).or_default().push((callee.clone(), entry.clone()));
            }
        }
        let (shared, keeper) = (self.shared.clone(), self.shared.keeper.clone());
        let act = self.shared.act(move |server, now| {
            for user in arrived {
                // What was loaded is out of date if one has been cancelled since.
                if !keeper.has_unwritten_of(&user) {
                    shared.presence().arrived.remove(&user);
                    server.restore_private(now, &user, lists.remove(&user).unwrap_or_default());
                }
            }
        });
        act.await
    }
}
