//! The keys for TLS and for an OpenID Connect provider.

use std::path::{Path, PathBuf};

use toml::de::DeValue;

use super::{
    Config,
    section::{Problem, Section},
    values,
    write::{list, optional},
};

/// `[tls]`: what the gateway proves itself with, to browsers and to SIP clients.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct TlsFiles {
    /// PEM: the gateway's certificate, then its issuers'.
    pub certificate: PathBuf,
    /// PEM: its private key.
    pub key: PathBuf,
}

impl Default for TlsFiles {
    /// Those that `init` makes.
    fn default() -> Self {
        Self { certificate: "certificate.pem".into(), key: "key.pem".into() }
    }
}

/// `[oidc]`: the provider, and how the gateway is registered there.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Oidc {
    /// Exactly as its tokens spell `iss`.
    pub issuer: String,
    /// The console's client. Without one, the provider signs nobody in.
    pub client_id: Option<String>,
    /// The file with that client's secret, unless it is a public client.
    pub client_secret_file: Option<PathBuf>,
    /// What an access token's `aud` has to name. Without it, no access token is taken.
    pub audience: Option<String>,
    /// What the sign-in page calls the provider.
    pub name: Option<String>,
    /// The certificates that the provider's must lead to, if not the system's.
    pub ca: Option<PathBuf>,
}

impl Config {
    pub(super) fn read_access(&mut self, root: &Section<'_>) -> Result<(), Problem> {
        let section = root.section("tls")?;
        let certificate = section.optional("certificate", values::path)?;
        let key = section.optional("key", values::path)?;
        let (has_certificate, has_key) = (certificate.is_some(), key.is_some());
        self.tls = certificate.zip(key).map(|(certificate, key)| TlsFiles { certificate, key });

        let http = root.section("http")?;
        self.http.tls = http.optional("tls", values::boolean)?.unwrap_or(self.tls.is_some());
        let sip = root.section("sip")?;
        sip.read_list("tls_listen", &mut self.sip.tls_listen, values::socket_address)?;
        sip.read("require_token", &mut self.sip.require_token, values::boolean)?;

        let oidc = root.section("oidc")?;
        let issuer = oidc.optional("issuer", issuer)?;
        let provider = Oidc {
            issuer: issuer.clone().unwrap_or_default(),
            client_id: oidc.optional("client_id", values::line)?,
            client_secret_file: oidc.optional("client_secret_file", values::path)?,
            audience: oidc.optional("audience", values::line)?,
            name: oidc.optional("name", values::line)?,
            ca: oidc.optional("ca", values::path)?,
        };
        // A mistyped key is the likelier cause of whatever is found missing below.
        root.refuse_unknown_keys()?;

        section.require("certificate", has_key || !has_certificate, "needs tls.key as well")?;
        section.require("key", has_certificate || !has_key, "needs tls.certificate as well")?;
        let lacking = "needs certificate and key under [tls]";
        http.require("tls", has_key || !self.http.tls, lacking)?;
        sip.require("tls_listen", has_key || self.sip.tls_listen.is_empty(), lacking)?;
        let (client, audience) = (provider.client_id.is_some(), provider.audience.is_some());
        for (key, used) in [("client_id", client), ("audience", audience)] {
            oidc.require(key, issuer.is_some() || !used, "needs oidc.issuer as well")?;
        }
        let idle = "needs client_id to sign people in, or audience to take access tokens";
        oidc.require("issuer", issuer.is_none() || client || audience, idle)?;
        self.oidc = issuer.map(|_| provider);
        Ok(())
    }

    pub(super) fn resolve_access(&mut self, folder: &Path) {
        let tls = self.tls.iter_mut().flat_map(|it| [&mut it.certificate, &mut it.key]);
        let oidc = self.oidc.iter_mut().flat_map(|it| [&mut it.client_secret_file, &mut it.ca]);
        tls.chain(oidc.flatten()).for_each(|path| *path = folder.join(&*path));
    }

    /// The last lines of `[sip]`, and the two sections.
    pub(super) fn write_access(&self) -> String {
        let (tls, oidc) = (self.tls.as_ref(), self.oidc.as_ref());
        let text = |key, pick: fn(&Oidc) -> Option<&String>, example| {
            optional(key, oidc.and_then(pick), example)
        };
        let path = |key, path: Option<&PathBuf>, example| {
            optional(key, path.map(|it| it.display()), example)
        };
        format!(
            "\
# Addresses for SIP over TLS, such as \"0.0.0.0:5061\".
tls_listen = {tls_listen}
# true serves only clients that have shown an access token, besides their password.
require_token = {require_token}

[tls]
# PEM files, relative to this file. The service takes up renewed ones without a restart.
{certificate}
{key}

[oidc]
# An OpenID Connect provider. With client_id it signs people in to the console.
{issuer}
{client_id}
{client_secret_file}
{name}
# With audience, its access tokens are taken for SIP and for keys.
{audience}
# The certificates that the provider's must lead to, if not the system's.
{ca}
",
            tls_listen = list(&self.sip.tls_listen),
            require_token = self.sip.require_token,
            certificate = path("certificate", tls.map(|it| &it.certificate), "certificate.pem"),
            key = path("key", tls.map(|it| &it.key), "key.pem"),
            issuer = text("issuer", |it| Some(&it.issuer), "https://id.example.org"),
            client_id = text("client_id", |it| it.client_id.as_ref(), "sightline"),
            client_secret_file = path(
                "client_secret_file",
                oidc.and_then(|it| it.client_secret_file.as_ref()),
                "client-secret.txt"
            ),
            name = text("name", |it| it.name.as_ref(), "County ID"),
            audience = text("audience", |it| it.audience.as_ref(), "https://dispatch.example.org"),
            ca = path("ca", oidc.and_then(|it| it.ca.as_ref()), "provider-ca.pem"),
        )
    }
}

fn issuer(value: &DeValue<'_>) -> Result<String, String> {
    let text = values::line(value)?;
    let url = crate::identity::parse_url(&text)?;
    let plain = url.query().is_none() && url.fragment().is_none();
    match plain && !url.path().contains("/.well-known/") {
        true => Ok(text),
        false => Err("expected the issuer itself, without /.well-known/ or a query".into()),
    }
}
