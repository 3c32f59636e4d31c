//! A node's life: joining, its rounds, draining and leaving.

use std::{
    collections::BTreeSet,
    net::SocketAddr,
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use sightline_calls::Availability;
use sightline_wire::{McVideoId, xml::Point};
use tokio::{
    sync::{mpsc, watch},
    time::{sleep, timeout},
};

use super::{
    Figures, Sessions, Shared, locations,
    pulse::{INTERVAL, Pulse},
    rounds::Rounds,
};
use crate::{
    config::Config,
    keys::Centre,
    service::{Keeper, Roster},
    signalling::{Backlog, Order, Served},
    store::{Hint, Store, Subject},
};

/// How long a dispatcher that probes each second takes to see that a node drains.
const NOTICE: Duration = Duration::from_secs(2);
/// How long a stopping node tries to store its last records, and then to remove its row.
const LAST_WORDS: Duration = Duration::from_secs(3);
/// Listening for hints starts afresh after this long without one, in case the connection is dead.
const QUIET: Duration = Duration::from_secs(60);

/// The parts of the service that a node works with.
pub struct Parts {
    pub store: Store,
    pub roster: Arc<Roster>,
    pub keeper: Keeper,
    pub backlog: Backlog,
    pub orders: mpsc::Sender<Order>,
}

/// This gateway's membership of a cluster.
#[derive(Clone)]
pub struct Node {
    shared: Arc<Shared>,
    /// Our end of the flows to the other nodes.
    local: SocketAddr,
    longest_drain: Duration,
}

impl Node {
    /// Makes the gateway, whose SIP sockets are bound to `sip`, known to the other nodes.
    pub async fn join(
        config: &Config,
        keys: &Centre,
        sip: &[SocketAddr],
        parts: Parts,
    ) -> Result<Self> {
        let Parts { store, roster, keeper, backlog, orders } = parts;
        let first = sip.first().copied().context("a node needs sip.listen")?;
        let address = config.cluster.address.unwrap_or(first);
        let any = |it: &SocketAddr| it.ip().is_unspecified() && it.port() == address.port();
        // Otherwise the address is a NAT's, which maps it to the first socket.
        let local = if sip.iter().any(|it| *it == address || any(it)) { address } else { first };
        store.found_cluster(&config.domain, &super::kms(keys)).await?;
        let pulse = Pulse::start(store.clone(), address).await?;
        let sessions = Sessions::new(store.clone(), pulse.away.subscribe());
        let (presence, untold, wake, figures) = Default::default();
        let shared = Shared {
            store,
            pulse,
            sessions,
            presence,
            untold,
            roster,
            keeper,
            backlog,
            orders,
            wake,
            figures,
        };
        Ok(Self { shared: shared.into(), local, longest_drain: config.cluster.drain })
    }

    /// Follows the cluster for ever. `groups` are those that the server knows.
    pub async fn run(self, groups: watch::Receiver<Arc<BTreeSet<McVideoId>>>) {
        let mut rounds = Rounds::new(self.shared.clone(), self.local, groups);
        tokio::join!(
            self.shared.pulse.run(),
            self.take_hints(),
            self.show_outages(),
            locations::tell(&self.shared),
            self.sessions().write_all(),
            rounds.run()
        );
    }

    async fn show_outages(&self) {
        let mut away = self.away();
        while away.changed().await.is_ok() {
            self.shared.roster.set_database_away(*away.borrow_and_update());
        }
    }

    async fn take_hints(&self) {
        loop {
            if let Ok(Ok(mut hints)) = timeout(LAST_WORDS, self.shared.store.hints()).await {
                while let Ok(Some(hint)) = timeout(QUIET, hints.next()).await {
                    match hint {
                        Hint::Written => self.shared.wake.notify_one(),
                        Hint::Locations(text) => locations::hear(&self.shared, &text),
                    }
                }
            }
            sleep(INTERVAL).await;
        }
    }

    /// Waits until the server has been told of the other nodes.
    pub async fn placed(&self) -> Result<()> {
        let mut figures = self.shared.figures.subscribe();
        let placed = timeout(QUIET, figures.wait_for(|it| it.nodes > 0)).await;
        placed.map(drop).context("cannot read the cluster's leases")
    }

    /// Takes note of a user of this node.
    pub fn set_availability(
        &self,
        server: &mut Served,
        user: McVideoId,
        availability: Availability,
    ) {
        let mut presence = self.shared.presence();
        presence.set_availability(&user, availability);
        // At once, since the database may be away.
        self.shared.place(server, Instant::now(), &presence, Subject::User(user));
        self.shared.wake.notify_one();
    }

    /// Takes note of an alias that a user of this node has taken or lost.
    pub fn set_holder(&self, alias: McVideoId, holder: Option<McVideoId>) {
        let mut presence = self.shared.presence();
        presence.set_holder(&alias, holder.as_ref());
        self.shared.show(&presence, Subject::Alias(alias));
        self.shared.wake.notify_one();
    }

    /// Tells the other nodes where a user of this one is.
    pub fn share_location(&self, user: McVideoId, point: Point) {
        self.shared.untold.put(user, point);
    }

    pub fn sessions(&self) -> &Sessions {
        &self.shared.sessions
    }

    /// Whether the database is out of reach.
    pub fn away(&self) -> watch::Receiver<bool> {
        self.shared.pulse.away.subscribe()
    }

    pub fn figures(&self) -> Figures {
        let (unstored, database_away) = (self.shared.backlog.len(), *self.away().borrow());
        Figures { unstored, database_away, ..*self.shared.figures.borrow() }
    }

    /// Ends when this node alone has lost the database, and the others have taken its groups. It
    /// would otherwise be a second controlling node for them.
    pub async fn disowned(&self) {
        let (mut away, mut refusals) = (self.away(), 0);
        // A node that is just starting afresh knows no other for a moment.
        while refusals < 2 {
            let _ = away.wait_for(|it| *it).await;
            let refused = self.shared.act(|server, now| server.ask_nodes(now)).await;
            sleep(INTERVAL).await;
            refusals = if refused.unwrap_or(false) && *away.borrow() { refusals + 1 } else { 0 };
        }
        tracing::error!(
            "the other nodes have the database and this one's groups, so it stops serving"
        );
    }

    /// Turns new work away, and waits only until the dispatcher has seen that.
    pub async fn step_aside(&self) {
        let _ = self.shared.act(|server, _| server.set_draining()).await;
        sleep(NOTICE).await;
    }

    /// Waits until all of this node's records are in the database.
    pub async fn stored(&self) {
        self.shared.backlog.stored().await;
    }

    /// Turns new work away, and waits until the groups and the users have moved to other nodes.
    pub async fn drain(&self) {
        let shared = &self.shared;
        shared.pulse.set_draining();
        if shared.act(|server, _| server.set_draining()).await.is_err() {
            return;
        }
        tracing::info!(seconds = self.longest_drain.as_secs(), "draining");
        let moved = async {
            let mut waited = Duration::ZERO;
            while self.figures().heirs > 0 {
                let needed = shared.presence().is_needed(shared.pulse.id());
                if waited >= NOTICE && !needed && self.figures().groups == 0 {
                    return;
                }
                sleep(INTERVAL).await;
                waited += INTERVAL;
            }
        };
        let _ = timeout(self.longest_drain, moved).await;
    }

    /// Removes the node's row, which frees its last groups, once their records are stored. The other
    /// nodes then send no call this way. [`Self::run`] must have ended.
    pub async fn leave(&self) {
        let shared = &self.shared;
        let _ = timeout(LAST_WORDS, shared.backlog.stored()).await;
        let removal = timeout(LAST_WORDS, shared.store.remove_node(shared.pulse.id(), true));
        if !matches!(removal.await, Ok(Ok(_))) {
            tracing::warn!("cannot tell the database that this node has stopped");
        }
    }
}
