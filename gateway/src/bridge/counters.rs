//! What the bridge reports at `/metrics`.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

/// Something that is counted, in the order of [`SERIES`].
#[derive(Clone, Copy)]
pub enum Counter {
    Connected,
    Failed,
    Received,
    Sent,
    Resent,
    KeyframeRequest,
    Lost,
    Skipped,
    Streams,
    /// From an address or under a name that no connection has proven.
    Stranger,
    /// Not decrypted, not parsed, or of no use.
    Unusable,
    /// Its connection's queue was full.
    Overflow,
    /// The system would not send it.
    Unsent,
}

/// Name, labels and help. Series of one name are neighbours, and the first has the help.
const SERIES: [(&str, &str, &str); 13] = [
    ("connections", "{outcome=\"connected\"}", "Browsers' attempts to connect."),
    ("connections", "{outcome=\"failed\"}", ""),
    ("datagrams", "{direction=\"in\"}", "Datagrams on the browsers' port."),
    ("datagrams", "{direction=\"out\"}", ""),
    ("retransmissions", "", "Video packets sent again at a browser's request."),
    ("keyframe_requests", "", "Keyframe requests from browsers."),
    ("packets_lost", "", "Video packets that browsers report lost, after repair."),
    ("pictures_skipped", "", "Pictures kept from a browser whose link is too thin."),
    ("tcp_streams", "", "TCP streams that passed an ICE check."),
    ("dropped", "{cause=\"stranger\"}", "Datagrams dropped."),
    ("dropped", "{cause=\"unusable\"}", ""),
    ("dropped", "{cause=\"overflow\"}", ""),
    ("dropped", "{cause=\"unsent\"}", ""),
];

/// The upper ends of the delay's buckets, in microseconds.
const DELAYS: [u64; 9] = [250, 500, 1000, 2500, 5000, 10_000, 25_000, 100_000, 1_000_000];

/// A value for each [`Counter`], and a histogram of delays.
#[derive(Default)]
pub struct Counters {
    values: [AtomicU64; SERIES.len()],
    /// Each delay is in one bucket only, and the last has no end.
    delays: [AtomicU64; DELAYS.len() + 1],
    delay_microseconds: AtomicU64,
}

impl Counters {
    pub fn add(&self, counter: Counter, count: u64) {
        if count > 0 {
            self.values[counter as usize].fetch_add(count, Relaxed);
        }
    }

    /// Counts how long a picture took to go out to one browser.
    pub fn add_delay(&self, delay: Duration) {
        let delay = delay.as_micros() as u64;
        self.delays[DELAYS.partition_point(|&end| end < delay)].fetch_add(1, Relaxed);
        self.delay_microseconds.fetch_add(delay, Relaxed);
    }

    /// Prometheus text, with the number of `peers`.
    pub fn text(&self, peers: usize) -> String {
        let heading =
            |name: &str, kind, help| format!("# HELP {name} {help}\n# TYPE {name} {kind}\n");
        let name = "sightline_webrtc_peers";
        let mut text = heading(name, "gauge", "Browsers that are connected or connecting.");
        text += &format!("{name} {peers}\n");
        for ((name, labels, help), value) in SERIES.into_iter().zip(&self.values) {
            let name = format!("sightline_webrtc_{name}_total");
            if !help.is_empty() {
                text += &heading(&name, "counter", help);
            }
            text += &format!("{name}{labels} {}\n", value.load(Relaxed));
        }
        let name = "sightline_webrtc_picture_delay_seconds";
        text += &heading(
            name,
            "histogram",
            "From a picture being whole until it is sent to a browser.",
        );
        let ends = DELAYS.iter().map(|&end| (end as f64 / 1e6).to_string()).chain(["+Inf".into()]);
        let mut count = 0;
        for (end, bucket) in ends.zip(&self.delays) {
            count += bucket.load(Relaxed);
            text += &format!("{name}_bucket{{le=\"{end}\"}} {count}\n");
        }
        let sum = self.delay_microseconds.load(Relaxed) as f64 / 1e6;
        text + &format!("{name}_sum {sum}\n{name}_count {count}\n")
    }
}
