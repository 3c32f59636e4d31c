//! This gateway as one node of several, which share a PostgreSQL database.
//!
//! The nodes agree on nothing among themselves. Each reads from the database which nodes there are,
//! which of them controls each group and which serves each user, and tells its server.

mod control;
mod locations;
mod node;
mod people;
mod presence;
mod pulse;
mod rounds;
mod sessions;
mod spread;

use std::{
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use sightline_calls::{Outstanding, Placement};
use sightline_wire::McVideoId;
use tokio::{
    sync::{Notify, mpsc, oneshot, watch},
    time::timeout,
};

pub use self::{
    node::{Node, Parts},
    sessions::{IDLE_LIMIT, Sessions},
};
use self::{presence::Presence, pulse::Pulse};
use crate::{
    keys::Centre,
    service::{self, Keeper, Roster},
    signalling::{Backlog, Order, Served},
    store::{NodeId, Store, Subject},
};

/// How long the reading or the moving of a group waits for this node's own records to be stored.
const FLUSH: Duration = Duration::from_secs(1);

/// What two nodes must have in common to open each other's key messages.
pub fn kms(centre: &Centre) -> String {
    let certificate = centre.certificate();
    format!("{} with a period of {} s", certificate.fingerprint(), certificate.period)
}

/// The cluster as one node sees it.
#[derive(Debug, Clone, Copy, Default)]
pub struct Figures {
    /// This one included.
    pub nodes: usize,
    /// The other nodes that take groups.
    heirs: usize,
    /// The groups that this node controls.
    pub groups: usize,
    /// The users whom other nodes serve, and the aliases that those hold.
    pub elsewhere: (usize, usize),
    /// The records that wait for the database.
    pub unstored: usize,
    pub database_away: bool,
}

/// What the parts of a node share.
struct Shared {
    store: Store,
    pulse: Pulse,
    sessions: Sessions,
    presence: Mutex<Presence>,
    untold: locations::Untold,
    roster: Arc<Roster>,
    keeper: Keeper,
    backlog: Backlog,
    orders: mpsc::Sender<Order>,
    /// Brings the next round forward.
    wake: Notify,
    figures: watch::Sender<Figures>,
}

impl Shared {
    fn presence(&self) -> MutexGuard<'_, Presence> {
        self.presence.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Has the switch do something between two of its steps.
    async fn act<T: Send + 'static>(
        &self,
        action: impl FnOnce(&mut Served, Instant) -> T + Send + 'static,
    ) -> Result<T> {
        let (reply, outcome) = oneshot::channel();
        let action = move |server: &mut Served, now| _ = reply.send(action(server, now));
        let _ = self.orders.send(Order::Act(Box::new(action))).await;
        outcome.await.context("the server has stopped")
    }

    /// Tells the server and the consoles where a subject is. True if that is another node.
    fn place(
        &self,
        server: &mut Served,
        now: Instant,
        presence: &Presence,
        subject: Subject,
    ) -> bool {
        let elsewhere = presence.elsewhere(self.pulse.id(), &subject);
        match subject.clone() {
            Subject::User(user) => server.locate(now, user, elsewhere.map(|it| number(it.0))),
            Subject::Alias(alias) => {
                server.set_holder_elsewhere(now, alias, elsewhere.and_then(|it| it.1.parse().ok()))
            }
        }
        self.show(presence, subject);
        elsewhere.is_some()
    }

    /// Shows the consoles a user or an alias as it stands in the whole cluster.
    fn show(&self, presence: &Presence, subject: Subject) {
        let me = self.pulse.id();
        match subject {
            Subject::User(id) => {
                self.roster.set_at_another_node(&id, presence.is_at_another_node(me, &id));
                self.roster.set_availability(id.clone(), presence.availability(me, &id))
            }
            Subject::Alias(id) => self.roster.set_holder(id.clone(), presence.holder(me, &id)),
        }
    }

    fn placed(&self, placement: &Placement) {
        let now = (placement.nodes.len() + 1, placement.own.len());
        self.figures.send_modify(|it| {
            if (it.nodes, it.groups) != now {
                tracing::info!(nodes = now.0, own_groups = now.1, "the cluster has changed");
            }
            (it.nodes, it.groups) = now;
        });
    }

    /// Waits a moment for this node's records to be stored, and tells whether they are.
    async fn stored(&self) -> bool {
        timeout(FLUSH, self.backlog.stored()).await.is_ok()
    }

    /// What is outstanding in the whole cluster, this node's latest records included.
    async fn load_outstanding(&self) -> Result<Vec<(McVideoId, Outstanding)>> {
        self.stored().await;
        service::load_outstanding(&self.store).await
    }
}

/// A node, as the server names it.
fn number(node: NodeId) -> u64 {
    node.0.cast_unsigned()
}
