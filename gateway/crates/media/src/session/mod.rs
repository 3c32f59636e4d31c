//! A client's media for one call: frames to datagrams, and datagrams to frames.

mod receptions;
mod sealing;

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use bytes::Bytes;

use self::receptions::Receptions;
use self::sealing::Sealing;
use crate::congestion::{asked_limit, lower};
use crate::link::{Inbound, Line, Link, REPORT_INTERVAL, count};
use crate::speech::SpeechSender;
use crate::video::History;
use crate::{
    Congestion, Drops, Frame, LegMedia, Port, ReceptionId, Repair, Rtcp, RtpPacket, SessionCommand,
    SessionEvent, Sources, Ssrc, Transmit, VideoHealth, VideoSender,
};

/// After a `Configure`, reports and keep-alives start this far apart, and the pause doubles up to
/// a second: the first may reach the server before the answer that tells it whom to listen to.
const FIRST_PAUSE: Duration = Duration::from_millis(40);

/// Sends one transmission and takes in any number.
///
/// After every input, drain [`Self::poll_transmit`], [`Self::poll_frame`] and
/// [`Self::poll_event`], look at [`Self::take_keyframe_request`], and set a timer by
/// [`Self::poll_timeout`].
pub struct Session {
    link: Link,
    sealing: Option<Box<Sealing>>,
    origin: Instant,
    /// When the next report is due, and the pause after it.
    next_report: Option<(Instant, Duration)>,
    /// Kept between transmissions, so that the numbering carries on under the same SSRCs.
    senders: Option<Senders>,
    sending: bool,
    /// If arrivals are reported: from when RTP counts as coming after a pause.
    pause_ends: Option<Instant>,
    /// Whether pictures are held back because the peer could not decode them.
    awaits_keyframe: bool,
    keyframe_requested: bool,
    /// What the way to the peer takes of our video, and what the peer has asked for.
    uplink: Congestion,
    asked: Option<u32>,
    /// By [`Line`]: whether RTP went out since the last report.
    active: [bool; 2],
    receptions: Receptions,
    outbox: VecDeque<Transmit>,
    events: VecDeque<SessionEvent>,
    drops: Drops,
}

struct Senders {
    sources: Sources,
    speech: SpeechSender,
    video: VideoSender,
}

impl Session {
    /// `ssrc` is the client's own in RTCP and keep-alives, and should be random.
    pub fn new(now: Instant, ssrc: Ssrc) -> Self {
        Self {
            link: Link::new(ssrc),
            sealing: None,
            origin: now,
            next_report: None,
            senders: None,
            sending: false,
            pause_ends: None,
            awaits_keyframe: true,
            keyframe_requested: false,
            uplink: Congestion::default(),
            asked: None,
            active: [false; 2],
            receptions: Receptions::default(),
            outbox: VecDeque::new(),
            events: VecDeque::new(),
            drops: Drops::default(),
        }
    }

    /// Carries out an order.
    pub fn handle_command(&mut self, now: Instant, command: SessionCommand) {
        match command {
            SessionCommand::Configure(media) => self.configure(now, media),
            SessionCommand::Protect(hop) => self.link.hop = Some(hop),
            SessionCommand::Keys(keys) => match &mut self.sealing {
                Some(sealing) => sealing.renew(*keys),
                None => {
                    self.sealing = Some(Box::new(Sealing::new(*keys)));
                    self.keyframe_requested |= self.sending;
                }
            },
            SessionCommand::StartSending(sources) => self.start_sending(sources),
            SessionCommand::StopSending => (self.sending, self.keyframe_requested) = (false, false),
            SessionCommand::StartReceiving { id, audio, video } => {
                self.receptions.start(now, id, [audio, video], &self.link.media, &mut self.drops);
            }
            SessionCommand::StopReceiving(id) => _ = self.receptions.all.remove(&id),
            SessionCommand::ReportArrivals => self.pause_ends = Some(now),
            SessionCommand::SendKeyframe => self.keyframe_requested |= self.sending,
        }
        self.handle_timeout(now);
    }

    fn configure(&mut self, now: Instant, media: LegMedia) {
        self.keyframe_requested |= self.sending && media.video != self.link.media.video;
        self.receptions.all.values_mut().for_each(|reception| reception.configure(&media));
        self.link.configure(media);
        (self.next_report, self.active) = (Some((now, FIRST_PAUSE)), [false; 2]);
    }

    fn start_sending(&mut self, mut sources: Sources) {
        // Both streams have one key, so each needs its own SSRC (TS 33.180 7.5.1).
        sources.audio.0 ^= u32::from(self.link.hop.is_some() && sources.audio == sources.video);
        let same = self.senders.as_ref().is_some_and(|senders| senders.sources == sources);
        if !same {
            self.sealing.iter_mut().for_each(|it| it.history = History::default());
            let video = VideoSender::new(sources.video, 0, false);
            self.senders =
                Some(Senders { sources, speech: SpeechSender::new(sources.audio), video });
        }
        if !(same && self.sending) {
            (self.sending, self.awaits_keyframe, self.keyframe_requested) = (true, true, true);
            (self.uplink, self.asked) = (Congestion::default(), None);
        }
    }

    /// Whether frames given to [`Self::send_frame`] are wanted.
    pub fn is_sending(&self) -> bool {
        self.sending
    }

    /// Sends a frame if we are sending. Pictures start at a keyframe.
    pub fn send_frame(&mut self, now: Instant, frame: &Frame) {
        let Some(senders) = self.senders.as_mut().filter(|_| self.sending) else { return };
        if self.link.hop.is_some() != self.sealing.is_some() {
            return;
        }
        let (line, packets) = match frame {
            Frame::Speech(speech) => {
                let audio = self.link.media.audio.as_ref().filter(|audio| audio.send);
                let packet = audio.and_then(|audio| senders.speech.send(now, speech, audio.format));
                (Line::Audio, Vec::from_iter(packet))
            }
            Frame::Picture(picture) => {
                let Some(payload_type) = self.link.payload_type(Line::Video) else {
                    self.awaits_keyframe = true;
                    return;
                };
                self.keyframe_requested &= !picture.keyframe;
                self.awaits_keyframe &= !picture.keyframe;
                if self.awaits_keyframe {
                    return;
                }
                senders.video.set_format(payload_type, self.link.single_nal());
                senders.video.set_orientation_id(self.link.orientation_id(Line::Video));
                (Line::Video, senders.video.send(now, picture))
            }
        };
        self.active[line as usize] |= !packets.is_empty();
        self.outbox.extend(packets.iter().filter_map(|packet| match &mut self.sealing {
            Some(sealing) => self.link.rtp(line, &sealing.seal(&self.link, line, packet)?),
            None => self.link.rtp(line, packet),
        }));
    }

    /// Takes a datagram that arrived on one of our ports.
    pub fn handle_datagram(&mut self, now: Instant, port: Port, from: SocketAddr, datagram: Bytes) {
        match self.link.receive(now, (port, from), datagram, &mut self.drops) {
            Some((line, Inbound::Rtp(packet))) => {
                let Some(packet) = self.open(line, packet) else { return };
                if let Some(pause_ends) = &mut self.pause_ends
                    && std::mem::replace(pause_ends, now + REPORT_INTERVAL) <= now
                {
                    self.events.push_back(SessionEvent::Arriving);
                }
                self.receptions.deliver(now, line, packet, &mut self.drops);
                self.follow_up(now);
            }
            Some((line, Inbound::Rtcp(parts))) => {
                parts.into_iter().for_each(|part| self.handle_rtcp(now, line, part));
            }
            None => {}
        }
    }

    fn open(&mut self, line: Line, packet: RtpPacket) -> Option<RtpPacket> {
        if self.link.hop.is_none() {
            return Some(packet);
        }
        let opened = self.sealing.as_mut().and_then(|it| it.open(&self.link, line, &packet));
        opened.or_else(|| count(&mut self.drops.malformed))
    }

    fn handle_rtcp(&mut self, now: Instant, line: Line, part: Rtcp) {
        let video = self.senders.as_ref().map(|senders| senders.sources.video);
        match part {
            Rtcp::Report { ssrc, sent, blocks } => {
                for (reception, sent) in self.receptions.all.values_mut().zip(sent.iter().cycle()) {
                    reception.arrivals(line).note_report(now, ssrc, sent);
                }
                let about_us = blocks.iter().filter(|block| Some(block.ssrc) == video);
                about_us.for_each(|block| self.uplink.note_report(block));
            }
            Rtcp::Tmmbr { sender, media, bit_rate } if Some(media) == video => {
                self.asked = asked_limit(bit_rate);
                self.outbox.extend(self.link.feedback(Rtcp::Tmmbn {
                    media,
                    owner: sender,
                    bit_rate,
                }));
            }
            Rtcp::Nack { media, lost, .. } if self.sending => {
                let Some(Senders { video, .. }) = &self.senders else { return };
                let history = self.sealing.as_ref().map_or(&video.history, |it| &it.history);
                let found = lost
                    .into_iter()
                    .filter(|_| video.ssrc() == media)
                    .filter_map(|n| history.find(n));
                self.outbox.extend(found.filter_map(|packet| self.link.resend(packet)));
            }
            Rtcp::Pli { .. } | Rtcp::Fir { .. } => self.keyframe_requested |= self.sending,
            _ => {}
        }
    }

    /// Asks for a keyframe on behalf of a reception's viewer.
    pub fn request_keyframe(&mut self, now: Instant, id: ReceptionId) {
        self.receptions.all.entry(id).and_modify(|it| it.video.request_keyframe(now));
        self.follow_up(now);
    }

    /// Says how many bits a second a reception's viewers can take. The peer is told with each report.
    pub fn limit_reception(&mut self, id: ReceptionId, limit: Option<u32>) {
        self.receptions.all.entry(id).and_modify(|it| it.limit = limit);
    }

    /// How many bits a second our camera should keep to.
    pub fn rate_limit(&self) -> Option<u32> {
        lower(self.uplink.limit(), self.asked)
    }

    /// Says whether a reception's speech is worth decoding. At first it is.
    pub fn set_listening(&mut self, id: ReceptionId, listening: bool) {
        self.receptions.all.entry(id).and_modify(|it| it.speech.listening = listening);
    }

    /// Passes on what the receptions want from the peer and from our encoder.
    fn follow_up(&mut self, now: Instant) {
        for reception in self.receptions.all.values_mut() {
            self.drops.unusable +=
                reception.video.take_dropped() + std::mem::take(&mut reception.speech.dropped);
            if let (Some(mode), Some(senders)) =
                (reception.speech.mode_request.take(), &mut self.senders)
            {
                senders.speech.requested_mode = mode;
            }
            while let Some(repair) = reception.video.poll_repair(now) {
                let by_sip = matches!(repair, Repair::Keyframe { .. });
                match self.link.repair(repair) {
                    Some(request) => self.outbox.push_back(request),
                    None => self.events.extend(by_sip.then_some(SessionEvent::KeyframeWanted)),
                }
            }
        }
    }

    /// Does what has fallen due. Calling it early is harmless.
    pub fn handle_timeout(&mut self, now: Instant) {
        for reception in self.receptions.all.values_mut() {
            reception.speech.handle_timeout(now);
            reception.video.handle_timeout(now);
        }
        self.follow_up(now);
        let Some((_, pause)) = self.next_report.filter(|&(due, _)| due <= now) else { return };
        self.next_report = Some((now + pause, REPORT_INTERVAL.min(pause * 2)));
        self.receptions.expire(now, &mut self.drops);
        self.events.extend(self.link.tick(now).then_some(SessionEvent::Silent));
        if let Some(senders) = self.senders.as_ref().filter(|_| self.sending) {
            self.uplink.tick(now, senders.video.outgoing.octets);
        }
        self.outbox.extend(self.receptions.all.values_mut().filter_map(|it| {
            self.link.ask_limit(it.video.ssrc()?, it.limit_requests.next(it.limit)?)
        }));
        let clock = now.saturating_duration_since(self.origin);
        for line in Line::BOTH {
            let active = std::mem::take(&mut self.active[line as usize]);
            if !active {
                self.outbox.extend(self.link.keep_alive(line));
            }
            let sent = self.senders.as_ref().filter(|_| active).and_then(|senders| match line {
                Line::Audio => senders.speech.outgoing.report(now, clock),
                Line::Video => senders.video.report(now, clock),
            });
            let blocks =
                self.receptions.all.values_mut().filter_map(|it| it.arrivals(line).report(now));
            self.outbox.extend(self.link.report(line, sent, blocks.collect()));
        }
    }

    /// When to call [`Self::handle_timeout`]; `None` before the first `Configure`.
    pub fn poll_timeout(&self) -> Option<Instant> {
        let waits = self.receptions.all.values().filter_map(|reception| reception.poll_timeout());
        waits.chain(self.next_report.map(|(due, _)| due)).min()
    }

    /// The next datagram.
    pub fn poll_transmit(&mut self) -> Option<Transmit> {
        self.outbox.pop_front()
    }

    /// The next received frame.
    pub fn poll_frame(&mut self) -> Option<(ReceptionId, Frame)> {
        self.receptions.all.iter_mut().find_map(|(&id, it)| Some((id, it.poll_frame()?)))
    }

    /// How a reception's video is doing.
    pub fn health(&self, now: Instant, id: ReceptionId) -> Option<VideoHealth> {
        Some(self.receptions.all.get(&id)?.video.health(now))
    }

    /// The next event.
    pub fn poll_event(&mut self) -> Option<SessionEvent> {
        self.events.pop_front()
    }

    /// Whether our camera should make a keyframe, since the last call.
    pub fn take_keyframe_request(&mut self) -> bool {
        std::mem::take(&mut self.keyframe_requested)
    }

    /// What was dropped since the last call.
    pub fn take_drops(&mut self) -> Drops {
        std::mem::take(&mut self.drops)
    }
}
