//! Accepts HTTP connections, and bounds how many there are and how long they may idle.

use std::{
    collections::HashMap,
    net::IpAddr,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use axum::{Router, http::Request};
use futures_util::TryFutureExt;
use hyper::{
    server::conn::http1,
    service::{Service, service_fn},
};
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    service::TowerToHyperService,
};
use tokio::{
    net::{TcpListener, TcpStream},
    task::JoinSet,
    time::{sleep, timeout},
};

use super::counters::{Counter, Counters};
use crate::tls::{Acceptor, Stream};

/// HTTP connections at once. A WebSocket no longer counts: its session bounds it.
const MAX_CONNECTIONS: usize = 512;

/// The same from one other machine, which may be a proxy or a whole control room's NAT.
const MAX_PER_ADDRESS: usize = 256;

/// The first byte of a TLS handshake.
const HANDSHAKE: u8 = 22;

/// How long a connection may take over the head of its next request.
const HEAD_TIMEOUT: Duration = Duration::from_secs(10);

/// How long a connection may last before it is asked to close, and then how long it has to finish.
const LIFETIME: Duration = Duration::from_secs(60);

/// How long it has to finish a [`Lengthy`] response.
const DOWNLOAD: Duration = Duration::from_secs(3600);

/// The pause after a failed `accept`, which usually means that file descriptors have run out.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// The extension of a signed-in user's download, which may take long on a slow line.
#[derive(Clone, Copy)]
pub struct Lengthy;

/// The two ends of a request's connection.
#[derive(Clone, Copy)]
pub struct Ends {
    /// The browser, or its proxy.
    pub peer: IpAddr,
    /// The gateway's address that it reached.
    pub local: IpAddr,
    /// Whether it is under TLS.
    pub tls: bool,
}

/// Serves `router` on each connection. Requests carry their [`Ends`] as an extension. With `tls`,
/// a connection may open with a handshake.
pub async fn accept(
    listener: TcpListener,
    tls: Option<Acceptor>,
    router: Router,
    counters: &Counters,
) {
    let router = Arc::new(TowerToHyperService::new(router));
    let mut connections = JoinSet::new();
    let mut peers = HashMap::new();
    loop {
        let accepted = listener.accept().await;
        while let Some(ended) = connections.try_join_next_with_id() {
            peers.remove(&ended.map_or_else(|error| error.id(), |(id, ())| id));
        }
        let is_full = |ip: IpAddr| {
            let own = || peers.values().filter(|it| **it == ip).count();
            peers.len() >= MAX_CONNECTIONS || (!ip.is_loopback() && own() >= MAX_PER_ADDRESS)
        };
        match accepted {
            Ok((_, peer)) if is_full(peer.ip().to_canonical()) => {
                counters.add(Counter::ConnectionDropped);
            }
            Ok((stream, peer)) => {
                let task = connections.spawn(run(stream, tls.clone(), router.clone()));
                peers.insert(task.id(), peer.ip().to_canonical());
            }
            Err(error) => {
                tracing::warn!(%error, "cannot accept an HTTP connection");
                sleep(ACCEPT_PAUSE).await;
            }
        }
    }
}

/// The stream, and whether it is under TLS.
async fn open(
    stream: TcpStream,
    tls: Option<Acceptor>,
) -> std::io::Result<(Box<dyn Stream>, bool)> {
    let mut first = [0];
    if let Some(tls) = tls {
        timeout(HEAD_TIMEOUT, stream.peek(&mut first)).await??;
        if first == [HANDSHAKE] {
            return Ok((Box::new(tls.accept(stream).await?), true));
        }
    }
    Ok((Box::new(stream), false))
}

async fn run(stream: TcpStream, tls: Option<Acceptor>, router: Arc<TowerToHyperService<Router>>) {
    let (Ok(peer), Ok(local), Ok(())) =
        (stream.peer_addr(), stream.local_addr(), stream.set_nodelay(true))
    else {
        return;
    };
    let (stream, tls) = match open(stream, tls).await {
        Ok(opened) => opened,
        Err(error) => return tracing::debug!(%peer, %error, "a TLS handshake failed"),
    };
    let ends = Ends { peer: peer.ip().to_canonical(), local: local.ip().to_canonical(), tls };
    let lengthy = Arc::new(AtomicBool::new(false));
    let noted = lengthy.clone();
    let service = service_fn(move |mut request: Request<_>| {
        request.extensions_mut().insert(ends);
        let noted = noted.clone();
        router.call(request).inspect_ok(move |response| {
            noted.store(response.extensions().get::<Lengthy>().is_some(), Ordering::Relaxed);
        })
    });
    let connection = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(HEAD_TIMEOUT)
        .max_buf_size(64 * 1024)
        .serve_connection(TokioIo::new(stream), service)
        .with_upgrades();
    tokio::pin!(connection);
    if timeout(LIFETIME, &mut connection).await.is_err() {
        connection.as_mut().graceful_shutdown();
        if timeout(LIFETIME, &mut connection).await.is_err() && lengthy.load(Ordering::Relaxed) {
            let _ = timeout(DOWNLOAD, connection).await;
        }
    }
}
