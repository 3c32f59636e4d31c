//! Writes a configuration as a commented file.

use std::fmt::Display;

use super::Config;

impl Config {
    /// The text of a `sightline.toml` with these values, each with a comment.
    pub fn to_toml(&self) -> String {
        let Self { domain, store, http, sip, media, calls, keys, .. } = self;
        let ports = media.ports.as_ref().map(|range| format!("{}-{}", range.start(), range.end()));
        format!(
            "\
# Sightline. Check changes with `sightline check --config FILE`, then restart the service.

# Users are sip:NAME@DOMAIN. SIP passwords are tied to the domain, so choose it before adding users.
domain = {domain}

# The SQLite file of users, rights, groups and the audit log, relative to this file.
store = {store}

[http]
# The console. Browsers allow a camera only on localhost or over HTTPS.
listen = {http_listen}
# true is HTTPS, with the certificate under [tls]. Behind a proxy that does TLS, set it to false.
tls = {http_tls}
# The console's addresses at such a proxy, such as \"https://dispatch.example.org\".
origins = {origins}
# false leaves out the console. Tokens, keys and documents are still served.
console = {console}

[sip]
# One address or a list, each for both UDP and TCP. \"0.0.0.0:5060\" is every IPv4 address.
listen = {sip_listen}
# IP addresses whose P-Asserted-Identity is believed. They can act as any user.
trusted_peers = {trusted_peers}
# IP addresses of SIP proxies in front of this gateway. They pass clients on, and can act as nobody.
proxies = {proxies}
{access}
[media]
# UDP ports for the calls' media, six for each party. Any free ports if not set.
{ports}
# The one port that carries every browser's media: UDP, and TCP where that is blocked.
webrtc_listen = {webrtc_listen}
# The address at which others reach this machine, when it is behind NAT or a proxy.
{advertised_address}
# The DSCP, 0 to 63, of an ordinary call's packets, and of those in an emergency or imminent peril.
dscp = {dscp}
emergency_dscp = {emergency_dscp}

[calls]
# false refuses every private call.
private_calls = {private_calls}
# Calls at one time.
max_calls = {max_calls}
# New ordinary calls are refused while the gateway's work keeps waiting longer than this.
overload_lag_ms = {overload_lag}
# Groups that one user may be affiliated to.
max_affiliations = {max_affiliations}
# Group calls that one user may be in at one time.
max_group_calls = {max_group_calls}
# A group's emergency ends after this long, unless it is cancelled sooner.
emergency_seconds = {emergency}
# A private call is ended after this long.
max_private_call_seconds = {max_private_call}
# A call rings for this long. At most 170.
no_answer_seconds = {no_answer}
# A call with transmission control is ended when nobody has transmitted for this long.
inactivity_seconds = {inactivity}
# A call is ended when its SIP session is not refreshed within this time. At least 90.
session_expires_seconds = {session_expires}
{recording}{map}{history}{encryption}{protection}
{keys}{off_network}{client_only}{cluster}{partners}",
            domain = quoted(domain),
            history = self.history.to_toml(),
            encryption = super::encryption::write(&self.encryption),
            protection = super::protection::write(self.signalling_protection),
            map = self.write_map(),
            recording = self.recording.to_toml(),
            keys = keys.to_toml(),
            partners = super::partners::write(&self.partners),
            proxies = list(&sip.proxies),
            cluster = self.cluster.to_toml(),
            off_network = self.off_network.to_toml(),
            store = quoted(store.display()),
            http_listen = quoted(http.listen),
            http_tls = http.tls,
            console = http.console,
            client_only = super::client_only::write(self.client_only.as_ref()),
            access = self.write_access(),
            origins = list(&http.origins),
            sip_listen = match &sip.listen[..] {
                [only] => quoted(only),
                several => list(several),
            },
            trusted_peers = list(&sip.trusted_peers),
            ports = optional("ports", ports, "20000-29999"),
            webrtc_listen = quoted(media.webrtc_listen),
            advertised_address =
                optional("advertised_address", media.advertised_address, "192.0.2.7"),
            dscp = media.marks.normal.0,
            emergency_dscp = media.marks.emergency.0,
            private_calls = calls.private_calls,
            max_calls = calls.max_calls,
            overload_lag = calls.overload_lag.as_millis(),
            max_affiliations = calls.max_affiliations,
            max_group_calls = calls.max_group_calls,
            emergency = calls.emergency.as_secs(),
            max_private_call = calls.max_private_call.as_secs(),
            no_answer = calls.no_answer.as_secs(),
            inactivity = calls.inactivity.as_secs(),
            session_expires = calls.session_expires.as_secs(),
        )
    }
}

pub(super) fn quoted(value: impl Display) -> String {
    toml::Value::String(value.to_string()).to_string()
}

pub(super) fn list(values: &[impl Display]) -> String {
    format!("[{}]", values.iter().map(quoted).collect::<Vec<_>>().join(", "))
}

pub(super) fn optional(key: &str, value: Option<impl Display>, example: &str) -> String {
    match value {
        Some(value) => format!("{key} = {}", quoted(value)),
        None => format!("# {key} = {}", quoted(example)),
    }
}
