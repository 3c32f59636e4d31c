//! Mutual TLS with partner systems. Each end shows its server's certificate, whoever dials.

use std::{io, net::SocketAddr, sync::Arc};

use anyhow::{Context, Result};
use rustls::{
    DigitallySignedStruct, DistinguishedName, Error, ServerConfig, SignatureScheme,
    client::danger::HandshakeSignatureValid,
    crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature},
    pki_types::{CertificateDer, UnixTime},
    server::danger::{ClientCertVerified, ClientCertVerifier},
};
use sightline_calls::Transport;
use tokio::net::TcpStream;
use tokio_rustls::{client, server};

use super::{Acceptor, Trust};
use crate::config::PartnerSystem;

/// The SIP port's TLS. Clones share it.
#[derive(Clone)]
pub struct Mutual {
    acceptor: Acceptor,
    partners: Arc<[(PartnerSystem, Trust)]>,
}

impl Mutual {
    /// Reads the partners' CA files. Without a partner over TLS, no client is asked for a certificate.
    pub fn new(mut acceptor: Acceptor, partners: &[PartnerSystem]) -> Result<Self> {
        let load = |it: &PartnerSystem| {
            let trust = Trust::new(it.ca.as_deref())
                .with_context(|| format!("partners.ca of {}", it.domain))?;
            Ok((it.clone(), trust))
        };
        let partners = partners.iter().filter(|it| it.transport == Transport::Tls).map(load);
        let partners: Arc<[_]> = partners.collect::<Result<_>>()?;
        if !partners.is_empty() {
            let verifier = Possession(super::provider().signature_verification_algorithms);
            let config = ServerConfig::builder_with_provider(super::provider())
                .with_safe_default_protocol_versions()?
                .with_client_cert_verifier(Arc::new(verifier))
                .with_cert_resolver(acceptor.current.clone());
            acceptor.config = config.into();
        }
        Ok(Self { acceptor, partners })
    }

    /// Whether a partner listens there.
    pub fn dials(&self, address: SocketAddr) -> bool {
        self.partners.iter().any(|it| it.0.address == address)
    }

    /// Shakes hands. Also gives the domain of the partner whose certificate was shown, if any.
    pub async fn accept(
        &self,
        stream: TcpStream,
    ) -> io::Result<(server::TlsStream<TcpStream>, Option<String>)> {
        let stream = self.acceptor.accept(stream).await?;
        let chain = stream.get_ref().1.peer_certificates();
        let shown = chain.and_then(|chain| {
            self.partners.iter().find(|(it, trust)| trust.proves(chain, &it.host))
        });
        let domain = shown.map(|it| it.0.domain.clone());
        Ok((stream, domain))
    }

    /// Shakes hands with the partner that listens at `address`.
    pub async fn connect(
        &self,
        address: SocketAddr,
        stream: TcpStream,
    ) -> io::Result<client::TlsStream<TcpStream>> {
        let (partner, trust) = self
            .partners
            .iter()
            .find(|it| it.0.address == address)
            .ok_or(io::ErrorKind::NotConnected)?;
        trust.connect_as(&partner.host, stream, Some(self.acceptor.current.clone())).await
    }
}

/// Takes any certificate whose key the client holds, or none. Whose it is, is judged afterwards, since
/// a handset's certificate is of no consequence.
#[derive(Debug)]
struct Possession(WebPkiSupportedAlgorithms);

impl ClientCertVerifier for Possession {
    fn client_auth_mandatory(&self) -> bool {
        false
    }

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        _: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        Ok(ClientCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls12_signature(message, certificate, signature, &self.0)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls13_signature(message, certificate, signature, &self.0)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.supported_schemes()
    }
}
