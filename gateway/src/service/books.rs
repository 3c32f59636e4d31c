//! Where the server's events go: to the consoles, to the store, and to the other nodes of a cluster.

use std::{net::SocketAddr, sync::Arc};

use anyhow::Result;
use futures_util::future::OptionFuture;
use sightline_calls::{Patch, ServerEvent};
use tokio::{
    sync::{mpsc, watch},
    task::JoinHandle,
};

use super::{
    Roster,
    emergencies::{self, Keeper},
    partners,
    records::Auditor,
};
use crate::{
    cluster::{Node, Parts},
    config::Config,
    console,
    history::Chronicle,
    keys::Centre,
    signalling::{Backlog, Hold, Order, Served, Switch},
    store::Store,
};

pub struct Books {
    roster: Arc<Roster>,
    pub keeper: Keeper,
    auditor: Auditor,
    backlog: Backlog,
    /// If the gateway is one of a cluster.
    pub node: Option<Node>,
}

/// The task that writes the server's records.
pub struct Writers {
    stop: watch::Sender<bool>,
    task: JoinHandle<((), ())>,
    history: Option<JoinHandle<()>>,
}

impl Writers {
    /// Starts the writer of the call history.
    pub fn chronicle(&mut self, config: &Config, store: &Store, roster: Arc<Roster>) -> Chronicle {
        let (chronicle, work) =
            Chronicle::new(config, store.clone(), roster, self.stop.subscribe());
        self.history = Some(tokio::spawn(work));
        chronicle
    }

    /// Once the server has stopped: writes what is left, or logs it if the store fails.
    pub async fn finish(self) -> Result<()> {
        self.stop.send_replace(true);
        OptionFuture::from(self.history).await.transpose()?;
        Ok(self.task.await.map(drop)?)
    }
}

impl Books {
    /// Starts the writers, and joins the cluster if there is one. SIP is served at `sip`.
    pub async fn open(
        config: &Config,
        store: &Store,
        roster: Arc<Roster>,
        (keys, sip): (&Centre, &[SocketAddr]),
        orders: mpsc::Sender<Order>,
    ) -> Result<(Self, Writers)> {
        let (backlog, stop) = (Backlog::default(), watch::Sender::new(false));
        let (keeper, keeping) = Keeper::new(store.clone(), backlog.clone(), stop.subscribe());
        let (auditor, audit) = Auditor::new(store.clone(), backlog.clone(), stop.subscribe());
        let parts = Parts {
            store: store.clone(),
            roster: roster.clone(),
            keeper: keeper.clone(),
            backlog: backlog.clone(),
            orders,
        };
        let node = match config.cluster.database {
            Some(_) => Some(Node::join(config, keys, sip, parts).await?),
            None => None,
        };
        let task = tokio::spawn(futures_util::future::join(audit, keeping));
        Ok((Self { roster, keeper, auditor, backlog, node }, Writers { stop, task, history: None }))
    }

    /// Gives a lone server what the last run has left. A node gets each group's with its lease.
    pub async fn prepare(&self, switch: &mut Switch, store: &Store) -> Result<()> {
        if let Some(node) = &self.node {
            switch.set_hold(Hold::new(self.backlog.clone(), node.away()));
            return Ok(());
        }
        for (group, outstanding) in emergencies::load(store).await? {
            switch.restore(&group, outstanding);
        }
        for (anchor, other, requestor) in store.load_patches().await? {
            switch.restore_patch(&anchor, Patch { other, requestor });
        }
        Ok(())
    }

    pub fn enter(&self, server: &mut Served, event: ServerEvent) {
        match (event, &self.node) {
            (ServerEvent::Availability(user, now), Some(node)) => {
                node.set_availability(server, user, now)
            }
            (ServerEvent::Availability(user, now), None) => self.roster.set_availability(user, now),
            (ServerEvent::Alias(alias, holder), Some(node)) => node.set_holder(alias, holder),
            (ServerEvent::Alias(alias, holder), None) => self.roster.set_holder(alias, holder),
            (ServerEvent::Located(user, point), node) => {
                node.iter().for_each(|it| it.share_location(user.clone(), point));
                self.roster.set_location(user, point, console::clock(std::time::Instant::now()))
            }
            (ServerEvent::Audit(audit), _) => self.auditor.record(audit),
            (ServerEvent::Outstanding(group, list), _) => self.keeper.keep(group, list),
            (ServerEvent::Private { caller, callee, outstanding }, _) => {
                self.keeper.keep_private(caller, callee, outstanding)
            }
            (ServerEvent::Patch(anchor, patch), _) => {
                self.keeper.keep_patch(anchor, patch.map(|it| (it.other, it.requestor)))
            }
            (ServerEvent::Partner { domain, trouble }, _) => {
                partners::log(&domain, trouble);
                self.roster.set_partner_away(domain, trouble.is_some());
            }
        }
    }
}
