//! TLS for HTTP and SIP, in versions 1.2 and 1.3.

mod pem;
mod trust;

use std::sync::Arc;

use rustls::crypto::CryptoProvider;
pub use trust::Trust;

#[expect(deprecated, reason = "ring lacks post-quantum key exchange; WebRTC needs it in any case")]
fn provider() -> Arc<CryptoProvider> {
    rustls::crypto::ring::default_provider().into()
}
