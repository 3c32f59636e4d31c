//! What the bridge reports at `/metrics`.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// Something that is counted, in the order of [`SERIES`].
#[derive(Clone, Copy)]
pub enum Counter {
    Connected,
    Failed,
    Received,
    Sent,
    Resent,
    KeyframeRequest,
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
const SERIES: [(&str, &str, &str); 10] = [
    ("connections", "{outcome=\"connected\"}", "Browsers' attempts to connect."),
    ("connections", "{outcome=\"failed\"}", ""),
    ("datagrams", "{direction=\"in\"}", "Datagrams on the browsers' port."),
    ("datagrams", "{direction=\"out\"}", ""),
    ("retransmissions", "", "Video packets sent again at a browser's request."),
    ("keyframe_requests", "", "Keyframe requests from browsers."),
    ("dropped", "{cause=\"stranger\"}", "Datagrams dropped."),
    ("dropped", "{cause=\"unusable\"}", ""),
    ("dropped", "{cause=\"overflow\"}", ""),
    ("dropped", "{cause=\"unsent\"}", ""),
];

/// A value for each [`Counter`].
#[derive(Default)]
pub struct Counters([AtomicU64; SERIES.len()]);

impl Counters {
    pub fn add(&self, counter: Counter, count: u64) {
        if count > 0 {
            self.0[counter as usize].fetch_add(count, Relaxed);
        }
    }

    /// Prometheus text, with the number of `peers`.
    pub fn text(&self, peers: usize) -> String {
        let heading =
            |name: &str, kind, help| format!("# HELP {name} {help}\n# TYPE {name} {kind}\n");
        let name = "sightline_webrtc_peers";
        let mut text = heading(name, "gauge", "Browsers that are connected or connecting.");
        text += &format!("{name} {peers}\n");
        for ((name, labels, help), value) in SERIES.into_iter().zip(&self.0) {
            let name = format!("sightline_webrtc_{name}_total");
            if !help.is_empty() {
                text += &heading(&name, "counter", help);
            }
            text += &format!("{name}{labels} {}\n", value.load(Relaxed));
        }
        text
    }
}
