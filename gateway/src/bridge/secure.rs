//! DTLS-SRTP (RFC 5764), with us as the DTLS client.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use bytes::{Bytes, BytesMut};
use rtc::crypto::{RTCCryptoProvider, SignatureScheme};
use rtc::dtls::config::{ConfigBuilder, ExtendedMasterSecretType, HandshakeConfig};
use rtc::dtls::crypto::Certificate;
use rtc::dtls::endpoint::{Endpoint, EndpointEvent};
use rtc::dtls::extension::extension_use_srtp::SrtpProtectionProfile;
use rtc::peer_connection::certificate::{CertificateParams, RTCCertificate};
use rtc::shared::TransportProtocol;
use rtc::shared::error::Error;
use rtc::srtp::config::{Config, LABEL_EXTRACTOR_DTLS_SRTP};
use rtc::srtp::context::Context;
use rtc::srtp::option::{srtcp_replay_protection, srtp_replay_protection};
use rtc::srtp::protection_profile::ProtectionProfile;
use sha2::{Digest, Sha256};
use sightline_media::{Rtcp, RtpPacket, is_rtcp};

use super::BridgeError;

/// The DTLS endpoint files connections by address, but ICE may move ours, so it gets a fixed one.
const BROWSER: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::UNSPECIFIED), 1);
/// Before a flight of the handshake is first sent again.
const FLIGHT_INTERVAL: Duration = Duration::from_millis(500);
/// What we add to that, by the number of repeats so far (RFC 6347 4.2.4.1). The library has no
/// back-off, and gives up after seven repeats: it would bear an outage of only 4 s.
const BACK_OFF: [u64; 4] = [0, 500, 1500, 4500];
/// How many packets late one may be, as a retransmission is.
const REPLAY_WINDOW: usize = 1024;
/// SSRCs that a browser may use. SRTP keeps state for each.
const MAX_SOURCES: usize = 128;

/// Our certificate, made anew at each start.
pub struct Identity {
    /// Its SHA-256 hash, as SDP spells it.
    pub fingerprint: String,
    certificate: Certificate,
    /// Whether a browser has turned out to lack AES-GCM. Until one has, nothing else is offered:
    /// given the choice, Chromium takes HMAC-SHA1, which is slower.
    sha1_needed: Arc<AtomicBool>,
    crypto: Arc<dyn RTCCryptoProvider>,
}

/// One connection's encryption.
pub struct Secure {
    dtls: Endpoint,
    /// Until the handshake starts.
    config: Option<Arc<HandshakeConfig>>,
    crypto: Arc<dyn RTCCryptoProvider>,
    sha1_needed: Arc<AtomicBool>,
    keys: Option<Keys>,
    sources: Vec<[u8; 4]>,
    /// Of the present flight.
    repeats: usize,
}

struct Keys {
    ours: Context,
    theirs: Context,
}

/// What a datagram held.
pub enum Opened {
    Rtp(RtpPacket),
    Rtcp(Vec<Rtcp>),
    /// A step of the handshake, or something else of DTLS.
    Dtls,
    /// Forged, repeated or malformed media.
    Unusable,
    /// The browser's goodbye.
    Closed,
}

fn failed(error: impl ToString) -> BridgeError {
    BridgeError::Crypto(error.to_string())
}

impl Identity {
    pub fn new() -> Result<Self, BridgeError> {
        let crypto = rtc::crypto::default_provider().map_err(failed)?;
        let (scheme, params) = (SignatureScheme::EcdsaP256Sha256, CertificateParams::default());
        let certificate = RTCCertificate::generate(crypto.crypto(), scheme, params);
        let certificate = certificate.map_err(failed)?.dtls_certificate;
        let der = certificate.certificate.first().ok_or_else(|| failed("no certificate"))?;
        let bytes: Vec<_> = Sha256::digest(der).iter().map(|byte| format!("{byte:02X}")).collect();
        Ok(Self { fingerprint: bytes.join(":"), certificate, sha1_needed: Arc::default(), crypto })
    }

    pub fn crypto(&self) -> Arc<dyn RTCCryptoProvider> {
        Arc::clone(&self.crypto)
    }

    /// Encryption with whoever holds a certificate with one of these SHA-256 hashes.
    pub fn expect_peer(&self, fingerprints: Vec<Vec<u8>>) -> Result<Secure, BridgeError> {
        let mut profiles = vec![SrtpProtectionProfile::Srtp_Aead_Aes_128_Gcm];
        if self.sha1_needed.load(Relaxed) {
            profiles.push(SrtpProtectionProfile::Srtp_Aes128_Cm_Hmac_Sha1_80);
        }
        let config = ConfigBuilder::default()
            .with_crypto_provider(self.crypto())
            .with_certificates(vec![self.certificate.clone()])
            .with_srtp_protection_profiles(profiles)
            .with_extended_master_secret(ExtendedMasterSecretType::Require)
            .with_flight_interval(FLIGHT_INTERVAL)
            // Nothing checks the name, but the library logs a warning without one.
            .with_server_name("browser".into())
            // A browser signs its own certificate. The offer vouches for it, not an authority.
            .with_insecure_skip_verify(true)
            .with_verify_peer_certificate(Some(Arc::new(move |chain, _| {
                let shown = chain.first().map(|der| Sha256::digest(der).to_vec());
                let promised = shown.is_some_and(|hash| fingerprints.contains(&hash));
                promised.then_some(()).ok_or(Error::ErrNoMatchingCertificateFingerprint)
            })))
            .build(true, None)
            .map_err(failed)?;
        Ok(Secure {
            dtls: Endpoint::new(BROWSER, TransportProtocol::UDP, None),
            config: Some(Arc::new(config)),
            crypto: self.crypto(),
            sha1_needed: Arc::clone(&self.sha1_needed),
            keys: None,
            sources: Vec::new(),
            repeats: 0,
        })
    }
}

impl Secure {
    /// Starts the handshake, unless it has started.
    pub fn start(&mut self, now: Instant) -> Result<(), Error> {
        self.config.take().map_or(Ok(()), |config| self.dtls.connect(now, BROWSER, config, None))
    }

    /// Whether media can be sent and received.
    pub fn is_ready(&self) -> bool {
        self.keys.is_some()
    }

    /// Takes a datagram from the browser (RFC 7983 7). An error is one of DTLS.
    pub fn open(&mut self, now: Instant, datagram: BytesMut) -> Result<Opened, Error> {
        if !matches!(datagram.first(), Some(20..=63)) {
            return Ok(self.decrypt(&datagram).unwrap_or(Opened::Unusable));
        }
        let due = self.dtls.poll_timeout(&BROWSER);
        let events = self.dtls.read(now, BROWSER, None, datagram).inspect_err(|error| {
            // A server without our profile leaves the extension out, or sends an alert.
            if matches!(error, Error::ErrRequestedButNoSrtpExtension | Error::ErrAlertFatalOrClose)
            {
                self.sha1_needed.fetch_or(self.keys.is_none(), Relaxed);
            }
        })?;
        if self.dtls.poll_timeout(&BROWSER) != due {
            self.repeats = 0;
        }
        for event in events {
            match event {
                EndpointEvent::HandshakeComplete => self.keys = Some(self.derive_keys()?),
                EndpointEvent::PeerClosed => return Ok(Opened::Closed),
                _ => {}
            }
        }
        Ok(Opened::Dtls)
    }

    fn decrypt(&mut self, datagram: &[u8]) -> Option<Opened> {
        let (theirs, rtcp) = (&mut self.keys.as_mut()?.theirs, is_rtcp(datagram));
        let source = *datagram.get(if rtcp { 4 } else { 8 }..)?.first_chunk()?;
        let known = self.sources.contains(&source);
        if !known && self.sources.len() >= MAX_SOURCES {
            return None;
        }
        let plain = if rtcp { theirs.decrypt_rtcp(datagram) } else { theirs.decrypt_rtp(datagram) };
        let plain = Bytes::from(plain.ok()?);
        self.sources.extend((!known).then_some(source));
        if rtcp {
            Rtcp::parse(&plain).ok().map(Opened::Rtcp)
        } else {
            RtpPacket::parse(plain).ok().map(Opened::Rtp)
        }
    }

    /// RFC 5764 4.2.
    fn derive_keys(&self) -> Result<Keys, Error> {
        let state = self.dtls.get_connection_state(BROWSER).ok_or(Error::ErrConnClosed)?;
        let profile = match state.srtp_protection_profile() {
            SrtpProtectionProfile::Srtp_Aead_Aes_128_Gcm => ProtectionProfile::AeadAes128Gcm,
            SrtpProtectionProfile::Srtp_Aes128_Cm_Hmac_Sha1_80 => {
                ProtectionProfile::Aes128CmHmacSha1_80
            }
            _ => return Err(Error::ErrNoSuchSrtpProfile),
        };
        let mut config = Config { profile, ..Config::default() };
        let length = config.keying_material_len();
        let material = state.export_keying_material(LABEL_EXTRACTOR_DTLS_SRTP, &[], length)?;
        config.set_session_keys_from_keying_material(material.as_ref(), true)?;
        let (keys, crypto) = (&config.keys, self.crypto.crypto());
        let (key, salt) = (&keys.local_master_key, &keys.local_master_salt);
        let ours = Context::new(key, salt, profile, None, None, crypto)?;
        let (key, salt) = (&keys.remote_master_key, &keys.remote_master_salt);
        let (rtp, rtcp) =
            (srtp_replay_protection(REPLAY_WINDOW), srtcp_replay_protection(REPLAY_WINDOW));
        Ok(Keys { ours, theirs: Context::new(key, salt, profile, Some(rtp), Some(rtcp), crypto)? })
    }

    pub fn seal_rtp(&mut self, packet: &[u8]) -> Option<BytesMut> {
        self.keys.as_mut()?.ours.encrypt_rtp(packet).ok()
    }

    pub fn seal_rtcp(&mut self, parts: &[Rtcp]) -> Option<BytesMut> {
        self.keys.as_mut()?.ours.encrypt_rtcp(&Rtcp::compound(parts)).ok()
    }

    /// The next datagram of DTLS itself.
    pub fn poll_transmit(&mut self) -> Option<BytesMut> {
        self.dtls.poll_transmit().map(|transmit| transmit.message)
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        let longer = Duration::from_millis(BACK_OFF[self.repeats.min(BACK_OFF.len() - 1)]);
        Some(self.dtls.poll_timeout(&BROWSER)? + longer)
    }

    /// Repeats a flight that got no reply. An error means that the handshake has given up.
    pub fn handle_timeout(&mut self, now: Instant) -> Result<(), Error> {
        if self.poll_timeout().is_none_or(|due| now < due) {
            return Ok(());
        }
        self.repeats += 1;
        self.dtls.handle_timeout(BROWSER, now)
    }

    /// Says goodbye, through [`Self::poll_transmit`].
    pub fn close(&mut self, now: Instant) {
        self.dtls.stop(now, BROWSER);
    }
}
