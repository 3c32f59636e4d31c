//! The section `[off_network]`.

use std::net::SocketAddr;

use sightline_calls::{Peer, Timing};
use sightline_wire::McVideoId;
use toml::de::DeValue;

use super::{
    section::{Problem, Section},
    values,
    write::{optional, quoted},
};
use crate::signalling::monp_address;

const MAX_PEERS: usize = 500;
const MAX_NAME: usize = 128;

/// Calls without a server.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct OffNetwork {
    /// The MONP port. Without it there are no such calls.
    pub listen: Option<SocketAddr>,
    /// Whether there are no others, and no SIP.
    pub only: bool,
    /// Whom consoles can call.
    pub peers: Vec<Peer>,
    /// The timers and counters.
    pub timing: Timing,
}

impl OffNetwork {
    /// Bare names are in `domain`.
    pub(super) fn read(&mut self, section: &Section<'_>, domain: &str) -> Result<(), Problem> {
        section.read("listen", &mut self.listen, |value| address(value).map(Some))?;
        section.read("only", &mut self.only, values::boolean)?;
        section.read_list("peers", &mut self.peers, |value| peer(value, domain))?;
        for (name, setting) in Timing::NAMES.into_iter().zip(&mut self.timing.0) {
            section.read(name, setting, |value| {
                values::count(Timing::range(name))(value).map(|it| it as u64)
            })?;
        }
        let (peers, lacking) = (&self.peers, "needs off_network.listen, such as \"0.0.0.0\"");
        section.require("only", !self.only || self.listen.is_some(), lacking)?;
        section.require("peers", peers.is_empty() || self.listen.is_some(), lacking)?;
        section.require("peers", peers.len() <= MAX_PEERS, "has over 500 entries")?;
        let twice = peers
            .iter()
            .enumerate()
            .find(|(at, peer)| peers[..*at].iter().any(|it| it.id == peer.id));
        twice.map_or(Ok(()), |(_, peer)| {
            section.require("peers", false, &format!("has {} twice", peer.id))
        })
    }

    pub(super) fn to_toml(&self) -> String {
        let peer = |Peer { id, name, address, automatic }: &Peer| {
            let [id, name, address] = [quoted(id), quoted(name), quoted(address)];
            format!("{{ id = {id}, name = {name}, address = {address}, automatic = {automatic} }}")
        };
        let timing = Timing::NAMES
            .iter()
            .zip(self.timing.0)
            .map(|(name, value)| format!("{name} = {value}\n"));
        format!(
            "
[off_network]
# The address for private calls without a server, on port 8809 unless it names another.
{listen}
# true leaves out SIP, and with it every other kind of call.
only = {only}
# Whom consoles can call, each as {{ id = \"engine7\", address = \"192.0.2.7\" }}.
peers = [{peers}]
# The timers and counters of TS 24.281 10.3.
{timing}",
            listen = optional("listen", self.listen, "0.0.0.0"),
            only = self.only,
            peers = self.peers.iter().map(peer).collect::<Vec<_>>().join(", "),
            timing = timing.collect::<String>(),
        )
    }
}

fn address(value: &DeValue<'_>) -> Result<SocketAddr, String> {
    values::string(value, "an IP address such as \"192.0.2.7\" or \"[::1]:8809\"", monp_address)
}

fn peer(value: &DeValue<'_>, domain: &str) -> Result<Peer, String> {
    let expected = "each peer needs id = \"NAME\" and address = \"IP\"";
    let (mut id, mut name, mut place, mut automatic) = (None, None, None, false);
    for (key, value) in value.as_table().ok_or(expected)? {
        let value = value.get_ref();
        let text = || {
            values::string(value, "a name", |it| {
                Some(it.to_owned()).filter(|it| (1..=MAX_NAME).contains(&it.chars().count()))
            })
        };
        match &**key.get_ref() {
            "id" => {
                id = Some(McVideoId::from_input(&text()?, domain).map_err(|it| it.to_string())?)
            }
            "name" => name = Some(text()?),
            "address" => place = Some(address(value)?),
            "automatic" => automatic = values::boolean(value)?,
            other => return Err(format!("{other:?} is none of id, name, address and automatic")),
        }
    }
    let (id, address) = id.zip(place).ok_or(expected)?;
    if address.ip().is_unspecified() || address.ip().is_multicast() {
        return Err(format!("{address} is not the address of one host"));
    }
    Ok(Peer { name: name.unwrap_or_else(|| id.name().into()), id, address, automatic })
}
