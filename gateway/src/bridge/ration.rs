//! Keeps one slot's video within what its browser's link takes, when the source does not.

use std::time::{Duration, Instant};

use sightline_media::{Congestion, ReportBlock};

/// How far sending may run ahead of the limit before pictures are skipped.
const MAX_DEBT: Duration = Duration::from_secs(1);
/// The pace in hundredths of the limit, so that a source that keeps to it loses no picture.
const LEEWAY: u64 = 125;
/// How far the pace may be made up for, after a late timer.
const SLACK: Duration = Duration::from_millis(20);
/// The bytes that a packet is taken to have before it is written.
const PACKET: usize = 1200;
/// Between two keyframe requests from a limited slot. Keyframes cost every other viewer too.
const KEYFRAME_PAUSE: Duration = Duration::from_secs(3);

/// Over its limit, a slot shows the first part of each GOP, and all speech. Its video is paced: a
/// keyframe that went out at once would overflow the thin link's queue each time.
pub struct Ration {
    congestion: Congestion,
    /// Of all pictures, sent or skipped.
    octets: u32,
    /// When what has been sent would be out at the limit.
    paid_until: Instant,
    /// When the pace lets the next packet go.
    packet_due: Instant,
    skipping: bool,
    keyframe_asked: Option<Instant>,
}

impl Ration {
    pub fn new(now: Instant) -> Self {
        Self {
            congestion: Congestion::default(),
            octets: 0,
            paid_until: now,
            packet_due: now,
            skipping: false,
            keyframe_asked: None,
        }
    }

    pub fn note_report(&mut self, block: &ReportBlock) {
        self.congestion.note_report(block);
    }

    /// See [`Congestion::tick`].
    pub fn tick(&mut self, now: Instant) -> u64 {
        self.congestion.tick(now, self.octets)
    }

    /// In bits a second.
    pub fn limit(&self) -> Option<u32> {
        self.congestion.limit()
    }

    /// Whether to send a picture. After one is skipped, the next to go is a keyframe.
    pub fn admit(&mut self, now: Instant, octets: usize, keyframe: bool) -> bool {
        self.octets = self.octets.wrapping_add(octets as u32);
        self.skipping = self.is_spent(now) || (self.skipping && !keyframe);
        if !self.skipping {
            self.spend(now, octets);
        }
        !self.skipping
    }

    /// Counts bytes that are to be sent.
    pub fn spend(&mut self, now: Instant, octets: usize) {
        if let Some(time) = self.time_for(octets) {
            self.paid_until = self.paid_until.max(now) + time;
        }
    }

    /// Counts a packet that leaves.
    pub fn pace(&mut self, now: Instant, octets: usize) {
        if let Some(time) = self.time_for(octets) {
            self.packet_due = self.packet_due.max(now.checked_sub(SLACK).unwrap_or(now)) + time;
        }
    }

    /// When the next packet may leave, if there is a pace.
    pub fn packet_due(&self) -> Option<Instant> {
        self.limit().map(|_| self.packet_due)
    }

    /// Whether there is room to send so many packets again. If not, only a keyframe helps.
    pub fn affords_repair(&mut self, packets: usize) -> bool {
        let affords = self.time_for(packets * PACKET).is_none_or(|time| time <= MAX_DEBT);
        self.skipping |= !affords;
        affords
    }

    fn time_for(&self, octets: usize) -> Option<Duration> {
        let rate = u64::from(self.limit()?) * LEEWAY / 100;
        Some(Duration::from_micros(octets as u64 * 8_000_000 / rate))
    }

    fn is_spent(&self, now: Instant) -> bool {
        self.limit().is_some() && self.paid_until > now + MAX_DEBT
    }

    /// Whether skipping could end, if only a keyframe came.
    pub fn awaits_keyframe(&self, now: Instant) -> bool {
        self.skipping && self.paid_until <= now
    }

    /// Whether the source may be asked for a keyframe now. If so, that is noted.
    pub fn may_ask(&mut self, now: Instant) -> bool {
        let sparing = self.limit().is_some() || self.skipping;
        let allowed = !sparing || self.keyframe_asked.is_none_or(|at| at + KEYFRAME_PAUSE <= now);
        if allowed {
            self.keyframe_asked = Some(now);
        }
        allowed
    }
}

#[cfg(test)]
mod tests {
    use sightline_media::Ssrc;

    use super::*;

    #[test]
    fn a_thin_link_gets_whole_beginnings_of_gops_within_its_rate_and_later_everything() {
        let (start, mut asked) = (Instant::now(), 0);
        let (mut ration, mut packets, mut lost) = (Ration::new(start), 0, 0);
        let mut seconds = Vec::new();
        let mut decodable = false;
        for second in 0..60 {
            let mut sent = 0_u32;
            for n in 0..25 {
                let now = start + Duration::from_millis(second * 1000 + n * 40);
                let (keyframe, was_decodable) = (n == 0 && second % 2 == 0, decodable);
                decodable = ration.admit(now, 5000, keyframe);
                assert!(!decodable || keyframe || was_decodable);
                sent += 5 * u32::from(decodable);
                asked += u32::from(ration.awaits_keyframe(now) && ration.may_ask(now));
            }
            // For half a minute the link takes 50 of the 125 packets a second.
            (packets, lost) =
                (packets + sent, lost + sent.saturating_sub(if second < 30 { 50 } else { 125 }));
            let (ssrc, highest_sequence) = (Ssrc(1), packets);
            let block = ReportBlock {
                ssrc,
                fraction_lost: 0,
                lost,
                highest_sequence,
                jitter: 0,
                last_report: 0,
                delay: 0,
            };
            ration.note_report(&block);
            ration.tick(start + Duration::from_secs(second + 1));
            seconds.push(sent);
        }
        assert!((20 * 15..20 * 55).contains(&seconds[10..30].iter().sum::<u32>()), "{seconds:?}");
        assert!(asked <= 20);
        assert_eq!((&seconds[56..], ration.limit()), (&[125; 4][..], None));
    }
}
