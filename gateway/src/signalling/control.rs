//! The socket of one leg's transmission control.

use std::{future::poll_fn, io, net::SocketAddr, sync::Arc};

use socket2::SockRef;
use tokio::{net::UdpSocket, sync::mpsc, task::JoinHandle};

use crate::media::{Dscp, poll_datagram};

/// A longer datagram is cut short, and then fails to parse.
const MAX_DATAGRAM: usize = 4096;

/// Dropping it closes the socket.
pub struct ControlPort {
    socket: Arc<UdpSocket>,
    reader: JoinHandle<()>,
}

impl ControlPort {
    /// Hands each datagram to `inputs`, in the form that `label` gives it.
    pub fn spawn<T: Send + 'static>(
        socket: std::net::UdpSocket,
        inputs: mpsc::Sender<T>,
        label: impl Fn(SocketAddr, Vec<u8>) -> T + Send + 'static,
    ) -> io::Result<Self> {
        let socket = Arc::new(UdpSocket::from_std(socket)?);
        let reading = socket.clone();
        let reader = tokio::spawn(async move {
            loop {
                let Ok((from, mut bytes)) = poll_fn(|it| poll_datagram(&reading, it)).await else {
                    continue;
                };
                bytes.truncate(MAX_DATAGRAM);
                bytes.shrink_to_fit();
                // Waiting senders take turns, so a flood on one port only overflows that port.
                if inputs.send(label(from, bytes)).await.is_err() {
                    return;
                }
            }
        });
        Ok(Self { socket, reader })
    }

    /// Marks all that is sent from now on.
    pub fn mark(&self, dscp: Dscp) {
        dscp.apply(SockRef::from(&*self.socket));
    }

    /// Sends without waiting. Transmission control repeats what is lost.
    pub fn send(&self, to: SocketAddr, bytes: &[u8]) {
        if let Err(error) = SockRef::from(&*self.socket).send_to(bytes, &to.into()) {
            tracing::debug!(%to, %error, "a control datagram was not sent");
        }
    }
}

impl Drop for ControlPort {
    fn drop(&mut self) {
        self.reader.abort();
    }
}
