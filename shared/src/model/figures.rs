//! A tile's bit rate, frame rate, loss and delay, from counters that only rise.

use crate::Measurement;

/// The counters at one moment. All but `sender` are the browser's, for the slot's video.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Reading {
    /// In seconds, from any origin.
    pub at: f64,
    /// Payload bytes received.
    pub bytes: f64,
    /// Packets received.
    pub packets: f64,
    /// Packets that are missing.
    pub lost: f64,
    /// Pictures decoded.
    pub frames: f64,
    /// Seconds from each one's first packet to its decoding, summed.
    pub processing: f64,
    /// The latest round trip to the gateway, in seconds.
    pub round_trip: f64,
    /// What the gateway last said about the sender's link.
    pub sender: Option<Measurement>,
}

impl Reading {
    /// Each figure's name and its text, over the time since `before`. Without data it is a dash.
    pub fn figures_since(&self, before: &Self) -> [(&'static str, String); 5] {
        let ratio = |part: f64, whole: f64| (whole > 0.0).then(|| part.max(0.0) / whole);
        let rise = |of: fn(&Self) -> f64| of(self) - of(before);
        let per_packet = |of: fn(&Measurement) -> u64| {
            let (now, before) = self.sender.zip(before.sender)?;
            ratio(of(&now) as f64 - of(&before) as f64, now.packets as f64 - before.packets as f64)
        };
        let (time, frames, lost) = (rise(|it| it.at), rise(|it| it.frames), rise(|it| it.lost));
        let held = per_packet(|it| it.waited_ms).unwrap_or(0.0) / 1000.0;
        let delay =
            ratio(rise(|it| it.processing), frames).map(|it| it + held + self.round_trip / 2.0);
        let sender = per_packet(|it| it.lost).zip(per_packet(|it| it.late));
        let here = ratio(lost, lost.max(0.0) + rise(|it| it.packets));
        [
            ("Bit rate", ratio(rise(|it| it.bytes), time).map(|it| whole(it * 0.008, "kbit/s"))),
            ("Frame rate", ratio(frames, time).map(|it| whole(it, "fps"))),
            (
                "Sender link",
                sender.map(|it| format!("{} lost, {} late", percent(it.0), percent(it.1))),
            ),
            ("Your link", here.map(|it| format!("{} lost", percent(it)))),
            ("Delay", delay.map(|it| whole(it * 1000.0, "ms"))),
        ]
        .map(|(name, text)| (name, text.unwrap_or_else(|| "–".into())))
    }
}

// Integers, because the code that prints floats would be a large part of the console.
fn whole(value: f64, unit: &str) -> String {
    format!("{} {unit}", value.round() as u64)
}

fn percent(share: f64) -> String {
    let tenths = (share.min(1.0) * 1000.0).round() as u64;
    format!("{}.{}%", tenths / 10, tenths % 10)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn figures_cover_the_time_between_two_readings_and_are_dashes_without_data() {
        let before = Reading { sender: Some(Measurement::default()), ..Reading::default() };
        let now = Reading {
            at: 2.0,
            bytes: 250_000.0,
            packets: 198.0,
            lost: 2.0,
            frames: 50.0,
            processing: 2.0,
            round_trip: 0.02,
            sender: Some(Measurement { slot: 0, packets: 200, late: 10, lost: 1, waited_ms: 6000 }),
        };
        let texts = |now: &Reading, before| now.figures_since(before).map(|it| it.1);
        let expected = ["1000 kbit/s", "25 fps", "0.5% lost, 5.0% late", "1.0% lost", "80 ms"];
        assert_eq!(texts(&now, &before), expected);
        assert_eq!(texts(&Reading { at: 4.0, ..now }, &now), ["0 kbit/s", "0 fps", "–", "–", "–"]);
        assert_eq!(texts(&before, &now), ["–"; 5]);
    }
}
