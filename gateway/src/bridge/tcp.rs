//! ICE over TCP (RFC 6544), for browsers whose UDP is blocked. We only listen.

use std::collections::VecDeque;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use bytes::BytesMut;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::mpsc;
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::{Instant, sleep, timeout};

use super::counters::Counter;
use super::port::{Arrival, MAX_DATAGRAM, Path, Port};

/// Streams that have not yet passed an ICE check. The oldest gives way.
pub const MAX_UNPROVEN: usize = 128;
/// For the first check.
const FIRST_CHECK: Duration = Duration::from_secs(5);
/// For each later packet: as long as one check lets us send.
const IDLE: Duration = Duration::from_secs(30);
/// Packets that wait to be written to one stream.
const QUEUE: usize = 1024;
/// One that has waited longer is dropped, so a thin link shows as loss and not as delay.
const STALE: Duration = Duration::from_millis(500);

/// The way into one stream, which closes with the last of these.
#[derive(Debug, Clone)]
pub struct Pipe {
    pub remote: SocketAddr,
    queue: mpsc::Sender<(Instant, BytesMut)>,
}

impl Pipe {
    /// Never waits. Gives the number of packets that found room.
    pub fn send(&self, packets: impl Iterator<Item = BytesMut>) -> usize {
        let now = Instant::now();
        packets.filter_map(|packet| self.queue.try_send((now, packet)).ok()).count()
    }
}

impl PartialEq for Pipe {
    fn eq(&self, other: &Self) -> bool {
        self.queue.same_channel(&other.queue)
    }
}

/// Accepts for ever.
pub async fn listen(listener: TcpListener, port: Arc<Port>) {
    let (mut greetings, mut unproven) = (JoinSet::new(), VecDeque::<AbortHandle>::new());
    loop {
        let accepted = tokio::select! {
            accepted = listener.accept() => accepted,
            Some(_) = greetings.join_next() => continue,
        };
        let Ok((stream, remote)) = accepted else {
            // There are too many open files, or the like.
            sleep(Duration::from_millis(100)).await;
            continue;
        };
        unproven.retain(|task| !task.is_finished());
        if unproven.len() >= MAX_UNPROVEN {
            unproven.pop_front().iter().for_each(AbortHandle::abort);
            port.counters.add(Counter::Stranger, 1);
        }
        let port = Arc::clone(&port);
        unproven.push_back(greetings.spawn(async move {
            if greet(stream, remote, &port).await.is_none() {
                port.counters.add(Counter::Stranger, 1);
            }
        }));
    }
}

/// Takes a stream on if it begins with a good check.
async fn greet(mut stream: TcpStream, remote: SocketAddr, port: &Arc<Port>) -> Option<()> {
    let check = timeout(FIRST_CHECK, read(&mut stream)).await.ok()?.ok()?;
    let (queue, waiting) = mpsc::channel(QUEUE);
    let weak = queue.downgrade();
    let (inbox, arrival) = port.answer_check(&check, Path::Tcp(Pipe { remote, queue }), None)?;
    port.pass(&inbox, arrival);
    port.counters.add(Counter::Streams, 1);
    stream.set_nodelay(true).ok()?;
    // What the system holds back cannot be dropped for its age, so it is to hold little.
    #[cfg(target_os = "linux")]
    socket2::SockRef::from(&stream).set_tcp_notsent_lowat(16 << 10).ok()?;
    let port = Arc::clone(port);
    tokio::spawn(async move {
        let (reader, writer) = stream.split();
        let mut reader = BufReader::with_capacity(MAX_DATAGRAM, reader);
        let reading = async {
            while let Ok(Ok(packet)) = timeout(IDLE, read(&mut reader)).await {
                port.counters.add(Counter::Received, 1);
                let arrival = match (packet.first(), weak.upgrade()) {
                    (_, None) => return,
                    (Some(0..=3), Some(queue)) => {
                        let path = Path::Tcp(Pipe { remote, queue });
                        port.answer_check(&packet, path, Some(&inbox)).map(|(_, check)| check)
                    }
                    _ => Some(Arrival::Datagram(packet)),
                };
                match arrival {
                    Some(arrival) => port.pass(&inbox, arrival),
                    None => port.counters.add(Counter::Stranger, 1),
                }
            }
        };
        // Once its connection is over, a stream has a moment to take the goodbye.
        let over = async {
            inbox.closed().await;
            sleep(STALE).await;
        };
        tokio::select! {
            () = reading => {}
            _ = write(writer, waiting, &port) => {}
            () = over => {}
        }
    });
    Some(())
}

/// RFC 4571 2.
async fn read(stream: &mut (impl AsyncRead + Unpin)) -> io::Result<BytesMut> {
    let length = usize::from(stream.read_u16().await?);
    if length > MAX_DATAGRAM {
        return Err(io::ErrorKind::InvalidData.into());
    }
    let mut packet = BytesMut::zeroed(length);
    stream.read_exact(&mut packet).await?;
    Ok(packet)
}

async fn write(
    mut stream: impl AsyncWrite + Unpin,
    mut waiting: mpsc::Receiver<(Instant, BytesMut)>,
    port: &Port,
) -> io::Result<()> {
    let (mut packets, mut framed) = (Vec::new(), Vec::new());
    while waiting.recv_many(&mut packets, 8).await > 0 {
        framed.clear();
        for (queued, packet) in packets.drain(..) {
            match u16::try_from(packet.len()) {
                Ok(length) if queued.elapsed() < STALE => {
                    framed.extend_from_slice(&length.to_be_bytes());
                    framed.extend_from_slice(&packet);
                }
                _ => port.counters.add(Counter::Unsent, 1),
            }
        }
        timeout(IDLE, stream.write_all(&framed)).await??;
    }
    Ok(())
}
