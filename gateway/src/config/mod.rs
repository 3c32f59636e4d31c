//! The configuration file, `sightline.toml`.

mod access;
mod client_only;
pub mod cluster;
pub mod encryption;
mod history;
mod keys;
mod map;
mod off_network;
mod partners;
mod protection;
mod recording;
mod section;
pub mod text;
mod values;
mod write;

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::time::Duration;

pub use access::{Oidc, TlsFiles};
pub use client_only::ClientOnly;
pub use history::History;
pub use keys::{Keys, Partner};
pub use map::Tiles;
pub use off_network::OffNetwork;
pub use partners::PartnerSystem;
pub use recording::{RecordedCalls, Recording};
use section::{Problem, Section};
use sightline_wire::Protection;
use toml::de::DeValue;
pub use values::check_domain;

use crate::media::{Dscp, Marks};

/// The longest that any timer may be set to, in seconds: a day.
const MAX_SECONDS: u64 = 86_400;
/// Our client gives up on a ringing call by itself after 180 s.
const MAX_RINGING: u64 = 170;
/// RFC 4028 4: the lowest session interval.
const MIN_SESSION_EXPIRES: u64 = 90;

/// Everything in the file.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Config {
    /// The host part of this system's MCVideo IDs, and its digest realm. In lower case.
    pub domain: String,
    /// The SQLite file. [`Config::load`] resolves it against the file's folder.
    pub store: PathBuf,
    /// `[http]`
    pub http: Http,
    /// `[sip]`
    pub sip: Sip,
    /// `[tls]`
    pub tls: Option<TlsFiles>,
    /// `[oidc]`
    pub oidc: Option<Oidc>,
    /// `[media]`
    pub media: Media,
    /// `[calls]`
    pub calls: Calls,
    /// `[recording]`
    pub recording: Recording,
    /// `[history]`
    pub history: History,
    /// `[encryption]`
    pub encryption: sightline_calls::Encryption,
    /// `[signalling_protection]`
    pub signalling_protection: Protection,
    /// `[location]`
    pub location: sightline_calls::LocationPolicy,
    /// `[map]`
    pub map: map::Map,
    /// `[off_network]`
    pub off_network: OffNetwork,
    /// `[client_only]`
    pub client_only: Option<ClientOnly>,
    /// `[keys]`
    pub keys: Keys,
    /// `[[partners]]`
    pub partners: Vec<PartnerSystem>,
    /// `[cluster]`
    pub cluster: cluster::Cluster,
}

/// The web server.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Http {
    /// Where it listens.
    pub listen: SocketAddr,
    /// Whether it speaks HTTPS.
    pub tls: bool,
    /// Whether it serves the console, besides tokens, keys and documents.
    pub console: bool,
    /// Further origins of the console, spelled as a browser's `Origin` header spells them.
    pub origins: Vec<String>,
}

/// Signalling.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Sip {
    /// At least one address, each for both UDP and TCP.
    pub listen: Vec<SocketAddr>,
    /// Whose `P-Asserted-Identity` is believed.
    pub trusted_peers: Vec<IpAddr>,
    /// Hosts that relay for clients, and assert nothing.
    pub proxies: Vec<IpAddr>,
    /// The addresses for TLS.
    pub tls_listen: Vec<SocketAddr>,
    /// Whether a client needs an access token besides its password.
    pub require_token: bool,
}

/// RTP and WebRTC.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Media {
    /// The UDP ports of call legs, or any that are free.
    pub ports: Option<RangeInclusive<u16>>,
    /// The one UDP port of all browsers.
    pub webrtc_listen: SocketAddr,
    /// Where peers are told to send media, if not to the address that they reached.
    pub advertised_address: Option<IpAddr>,
    /// `dscp` and `emergency_dscp`.
    pub marks: Marks,
}

/// The limits and timers of calls.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Calls {
    /// Whether the system allows private calls at all.
    pub private_calls: bool,
    /// Calls at one time.
    pub max_calls: usize,
    /// Work that keeps waiting longer than this is an overload.
    pub overload_lag: Duration,
    /// N2: the groups that one user may be affiliated to.
    pub max_affiliations: usize,
    /// N6: the group calls that one user may be in.
    pub max_group_calls: usize,
    /// TNG2: how long a group's emergency lasts unless it is cancelled.
    pub emergency: Duration,
    /// The longest private call.
    pub max_private_call: Duration,
    /// How long a call may ring.
    pub no_answer: Duration,
    /// How long a call with transmission control may go without a transmission.
    pub inactivity: Duration,
    /// The session interval of RFC 4028.
    pub session_expires: Duration,
}

/// Why a configuration file is refused.
#[derive(Debug, thiserror::Error)]
pub enum ConfigError {
    /// It cannot be opened.
    #[error("cannot read {}: {error}", path.display())]
    Unreadable {
        /// The file.
        path: PathBuf,
        /// The system's reason.
        error: std::io::Error,
    },
    /// Something in it is wrong.
    #[error("{}:{line}: {message}", path.display())]
    Invalid {
        /// The file.
        path: PathBuf,
        /// Counted from 1.
        line: usize,
        /// The key and the cause.
        message: String,
    },
}

impl Config {
    /// The defaults for `domain`: everything listens on loopback.
    pub fn new(domain: &str) -> Self {
        let loopback = |port| SocketAddr::from((Ipv4Addr::LOCALHOST, port));
        Self {
            domain: domain.to_ascii_lowercase(),
            store: "sightline.db".into(),
            http: Http { listen: loopback(8080), tls: false, console: true, origins: Vec::new() },
            sip: Sip {
                listen: vec![loopback(5060)],
                trusted_peers: Vec::new(),
                proxies: Vec::new(),
                tls_listen: Vec::new(),
                require_token: false,
            },
            tls: None,
            oidc: None,
            media: Media {
                ports: None,
                webrtc_listen: loopback(8189),
                advertised_address: None,
                marks: Marks::default(),
            },
            calls: Calls {
                private_calls: true,
                max_calls: 2000,
                overload_lag: Duration::from_millis(100),
                max_affiliations: 32,
                max_group_calls: 16,
                emergency: Duration::from_secs(3600),
                max_private_call: Duration::from_secs(3600),
                no_answer: Duration::from_secs(60),
                inactivity: Duration::from_secs(30),
                session_expires: Duration::from_secs(1800),
            },
            recording: Recording::default(),
            history: History::default(),
            encryption: encryption::DEFAULT,
            signalling_protection: Protection::default(),
            location: sightline_calls::LocationPolicy::default(),
            map: map::Map::default(),
            off_network: OffNetwork::default(),
            client_only: None,
            keys: Keys::default(),
            partners: Vec::new(),
            cluster: cluster::Cluster::default(),
        }
    }

    /// Whether the gateway's own MCVideo server takes SIP.
    pub fn serves_sip(&self) -> bool {
        !self.off_network.only && self.client_only.is_none()
    }

    /// The file of the KMS's master secrets.
    pub fn keys_file(&self) -> PathBuf {
        self.keys.file.clone().unwrap_or_else(|| self.store.with_extension("keys"))
    }

    /// Reads and validates a file.
    pub fn load(path: &Path) -> Result<Self, ConfigError> {
        let bytes = text::read(path)
            .map_err(|error| ConfigError::Unreadable { path: path.into(), error })?;
        Self::from_bytes(&bytes, path)
    }

    fn from_bytes(bytes: &[u8], path: &Path) -> Result<Self, ConfigError> {
        let invalid = |line, message| ConfigError::Invalid { path: path.into(), line, message };
        let text = text::decode(bytes).map_err(|(line, cause)| invalid(line, cause.into()))?;
        let mut config = Self::parse(&text)
            .map_err(|Problem { at, message }| invalid(text::line_of(&text, at), message))?;
        config.store = path.parent().unwrap_or(path).join(&config.store);
        config.recording.folder = path.parent().unwrap_or(path).join(&config.recording.folder);
        config.keys.resolve(path.parent().unwrap_or(path));
        partners::resolve(&mut config.partners, path.parent().unwrap_or(path));
        config.resolve_access(path.parent().unwrap_or(path));
        for ca in config.client_only.iter_mut().flat_map(|it| &mut it.ca) {
            *ca = path.parent().unwrap_or(path).join(&*ca);
        }
        Ok(config)
    }

    fn parse(text: &str) -> Result<Self, Problem> {
        let mut config = Self::new("");
        let Self { domain, store, http, sip, media, calls, encryption, keys, .. } = &mut config;
        let seconds = |least| values::seconds(least..=MAX_SECONDS);

        let root = Section::parse(text)?;
        root.read("domain", domain, values::domain)?;
        root.read("store", store, values::path)?;

        let section = root.section("http")?;
        section.read("listen", &mut http.listen, values::socket_address)?;
        section.read("console", &mut http.console, values::boolean)?;
        section.read_list("origins", &mut http.origins, values::origin)?;

        let section = root.section("sip")?;
        section.read_list("listen", &mut sip.listen, values::socket_address)?;
        section.require("listen", !sip.listen.is_empty(), "needs at least one address")?;
        section.read_list("trusted_peers", &mut sip.trusted_peers, values::host_address)?;
        section.read_list("proxies", &mut sip.proxies, values::host_address)?;

        let section = root.section("media")?;
        section.read("ports", &mut media.ports, |value| values::port_range(value).map(Some))?;
        section.read("webrtc_listen", &mut media.webrtc_listen, values::socket_address)?;
        section.read("advertised_address", &mut media.advertised_address, |value| {
            values::host_address(value).map(Some)
        })?;

        let dscp = |value: &DeValue<'_>| values::count(0..=63)(value).map(|it| Dscp(it as u8));
        section.read("dscp", &mut media.marks.normal, dscp)?;
        section.read("emergency_dscp", &mut media.marks.emergency, dscp)?;

        let section = root.section("calls")?;
        section.read("private_calls", &mut calls.private_calls, values::boolean)?;
        section.read("max_calls", &mut calls.max_calls, values::count(1..=1_000_000))?;
        section.read("overload_lag_ms", &mut calls.overload_lag, |value| {
            values::count(10..=60_000)(value).map(|it| Duration::from_millis(it as u64))
        })?;
        section.read("max_affiliations", &mut calls.max_affiliations, values::count(1..=1000))?;
        section.read("max_group_calls", &mut calls.max_group_calls, values::count(1..=1000))?;
        section.read("emergency_seconds", &mut calls.emergency, seconds(1))?;
        section.read("max_private_call_seconds", &mut calls.max_private_call, seconds(1))?;
        section.read(
            "no_answer_seconds",
            &mut calls.no_answer,
            values::seconds(1..=MAX_RINGING),
        )?;
        section.read("inactivity_seconds", &mut calls.inactivity, seconds(1))?;
        let session_interval = seconds(MIN_SESSION_EXPIRES);
        section.read("session_expires_seconds", &mut calls.session_expires, session_interval)?;

        encryption::read(&root, encryption)?;
        keys.read(&root.section("keys")?)?;
        protection::read(&root, &mut config)?;
        map::read(&root, &mut config)?;
        config.recording.read(&root.section("recording")?, &config.domain)?;
        config.off_network.read(&root.section("off_network")?, &config.domain)?;

        config.history.read(&root.section("history")?)?;
        config.cluster.read(&root.section("cluster")?)?;
        cluster::refuse_conflicts(&root, &config)?;
        let outside = client_only::read(&root)?;
        let partners = partners::read(&root, &config.domain)?;
        // Last, since it ends by refusing every key that has not been asked for.
        config.read_access(&root)?;
        root.require(
            "domain",
            !config.domain.is_empty(),
            "is missing; add domain = \"example.org\"",
        )?;
        config.client_only = outside.finish(&config)?;
        config.partners = partners.finish(&config)?;
        config.refuse_shared_ports(&root)?;
        Ok(config)
    }

    /// Two listeners on one port would fail only when the service starts.
    fn refuse_shared_ports(&self, root: &Section<'_>) -> Result<(), Problem> {
        let sip = root.section("sip")?;
        for (index, &address) in self.sip.listen.iter().enumerate() {
            let earlier = self.sip.listen[..index].iter().map(|other| ("sip.listen", *other));
            let others = [
                ("http.listen", self.http.listen),
                ("media.webrtc_listen", self.media.webrtc_listen),
            ];
            for (key, other) in earlier.chain(others) {
                let cause = format!("{address} needs the same port as {other} in {key}");
                sip.require("listen", !overlap(address, other), &cause)?;
            }
        }
        let mut taken =
            [&self.sip.listen[..], &[self.http.listen, self.media.webrtc_listen]].concat();
        for &address in &self.sip.tls_listen {
            let free = taken.iter().all(|other| !overlap(address, *other));
            sip.require("tls_listen", free, &format!("{address} needs a port of its own"))?;
            taken.push(address);
        }
        let Some(address) = self.off_network.listen else { return Ok(()) };
        let free = taken.iter().all(|other| !overlap(address, *other));
        let cause = format!("{address} needs a port of its own");
        root.section("off_network")?.require("listen", free, &cause)
    }
}

fn overlap(a: SocketAddr, b: SocketAddr) -> bool {
    let same_host = a.ip() == b.ip() || a.ip().is_unspecified() || b.ip().is_unspecified();
    a.port() != 0 && a.port() == b.port() && a.is_ipv4() == b.is_ipv4() && same_host
}

#[cfg(test)]
mod tests;
