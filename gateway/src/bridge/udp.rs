//! The browsers' UDP socket. Where the system can, it sends a picture's packets in one call.

use std::cell::RefCell;
use std::io::{self, IoSliceMut};
use std::net::{IpAddr, SocketAddr};

use bytes::BytesMut;
use quinn_udp::{RecvMeta, Transmit, UdpSocketState};
use tokio::io::Interest;
use tokio::net::UdpSocket;

use crate::media::enlarge_buffers;

/// Bytes in one call, which the system takes for one datagram until it cuts them up.
const MAX_RUN: usize = 64_000;

thread_local! {
    /// A run of datagrams, end to end.
    static RUN: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) };
}

/// Both ends of a browser's datagrams. Replies leave from the address that it wrote to.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Ends {
    pub remote: SocketAddr,
    local: Option<IpAddr>,
}

pub struct Udp {
    socket: UdpSocket,
    state: UdpSocketState,
    wildcard: bool,
}

impl Udp {
    pub fn new(socket: std::net::UdpSocket) -> io::Result<Self> {
        enlarge_buffers(&socket);
        let state = UdpSocketState::new((&socket).into())?;
        let wildcard = socket.local_addr()?.ip().is_unspecified();
        Ok(Self { socket: UdpSocket::from_std(socket)?, state, wildcard })
    }

    /// Waits for one or more datagrams from one sender.
    pub async fn receive<'a>(
        &self,
        buffer: &'a mut [u8],
    ) -> io::Result<(Ends, impl Iterator<Item = &'a [u8]> + use<'a>)> {
        let mut meta = [RecvMeta::default()];
        let read =
            || self.state.recv((&self.socket).into(), &mut [IoSliceMut::new(buffer)], &mut meta);
        self.socket.async_io(Interest::READABLE, read).await?;
        let [RecvMeta { addr, len, stride, dst_ip, .. }] = meta;
        let ends = Ends { remote: addr, local: dst_ip.filter(|_| self.wildcard) };
        let (filled, empty) = (&buffer[..len], (len == 0).then_some(&[][..]));
        Ok((ends, filled.chunks(stride.max(1)).chain(empty)))
    }

    /// Never waits: what the system has no room for is lost, as on the way. Gives the number sent.
    pub fn send(&self, mut datagrams: &[BytesMut], to: Ends) -> usize {
        let mut sent = 0;
        while !datagrams.is_empty() {
            let run;
            (run, datagrams) =
                datagrams.split_at(run_length(datagrams, self.state.max_gso_segments()));
            sent += match run {
                [single] => usize::from(self.transmit(single, None, to).is_ok()),
                run => self.send_run(run, to),
            };
        }
        sent
    }

    fn send_run(&self, run: &[BytesMut], to: Ends) -> usize {
        let outcome = RUN.with_borrow_mut(|joined| {
            joined.clear();
            run.iter().for_each(|datagram| joined.extend_from_slice(datagram));
            self.transmit(joined, run.first().map(BytesMut::len), to)
        });
        match outcome {
            Ok(()) => run.len(),
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => 0,
            // A driver may turn out to lack segmentation.
            Err(_) => run.iter().filter(|it| self.transmit(it, None, to).is_ok()).count(),
        }
    }

    fn transmit(&self, contents: &[u8], segment_size: Option<usize>, to: Ends) -> io::Result<()> {
        let Ends { remote: destination, local: src_ip } = to;
        let transmit = Transmit { destination, ecn: None, contents, segment_size, src_ip };
        self.state.try_send((&self.socket).into(), &transmit)
    }
}

/// How many of the first datagrams can go in one call: those of one length, and a shorter last.
fn run_length(datagrams: &[BytesMut], max_segments: usize) -> usize {
    let size = datagrams.first().map_or(0, BytesMut::len);
    let most = max_segments.min(MAX_RUN / size.max(1)).max(1);
    let equal = datagrams.iter().take(most).take_while(|it| it.len() == size).count();
    equal + usize::from(equal < most && datagrams.get(equal).is_some_and(|it| it.len() < size))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_run_has_one_length_but_for_a_shorter_last_and_fits_one_call() {
        for (lengths, max_segments, expected) in [
            (vec![900, 900, 890, 890], 64, 3),
            (vec![30, 900], 64, 1),
            (vec![900, 900, 890], 1, 1),
            (vec![900, 900, 890], 2, 2),
            (vec![1180; 64], 64, 54),
            (vec![65_000, 20], 64, 1),
        ] {
            let datagrams: Vec<_> = lengths.iter().map(|&it| BytesMut::zeroed(it)).collect();
            assert_eq!(run_length(&datagrams, max_segments), expected, "{lengths:?}");
        }
    }
}
