//! The client's side: whose certificates are believed.

use std::{
    io,
    path::Path,
    sync::{Arc, OnceLock},
};

use anyhow::{Context, Result};
use rustls::{
    CertificateError, ClientConfig, RootCertStore,
    client::{ResolvesClientCert, WebPkiServerVerifier, danger::ServerCertVerifier},
    pki_types::{CertificateDer, ServerName, UnixTime},
};
use tokio::net::TcpStream;
use tokio_rustls::{TlsConnector, client::TlsStream};

use super::pem;

/// The certificates that a server's must lead to. By default they are the system's, which are read
/// when they are first needed.
#[derive(Clone, Default)]
pub struct Trust(Arc<OnceLock<Arc<RootCertStore>>>);

impl Trust {
    /// Only those in the PEM file `ca`, or the system's if there is none.
    pub fn new(ca: Option<&Path>) -> Result<Self> {
        let Some(ca) = ca else { return Ok(Self::default()) };
        let mut roots = RootCertStore::empty();
        for certificate in pem::certificates(ca)? {
            roots.add(certificate).with_context(|| format!("cannot trust {}", ca.display()))?;
        }
        Ok(Self(Arc::new(Arc::new(roots).into())))
    }

    /// Shakes hands with a server that has to prove that it is `host`, a name or an IP address.
    pub async fn connect(&self, host: &str, stream: TcpStream) -> io::Result<TlsStream<TcpStream>> {
        self.connect_as(host, stream, None).await
    }

    /// Whether `chain` is a server's certificate for `host`.
    pub(super) fn proves(&self, chain: &[CertificateDer<'_>], host: &str) -> bool {
        let roots = self.0.get_or_init(system_roots).clone();
        let verifier =
            WebPkiServerVerifier::builder_with_provider(roots, super::provider()).build();
        let (Ok(verifier), Ok(name), [own, issuers @ ..]) = (verifier, server_name(host), chain)
        else {
            return false;
        };
        verifier.verify_server_cert(own, issuers, &name, &[], UnixTime::now()).is_ok()
    }

    /// As [`Self::connect`], with a certificate to show if the server asks for one.
    pub(super) async fn connect_as(
        &self,
        host: &str,
        stream: TcpStream,
        own: Option<Arc<dyn ResolvesClientCert>>,
    ) -> io::Result<TlsStream<TcpStream>> {
        let config = ClientConfig::builder_with_provider(super::provider())
            .with_safe_default_protocol_versions()
            .map_err(io::Error::other)?
            .with_root_certificates(self.0.get_or_init(system_roots).clone());
        let config = match own {
            Some(own) => config.with_client_cert_resolver(own),
            None => config.with_no_client_auth(),
        };
        let connector = TlsConnector::from(Arc::new(config));
        connector.connect(server_name(host)?, stream).await.map_err(explain)
    }
}

fn server_name(host: &str) -> io::Result<ServerName<'static>> {
    ServerName::try_from(host.trim_matches(['[', ']']).to_owned()).map_err(io::Error::other)
}

fn system_roots() -> Arc<RootCertStore> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    roots.into()
}

/// Words the failures whose names tell an operator nothing.
fn explain(error: io::Error) -> io::Error {
    use {CertificateError as Fault, rustls::Error::*};
    let cause = match error.get_ref().and_then(|it| it.downcast_ref()) {
        Some(InvalidCertificate(Fault::UnknownIssuer | Fault::BadSignature)) => {
            "the server's certificate is not from a trusted issuer; give its issuer's as the CA file"
        }
        Some(InvalidCertificate(Fault::Other(fault)))
            if fault.to_string().contains("CaUsedAsEndEntity") =>
        {
            "the server's certificate is a CA's; make one with basicConstraints=CA:FALSE"
        }
        Some(InvalidMessage(_)) => "the server does not speak TLS on that port",
        _ => return error,
    };
    io::Error::new(error.kind(), cause)
}
