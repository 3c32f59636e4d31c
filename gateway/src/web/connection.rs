//! Accepts HTTP connections, and bounds how many there are and how long they may idle.

use std::{net::IpAddr, sync::Arc, time::Duration};

use axum::{Router, http::Request};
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

/// HTTP connections at once. A WebSocket no longer counts: its session bounds it.
const MAX_CONNECTIONS: usize = 512;

/// How long a connection may take over the head of its next request.
const HEAD_TIMEOUT: Duration = Duration::from_secs(10);

/// How long a connection may last before it is asked to close, and then how long it has to finish.
const LIFETIME: Duration = Duration::from_secs(60);

/// The pause after a failed `accept`, which usually means that file descriptors have run out.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// The two ends of a request's connection.
#[derive(Clone, Copy)]
pub struct Ends {
    /// The browser, or its proxy.
    pub peer: IpAddr,
    /// The gateway's address that it reached.
    pub local: IpAddr,
}

/// Serves `router` on each connection. Requests carry their [`Ends`] as an extension.
pub async fn accept(listener: TcpListener, router: Router, counters: &Counters) {
    let router = Arc::new(TowerToHyperService::new(router));
    let mut connections = JoinSet::new();
    loop {
        let accepted = listener.accept().await;
        while connections.try_join_next().is_some() {}
        match accepted {
            Ok(_) if connections.len() >= MAX_CONNECTIONS => {
                counters.add(Counter::ConnectionDropped);
            }
            Ok((stream, _)) => drop(connections.spawn(run(stream, router.clone()))),
            Err(error) => {
                tracing::warn!(%error, "cannot accept an HTTP connection");
                sleep(ACCEPT_PAUSE).await;
            }
        }
    }
}

async fn run(stream: TcpStream, router: Arc<TowerToHyperService<Router>>) {
    let (Ok(peer), Ok(local), Ok(())) =
        (stream.peer_addr(), stream.local_addr(), stream.set_nodelay(true))
    else {
        return;
    };
    let ends = Ends { peer: peer.ip().to_canonical(), local: local.ip().to_canonical() };
    let service = service_fn(move |mut request: Request<_>| {
        request.extensions_mut().insert(ends);
        router.call(request)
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
        let _ = timeout(LIFETIME, connection).await;
    }
}
