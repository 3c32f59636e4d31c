//! Sessions in a cluster, where a browser may come to any node with its cookie.

use std::time::{Duration, Instant};

use tokio::sync::watch;

use super::{Backend, Web, sessions::Key};
use crate::{identity::Account, store::Session};

/// How often the cluster is told which sessions have a socket here.
const RENEWAL: Duration = Duration::from_secs(60);

/// As [`super::sessions::Sessions::touch`], also for a session that began or ended at another node.
pub async fn touch<B: Backend>(web: &Web<B>, key: Key) -> Option<(Account, watch::Receiver<()>)> {
    if let Some(shared) = web.backend.shared_sessions() {
        match shared.recall(key.0).await {
            Some(Session::Open(id, revoked_ms)) => {
                let account = web.backend.account(&id).await?;
                (account.revoked_ms == revoked_ms).then_some(())?;
                web.sessions.adopt(key, account, Instant::now());
            }
            Some(Session::Ended) => {
                web.sessions.end(key).iter().for_each(|it| web.backend.signed_out(it))
            }
            None => {}
        }
    }
    let session = web.sessions.touch(key, Instant::now());
    // It may have lapsed while it was being looked up.
    session.filter(|it| web.backend.shared_sessions().is_none() || web.identity.is_current(&it.0))
}

/// Tells the other nodes of a session's start or use.
pub fn share<B: Backend>(web: &Web<B>, key: Key, account: &Account) {
    if let Some(shared) = web.backend.shared_sessions() {
        shared.note(key.0, Session::Open(account.id.clone(), account.revoked_ms));
    }
}

/// As [`super::sessions::Sessions::end`], for all nodes.
pub fn end<B: Backend>(web: &Web<B>, key: Key) -> Option<sightline_wire::McVideoId> {
    // Anyone can send a cookie, and the database is not to fill with theirs.
    let known = web.sessions.touch(key, Instant::now()).is_some();
    web.backend.shared_sessions().filter(|_| known).inspect(|it| it.note(key.0, Session::Ended));
    web.sessions.end(key)
}

/// Keeps the sessions that are in use here from expiring at the other nodes.
pub async fn renew<B: Backend>(web: &Web<B>) {
    loop {
        tokio::time::sleep(RENEWAL).await;
        web.sessions.in_use().iter().for_each(|(key, account)| share(web, *key, account));
    }
}
