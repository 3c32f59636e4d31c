//! The section `[client_only]`.

use std::path::PathBuf;

use sightline_calls::{Policy, Transport};
use sightline_wire::{McVideoId, Protection};
use toml::de::DeValue;
use url::Url;

use super::{
    Config,
    section::{Problem, Section},
    values,
    write::optional,
};

const TRANSPORTS: [(&str, Transport); 3] =
    [("udp", Transport::Udp), ("tcp", Transport::Tcp), ("tls", Transport::Tls)];

/// The outside system that the consoles are clients of, in place of this gateway's own server.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ClientOnly {
    /// The host and port of its outbound proxy. An IPv6 address has its brackets.
    pub proxy: (String, u16),
    /// How SIP gets there.
    pub transport: Transport,
    /// Its participating function, if that is not `sip:mcvideo@DOMAIN`.
    pub participating: Option<McVideoId>,
    /// Where it gives access tokens for a password.
    pub token_url: Url,
    /// What the gateway calls itself there, if not `sightline-console`.
    pub client_id: Option<String>,
    /// The XCAP root of its user profiles and its service configuration.
    pub xcap_url: Url,
    /// That of its group documents, if it is another.
    pub groups_url: Option<Url>,
    /// Its key management server. Without one, no call is encrypted.
    pub kms_url: Option<Url>,
    /// The certificates that its servers' must lead to, if not the system's.
    pub ca: Option<PathBuf>,
}

impl ClientOnly {
    /// The outbound proxy as a SIP URI.
    pub fn proxy_uri(&self) -> String {
        let (host, port) = &self.proxy;
        match self.transport {
            Transport::Udp => format!("sip:{host}:{port}"),
            _ => format!("sip:{host}:{port};transport={}", self.transport_name()),
        }
    }

    fn transport_name(&self) -> &'static str {
        TRANSPORTS.iter().find(|it| it.1 == self.transport).map_or("", |it| it.0)
    }
}

/// The section's keys, before it is known whether those that are needed are there.
pub(super) struct Draft<'a> {
    section: Section<'a>,
    /// Each key, and whether it is set. The first three are needed.
    keys: [(&'static str, bool); 9],
    whole: Option<ClientOnly>,
}

pub(super) fn read<'a>(root: &Section<'a>) -> Result<Draft<'a>, Problem> {
    let section = root.section("client_only")?;
    let proxy = section.optional("proxy", proxy)?;
    let transport = section.optional("transport", |value| {
        values::string(value, "\"udp\", \"tcp\" or \"tls\"", |name| {
            TRANSPORTS.iter().find(|it| it.0.eq_ignore_ascii_case(name)).map(|it| it.1)
        })
    })?;
    let participating = section.optional("participating", |value| {
        values::string(value, "a SIP URI such as \"sip:mcvideo@example.org\"", |text| {
            McVideoId::from_input(text, "").ok()
        })
    })?;
    let (token_url, xcap_url) =
        (section.optional("token_url", url)?, section.optional("xcap_url", url)?);
    let (groups_url, kms_url) =
        (section.optional("groups_url", url)?, section.optional("kms_url", url)?);
    let client_id = section.optional("client_id", values::line)?;
    let ca = section.optional("ca", values::path)?;
    let keys = [
        ("proxy", proxy.is_some()),
        ("token_url", token_url.is_some()),
        ("xcap_url", xcap_url.is_some()),
        ("transport", transport.is_some()),
        ("participating", participating.is_some()),
        ("groups_url", groups_url.is_some()),
        ("kms_url", kms_url.is_some()),
        ("client_id", client_id.is_some()),
        ("ca", ca.is_some()),
    ];
    let whole = proxy.zip(token_url).zip(xcap_url).map(|((proxy, token_url), xcap_url)| {
        let transport = transport.unwrap_or(Transport::Udp);
        ClientOnly {
            proxy,
            transport,
            participating,
            token_url,
            client_id,
            xcap_url,
            groups_url,
            kms_url,
            ca,
        }
    });
    Ok(Draft { section, keys, whole })
}

impl Draft<'_> {
    /// Checks it against the rest of the file.
    pub(super) fn finish(self, config: &Config) -> Result<Option<ClientOnly>, Problem> {
        let Self { section, keys, whole } = self;
        let Some((first, _)) = keys.iter().find(|it| it.1) else { return Ok(None) };
        for (needed, set) in &keys[..3] {
            section.require(first, *set, &format!("needs client_only.{needed} as well"))?;
        }
        for (other, set) in [
            ("[oidc]", config.oidc.is_some()),
            ("cluster.database", config.cluster.database.is_some()),
            ("recording.calls or recording.groups", config.recording.is_on()),
            ("off_network.only", config.off_network.only),
            ("http.console = false", !config.http.console),
        ] {
            section.require("proxy", !set, &format!("cannot be used with {other}"))?;
        }
        let needs_keys = config.encryption.policy == Policy::Required
            || config.signalling_protection != Protection::default();
        let has_keys = whole.as_ref().is_some_and(|it| it.kms_url.is_some());
        let cause =
            "needs client_only.kms_url, since encryption or signalling protection is required";
        section.require("proxy", has_keys || !needs_keys, cause)?;
        Ok(whole)
    }
}

pub(super) fn write(outside: Option<&ClientOnly>) -> String {
    let line = |key, pick: fn(&ClientOnly) -> Option<String>, example| {
        optional(key, outside.and_then(pick), example)
    };
    [
        "\n[client_only]".into(),
        "# With proxy, this gateway serves no SIP: its consoles are clients of the system at that address.".into(),
        line("proxy", |it| Some(format!("{}:{}", it.proxy.0, it.proxy.1)), "sip.example.org:5061"),
        line("transport", |it| Some(it.transport_name().into()), "tls"),
        line("participating", |it| Some(it.participating.as_ref()?.to_string()), "sip:mcvideo@example.org"),
        "# Where that system gives access tokens, documents and keys. groups_url is xcap_url if not set.".into(),
        line("token_url", |it| Some(it.token_url.to_string()), "https://video.example.org/idms/token"),
        line("client_id", |it| it.client_id.clone(), "sightline-console"),
        line("xcap_url", |it| Some(it.xcap_url.to_string()), "https://video.example.org/xcap"),
        line("groups_url", |it| Some(it.groups_url.as_ref()?.to_string()), "https://groups.example.org/xcap"),
        line("kms_url", |it| Some(it.kms_url.as_ref()?.to_string()), "https://video.example.org"),
        "# The certificates that its servers' must lead to, if not the system's.".into(),
        line("ca", |it| Some(it.ca.as_ref()?.display().to_string()), "outside-ca.pem") + "\n",
    ]
    .join("\n")
}

fn proxy(value: &DeValue<'_>) -> Result<(String, u16), String> {
    values::string(value, "a host and a port such as \"sip.example.org:5060\"", |text| {
        let (host, port) = text
            .strip_prefix("sip:")
            .filter(|it| it.contains(':'))
            .unwrap_or(text)
            .rsplit_once(':')?;
        Some((values::check_domain(host)?, port.parse().ok().filter(|it| *it != 0)?))
    })
}

fn url(value: &DeValue<'_>) -> Result<Url, String> {
    Ok(crate::identity::parse_url(&values::line(value)?)?)
}
