//! An RTSP camera (RFC 2326) whose RTP and SDP are ffmpeg's.

use std::{
    fs,
    io::{BufRead, BufReader, Write},
    net::{Ipv4Addr, Shutdown, SocketAddr, TcpListener, TcpStream, UdpSocket},
    process::Command,
    sync::{Arc, Mutex, MutexGuard, PoisonError, Weak},
    thread,
    time::Duration,
};

use anyhow::{Context, Result};
use md5::{Digest, Md5};

use crate::{Process, free_ports, wait};

/// Serves `/live` to the user `admin`, by digest, over TCP or UDP.
pub struct RtspServer {
    /// Where it listens.
    pub address: SocketAddr,
    state: Arc<Mutex<State>>,
    /// Where ffmpeg sends to, and UDP viewers are sent from.
    rtp: SocketAddr,
    _rtcp: UdpSocket,
    encoder: Option<Process>,
}

#[derive(Default)]
struct State {
    /// `None` while the camera is off.
    sdp: Option<String>,
    /// Each connection that plays, with its port if it takes UDP.
    viewers: Vec<(TcpStream, Option<u16>)>,
}

fn lock(state: &Mutex<State>) -> MutexGuard<'_, State> {
    state.lock().unwrap_or_else(PoisonError::into_inner)
}

impl RtspServer {
    /// The password, with characters that a URL has to escape.
    pub const PASSWORD: &str = "s3cret/#@";

    /// A camera that is off: it closes each connection at its first request.
    pub fn new() -> Result<Self> {
        let (listener, first) = (TcpListener::bind("127.0.0.1:0")?, free_ports()?);
        let bind = |port| UdpSocket::bind((Ipv4Addr::LOCALHOST, port));
        let (rtp, _rtcp) = (bind(first)?, bind(first + 1)?);
        rtp.set_read_timeout(Some(Duration::from_millis(200)))?;
        let (address, state) = (listener.local_addr()?, Arc::default());
        let server = Self { address, state, rtp: rtp.local_addr()?, _rtcp, encoder: None };
        let (state, port) = (Arc::downgrade(&server.state), server.rtp.port());
        thread::spawn(move || {
            while let (Ok((stream, _)), Some(state)) = (listener.accept(), state.upgrade()) {
                thread::spawn(move || serve(stream, &state, port));
            }
        });
        let state = Arc::downgrade(&server.state);
        thread::spawn(move || forward(&rtp, &state));
        Ok(server)
    }

    /// Starts ffmpeg with a picture of this `size` and these `options`.
    pub fn switch_on(&mut self, size: &str, options: &str) -> Result<()> {
        let line = format!(
            "-v error -re -f lavfi -i testsrc2=s={size}:r=15,drawbox=0:0:iw/4:ih/4:white:fill -t 120 \
             -threads 1 -pix_fmt yuv420p -g 8 {options} -f rtp rtp://{}?rtcpport={}",
            self.rtp,
            self.rtp.port()
        );
        let folder = tempfile::tempdir()?;
        let (mut command, path) = (Command::new("ffmpeg"), folder.path().join("sdp"));
        let encoder =
            Process::spawn(command.arg("-sdp_file").arg(&path).args(line.split_whitespace()));
        self.encoder = Some(encoder?);
        let sdp = wait::blocking("ffmpeg's SDP", || {
            Ok(fs::read_to_string(&path).ok().filter(|it| it.contains("a=rtpmap")))
        })?;
        lock(&self.state).sdp = Some(format!("{}\r\na=control:track1\r\n", sdp.trim()));
        Ok(())
    }

    /// Stops sending, as when its cable is pulled: no connection is closed.
    pub fn hang(&mut self) {
        (self.encoder, lock(&self.state).sdp) = (None, None);
    }

    /// Stops sending, and closes every connection.
    pub fn switch_off(&mut self) {
        self.hang();
        lock(&self.state).viewers.drain(..).for_each(|it| _ = it.0.shutdown(Shutdown::Both));
    }
}

impl Drop for RtspServer {
    /// The connection wakes the listener, which then finds the state gone.
    fn drop(&mut self) {
        self.switch_off();
        self.state = Arc::default();
        let _ = TcpStream::connect(self.address);
    }
}

fn forward(rtp: &UdpSocket, state: &Weak<Mutex<State>>) {
    let mut buffer = [0; 2048];
    while let (received, Some(state)) = (rtp.recv_from(&mut buffer), state.upgrade()) {
        // A viewer opens its NAT with an empty packet.
        let Ok((length @ 13.., _)) = received else { continue };
        let (packet, is_rtcp) = (&buffer[..length], (200..=206).contains(&buffer[1]));
        let framed = [&[b'$', is_rtcp.into()][..], &(length as u16).to_be_bytes(), packet].concat();
        lock(&state).viewers.retain_mut(|(stream, port)| match *port {
            Some(port) => is_rtcp || rtp.send_to(packet, (Ipv4Addr::LOCALHOST, port)).is_ok(),
            None => stream.write_all(&framed).is_ok(),
        });
    }
}

fn serve(mut stream: TcpStream, state: &Mutex<State>, own_port: u16) -> Result<()> {
    let (mut lines, mut port) = (BufReader::new(stream.try_clone()?).lines(), None);
    loop {
        let head: Vec<_> =
            lines.by_ref().map_while(Result::ok).take_while(|it| !it.is_empty()).collect();
        let mut words = head.first().context("closed")?.split(' ');
        let (method, uri) = words.next().zip(words.next()).context("not RTSP")?;
        let field = |name| head.iter().find_map(|it| it.strip_prefix(name)).unwrap_or_default();
        let md5 = |text: String| hex::encode(Md5::digest(text));
        let (a1, a2) =
            (md5(format!("admin:camera:{}", RtspServer::PASSWORD)), md5(format!("{method}:{uri}")));
        let mut state = lock(state);
        let Some(sdp) = &state.sdp else { return Ok(stream.shutdown(Shutdown::Both)?) };
        let (status, rest) = match method {
            _ if !field("Authorization: ").contains(&md5(format!("{a1}:n1:{a2}"))) => (
                "401 Unauthorized",
                "WWW-Authenticate: Digest realm=\"camera\", nonce=\"n1\"\r\n\r\n".into(),
            ),
            _ if !uri.contains("/live") => ("404 Not Found", "\r\n".into()),
            "DESCRIBE" => (
                "200 OK",
                format!(
                    "Content-Type: application/sdp\r\nContent-Length: {}\r\n\r\n{sdp}",
                    sdp.len()
                ),
            ),
            "SETUP" => {
                let asked = field("Transport: ");
                port = asked
                    .split_once("client_port=")
                    .and_then(|it| it.1.split('-').next()?.parse().ok());
                let own = port.map(|_| format!(";server_port={own_port}-{}", own_port + 1));
                let transport = format!("Transport: {asked}{}", own.unwrap_or_default());
                ("200 OK", format!("Session: 1\r\n{transport}\r\n\r\n"))
            }
            _ => ("200 OK", "Session: 1\r\n\r\n".into()),
        };
        write!(stream, "RTSP/1.0 {status}\r\nCSeq: {}\r\n{rest}", field("CSeq: "))?;
        if (method, status) == ("PLAY", "200 OK") {
            state.viewers.push((stream.try_clone()?, port));
        }
    }
}
