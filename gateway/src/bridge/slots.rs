//! What a browser receives: for each slot, a feed as two RTP streams that outlive it.

use std::collections::VecDeque;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use sightline_media::{Frame, G722Sender, LiveClock, Rtcp, RtpPacket, Sources, Ssrc, VideoSender};

use super::Programme;
use super::answer::Answer;
use super::offer::{Lines, is_single_nal};
use crate::media::{Feed, Viewer};

/// What a byte takes of the pace: 64 Mbit/s to each browser.
const BYTE_TIME: Duration = Duration::from_nanos(125);
/// How far sending may run ahead of the pace: 64 kB, which fits a browser's socket buffer.
const BURST: Duration = Duration::from_millis(8);
/// How long a source has to meet a keyframe request, before the cached GOP is sent in its place.
const KEYFRAME_PATIENCE: Duration = Duration::from_secs(1);
/// Retransmissions to one browser between two reports.
const RESENDS: usize = 1024;

/// All slots of a browser. They take turns, a packet each.
pub struct Slots {
    slots: Vec<Slot>,
    turn: usize,
    /// When what has been sent would be out at the steady pace.
    paced_until: Instant,
    resends_left: usize,
}

struct Slot {
    shown: Option<(Feed, Viewer)>,
    speech: Option<G722Sender>,
    speech_clock: LiveClock,
    video: Option<VideoSender>,
    video_clock: LiveClock,
    /// Retransmissions, then the rest of one frame. Further frames wait in the viewer's queue,
    /// which has the limit.
    queue: VecDeque<RtpPacket>,
    /// Since when the browser has been waiting for a keyframe.
    keyframe_asked: Option<Instant>,
    /// Whether anything was sent since the last report.
    active: bool,
}

impl Slots {
    pub fn new(now: Instant, answer: &Answer<'_>) -> Self {
        let slots = answer.slots().map(|(lines, sources)| Slot::new(now, lines, sources)).collect();
        Self { slots, turn: 0, paced_until: now, resends_left: RESENDS }
    }

    /// Switches the slots whose feed has changed.
    pub fn follow(&mut self, programme: &Programme) {
        for (slot, feed) in self.slots.iter_mut().zip(programme) {
            if slot.shown.as_ref().map(|(shown, _)| shown) != feed.as_ref() {
                slot.show(feed.clone());
            }
        }
    }

    /// Until when the pace holds packets back.
    pub fn paused_until(&self, now: Instant) -> Option<Instant> {
        (self.paced_until > now + BURST).then(|| self.paced_until - BURST / 2)
    }

    /// The next packet to send. While paused, it arranges no wake-up.
    pub fn poll_packet(&mut self, now: Instant, context: &mut Context<'_>) -> Poll<RtpPacket> {
        if self.paused_until(now).is_some() {
            return Poll::Pending;
        }
        for _ in 0..self.slots.len() {
            self.turn = (self.turn + 1) % self.slots.len();
            if let Some(packet) = self.slots[self.turn].next_packet(now, context) {
                let time = BYTE_TIME * packet.payload.len() as u32;
                self.paced_until = self.paced_until.max(now) + time;
                return Poll::Ready(packet);
            }
        }
        Poll::Pending
    }

    /// Meets a NACK, and gives the number of packets that go again.
    pub fn resend(&mut self, media: Ssrc, lost: &[u16]) -> u64 {
        let Some(slot) = self.slots.iter_mut().find(|slot| slot.sends(media)) else { return 0 };
        let room = self.resends_left.min(RESENDS.saturating_sub(slot.queue.len()));
        let found = lost.iter().filter_map(|&sequence| slot.video.as_ref()?.resend(sequence));
        let found: Vec<_> = found.take(room).collect();
        let count = found.len();
        self.resends_left -= count;
        found.into_iter().rev().for_each(|packet| slot.queue.push_front(packet));
        count as u64
    }

    /// Meets a PLI or a FIR.
    pub fn request_keyframe(&mut self, now: Instant, media: Ssrc) {
        let Some(slot) = self.slots.iter_mut().find(|slot| slot.sends(media)) else { return };
        let Some((feed, viewer)) = &slot.shown else { return };
        viewer.request_keyframe();
        if *slot.keyframe_asked.get_or_insert(now) + KEYFRAME_PATIENCE <= now {
            slot.show(Some(feed.clone()));
        }
    }

    /// The SRs of the slots in use. `clock` is the time of day, as NTP counts it.
    pub fn reports(&mut self, now: Instant, clock: Duration) -> Vec<Rtcp> {
        self.resends_left = RESENDS;
        let mut reports = Vec::new();
        for slot in &mut self.slots {
            if std::mem::take(&mut slot.active) {
                reports.extend(slot.speech.as_ref().and_then(|it| it.report(now, clock)));
                reports.extend(slot.video.as_ref().and_then(|it| it.report(now, clock)));
            }
        }
        reports
    }
}

impl Slot {
    fn new(now: Instant, Lines { audio, video }: &Lines, sources: Sources) -> Self {
        let (audio, video) = (audio.codec.as_ref(), video.codec.as_ref());
        Self {
            shown: None,
            speech: audio.map(|codec| G722Sender::new(sources.audio, codec.payload_type)),
            speech_clock: LiveClock::speech(now),
            video: video
                .map(|it| VideoSender::new(sources.video, it.payload_type, is_single_nal(it))),
            video_clock: LiveClock::video(now),
            queue: VecDeque::new(),
            keyframe_asked: None,
            active: false,
        }
    }

    fn sends(&self, ssrc: Ssrc) -> bool {
        self.video.as_ref().is_some_and(|video| video.ssrc() == ssrc)
    }

    /// The picture under way is finished first, so the browser sees no gap in the numbers.
    fn show(&mut self, feed: Option<Feed>) {
        self.shown = feed.map(|feed| (feed.clone(), feed.subscribe()));
        self.keyframe_asked = None;
        self.speech_clock.restart();
        self.video_clock.restart();
    }

    fn next_packet(&mut self, now: Instant, context: &mut Context<'_>) -> Option<RtpPacket> {
        while self.queue.is_empty() {
            let Poll::Ready(frame) = self.shown.as_mut()?.1.poll_recv(context) else { return None };
            match frame? {
                Frame::Speech(mut speech) => {
                    speech.timestamp = self.speech_clock.stamp(now, speech.timestamp);
                    self.queue.extend(self.speech.as_mut().and_then(|it| it.send(now, &speech)));
                }
                Frame::Picture(mut picture) => {
                    self.keyframe_asked.take_if(|_| picture.keyframe);
                    picture.timestamp = self.video_clock.stamp(now, picture.timestamp);
                    self.queue.extend(self.video.iter_mut().flat_map(|it| it.send(now, &picture)));
                }
            }
        }
        self.active = true;
        self.queue.pop_front()
    }
}
