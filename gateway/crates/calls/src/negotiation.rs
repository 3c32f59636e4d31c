//! Offer and answer on one call leg (RFC 3264; TS 24.281 6.2.1, 6.2.2, 6.3.3.1.1, 6.3.3.2.1).

use std::net::{IpAddr, SocketAddr};

use bytes::Bytes;
use sightline_media::{Feedback, LegMedia, SpeechFormat, Stream, VideoFormat};
use sightline_wire::{
    Mikey,
    sdp::{ControlMedia, ControlParams, Media, RtpMedia, Sdp},
};

use crate::{Ports, formats::Formats, random::Random};

/// Our side of a leg's media.
#[derive(Debug, Clone)]
pub(crate) struct Negotiation {
    ip: IpAddr,
    ports: Ports,
    /// Whether our descriptions are of SRTP, and the key that they carry.
    pub secure: bool,
    pub key: Option<Mikey>,
    /// What the call's other legs use. The relay can convert nothing that is encrypted.
    pub formats: Option<Formats>,
    /// Our latest description. It has no line before the first offer or answer.
    local: Sdp,
}

impl Negotiation {
    /// `ip` is our address as the peer knows it.
    pub fn new(ip: IpAddr, ports: Ports, random: &mut Random) -> Self {
        let local = Sdp { id: random.number().into(), version: 0, key: None, media: Vec::new() };
        Self { ip, ports, secure: false, key: None, formats: None, local }
    }

    /// The first offer.
    pub fn offer(&mut self, video: bool, control: Option<ControlParams>) -> &Sdp {
        let Formats { speech, pictures } = self.formats.clone().unwrap_or_else(Formats::ours);
        let lines = [
            Some(Media::Audio(self.line(self.ports.audio, speech))),
            video.then(|| Media::Video(self.line(self.ports.video, pictures))),
            control.map(|params| self.control_line(params)),
        ];
        self.describe(lines.into_iter().flatten().collect())
    }

    /// A later offer: the media in use, with these control parameters if the call has any.
    pub fn offer_again(&mut self, control: ControlParams) -> &Sdp {
        let renewed = |line: &Media| match line {
            Media::Control(_) => self.control_line(control),
            other => other.clone(),
        };
        self.describe(self.local.media.iter().map(renewed).collect())
    }

    /// Our latest description, with the protection as it is now.
    pub fn restate(&mut self) -> &Sdp {
        self.describe(self.local.media.clone())
    }

    /// The answer to `offer`, line by line. Without `control`, that line is refused.
    pub fn answer(&mut self, offer: &Sdp, control: Option<ControlParams>) -> &Sdp {
        let Formats { speech, pictures } = Formats::answering(offer, self.formats.as_ref());
        let reply = |line: &Media| match (line, control) {
            (Media::Audio(audio), _) if !speech.is_empty() => {
                Media::Audio(self.mirror(audio, self.ports.audio, speech.clone()))
            }
            (Media::Video(video), _) if !pictures.is_empty() => {
                Media::Video(self.mirror(video, self.ports.video, pictures.clone()))
            }
            (Media::Control(_), Some(params)) => self.control_line(params),
            (other, _) => other.refused(),
        };
        self.describe(offer.media.iter().map(reply).collect())
    }

    /// What our latest description and the peer's have in common.
    pub fn settle(&self, remote: &Sdp) -> LegMedia {
        let audio = self.local.audio().zip(remote.audio()).and_then(|(ours, theirs)| {
            let (own, peer) = common(ours, theirs, |a, b| a.octet_aligned == b.octet_aligned)?;
            let highest_mode = peer.modes.last().copied().unwrap_or(8);
            let format = SpeechFormat { octet_aligned: peer.octet_aligned, highest_mode };
            Some(stream(ours, theirs, (own.payload_type, peer.payload_type), format))
        });
        let video = self.local.video().zip(remote.video()).and_then(|(ours, theirs)| {
            let (own, peer) = common(ours, theirs, |a, b| a.single_nal == b.single_nal)?;
            let format = VideoFormat {
                single_nal: own.single_nal || peer.single_nal,
                parameter_sets: peer.parameter_sets.iter().cloned().map(Bytes::from).collect(),
                feedback: Feedback {
                    nack: own.nack && peer.nack,
                    pli: own.pli && peer.pli,
                    fir: own.fir && peer.fir,
                    tmmbr: own.tmmbr && peer.tmmbr,
                },
                orientation_id: own.orientation_id.and(peer.orientation_id),
            };
            Some(stream(ours, theirs, (own.payload_type, peer.payload_type), format))
        });
        LegMedia { audio, video }
    }

    /// The peer's control line, if both sides have one.
    pub fn control<'a>(&self, remote: &'a Sdp) -> Option<&'a ControlMedia> {
        self.local.control().and(remote.control())
    }

    /// The version rises only when the description changes (RFC 3264 8).
    fn describe(&mut self, media: Vec<Media>) -> &Sdp {
        let mut next = Sdp { media, key: self.key.clone(), ..self.local };
        next.set_secure(self.secure);
        next.version += u64::from(next != self.local);
        self.local = next;
        &self.local
    }

    fn line<C>(&self, port: u16, codecs: Vec<C>) -> RtpMedia<C> {
        let address = SocketAddr::new(self.ip, port);
        RtpMedia {
            address,
            rtcp_port: None,
            avpf: false,
            secure: false,
            sends: true,
            receives: true,
            codecs,
        }
    }

    fn mirror<C>(&self, offered: &RtpMedia<C>, port: u16, codecs: Vec<C>) -> RtpMedia<C> {
        let line = self.line(port, codecs);
        RtpMedia { avpf: offered.avpf, sends: offered.receives, receives: offered.sends, ..line }
    }

    fn control_line(&self, params: ControlParams) -> Media {
        Media::Control(ControlMedia {
            address: SocketAddr::new(self.ip, self.ports.control),
            params,
        })
    }
}

/// Our format and the peer's that match best. An answer with other parameters than we offered
/// still counts, since we can read them all.
fn common<'a, C>(
    ours: &'a RtpMedia<C>,
    theirs: &'a RtpMedia<C>,
    same: impl Fn(&C, &C) -> bool,
) -> Option<(&'a C, &'a C)> {
    let matched = theirs
        .codecs
        .iter()
        .find_map(|peer| Some((ours.codecs.iter().find(|own| same(own, peer))?, peer)));
    matched.or(ours.codecs.first().zip(theirs.codecs.first()))
}

fn stream<C, F>(
    ours: &RtpMedia<C>,
    theirs: &RtpMedia<C>,
    (own, peer): (u8, u8),
    format: F,
) -> Stream<F> {
    Stream {
        rtp: theirs.address,
        rtcp: theirs.rtcp(),
        send_payload_type: peer,
        receive_payload_type: own,
        send: ours.sends && theirs.receives,
        receive: ours.receives && theirs.sends,
        format,
    }
}
