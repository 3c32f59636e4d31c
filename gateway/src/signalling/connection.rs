//! One SIP connection over TCP.

use std::{io, time::Duration};

use sightline_calls::Flow;
use sightline_wire::sip::{Message, Response, StreamDecoder, StreamItem};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
    sync::mpsc,
    time::{Instant, sleep_until, timeout},
};

use super::transport::{Arrival, Input};

/// For dialling, and for a write that the peer does not read.
const STALL: Duration = Duration::from_secs(10);
/// For the first whole message.
const FIRST_MESSAGE: Duration = Duration::from_secs(32);
/// For each later one: longer than any registration.
const IDLE: Duration = Duration::from_secs(3900);

/// Carries messages until the connection fails, then reports that. Without a stream, it dials.
pub(super) async fn run(
    flow: Flow,
    stream: Option<TcpStream>,
    outgoing: mpsc::Receiver<Vec<u8>>,
    inputs: mpsc::Sender<Input>,
) {
    if let Err(error) = carry(flow, stream, outgoing, &inputs).await {
        tracing::debug!(peer = %flow.remote, %error, "a SIP connection failed");
    }
    let _ = inputs.send(Input::Arrival(Arrival::Failed(flow))).await;
}

async fn carry(
    flow: Flow,
    stream: Option<TcpStream>,
    mut outgoing: mpsc::Receiver<Vec<u8>>,
    inputs: &mpsc::Sender<Input>,
) -> io::Result<()> {
    let mut stream = match stream {
        Some(stream) => stream,
        None => timeout(STALL, TcpStream::connect(flow.remote)).await??,
    };
    stream.set_nodelay(true)?;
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

async fn write(stream: &mut TcpStream, bytes: &[u8]) -> io::Result<()> {
    timeout(STALL, stream.write_all(bytes)).await?
}
