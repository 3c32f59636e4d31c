//! What a browser receives: for each slot, a feed as two RTP streams that outlive it.

use std::collections::{BTreeSet, VecDeque};
use std::ops::Range;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use sightline_media::{
    Frame, G722Sender, LiveClock, Payloads, ReportBlock, Rtcp, SharedSender, Sources, Ssrc,
};

use super::Programme;
use super::answer::Answer;
use super::counters::{Counter, Counters};
use super::offer::{Lines, is_single_nal};
use super::ration::Ration;
use crate::media::{Feed, Parcel, Viewer};

/// What a byte takes of the pace: 64 Mbit/s to each browser.
const BYTE_TIME: Duration = Duration::from_nanos(125);
/// How far sending may run ahead of the pace: 64 kB, which fits a browser's socket buffer.
const BURST: Duration = Duration::from_millis(8);
/// How long a source has to meet a keyframe request, before the cached GOP is sent in its place.
const KEYFRAME_PATIENCE: Duration = Duration::from_secs(1);
/// Retransmissions to one browser between two reports.
const RESENDS: usize = 1024;

/// All slots of a browser. They take turns, a frame each.
pub struct Slots {
    slots: Vec<Slot>,
    /// The slots that show a feed or have packets left, the next to send first. The others are not
    /// even looked at: with many browsers, that would miss the processor's cache each time.
    turns: VecDeque<usize>,
    /// When what has been sent would be out at the steady pace.
    paced_until: Instant,
    resends_left: usize,
    /// When each live picture was published whose last packet has been given out, until taken.
    pub completed: Vec<Instant>,
}

struct Slot {
    shown: Option<(Feed, Viewer)>,
    /// Pictures published before this are from the cache.
    shown_at: Instant,
    speech: Option<G722Sender>,
    speech_clock: LiveClock,
    video: Option<SharedSender>,
    video_clock: LiveClock,
    single_nal: bool,
    /// The numbers of the packets to send again, which go first.
    resends: BTreeSet<u64>,
    /// Earlier packets have been given up.
    repairs_from: u64,
    /// The rest of one picture; further frames wait in the viewer's queue, which has the limit. On
    /// a thin link it is all that the ration has admitted, so that speech can pass it.
    unsent: Range<u64>,
    /// When that picture was published, if it is live.
    published: Option<Instant>,
    ration: Ration,
    skipped: u64,
    /// Since when the browser has been waiting for a keyframe.
    keyframe_asked: Option<Instant>,
    /// Whether the browser has had a picture of this feed.
    started: bool,
    /// Whether anything was sent since the last report.
    active: bool,
}

impl Slots {
    pub fn new(now: Instant, answer: &Answer<'_>) -> Self {
        let slots = answer.slots().map(|(lines, sources)| Slot::new(now, lines, sources)).collect();
        Self {
            slots,
            turns: VecDeque::new(),
            paced_until: now,
            resends_left: RESENDS,
            completed: Vec::new(),
        }
    }

    /// Switches the slots whose feed has changed.
    pub fn follow(&mut self, now: Instant, programme: &Programme) {
        for (index, (slot, feed)) in self.slots.iter_mut().zip(programme).enumerate() {
            if slot.shown.as_ref().map(|(shown, _)| shown) != feed.as_ref() {
                slot.ration = Ration::new(now);
                slot.show(now, feed.clone());
                if !self.turns.contains(&index) {
                    self.turns.push_back(index);
                }
            }
        }
    }

    /// Until when the pace holds packets back.
    pub fn paused_until(&self, now: Instant) -> Option<Instant> {
        (self.paced_until > now + BURST).then(|| self.paced_until - BURST / 2)
    }

    /// When the first of the packets may leave that a thin link's pace holds back.
    pub fn held_until(&self) -> Option<Instant> {
        self.turns.iter().filter_map(|&index| self.slots[index].held_until()).min()
    }

    /// Gives `send` every packet that waits and that the pace allows. It arranges no wake-up for
    /// the end of a pause or a hold.
    pub fn poll_packets(
        &mut self,
        now: Instant,
        context: &mut Context<'_>,
        mut send: impl FnMut(&[u8]),
    ) {
        let (mut packet, mut idle) = (Vec::with_capacity(1200), 0);
        while idle < self.turns.len() && self.paused_until(now).is_none() {
            let slot = &mut self.slots[self.turns[0]];
            packet.clear();
            if slot.next_packet(now, context, &mut packet).is_some() {
                self.paced_until = self.paced_until.max(now) + BYTE_TIME * packet.len() as u32;
                send(&packet);
                idle = 0;
            } else {
                idle += 1;
            }
            let finished = slot.unsent.is_empty();
            self.completed.extend(slot.published.take_if(|_| finished));
            // Another slot's speech is not to wait for all of a long picture.
            if finished || idle > 0 || self.paused_until(now).is_some() {
                self.turns.rotate_left(1);
            }
        }
    }

    fn sender_of(&mut self, media: Ssrc) -> Option<&mut Slot> {
        let sends = |slot: &Slot| slot.video.as_ref().is_some_and(|it| it.ssrc() == media);
        let index = *self.turns.iter().find(|&&index| sends(&self.slots[index]))?;
        self.slots.get_mut(index)
    }

    /// Meets a NACK, and gives the number of packets that go again.
    pub fn resend(&mut self, media: Ssrc, lost: &[u16]) -> u64 {
        let allowed = self.resends_left;
        let Some(slot) = self.sender_of(media) else { return 0 };
        let count = slot.resend(lost, allowed);
        self.resends_left -= count;
        count as u64
    }

    /// Meets a PLI or a FIR.
    pub fn request_keyframe(&mut self, now: Instant, media: Ssrc) {
        if let Some(slot) = self.sender_of(media) {
            slot.request_keyframe(now);
        }
    }

    /// Takes the browser's report on one of its streams.
    pub fn note_report(&mut self, block: &ReportBlock) {
        if let Some(slot) = self.sender_of(block.ssrc) {
            slot.ration.note_report(block);
        }
    }

    /// Ends a report interval, and gives the SRs of the slots in use. `clock` is the time of day,
    /// as NTP counts it.
    pub fn reports(&mut self, now: Instant, clock: Duration, counters: &Counters) -> Vec<Rtcp> {
        self.resends_left = RESENDS;
        let mut reports = Vec::new();
        self.turns.retain(|&index| {
            let slot = &mut self.slots[index];
            let active = std::mem::take(&mut slot.active);
            if active {
                reports.extend(slot.speech.as_ref().and_then(|it| it.report(now, clock)));
                reports.extend(slot.video.as_ref().and_then(|it| it.report(now, clock)));
            }
            if let Some((_, viewer)) = &slot.shown {
                counters.add(Counter::Lost, slot.ration.tick(now));
                counters.add(Counter::Skipped, std::mem::take(&mut slot.skipped));
                viewer.limit_rate(slot.ration.limit());
            } else if !active {
                slot.video.iter_mut().for_each(SharedSender::forget);
            }
            active || slot.shown.is_some()
        });
        reports
    }
}

impl Slot {
    fn new(now: Instant, Lines { audio, video }: &Lines, sources: Sources) -> Self {
        let sender = video.codec.as_ref().map(|codec| {
            let mut sender = SharedSender::new(sources.video, codec.payload_type);
            sender.set_orientation_id(video.orientation_id);
            sender
        });
        let (audio, video) = (audio.codec.as_ref(), video.codec.as_ref());
        Self {
            shown: None,
            shown_at: now,
            speech: audio.map(|codec| G722Sender::new(sources.audio, codec.payload_type)),
            speech_clock: LiveClock::speech(now),
            video: sender,
            video_clock: LiveClock::video(now),
            single_nal: video.is_some_and(is_single_nal),
            resends: BTreeSet::new(),
            repairs_from: 0,
            unsent: 0..0,
            published: None,
            ration: Ration::new(now),
            skipped: 0,
            keyframe_asked: None,
            started: false,
            active: false,
        }
    }

    /// The picture under way is finished first, so the browser sees no gap in the numbers.
    fn show(&mut self, now: Instant, feed: Option<Feed>) {
        self.shown = feed.map(|feed| (feed.clone(), feed.subscribe()));
        (self.shown_at, self.keyframe_asked, self.started) = (now, None, false);
        self.speech_clock.restart();
        self.video_clock.restart();
    }

    fn request_keyframe(&mut self, now: Instant) {
        let Some((feed, viewer)) = self.shown.as_ref().filter(|_| self.ration.may_ask(now)) else {
            return;
        };
        viewer.request_keyframe();
        // A link that cannot keep up with the stream has no room for its past.
        let overdue = *self.keyframe_asked.get_or_insert(now) + KEYFRAME_PATIENCE <= now;
        if overdue && self.ration.limit().is_none() {
            self.show(now, Some(feed.clone()));
        }
    }

    fn resend(&mut self, lost: &[u16], allowed: usize) -> usize {
        let before = self.resends.len();
        let found = lost.iter().filter_map(|&sequence| self.video.as_ref()?.find(sequence));
        let wanted = found.filter(|number| *number >= self.repairs_from);
        self.resends.extend(wanted.take(allowed.min(RESENDS.saturating_sub(before))));
        if !self.ration.affords_repair(self.resends.len()) {
            self.resends.clear();
            self.repairs_from = self.unsent.end;
        }
        self.resends.len().saturating_sub(before)
    }

    fn held_until(&self) -> Option<Instant> {
        self.ration.packet_due().filter(|_| !self.unsent.is_empty() || !self.resends.is_empty())
    }

    fn next_packet(
        &mut self,
        now: Instant,
        context: &mut Context<'_>,
        out: &mut Vec<u8>,
    ) -> Option<()> {
        while out.is_empty() {
            let free = self.ration.packet_due().is_none_or(|due| due <= now);
            if free && let Some(number) = self.resends.pop_first() {
                self.video.as_ref()?.write(number, out);
                self.ration.spend(now, out.len());
                self.ration.pace(now, out.len());
            } else if free && let Some(number) = self.unsent.next() {
                self.video.as_ref()?.write(number, out);
                self.ration.pace(now, out.len());
            } else {
                let Poll::Ready(parcel) = self.shown.as_mut()?.1.poll_parcel(context) else {
                    return None;
                };
                self.take(now, &*parcel?, out);
            }
        }
        self.active = true;
        Some(())
    }

    /// Writes speech to `out`, or makes a picture the one under way.
    fn take(&mut self, now: Instant, parcel: &Parcel, out: &mut Vec<u8>) -> Option<()> {
        match &parcel.frame {
            Frame::Speech(speech) => {
                let mut speech = speech.clone();
                speech.timestamp = self.speech_clock.stamp(now, speech.timestamp);
                out.extend_from_slice(&self.speech.as_mut()?.send(now, &speech)?.to_bytes());
            }
            Frame::Picture(picture) => {
                let (video, payloads) = (self.video.as_mut()?, parcel.payloads(self.single_nal)?);
                if !self.ration.admit(now, payloads.octets(), picture.keyframe) {
                    self.skipped += 1;
                    if self.ration.awaits_keyframe(now) {
                        self.request_keyframe(now);
                    }
                    return None;
                }
                let asked = self.keyframe_asked.take_if(|_| picture.keyframe).is_some();
                let starts = !std::mem::replace(&mut self.started, true) || asked;
                // A browser starts only at an IDR picture.
                let primed = starts.then(|| picture.primer()).flatten().map(|primer| {
                    let timestamp = self.video_clock.stamp(now, primer.timestamp);
                    video.send(now, timestamp, &primer, Payloads::cut(&primer, self.single_nal))
                });
                let timestamp = self.video_clock.stamp(now, picture.timestamp);
                let numbers = video.send(now, timestamp, picture, payloads.clone());
                let first = primed.map_or(numbers.start, |it| it.start);
                self.unsent =
                    if self.unsent.is_empty() { first } else { self.unsent.start }..numbers.end;
                self.published = Some(parcel.published).filter(|at| *at >= self.shown_at);
            }
        }
        Some(())
    }
}
