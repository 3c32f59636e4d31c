//! Where a request comes from: which page, and which computer.

use std::net::{IpAddr, Ipv6Addr};

use axum::http::{HeaderMap, header};

use super::connection::Ends;

/// The pages that may use a session. Without this check, any site could call as its visitor.
pub struct Origins(Vec<String>);

impl Origins {
    /// `proxied` are the console's addresses behind a reverse proxy.
    pub fn new(proxied: Vec<String>) -> Self {
        Self(proxied.iter().map(|origin| origin.trim_end_matches('/').to_owned()).collect())
    }

    /// Whether the request names the console as its origin.
    pub fn admit(&self, headers: &HeaderMap) -> bool {
        let text = |name| headers.get(name)?.to_str().ok();
        let Some(origin) = text(header::ORIGIN) else { return false };
        if self.0.iter().any(|listed| listed.eq_ignore_ascii_case(origin)) {
            return true;
        }
        let authority = origin.strip_prefix("http://").or(origin.strip_prefix("https://"));
        authority.zip(text(header::HOST)).is_some_and(|(a, host)| a.eq_ignore_ascii_case(host))
    }

    /// The network that a rate limit holds responsible for a request from `peer`.
    ///
    /// A proxy on this host is believed about its client, or one person's failures would lock out
    /// everyone. An IPv6 host can choose among a whole /64.
    pub fn source(&self, peer: IpAddr, headers: &HeaderMap) -> IpAddr {
        let forwarded = || {
            let last = headers.get_all("x-forwarded-for").iter().next_back()?.to_str().ok()?;
            last.rsplit(',').next()?.trim().parse().ok()
        };
        let proxied = peer.is_loopback() && !self.0.is_empty();
        match proxied.then(forwarded).flatten().unwrap_or(peer).to_canonical() {
            IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
            address => address,
        }
    }
}

/// Whether the page was served over TLS, so that its cookie must never travel without.
pub fn is_secure(ends: Ends, headers: &HeaderMap) -> bool {
    ends.tls
        || headers
            .get(header::ORIGIN)
            .is_some_and(|origin| origin.as_bytes().starts_with(b"https://"))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn headers(pairs: &[(&'static str, &str)]) -> HeaderMap {
        pairs.iter().map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap())).collect()
    }

    #[test]
    fn without_a_list_only_the_host_that_is_asked_is_admitted() {
        let admit =
            |origin| Origins::new(vec![]).admit(&headers(&[("host", "a:80"), ("origin", origin)]));
        assert!(admit("http://a:80") && admit("https://A:80"));
        assert!(!admit("http://a:81") && !admit("http://a:80.example") && !admit("null"));
        assert!(!Origins::new(vec![]).admit(&headers(&[("host", "a")])));
    }

    #[test]
    fn a_listed_origin_is_admitted_whichever_host_the_proxy_asks() {
        let origins = Origins::new(vec!["https://a.example/".into()]);
        let admit = |origin| origins.admit(&headers(&[("host", "[::1]:80"), ("origin", origin)]));
        assert!(admit("https://a.example"));
        assert!(!admit("http://a.example"));
    }

    #[test]
    fn only_a_configured_local_proxy_is_believed_about_its_client() {
        let ip = |text: &str| text.parse::<IpAddr>().unwrap();
        let forwarded = headers(&[("x-forwarded-for", "192.0.2.1, 2001:db8::7")]);
        let proxied = Origins::new(vec!["https://a.example".into()]);
        assert_eq!(proxied.source(ip("127.0.0.1"), &forwarded), ip("2001:db8::"));
        assert_eq!(proxied.source(ip("192.0.2.9"), &forwarded), ip("192.0.2.9"));
        assert_eq!(Origins::new(vec![]).source(ip("127.0.0.1"), &forwarded), ip("127.0.0.1"));
    }
}
