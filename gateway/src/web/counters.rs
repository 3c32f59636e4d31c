//! The web server's own metrics.

use std::sync::atomic::{AtomicU64, Ordering};

/// Something that is counted.
#[derive(Clone, Copy)]
pub enum Counter {
    /// A session began.
    SignedIn,
    /// The name or password was wrong.
    SignInFailed,
    /// A sign-in was turned away unchecked.
    SignInThrottled,
    /// A request came from a page that is not the console.
    ForeignOrigin,
    /// A WebSocket message was malformed, too large or one too many.
    BadMessage,
    /// There were too many connections.
    ConnectionDropped,
}

/// The name and help text of each [`Counter`], in its order.
const NAMES: [(&str, &str); 6] = [
    ("sign_ins", "Successful sign-ins."),
    ("sign_ins_failed", "Sign-ins with a wrong name or password."),
    ("sign_ins_throttled", "Sign-ins turned away by a rate limit."),
    ("foreign_origins", "Requests refused for their Origin."),
    ("bad_messages", "WebSocket messages that were malformed or over a limit."),
    ("connections_dropped", "HTTP connections dropped at the connection limit."),
];

/// A value for each [`Counter`].
#[derive(Default)]
pub struct Counters([AtomicU64; NAMES.len()]);

impl Counters {
    /// Counts one.
    pub fn add(&self, counter: Counter) {
        self.0[counter as usize].fetch_add(1, Ordering::Relaxed);
    }

    /// Prometheus text, with the number of open `sockets`.
    pub fn text(&self, sockets: usize) -> String {
        let counters = NAMES.iter().zip(&self.0).map(|((name, help), value)| {
            metric(&format!("{name}_total"), "counter", help, value.load(Ordering::Relaxed))
        });
        counters.chain([metric("sockets", "gauge", "Open WebSockets.", sockets as u64)]).collect()
    }
}

fn metric(name: &str, kind: &str, help: &str, value: u64) -> String {
    let name = format!("sightline_web_{name}");
    format!("# HELP {name} {help}\n# TYPE {name} {kind}\n{name} {value}\n")
}
