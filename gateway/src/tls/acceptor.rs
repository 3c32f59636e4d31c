//! The server's side: its certificate, and the handshake.

use std::{
    io,
    sync::{Arc, PoisonError, RwLock},
    time::{Duration, UNIX_EPOCH},
};

use anyhow::{Context, Result, anyhow, bail};
use rustls::{
    ServerConfig, SignatureScheme,
    client::ResolvesClientCert,
    server::{ClientHello, ResolvesServerCert},
    sign::CertifiedKey,
};
use tokio::{net::TcpStream, time::timeout};
use tokio_rustls::{TlsAcceptor, server::TlsStream};

use super::pem;
use crate::config::TlsFiles;

/// How long a client may take over its handshake.
const HANDSHAKE: Duration = Duration::from_secs(10);
/// How soon a renewed certificate is taken up.
const RELOAD: Duration = Duration::from_secs(5);
/// An expiry that is closer than this gets a warning, in days.
const NOTICE: i64 = 30;

#[derive(Debug)]
pub(super) struct Current(RwLock<Arc<CertifiedKey>>);

impl Current {
    fn get(&self) -> Arc<CertifiedKey> {
        self.0.read().unwrap_or_else(PoisonError::into_inner).clone()
    }
}

impl ResolvesServerCert for Current {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        Some(self.get())
    }
}

impl ResolvesClientCert for Current {
    fn resolve(&self, _: &[&[u8]], _: &[SignatureScheme]) -> Option<Arc<CertifiedKey>> {
        Some(self.get())
    }

    fn has_certs(&self) -> bool {
        true
    }
}

/// Takes TLS connections. Clones share the certificate.
#[derive(Clone)]
pub struct Acceptor {
    pub(super) config: Arc<ServerConfig>,
    pub(super) current: Arc<Current>,
}

impl Acceptor {
    /// Reads the files, and checks that they belong together.
    pub fn new(files: &TlsFiles) -> Result<Self> {
        let current = Arc::new(Current(Arc::new(load(files)?).into()));
        let config = ServerConfig::builder_with_provider(super::provider())
            .with_safe_default_protocol_versions()?
            .with_no_client_auth()
            .with_cert_resolver(current.clone());
        Ok(Self { config: config.into(), current })
    }

    /// Shakes hands.
    pub async fn accept(&self, stream: TcpStream) -> io::Result<TlsStream<TcpStream>> {
        timeout(HANDSHAKE, TlsAcceptor::from(self.config.clone()).accept(stream)).await?
    }

    /// A sentence, if the certificate has expired or soon will.
    pub fn warning(&self) -> Option<String> {
        let current = self.current.get();
        let (_, parsed) = x509_parser::parse_x509_certificate(current.cert.first()?).ok()?;
        let now = i64::try_from(UNIX_EPOCH.elapsed().ok()?.as_secs()).ok()?;
        match (parsed.validity().not_after.timestamp() - now).div_euclid(86_400) {
            ..0 => Some("tls.certificate has expired, so clients refuse it".into()),
            days @ 0..NOTICE => Some(format!("tls.certificate expires within {} days", days + 1)),
            _ => None,
        }
    }

    /// Keeps taking up what is in the files, since a restart for a renewal would end every call.
    pub async fn follow(self, files: TlsFiles) {
        let mut told = None;
        loop {
            let files = files.clone();
            let problem = match tokio::task::spawn_blocking(move || load(&files)).await {
                Ok(Ok(new)) => {
                    if new.cert != self.current.get().cert {
                        *self.current.0.write().unwrap_or_else(PoisonError::into_inner) =
                            new.into();
                        tracing::info!("a new TLS certificate is in use");
                    }
                    self.warning()
                }
                Ok(Err(error)) => Some(format!("{error:#}; the last certificate stays in use")),
                Err(_) => None,
            };
            if let Some(problem) = problem.as_ref().filter(|_| problem != told) {
                tracing::warn!("{problem}");
            }
            told = problem;
            tokio::time::sleep(RELOAD).await;
        }
    }
}

fn load(files: &TlsFiles) -> Result<CertifiedKey> {
    let chain = pem::certificates(&files.certificate).context("tls.certificate")?;
    let key = pem::private_key(&files.key).context("tls.key")?;
    let (key_name, chain_name) = (files.key.display(), files.certificate.display());
    let key = super::provider().key_provider.load_private_key(key).map_err(|_| {
        anyhow!("tls.key: {key_name} is not RSA of 2,048 to 4,096 bits, P-256, P-384 or Ed25519")
    })?;
    let certified = CertifiedKey::new(chain, key);
    match certified.keys_match() {
        Ok(()) => Ok(certified),
        Err(rustls::Error::InconsistentKeys(_)) => {
            bail!("tls.key: {key_name} is not the key of the first certificate in {chain_name}")
        }
        Err(error) => bail!("tls.certificate: {chain_name} is not usable X.509 version 3: {error}"),
    }
}
