//! Keeps this node's row alive, and knows by that whether the database is there.

use std::{
    net::SocketAddr,
    sync::atomic::{AtomicBool, Ordering},
    time::{Duration, Instant},
};

use anyhow::{Result, bail, ensure};
use tokio::{
    sync::watch,
    time::{sleep, timeout},
};

use crate::store::{NodeId, Store};

/// How long a row lasts without a renewal.
const TERM: Duration = Duration::from_secs(3);
/// The wait between two renewals.
pub const INTERVAL: Duration = Duration::from_millis(500);
/// A longer time without a renewal is a break in the connection. A shorter outage lets no node's row
/// expire, and after a longer one each node is back well within a [`TERM`].
const BREAK: Duration = Duration::from_millis(1500);

pub struct Pulse {
    store: Store,
    pub address: SocketAddr,
    state: watch::Sender<State>,
    draining: AtomicBool,
    pub away: watch::Sender<bool>,
}

#[derive(Clone, Copy)]
struct State {
    id: NodeId,
    renewed: Instant,
    /// The first renewal after the last break.
    unbroken_since: Instant,
}

impl State {
    fn new(id: NodeId, now: Instant) -> Self {
        Self { id, renewed: now, unbroken_since: now }
    }

    fn renew(&mut self, now: Instant) {
        if now - self.renewed > BREAK {
            self.unbroken_since = now;
        }
        self.renewed = now;
    }

    fn is_steady(&self, now: Instant) -> bool {
        now - self.renewed <= BREAK && self.renewed - self.unbroken_since > TERM
    }
}

impl Pulse {
    /// Adds the row. One that a killed run has left at this address has to expire first.
    pub async fn start(store: Store, address: SocketAddr) -> Result<Self> {
        let (id, begun) = (NodeId::random(), Instant::now());
        while !store.add_node(id, address, TERM).await? {
            if begun.elapsed() > TERM + BREAK {
                bail!("another node is running at {address}; each needs its own cluster.address");
            }
            sleep(INTERVAL).await;
        }
        let state = watch::Sender::new(State::new(id, Instant::now()));
        Ok(Self { store, address, state, draining: false.into(), away: watch::Sender::new(false) })
    }

    /// It changes if the other nodes give this one up, and it then comes back.
    pub fn id(&self) -> NodeId {
        self.state.borrow().id
    }

    /// Whether the database has been there for so long that an expired node is itself at fault.
    pub fn is_steady(&self) -> bool {
        self.state.borrow().is_steady(Instant::now())
    }

    /// Tells the others, with the next renewal, to give this node no more groups.
    pub fn set_draining(&self) {
        self.draining.store(true, Ordering::Relaxed);
    }

    pub async fn run(&self) {
        loop {
            sleep(INTERVAL).await;
            let outcome = match timeout(BREAK, self.renew()).await {
                Ok(outcome) => outcome,
                Err(_) => Err(crate::store::StoreError::Silent.into()),
            };
            let broken = self.state.borrow().renewed.elapsed() > BREAK;
            let was_away = *self.away.borrow();
            match outcome {
                Ok(()) if was_away => tracing::info!("the database is back"),
                Err(error) if broken && !was_away => {
                    tracing::error!(%error, "the database is away; the last placement stays in force")
                }
                _ => continue,
            }
            self.away.send_replace(!was_away);
        }
    }

    async fn renew(&self) -> Result<()> {
        if self.store.renew_node(self.id(), TERM, self.draining.load(Ordering::Relaxed)).await? {
            self.state.send_modify(|it| it.renew(Instant::now()));
            return Ok(());
        }
        let id = NodeId::random();
        let added = self.store.add_node(id, self.address, TERM).await?;
        ensure!(added, "another node is running at {}", self.address);
        tracing::warn!("the other nodes had given this one up; it joins them again");
        self.state.send_replace(State::new(id, Instant::now()));
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_node_judges_others_only_after_a_whole_term_without_a_break() {
        let mut now = Instant::now();
        let mut state = State::new(NodeId(1), now);
        for _outage in 0..2 {
            let steady = [(); 8].map(|()| {
                state.renew(now);
                now += INTERVAL;
                state.is_steady(now)
            });
            assert_eq!(steady, [false, false, false, false, false, false, false, true]);
            now += BREAK;
            assert!(!state.is_steady(now));
        }
    }
}
