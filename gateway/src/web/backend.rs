//! What the web server needs from the rest of the gateway.

use std::{net::IpAddr, sync::Arc};

use sightline_shared::{Command, Event};
use sightline_wire::McVideoId;
use tokio::sync::{broadcast, mpsc};

use super::{Api, Refusal};
use crate::{
    identity::Account,
    service::{Change, Shelf},
};

/// The gateway behind the web server. Only the futures may take time.
pub trait Backend: Send + Sync + 'static {
    /// The account that `user` and `password` prove. `user` is as it was typed.
    fn verify(
        &self,
        user: &str,
        password: &str,
    ) -> impl Future<Output = Result<Account, Refusal>> + Send;

    /// The account of someone whom a provider has proven, unless there is none or it is disabled.
    fn account(&self, id: &McVideoId) -> impl Future<Output = Option<Account>> + Send;

    /// Changes to the directory, by which an account may lapse.
    fn changes(&self) -> broadcast::Receiver<Change>;

    /// Joins a new socket to an account's console. The browser reached the gateway at `local_ip`.
    ///
    /// The first event must be a snapshot. The socket closes when the receiver ends, and the sender
    /// is dropped when the socket is gone. [`Command::Ping`] never comes through.
    fn attach(
        &self,
        account: Account,
        local_ip: IpAddr,
    ) -> (mpsc::Sender<Command>, mpsc::Receiver<Box<Event>>);

    /// `user` signed out and has no other console open, so their calls should end now.
    fn signed_out(&self, user: &McVideoId);

    /// In a cluster: the sessions of all nodes.
    fn shared_sessions(&self) -> Option<&crate::cluster::Sessions>;

    /// What the routes of [`super::api`] work on.
    fn api(&self) -> &Arc<Api>;

    /// The key management server.
    fn kms(&self) -> &crate::keys::Server;

    /// The documents of configuration and group management.
    fn shelf(&self) -> &Shelf;

    /// Whether calls can be made.
    fn healthy(&self) -> bool;

    /// The gateway's metrics as Prometheus text. The web server appends its own.
    fn metrics(&self) -> impl Future<Output = String> + Send;
}
