//! One SIP connection over TCP or TLS.

use std::{
    io,
    net::{IpAddr, SocketAddr},
    sync::Arc,
    time::Duration,
};

use sightline_calls::{Flow, Transport};
use sightline_wire::sip::{Message, Response, StreamDecoder, StreamItem};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpSocket, TcpStream},
    sync::mpsc,
    time::{Instant, sleep_until, timeout},
};

use super::transport::{Arrival, Input};
use crate::tls::{Mutual, Stream, Trust};

/// For dialling, and for a write that the peer does not read.
const STALL: Duration = Duration::from_secs(10);
/// For the first whole message.
const FIRST_MESSAGE: Duration = Duration::from_secs(32);
/// For each later one: longer than any registration.
const IDLE: Duration = Duration::from_secs(3900);

/// An endpoint's part in its TLS connections.
#[derive(Clone)]
pub(super) enum Tls {
    Server(Mutual),
    /// With the name that the server has to prove.
    Client(Arc<str>, Trust),
}

/// How a connection comes about.
pub(super) enum Origin {
    Accepted(TcpStream),
    /// From this address, which a partner may have listed, or else from any.
    Dialled(Option<IpAddr>),
}

/// Carries messages until the connection fails, then reports that.
pub(super) async fn run(
    flow: Flow,
    origin: Origin,
    tls: Option<Tls>,
    outgoing: mpsc::Receiver<Vec<u8>>,
    inputs: mpsc::Sender<Input>,
) {
    let carried =
        async { carry(flow, open(flow, origin, tls, &inputs).await?, outgoing, &inputs).await };
    if let Err(error) = carried.await {
        tracing::debug!(peer = %flow.remote, %error, "a SIP connection failed");
    }
    let _ = inputs.send(Input::Arrival(Arrival::Failed(flow))).await;
}

async fn open(
    flow: Flow,
    origin: Origin,
    tls: Option<Tls>,
    inputs: &mpsc::Sender<Input>,
) -> io::Result<Box<dyn Stream>> {
    let (stream, accepted) = match origin {
        Origin::Accepted(stream) => (stream, true),
        // A client that came over TLS has no certificate to be dialled by.
        Origin::Dialled(_)
            if flow.transport == Transport::Tls
                && matches!(&tls, Some(Tls::Server(it)) if !it.dials(flow.remote)) =>
        {
            return Err(io::ErrorKind::NotConnected.into());
        }
        Origin::Dialled(from) => (timeout(STALL, dial(from, flow.remote)).await??, false),
    };
    stream.set_nodelay(true)?;
    let silent = |_| Err(io::Error::other("no answer to the handshake; is that its port for TLS?"));
    // The handshakes are boxed, or every connection would keep room for one.
    let dialled = match (flow.transport, tls) {
        (Transport::Tcp, _) => return Ok(Box::new(stream)),
        (_, Some(Tls::Server(tls))) if accepted => {
            let (stream, partner) = Box::pin(tls.accept(stream)).await?;
            if let Some(domain) = partner {
                inputs
                    .send(Input::Arrival(Arrival::Proven(flow, domain)))
                    .await
                    .map_err(io::Error::other)?;
            }
            return Ok(Box::new(stream));
        }
        (_, Some(Tls::Server(tls))) => {
            timeout(STALL, Box::pin(tls.connect(flow.remote, stream))).await
        }
        (_, Some(Tls::Client(host, trust))) => {
            timeout(STALL, Box::pin(trust.connect(&host, stream))).await
        }
        (_, None) => return Err(io::ErrorKind::NotConnected.into()),
    };
    let stream = dialled.unwrap_or_else(silent);
    Ok(Box::new(
        stream.inspect_err(|error| tracing::warn!("no TLS with {}: {error}", flow.remote))?,
    ))
}

async fn dial(from: Option<IpAddr>, to: SocketAddr) -> io::Result<TcpStream> {
    let socket = if to.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    from.map_or(Ok(()), |ip| socket.bind((ip, 0).into()))?;
    socket.connect(to).await
}

async fn carry(
    flow: Flow,
    mut stream: Box<dyn Stream>,
    mut outgoing: mpsc::Receiver<Vec<u8>>,
    inputs: &mpsc::Sender<Input>,
) -> io::Result<()> {
    let (mut decoder, mut buffer) = (StreamDecoder::default(), [0; 4096]);
    let mut deadline = Instant::now() + FIRST_MESSAGE;
    loop {
        tokio::select! {
            biased;
            Some(bytes) = outgoing.recv() => write(&mut stream, &bytes).await?,
            length = stream.read(&mut buffer) => match length? {
                0 => return Ok(()),
                length => decoder.push(&buffer[..length]),
            },
            () = sleep_until(deadline) => return Err(io::ErrorKind::TimedOut.into()),
        }
        loop {
            match decoder.poll() {
                Ok(None) => break,
                Ok(Some(StreamItem::Ping)) => write(&mut stream, b"\r\n").await?,
                Ok(Some(StreamItem::Message(bytes))) => {
                    deadline = Instant::now() + IDLE;
                    inputs
                        .send(Input::Arrival(Arrival::Message(
                            flow,
                            bytes,
                            Instant::now().into_std(),
                        )))
                        .await
                        .map_err(io::Error::other)?;
                }
                // Where the next message starts is now unknown, so the connection has to go.
                Err(error) => {
                    let mut response = Response::new(error.status);
                    response.headers.warn(&flow.local.ip().to_string(), &error.cause);
                    write(&mut stream, &Message::Response(response).to_bytes()).await?;
                    return Err(io::Error::other(error.cause));
                }
            }
        }
    }
}

async fn write(stream: &mut impl Stream, bytes: &[u8]) -> io::Result<()> {
    timeout(STALL, async { stream.write_all(bytes).await.and(stream.flush().await) }).await?
}
