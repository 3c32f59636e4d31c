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
use tokio::sync::{mpsc, oneshot};

use super::metrics;
use crate::{bridge::Bridge, console::Consoles, signalling::Order, store::Store, web::Backend};

pub struct Gateway {
    pub domain: String,
    pub store: Store,
    pub consoles: Consoles,
    pub bridge: Bridge,
    pub orders: mpsc::Sender<Order>,
    pub ready: Arc<AtomicBool>,
}

impl Backend for Gateway {
    async fn verify(&self, user: &str, password: &str) -> Option<McVideoId> {
        let id = McVideoId::from_input(user, &self.domain).ok()?;
        let outcome = self.store.verify_password(&id, password).await;
        outcome
            .inspect_err(|error| tracing::error!(%error, "cannot check a password"))
            .ok()?
            .then_some(id)
    }

    fn attach(
        &self,
        user: &McVideoId,
        local_ip: IpAddr,
    ) -> (mpsc::Sender<Command>, mpsc::Receiver<Box<Event>>) {
        self.consoles.attach(user, local_ip)
    }

    fn signed_out(&self, user: &McVideoId) {
        self.consoles.sign_out(user);
    }

    fn healthy(&self) -> bool {
        self.ready.load(Ordering::Relaxed) && !self.orders.is_closed()
    }

    async fn metrics(&self) -> String {
        let (reply, stats) = oneshot::channel();
        let _ = self.orders.send(Order::Stats(reply)).await;
        metrics::text(stats.await.ok()) + &self.bridge.metrics()
    }
}
