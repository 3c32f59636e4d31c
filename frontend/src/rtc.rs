//! The one WebRTC connection, which carries every call. See [`SLOTS`] for its lines.

use js_sys::{Array, Map};
use leptos::{prelude::*, task::spawn_local};
use sightline_shared::{Command, SLOTS, model::Reading};
use wasm_bindgen::{JsCast, JsValue};
use wasm_bindgen_futures::JsFuture;
use web_sys::{
    MediaStream, MediaStreamTrack, RtcBundlePolicy, RtcConfiguration, RtcPeerConnection,
    RtcPeerConnectionState, RtcRtpReceiver, RtcRtpTransceiver, RtcRtpTransceiverDirection,
    RtcRtpTransceiverInit, RtcSdpType, RtcSessionDescriptionInit,
};

use crate::{browser, socket::Socket};

/// How long the connection may be down before it is offered anew, in milliseconds. Browsers take
/// 15 s or more to give up by themselves.
const PATIENCE: u64 = 8_000;

/// The least time between two offers on one socket, in milliseconds.
const MIN_OFFER_GAP: u64 = 2_000;

/// Whether video and sound can flow.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum MediaState {
    /// Not yet, or not at this moment.
    Connecting,
    /// Yes.
    Connected,
    /// The last attempt failed, and another is under way.
    Failed,
    /// This browser has no WebRTC, or has it turned off.
    Unsupported,
}

/// An audio line and a video line.
struct Lines {
    audio: RtcRtpTransceiver,
    video: RtcRtpTransceiver,
}

struct Connection {
    peer: RtcPeerConnection,
    own: Lines,
    slots: Vec<Lines>,
}

impl Connection {
    fn new() -> Result<Self, JsValue> {
        let configuration = RtcConfiguration::new();
        configuration.set_bundle_policy(RtcBundlePolicy::MaxBundle);
        let peer = RtcPeerConnection::new_with_configuration(&configuration)?;
        let (audio, video) = (codecs("audio", &["audio/g722", "audio/opus"]), video_codecs());
        let lines = |direction| {
            let init = RtcRtpTransceiverInit::new();
            init.set_direction(direction);
            let line = |kind, codecs: &[JsValue]| {
                let line = peer.add_transceiver_with_str_and_init(kind, &init);
                if browser::property(&line, "setCodecPreferences").is_function() {
                    line.set_codec_preferences(&codecs.iter().collect::<Array>());
                }
                line
            };
            Lines { audio: line("audio", &audio), video: line("video", &video) }
        };
        let own = lines(RtcRtpTransceiverDirection::Sendonly);
        let slots = (0..SLOTS).map(|_| lines(RtcRtpTransceiverDirection::Recvonly)).collect();
        Ok(Self { peer, own, slots })
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.peer.close();
    }
}

/// The browser's codecs of one kind that have one of these lower-case MIME types.
fn codecs(kind: &str, types: &[&str]) -> Vec<JsValue> {
    let all = RtcRtpReceiver::get_capabilities(kind).map(|it| browser::property(&it, "codecs"));
    let all = all.and_then(|all| all.dyn_into::<Array>().ok()).unwrap_or_default();
    let wanted = |codec: &JsValue| {
        types.contains(&browser::text_property(codec, "mimeType").to_ascii_lowercase().as_str())
    };
    all.iter().filter(wanted).collect()
}

/// H.264 with retransmission. Without H.264 the list is empty, which means no preference.
fn video_codecs() -> Vec<JsValue> {
    let mut chosen = codecs("video", &["video/h264"]);
    // Each variant is repeated on every line of the offer, and Baseline is all that is needed.
    let baseline = |codec: &JsValue| {
        let format = browser::text_property(codec, "sdpFmtpLine");
        format.contains("packetization-mode=1") && format.contains("profile-level-id=42")
    };
    if chosen.iter().any(baseline) {
        chosen.retain(baseline);
    }
    if !chosen.is_empty() {
        chosen.extend(codecs("video", &["video/rtx"]));
    }
    chosen
}

/// The connection to the gateway's media port.
#[derive(Clone, Copy)]
pub struct Rtc {
    /// Whether video and sound can flow.
    pub state: RwSignal<MediaState>,
    /// Whether the browser turned out to lack H.264.
    pub lacks_h264: RwSignal<bool>,
    connection: RwSignal<Option<Connection>, LocalStorage>,
    /// When the connection was last offered, or last seen to be up.
    last_good: StoredValue<u64>,
    socket: Socket,
}

impl Rtc {
    /// Offers go out on `socket`.
    pub fn new(socket: Socket) -> Self {
        Self {
            state: RwSignal::new(MediaState::Connecting),
            lacks_h264: RwSignal::new(false),
            connection: RwSignal::new_local(None),
            last_good: StoredValue::new(0),
            socket,
        }
    }

    /// Offers a new connection in place of the present one.
    pub fn offer(self) {
        let Ok(connection) = Connection::new() else {
            return self.state.set(MediaState::Unsupported);
        };
        let peer = connection.peer.clone();
        self.lacks_h264.set(video_codecs().is_empty());
        self.connection.set(Some(connection));
        self.last_good.set_value(browser::now());
        spawn_local(async move {
            // A failure leaves the connection down, which `tick` reports and retries.
            let Ok(offer) = JsFuture::from(peer.create_offer()).await else { return };
            if JsFuture::from(peer.set_local_description(offer.unchecked_ref())).await.is_ok() {
                let sdp = browser::text_property(&offer, "sdp");
                self.socket.send(&Command::MediaOffer { sdp });
            }
        });
    }

    /// Takes the gateway's answer.
    pub fn accept(self, sdp: &str) {
        if let Some(connection) = &*self.connection.read_untracked() {
            let answer = RtcSessionDescriptionInit::new(RtcSdpType::Answer);
            answer.set_sdp(sdp);
            let _ = connection.peer.set_remote_description(&answer);
        }
    }

    /// Ends the connection.
    pub fn close(self) {
        self.connection.set(None);
        self.state.set(MediaState::Connecting);
    }

    /// Follows the connection's state, and offers anew if it failed. Call it while the socket is up.
    pub fn tick(self, now: u64) {
        let peer_state = |it: &Option<Connection>| Some(it.as_ref()?.peer.connection_state());
        let Some(peer_state) = self.connection.with_untracked(peer_state) else { return };
        let down_for = now.saturating_sub(self.last_good.get_value());
        let before = self.state.get_untracked();
        let state = if peer_state == RtcPeerConnectionState::Connected {
            self.last_good.set_value(now);
            MediaState::Connected
        } else if down_for >= PATIENCE
            || (peer_state == RtcPeerConnectionState::Failed && down_for >= MIN_OFFER_GAP)
        {
            self.offer();
            MediaState::Failed
        } else if before == MediaState::Failed {
            before
        } else {
            MediaState::Connecting
        };
        if state != before {
            self.state.set(state);
        }
    }

    /// Sends the tracks of `stream`, or nothing. An effect that calls this follows reconnection.
    pub fn send(self, stream: Option<&MediaStream>) {
        let Some(Connection { own, .. }) = &*self.connection.read() else { return };
        let first = |tracks: Array| tracks.get(0).dyn_into::<MediaStreamTrack>().ok();
        let audio = stream.and_then(|stream| first(stream.get_audio_tracks()));
        let video = stream.and_then(|stream| first(stream.get_video_tracks()));
        let _ = own.audio.sender().replace_track(audio.as_ref());
        let _ = own.video.sender().replace_track(video.as_ref());
    }

    /// The browser's counters for the video of `slot`.
    pub async fn reading(self, slot: u8) -> Option<Reading> {
        let asked = self.connection.with_untracked(|connection| {
            Some(connection.as_ref()?.slots.get(usize::from(slot))?.video.receiver().get_stats())
        });
        let reports: Map = JsFuture::from(asked?).await.ok()?.unchecked_into();
        let mut reading = Reading { at: browser::now() as f64 / 1000.0, ..Reading::default() };
        reports.for_each(&mut |report, _| {
            let number = |name| browser::property(&report, name).as_f64().unwrap_or(0.0);
            reading.round_trip = reading.round_trip.max(number("currentRoundTripTime"));
            if browser::text_property(&report, "type") == "inbound-rtp" {
                reading.bytes = number("bytesReceived");
                reading.packets = number("packetsReceived");
                reading.lost = number("packetsLost");
                reading.frames = number("framesDecoded");
                reading.processing = number("totalProcessingDelay");
            }
        });
        Some(reading)
    }

    /// What arrives in `slot`. An effect that calls this follows reconnection.
    pub fn stream(self, slot: u8, with_video: bool) -> Option<MediaStream> {
        let connection = self.connection.read();
        let lines = connection.as_ref()?.slots.get(usize::from(slot))?;
        let stream = MediaStream::new().ok()?;
        stream.add_track(&lines.audio.receiver().track());
        if with_video {
            stream.add_track(&lines.video.receiver().track());
        }
        Some(stream)
    }
}
