//! A light WebRTC receiver of one video stream: ICE checks, DTLS as server, SRTP and reports.

use std::{
    io::{ErrorKind, IoSliceMut},
    net::{SocketAddr, UdpSocket},
    os::fd::AsRawFd,
    sync::Arc,
    time::{Duration, Instant, SystemTime},
};

use anyhow::{Context, Result, bail, ensure};
use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg, setsockopt, sockopt};
use rtc::{
    crypto::{RTCCryptoProvider, SignatureScheme},
    dtls::{
        config::{ClientAuthType, ConfigBuilder},
        endpoint::{Endpoint, EndpointEvent},
        extension::extension_use_srtp::SrtpProtectionProfile,
    },
    peer_connection::certificate::{CertificateParams, RTCCertificate},
    shared::TransportProtocol,
    srtp::{
        config::{Config, LABEL_EXTRACTOR_DTLS_SRTP},
        context::Context as Srtp,
        protection_profile::ProtectionProfile,
    },
    stun::{
        attributes::{ATTR_ICE_CONTROLLING, ATTR_PRIORITY, ATTR_USE_CANDIDATE, ATTR_USERNAME},
        fingerprint::FINGERPRINT,
        integrity::MessageIntegrity,
        message::{BINDING_REQUEST, BINDING_SUCCESS, Message, Setter, TransactionId},
        xoraddr::XorMappedAddress,
    },
};
use sha2::{Digest, Sha256};
use sightline_shared::SLOTS;

use crate::wait::PATIENCE;

const PASSWORD: &str = "viewerviewerviewerviewer";
/// Between ICE checks, until the handshake is done and afterwards. Chromium's are as far apart.
const CHECK_PAUSES: [Duration; 2] = [Duration::from_millis(200), Duration::from_millis(2500)];
const REPORT_PAUSE: Duration = Duration::from_secs(1);

/// One packet that passed SRTP.
pub struct Received<'a> {
    /// Whether it ends a picture.
    pub marker: bool,
    /// Without the header.
    pub payload: &'a [u8],
    /// When the system put it in the viewer's socket.
    pub at: SystemTime,
}

/// A receiver on a port of its own. It works only while it is called.
pub struct Viewer {
    socket: UdpSocket,
    crypto: Arc<dyn RTCCryptoProvider>,
    dtls: Endpoint,
    fingerprint: String,
    /// The server's address, and the user name and password of our checks.
    server: Option<(SocketAddr, String, String)>,
    /// For sending and for receiving.
    keys: Option<[Srtp; 2]>,
    next_check: Instant,
    next_report: Instant,
    /// The SSRC and the sequence number of the latest packet.
    latest: Option<([u8; 4], [u8; 2])>,
}

impl Viewer {
    /// Binds a port on a loopback address, and makes a certificate.
    pub fn new(ip: &str) -> Result<Self> {
        let socket = UdpSocket::bind((ip, 0))?;
        socket.set_nonblocking(true)?;
        setsockopt(&socket, sockopt::ReceiveTimestampns, &true)?;
        setsockopt(&socket, sockopt::RcvBuf, &(1 << 20))?;
        let crypto = rtc::crypto::default_provider()?;
        let (scheme, params) = (SignatureScheme::EcdsaP256Sha256, CertificateParams::default());
        let certificate = RTCCertificate::generate(crypto.crypto(), scheme, params)?;
        let certificate = certificate.dtls_certificate;
        let hash = Sha256::digest(certificate.certificate.first().context("no certificate")?);
        let hash: Vec<_> = hash.iter().map(|byte| format!("{byte:02X}")).collect();
        let config = ConfigBuilder::default()
            .with_crypto_provider(Arc::clone(&crypto))
            .with_certificates(vec![certificate])
            .with_srtp_protection_profiles(vec![SrtpProtectionProfile::Srtp_Aead_Aes_128_Gcm])
            .with_client_auth(ClientAuthType::RequireAnyClientCert)
            .with_insecure_skip_verify(true)
            .build(false, None)?;
        let dtls =
            Endpoint::new(socket.local_addr()?, TransportProtocol::UDP, Some(Arc::new(config)));
        let (fingerprint, now) = (hash.join(":"), Instant::now());
        Ok(Self {
            socket,
            crypto,
            dtls,
            fingerprint,
            server: None,
            keys: None,
            next_check: now,
            next_report: now,
            latest: None,
        })
    }

    /// An offer with the console's 34 lines.
    pub fn offer(&self) -> String {
        let lines = (0..2 * (SLOTS + 1)).map(|mid| {
            let direction = if mid < 2 { "sendonly" } else { "recvonly" };
            (mid.to_string(), (mid % 2 == 1).then_some("96"), direction)
        });
        self.describe("actpass", &lines.collect::<Vec<_>>())
    }

    /// The answer to an offer of one video line.
    pub fn answer(&self, offer: &str) -> Result<String> {
        let format = attribute(offer, "rtpmap")?.split(' ').next();
        let text =
            self.describe("passive", &[(attribute(offer, "mid")?.into(), format, "recvonly")]);
        let (ip, port) = self.socket.local_addr().map(|it| (it.ip(), it.port()))?;
        Ok(format!("{text}a=candidate:1 1 udp 2130706431 {ip} {port} typ host\r\n"))
    }

    /// Each line has a name, H.264's payload type unless it is for audio, and a direction.
    fn describe(&self, role: &str, lines: &[(String, Option<&str>, &str)]) -> String {
        let mids: Vec<_> = lines.iter().map(|line| line.0.as_str()).collect();
        let mut text = format!(
            "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nt=0 0\r\na=group:BUNDLE {}\r\n",
            mids.join(" ")
        );
        for (mid, video, direction) in lines {
            let (kind, format) = video.map_or(("audio", "9"), |format| ("video", format));
            text += &format!(
                "m={kind} 9 UDP/TLS/RTP/SAVPF {format}\r\nc=IN IP4 0.0.0.0\r\na=mid:{mid}\r\n\
                 a=ice-ufrag:view\r\na=ice-pwd:{PASSWORD}\r\na=fingerprint:sha-256 {}\r\n\
                 a=setup:{role}\r\na={direction}\r\na=rtcp-mux\r\n",
                self.fingerprint
            );
            text += &match video {
                None => "a=rtpmap:9 G722/8000\r\n".into(),
                Some(_) => format!(
                    "a=rtpmap:{format} H264/90000\r\na=rtcp-fb:{format} nack\r\n\
                     a=rtcp-fb:{format} nack pli\r\n\
                     a=fmtp:{format} packetization-mode=1;profile-level-id=42e01f\r\n"
                ),
            };
        }
        text
    }

    /// Turns to the first candidate of a server's offer or answer.
    pub fn connect(&mut self, sdp: &str) -> Result<()> {
        let candidate: Vec<_> = attribute(sdp, "candidate")?.split(' ').collect();
        let [_, _, _, _, ip, port, ..] = candidate[..] else { bail!("no address in {sdp}") };
        let user = format!("{}:view", attribute(sdp, "ice-ufrag")?);
        let address = SocketAddr::new(ip.parse()?, port.parse()?);
        self.server = Some((address, user, attribute(sdp, "ice-pwd")?.into()));
        Ok(())
    }

    /// Blocks until it is through ICE and DTLS.
    pub fn shake_hands(&mut self) -> Result<()> {
        let start = Instant::now();
        while self.keys.is_none() {
            ensure!(start.elapsed() < PATIENCE, "a viewer did not connect");
            self.sweep(|_| ())?;
            std::thread::sleep(Duration::from_millis(1));
        }
        Ok(())
    }

    /// Reads all that has arrived, and sends what is due.
    pub fn sweep(&mut self, mut take: impl FnMut(Received<'_>)) -> Result<()> {
        let (server, now) = (self.server.as_ref().context("not connected")?.0, Instant::now());
        let mut buffer = [0; 2048];
        while let Some((length, at)) = self.receive(&mut buffer)? {
            match (&buffer[..length], &mut self.keys) {
                (datagram @ [20..=63, ..], _) => {
                    let events = self.dtls.read(now, server, None, datagram.into())?;
                    if events.iter().any(|it| matches!(it, EndpointEvent::HandshakeComplete)) {
                        self.keys = Some(self.derive_keys(server)?);
                    }
                }
                (request @ [0, 1, ..], _) => self.answer_check(request, server)?,
                ([_, 192..=223, ..], _) => {}
                (datagram @ [128..=191, ..], Some([_, theirs])) => {
                    let plain = theirs.decrypt_rtp(datagram)?;
                    self.latest = Some((plain[8..12].try_into()?, [plain[2], plain[3]]));
                    let extension = (plain[0] & 0x10 != 0).then(|| 4 + 4 * usize::from(plain[15]));
                    let payload = &plain[12 + extension.unwrap_or(0)..];
                    take(Received { marker: plain[1] >= 128, payload, at });
                }
                _ => {}
            }
        }
        if self.dtls.poll_timeout(&server).is_some() {
            self.dtls.handle_timeout(server, now)?;
        }
        while let Some(transmit) = self.dtls.poll_transmit() {
            self.socket.send_to(&transmit.message, server)?;
        }
        if self.next_check <= now {
            self.next_check = now + CHECK_PAUSES[usize::from(self.keys.is_some())];
            self.socket.send_to(&self.check()?, server)?;
        }
        if let (Some([ours, _]), Some((ssrc, sequence))) = (&mut self.keys, self.latest)
            && self.next_report <= now
        {
            self.next_report = now + REPORT_PAUSE;
            let report = [b"\x81\xc9\x00\x07view", &ssrc[..], &[0; 6], &sequence, &[0; 12]];
            self.socket.send_to(&ours.encrypt_rtcp(&report.concat())?, server)?;
        }
        Ok(())
    }

    /// An ICE check that nominates its path.
    fn check(&self) -> Result<Vec<u8>> {
        let (_, user, password) = self.server.clone().context("not connected")?;
        let mut check = Message::new();
        check.build(&[Box::new(BINDING_REQUEST), Box::new(TransactionId::new())])?;
        check.add(ATTR_USERNAME, user.as_bytes());
        check.add(ATTR_PRIORITY, &[0x6e, 0, 0, 1]);
        check.add(ATTR_ICE_CONTROLLING, &[0xff; 8]);
        check.add(ATTR_USE_CANDIDATE, &[]);
        MessageIntegrity::new_short_term_integrity_with_provider(password, self.crypto.crypto())
            .add_to(&mut check)?;
        FINGERPRINT.add_to(&mut check)?;
        Ok(check.raw)
    }

    /// A server that is not ICE-lite makes checks of its own.
    fn answer_check(&self, datagram: &[u8], server: SocketAddr) -> Result<()> {
        let (mut request, mut response) = (Message::new(), Message::new());
        request.unmarshal_binary(datagram)?;
        response.build(&[
            Box::new(request),
            Box::new(BINDING_SUCCESS),
            Box::new(XorMappedAddress { ip: server.ip(), port: server.port() }),
            Box::new(MessageIntegrity::new_raw_integrity_with_provider(
                PASSWORD,
                self.crypto.crypto(),
            )),
            Box::new(FINGERPRINT),
        ])?;
        self.socket.send_to(&response.raw, server)?;
        Ok(())
    }

    fn receive(&self, buffer: &mut [u8]) -> Result<Option<(usize, SystemTime)>> {
        let (mut parts, mut extras) = ([IoSliceMut::new(buffer)], [0; 64]);
        let socket = self.socket.as_raw_fd();
        let message = match recvmsg::<()>(socket, &mut parts, Some(&mut extras), MsgFlags::empty())
        {
            Err(error) if std::io::Error::from(error).kind() == ErrorKind::WouldBlock => {
                return Ok(None);
            }
            message => message?,
        };
        let Some(ControlMessageOwned::ScmTimestampns(at)) = message.cmsgs()?.next() else {
            bail!("a datagram came without its time");
        };
        Ok(Some((message.bytes, SystemTime::UNIX_EPOCH + Duration::from(at))))
    }

    fn derive_keys(&self, server: SocketAddr) -> Result<[Srtp; 2]> {
        let state = self.dtls.get_connection_state(server).context("DTLS has closed")?;
        let profile = ProtectionProfile::AeadAes128Gcm;
        let mut config = Config { profile, ..Config::default() };
        let length = config.keying_material_len();
        let material = state.export_keying_material(LABEL_EXTRACTOR_DTLS_SRTP, &[], length)?;
        config.set_session_keys_from_keying_material(material.as_ref(), false)?;
        let (keys, crypto) = (&config.keys, self.crypto.crypto());
        Ok([
            Srtp::new(
                &keys.local_master_key,
                &keys.local_master_salt,
                profile,
                None,
                None,
                crypto,
            )?,
            Srtp::new(
                &keys.remote_master_key,
                &keys.remote_master_salt,
                profile,
                None,
                None,
                crypto,
            )?,
        ])
    }
}

/// The value of the first attribute of this name.
fn attribute<'a>(sdp: &'a str, name: &str) -> Result<&'a str> {
    let value =
        sdp.lines().find_map(|it| it.strip_prefix("a=")?.strip_prefix(name)?.strip_prefix(':'));
    value.with_context(|| format!("no {name} in {sdp}"))
}
