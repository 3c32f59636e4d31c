//! A network path that a test can cut.

use std::net::SocketAddr;

use anyhow::Result;
use tokio::{
    io::copy_bidirectional,
    net::{TcpListener, TcpStream},
    sync::watch,
    task::JoinSet,
};

/// Forwards TCP connections to a server, until it is dropped.
pub struct Proxy {
    /// Where to connect in place of the server.
    pub address: SocketAddr,
    open: watch::Sender<bool>,
}

impl Proxy {
    /// Starts forwarding to `server`.
    pub async fn start(server: SocketAddr) -> Result<Self> {
        Self::start_at((server.ip(), 0).into(), server).await
    }

    /// The same, from a given address.
    pub async fn start_at(address: SocketAddr, server: SocketAddr) -> Result<Self> {
        let listener = TcpListener::bind(address).await?;
        let address = listener.local_addr()?;
        let (open, mut is_open) = watch::channel(true);
        tokio::spawn(async move {
            let mut connections = JoinSet::new();
            loop {
                tokio::select! {
                    changed = is_open.changed() => match changed {
                        Ok(()) => connections.abort_all(),
                        Err(_) => return,
                    },
                    Ok((mut client, _)) = listener.accept() => if *is_open.borrow() {
                        connections.spawn(async move {
                            copy_bidirectional(&mut client, &mut TcpStream::connect(server).await?).await
                        });
                    },
                }
            }
        });
        Ok(Self { address, open })
    }

    /// Drops every connection, and each new one until [`Proxy::mend`].
    pub fn cut(&self) {
        self.open.send_replace(false);
    }

    /// Lets new connections through again.
    pub fn mend(&self) {
        self.open.send_replace(true);
    }
}
