//! A node's loop.

use std::{collections::BTreeSet, net::SocketAddr, sync::Arc, time::Duration};

use anyhow::Result;
use sightline_wire::McVideoId;
use tokio::{
    sync::watch,
    time::{sleep, timeout},
};

use super::{Shared, control::Control, people::People, pulse::INTERVAL};
use crate::store::NodeId;

/// The least time between two rounds, in which changes gather into one write.
const GATHER: Duration = Duration::from_millis(50);

/// Reads the database at each hint, and at least as often as a row is renewed.
pub struct Rounds {
    shared: Arc<Shared>,
    me: NodeId,
    control: Control,
    people: People,
    groups: watch::Receiver<Arc<BTreeSet<McVideoId>>>,
}

impl Rounds {
    pub fn new(
        shared: Arc<Shared>,
        local: SocketAddr,
        groups: watch::Receiver<Arc<BTreeSet<McVideoId>>>,
    ) -> Self {
        let (control, people) = (Control::new(shared.clone(), local), People::new(shared.clone()));
        Self { me: shared.pulse.id(), shared, control, people, groups }
    }

    pub async fn run(&mut self) {
        let mut away = self.shared.pulse.away.subscribe();
        loop {
            let _ = away.wait_for(|away| !away).await;
            if let Err(error) = self.round().await {
                tracing::warn!(%error, "cannot follow the cluster; the last placement stays in force");
                sleep(INTERVAL).await;
            }
            sleep(GATHER).await;
            let _ = timeout(INTERVAL, self.shared.wake.notified()).await;
        }
    }

    async fn round(&mut self) -> Result<()> {
        let Shared { store, pulse, keeper, .. } = &*self.shared;
        let me = pulse.id();
        if std::mem::replace(&mut self.me, me) != me {
            self.shared.presence().retell_all();
            self.control.start_afresh().await?;
        }
        keeper.set_node(me);
        let mut nodes = store.nodes().await?;
        let dead = nodes.iter().filter(|it| it.expired && it.id != me && pulse.is_steady());
        for node in dead.cloned().collect::<Vec<_>>() {
            if store.remove_node(node.id, false).await? {
                tracing::warn!(node = %node.address, "a node is lost, and its groups are free");
                nodes.retain(|it| it.id != node.id);
            }
        }
        let groups = self.groups.borrow().clone();
        self.control.follow(me, &nodes, &groups).await?;
        self.people.follow(&nodes).await?;
        // Without its row it can write nothing, and the next renewal gives it a new one.
        if nodes.iter().any(|it| it.id == me) {
            self.control.adjust(me).await?;
            self.people.tell(me).await?;
        }
        self.people.welcome(&groups).await
    }
}
