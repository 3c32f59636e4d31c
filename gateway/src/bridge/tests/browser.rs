//! A stand-in for the browser: `rtc`'s own peer connection, with its full ICE agent.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use rtc::dtls::extension::extension_use_srtp::SrtpProtectionProfile;
use rtc::interceptor::{Interceptor, Packet, Registry, Slot, StreamInfo, TaggedPacket};
use rtc::media_stream::MediaStreamTrack;
use rtc::peer_connection::configuration::media_engine::MediaEngine;
use rtc::peer_connection::configuration::setting_engine::SettingEngineBuilder;
use rtc::peer_connection::event::RTCPeerConnectionEvent;
use rtc::peer_connection::message::RTCMessage;
use rtc::peer_connection::sdp::RTCSessionDescription;
use rtc::peer_connection::state::RTCPeerConnectionState;
use rtc::peer_connection::transport::{CandidateConfig, CandidateHostConfig, RTCIceCandidate};
use rtc::peer_connection::{RTCPeerConnection, RTCPeerConnectionBuilder};
use rtc::rtp_transceiver::rtp_sender::{
    RTCPFeedback, RTCRtpCodec, RTCRtpCodecParameters, RTCRtpCodingParameters,
    RTCRtpEncodingParameters, RtpCodecKind,
};
use rtc::rtp_transceiver::{RTCRtpSenderId, RTCRtpTransceiverDirection, RTCRtpTransceiverInit};
use rtc::sansio::Protocol;
use rtc::shared::marshal::{Marshal, Unmarshal};
use rtc::shared::{TaggedBytesMut, TransportContext, TransportProtocol};
use sightline_media::{Rtcp, RtpPacket, Ssrc};
use tokio::net::UdpSocket;

pub const G722: u8 = 9;
pub const H264: u8 = 108;
pub const MICROPHONE: Ssrc = Ssrc(11);
pub const CAMERA: Ssrc = Ssrc(12);
/// The slots in its offer.
const SLOTS: usize = 2;

pub struct Browser {
    connection: RTCPeerConnection,
    socket: UdpSocket,
    senders: Vec<RTCRtpSenderId>,
    tapped: Arc<Mutex<Vec<Rtcp>>>,
    pub offer: String,
    pub connected: bool,
    pub rtp: Vec<RtpPacket>,
    pub rtcp: Vec<Rtcp>,
}

fn codecs() -> [(RtpCodecKind, u8, Ssrc, RTCRtpCodec); 2] {
    let feedback =
        |parameter: &str| RTCPFeedback { typ: "nack".into(), parameter: parameter.into() };
    let audio =
        RTCRtpCodec { mime_type: "audio/G722".into(), clock_rate: 8000, ..Default::default() };
    let video = RTCRtpCodec {
        mime_type: "video/H264".into(),
        clock_rate: 90_000,
        channels: 0,
        sdp_fmtp_line: "packetization-mode=1;profile-level-id=42e01f".into(),
        rtcp_feedback: vec![feedback(""), feedback("pli")],
    };
    [(RtpCodecKind::Audio, G722, MICROPHONE, audio), (RtpCodecKind::Video, H264, CAMERA, video)]
}

impl Browser {
    pub async fn new() -> Self {
        Self::with_profiles(Vec::new()).await
    }

    /// It knows only these SRTP profiles, or else all.
    pub async fn with_profiles(profiles: Vec<SrtpProtectionProfile>) -> Self {
        let mut engine = MediaEngine::default();
        for (kind, payload_type, _, rtp_codec) in codecs() {
            engine.register_codec(RTCRtpCodecParameters { rtp_codec, payload_type }, kind).unwrap();
        }
        let tap = Tap::default();
        let tapped = Arc::clone(&tap.rtcp);
        let mut connection = RTCPeerConnectionBuilder::new()
            .with_media_engine(engine)
            .with_setting_engine(
                SettingEngineBuilder::new().with_srtp_protection_profiles(profiles).build(),
            )
            .with_interceptor_registry(Registry::new().with(Slot::from(14_000), tap))
            .build(Instant::now())
            .unwrap();
        let senders = codecs().map(|(kind, _, Ssrc(ssrc), codec)| {
            let rtp_coding_parameters =
                RTCRtpCodingParameters { ssrc: Some(ssrc), ..Default::default() };
            let encoding =
                RTCRtpEncodingParameters { rtp_coding_parameters, codec, ..Default::default() };
            let name = || ssrc.to_string();
            let track = MediaStreamTrack::new(name(), name(), name(), kind, vec![encoding]);
            connection.add_track(track).unwrap()
        });
        for kind in [RtpCodecKind::Audio, RtpCodecKind::Video].repeat(SLOTS) {
            let direction = RTCRtpTransceiverDirection::Recvonly;
            let init = RTCRtpTransceiverInit { direction, ..Default::default() };
            connection.add_transceiver_from_kind(kind, Some(init)).unwrap();
        }
        // As in the console, the offer goes out before there is a candidate.
        let offer = connection.create_offer(None).unwrap();
        connection.set_local_description(Instant::now(), offer.clone()).unwrap();
        let socket = UdpSocket::bind("127.0.0.1:0").await.unwrap();
        let base_config = CandidateConfig {
            network: "udp".into(),
            address: "127.0.0.1".into(),
            port: socket.local_addr().unwrap().port(),
            component: 1,
            ..Default::default()
        };
        let host = CandidateHostConfig { base_config, ..Default::default() }.new_candidate_host();
        let candidate = RTCIceCandidate::from(&host.unwrap()).to_json().unwrap();
        connection.add_local_candidate(candidate).unwrap();
        let (senders, offer) = (senders.into(), offer.sdp);
        Self {
            connection,
            socket,
            senders,
            tapped,
            offer,
            connected: false,
            rtp: vec![],
            rtcp: vec![],
        }
    }

    pub fn accept(&mut self, answer: &str) {
        let answer = RTCSessionDescription::answer(answer.into()).unwrap();
        self.connection.set_remote_description(Instant::now(), answer).unwrap();
    }

    pub fn send_rtp(&mut self, packet: &RtpPacket) {
        let sender = self.senders[usize::from(packet.ssrc == CAMERA)];
        let packet = rtc::rtp::Packet::unmarshal(&mut packet.to_bytes()).unwrap();
        self.connection.rtp_sender(sender).unwrap().write_rtp(Instant::now(), packet).unwrap();
    }

    pub fn send_rtcp(&mut self, part: Rtcp) {
        let parts = rtc::rtcp::packet::unmarshal(&mut Rtcp::compound(&[part])).unwrap();
        let mut sender = self.connection.rtp_sender(self.senders[1]).unwrap();
        sender.write_rtcp(Instant::now(), parts).unwrap();
    }

    /// Runs the connection until a condition holds.
    pub async fn until(&mut self, what: &str, mut done: impl FnMut(&mut Self) -> bool) {
        let deadline = Instant::now() + Duration::from_secs(20);
        while !done(self) {
            assert!(Instant::now() < deadline, "waited in vain for {what}");
            self.step().await;
        }
    }

    async fn step(&mut self) {
        while let Some(TaggedBytesMut { transport, message, .. }) = self.connection.poll_write() {
            self.socket.send_to(&message, transport.peer_addr).await.unwrap();
        }
        let mut buffer = [0; 2048];
        let arrival = self.socket.recv_from(&mut buffer);
        if let Ok(arrival) = tokio::time::timeout(Duration::from_millis(5), arrival).await {
            let (length, peer_addr) = arrival.unwrap();
            let transport = TransportContext {
                local_addr: self.socket.local_addr().unwrap(),
                peer_addr,
                ecn: None,
                transport_protocol: TransportProtocol::UDP,
            };
            let message = buffer[..length].into();
            let datagram = TaggedBytesMut { now: Instant::now(), transport, message };
            // A handshake that it refuses is an error here.
            let _ = self.connection.handle_read(datagram);
        }
        self.connection.handle_timeout(Instant::now()).unwrap();
        while let Some(event) = self.connection.poll_event() {
            if let RTCPeerConnectionEvent::OnConnectionStateChangeEvent(state) = event {
                self.connected = state == RTCPeerConnectionState::Connected;
            }
        }
        while let Some(tagged) = self.connection.poll_read() {
            if let RTCMessage::RtpPacket(_, packet) = tagged.message {
                self.rtp.push(RtpPacket::parse(packet.marshal().unwrap().freeze()).unwrap());
            }
        }
        self.rtcp.append(&mut self.tapped.lock().unwrap());
    }
}

/// Hands incoming RTCP to the test, which `rtc` otherwise keeps to itself.
#[derive(Default)]
struct Tap {
    rtcp: Arc<Mutex<Vec<Rtcp>>>,
    read: VecDeque<TaggedPacket>,
    written: VecDeque<TaggedPacket>,
}

impl Protocol<TaggedPacket, TaggedPacket, ()> for Tap {
    type Rout = TaggedPacket;
    type Wout = TaggedPacket;
    type Eout = ();
    type Error = rtc::shared::error::Error;
    type Time = Instant;

    fn handle_read(&mut self, tagged: TaggedPacket) -> Result<(), Self::Error> {
        if let Packet::Rtcp(parts) = &tagged.message.packet {
            let bytes = rtc::rtcp::packet::marshal(parts)?;
            self.rtcp.lock().unwrap().extend(Rtcp::parse(&bytes).unwrap());
        }
        self.read.push_back(tagged);
        Ok(())
    }

    fn poll_read(&mut self) -> Option<TaggedPacket> {
        self.read.pop_front()
    }

    fn handle_write(&mut self, tagged: TaggedPacket) -> Result<(), Self::Error> {
        self.written.push_back(tagged);
        Ok(())
    }

    fn poll_write(&mut self) -> Option<TaggedPacket> {
        self.written.pop_front()
    }
}

impl Interceptor for Tap {
    fn bind_local_stream(&mut self, _: &StreamInfo) {}
    fn unbind_local_stream(&mut self, _: &StreamInfo) {}
    fn bind_remote_stream(&mut self, _: &StreamInfo) {}
    fn unbind_remote_stream(&mut self, _: &StreamInfo) {}
}
