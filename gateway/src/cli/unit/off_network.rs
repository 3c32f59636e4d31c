//! The flags for calls without a server.

use std::net::SocketAddr;

use anyhow::{Context, Result};
use sightline_calls::{OffNetwork, Peer, Timing};
use sightline_wire::McVideoId;

use crate::signalling::{MonpPort, monp_address};

#[derive(clap::Args)]
pub struct OffNetworkFlags {
    /// Work without a server, and listen for MONP here. The port is 8809 unless it is named
    #[arg(long, value_name = "ADDR", value_parser = address,
          conflicts_with_all = ["server", "tcp", "tls", "group", "affiliate", "alias", "pre_established"])]
    pub off_network: Option<SocketAddr>,
    /// Where a user is, for --call. May be repeated
    #[arg(long, value_name = "USER=ADDR", requires = "off_network", value_parser = peer)]
    peer: Vec<(String, SocketAddr)>,
    /// Change a timer or counter, as in tfp1_ms=40,cfp1=3
    #[arg(long, value_name = "NAME=N", requires = "off_network", value_delimiter = ',', value_parser = setting)]
    timing: Vec<(usize, u64)>,
}

impl OffNetworkFlags {
    /// Opens the port, if one is asked for. `open`: whoever asks is answered automatically.
    pub fn bind(&self, domain: &str, open: bool) -> Result<Option<(MonpPort, OffNetwork)>> {
        let Some(port) = self.off_network.map(MonpPort::bind).transpose()? else { return Ok(None) };
        let peers = self.peer.iter().map(|(name, address)| {
            let id = McVideoId::from_input(name, domain).context("--peer")?;
            Ok(Peer { id, name: name.clone(), address: *address, automatic: false })
        });
        let mut timing = Timing::default();
        self.timing.iter().for_each(|&(index, value)| timing.0[index] = value);
        let peers = peers.collect::<Result<_>>()?;
        let config = OffNetwork { peers, open, takes_calls: true, timing, route: port.route() };
        Ok(Some((port, config)))
    }
}

fn address(text: &str) -> Result<SocketAddr, &'static str> {
    monp_address(text).ok_or("not an IP address such as 192.0.2.7 or [::1]:8809")
}

fn peer(text: &str) -> Result<(String, SocketAddr), &'static str> {
    let (user, place) =
        text.rsplit_once('=').ok_or("not a user and an address, such as engine7=192.0.2.7")?;
    Ok((user.into(), address(place)?))
}

fn setting(text: &str) -> Result<(usize, u64), String> {
    let (name, value) = text.split_once('=').unwrap_or((text, ""));
    let index = Timing::NAMES.iter().position(|it| it.eq_ignore_ascii_case(name));
    let index = index.ok_or_else(|| format!("{name} is none of {}", Timing::NAMES.join(", ")))?;
    let range = Timing::range(Timing::NAMES[index]);
    let value = value.parse().ok().filter(|it| range.contains(it));
    Ok((
        index,
        value.ok_or_else(|| format!("{name} is from {} to {}", range.start(), range.end()))?,
    ))
}
