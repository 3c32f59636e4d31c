//! The gateway as its web server sees it.

use std::{
    net::IpAddr,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
};

use sightline_shared::{Command, Event};
use sightline_wire::McVideoId;
use tokio::sync::{broadcast, mpsc, oneshot};

use super::{Change, Outside, Shelf, metrics, records::Follower};
use crate::{
    bridge::Bridge,
    cluster::{self, Node},
    console::Consoles,
    identity::{Account, Identity},
    keys,
    signalling::Order,
    store::Store,
    web::{Api, Backend, Refusal},
};

pub struct Gateway {
    pub api: Arc<Api>,
    pub identity: Arc<Identity>,
    pub follower: Arc<Follower>,
    pub kms: keys::Server,
    pub shelf: Arc<Shelf>,
    /// In client-only mode: whose accounts count, in place of the store's.
    pub outside: Option<Arc<Outside>>,
    pub domain: String,
    pub store: Store,
    pub node: Option<Node>,
    pub consoles: Arc<Consoles>,
    pub bridge: Bridge,
    pub orders: mpsc::Sender<Order>,
    pub ready: Arc<AtomicBool>,
}

impl Backend for Gateway {
    async fn verify(&self, user: &str, password: &str) -> Result<Account, Refusal> {
        if let Some(outside) = &self.outside {
            return outside.verify(user, password).await;
        }
        let id =
            McVideoId::from_input(user, &self.domain).map_err(|_| Refusal::WrongCredentials)?;
        // Taken first, so that it has lapsed if the password changes during the check.
        let account = self.account(&id).await;
        let outcome =
            match self.follower.unless_away(self.store.verify_password(&id, password)).await {
                Some(outcome) if outcome.is_ok() || self.node.is_none() => outcome,
                // A dispatcher must not be kept out because the cluster's database is away.
                _ => Ok(self.follower.roster.user(&id).is_some_and(|it| it.has_password(password))),
            };
        // Not a wrong password: a client-only gateway would end its user's calls for that.
        let right = outcome.map_err(|error| {
            tracing::error!(%error, "cannot check a password");
            Refusal::StoreDown
        })?;
        account.filter(|_| right).ok_or(Refusal::WrongCredentials)
    }

    async fn account(&self, id: &McVideoId) -> Option<Account> {
        self.follower.catch_up().await;
        self.identity.account(id)
    }

    fn changes(&self) -> broadcast::Receiver<Change> {
        self.outside.as_ref().map_or_else(|| self.follower.roster.subscribe(), |it| it.lapses())
    }

    fn attach(
        &self,
        account: Account,
        local_ip: IpAddr,
    ) -> (mpsc::Sender<Command>, mpsc::Receiver<Box<Event>>) {
        self.consoles.attach(account, local_ip)
    }

    fn signed_out(&self, user: &McVideoId) {
        self.consoles.sign_out(user);
    }

    fn shared_sessions(&self) -> Option<&cluster::Sessions> {
        self.node.as_ref().map(Node::sessions)
    }

    fn api(&self) -> &Arc<Api> {
        &self.api
    }

    fn kms(&self) -> &keys::Server {
        &self.kms
    }

    fn shelf(&self) -> &Shelf {
        &self.shelf
    }

    fn healthy(&self) -> bool {
        self.ready.load(Ordering::Relaxed) && !self.orders.is_closed()
    }

    async fn metrics(&self) -> String {
        let (reply, stats) = oneshot::channel();
        let _ = self.orders.send(Order::Stats(reply)).await;
        metrics::text(stats.await.ok(), self.node.as_ref().map(Node::figures), &self.api.recorder)
            + &self.bridge.metrics()
    }
}
