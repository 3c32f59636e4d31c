//! The partner systems of the configuration, as the server needs them.

use std::net::SocketAddr;

use anyhow::{Context, Result};
use sightline_calls::{Partner, Transport};
use sightline_wire::sip::Status;

use crate::{
    config::{Config, PartnerSystem},
    keys::Centre,
    signalling::Transports,
};

/// `plain` and `tls` are the SIP ports that were bound.
pub fn resolve(
    config: &Config,
    keys: &Centre,
    (plain, tls): (&[SocketAddr], &[SocketAddr]),
) -> Result<Vec<Partner>> {
    let resolve = |it: &PartnerSystem| {
        if !keys.trusted().iter().any(|kms| kms.lists(&it.domain)) {
            tracing::warn!(
                partner = it.domain,
                "its KMS is not in keys.trusted, so no call with it can be encrypted"
            );
        }
        let ports = if it.transport == Transport::Tls { tls } else { plain };
        let flow = Transports::flow_to(ports, it.address, it.transport);
        Ok(Partner {
            domain: it.domain.clone(),
            flow: flow.with_context(|| format!("cannot reach the partner {}", it.domain))?,
            addresses: it.addresses.clone(),
            shares: it.shares.clone(),
            hosts_patches: it.hosts_patches,
            may_force: it.may_force,
        })
    };
    config.partners.iter().map(resolve).collect()
}

pub fn log(partner: &str, trouble: Option<Status>) {
    match trouble {
        None => tracing::info!(partner, "a partner answers"),
        Some(Status::FORBIDDEN) => tracing::warn!(
            partner,
            "a partner refuses us: it does not know our address or certificate"
        ),
        Some(status) => tracing::warn!(partner, %status, "a partner does not answer"),
    }
}
