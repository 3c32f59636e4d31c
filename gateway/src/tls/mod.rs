//! TLS for HTTP and SIP, in versions 1.2 and 1.3.

mod acceptor;
mod mutual;
mod pem;
mod self_signed;
mod trust;

use std::sync::Arc;

use rustls::crypto::CryptoProvider;
use tokio::io::{AsyncRead, AsyncWrite};

pub use self::{acceptor::Acceptor, mutual::Mutual, self_signed::SelfSigned, trust::Trust};

/// A connection, with or without TLS.
pub trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

#[expect(deprecated, reason = "ring lacks post-quantum key exchange; WebRTC needs it in any case")]
fn provider() -> Arc<CryptoProvider> {
    rustls::crypto::ring::default_provider().into()
}
