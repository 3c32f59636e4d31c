//! One SIP connection over TCP or TLS.

use std::{io, sync::Arc, time::Duration};

use sightline_calls::{Flow, Transport};
use sightline_wire::sip::{Message, Response, StreamDecoder, StreamItem};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
    sync::mpsc,
    time::{Instant, sleep_until, timeout},
};

use super::transport::{Arrival, Input};
use crate::tls::{Acceptor, Stream, Trust};

/// For dialling, and for a write that the peer does not read.
const STALL: Duration = Duration::from_secs(10);
/// For the first whole message.
const FIRST_MESSAGE: Duration = Duration::from_secs(32);
/// For each later one: longer than any registration.
const IDLE: Duration = Duration::from_secs(3900);

/// An endpoint's part in its TLS connections.
#[derive(Clone)]
pub(super) enum Tls {
    Server(Acceptor),
    /// With the name that the server has to prove.
    Client(Arc<str>, Trust),
}

/// Carries messages until the connection fails, then reports that. Without a stream, it dials.
pub(super) async fn run(
    flow: Flow,
    stream: Option<TcpStream>,
    tls: Option<Tls>,
    outgoing: mpsc::Receiver<Vec<u8>>,
    inputs: mpsc::Sender<Input>,
) {
    let carried = async { carry(flow, open(flow, stream, tls).await?, outgoing, &inputs).await };
    if let Err(error) = carried.await {
        tracing::debug!(peer = %flow.remote, %error, "a SIP connection failed");
    }
    let _ = inputs.send(Input::Arrival(Arrival::Failed(flow))).await;
}

async fn open(
    flow: Flow,
    stream: Option<TcpStream>,
    tls: Option<Tls>,
) -> io::Result<Box<dyn Stream>> {
    let prepare = |stream: TcpStream| stream.set_nodelay(true).map(|()| stream);
    let dial = async || prepare(timeout(STALL, TcpStream::connect(flow.remote)).await??);
    // The handshakes are boxed, or every connection would keep room for one.
    Ok(match (flow.transport, stream, tls) {
        (Transport::Tcp, Some(stream), _) => Box::new(prepare(stream)?),
        (Transport::Tcp, None, _) => Box::new(dial().await?),
        (_, Some(stream), Some(Tls::Server(tls))) => {
            Box::new(Box::pin(tls.accept(prepare(stream)?)).await?)
        }
        (_, None, Some(Tls::Client(host, trust))) => {
            let stream = dial().await?;
            let silent =
                |_| Err(io::Error::other("no answer to the handshake; is that its port for TLS?"));
            let stream =
                timeout(STALL, Box::pin(trust.connect(&host, stream))).await.unwrap_or_else(silent);
            Box::new(stream.inspect_err(|error| tracing::warn!("no TLS with {host}: {error}"))?)
        }
        _ => return Err(io::ErrorKind::NotConnected.into()),
    })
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
