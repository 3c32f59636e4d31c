//! The sections `[[partners]]`.

use std::{
    net::{IpAddr, SocketAddr},
    path::{Path, PathBuf},
};

use sightline_calls::Transport;
use sightline_wire::McVideoId;
use toml::de::DeValue;

use super::{
    Config,
    section::{Problem, Section},
    values,
    write::{list, quoted},
};

const MAX_PARTNERS: usize = 100;
/// Entries in each of a partner's lists.
const MAX_LISTED: usize = 500;
const MAX_NAME: usize = 128;
const TRANSPORTS: [(&str, Transport); 3] =
    [("udp", Transport::Udp), ("tcp", Transport::Tcp), ("tls", Transport::Tls)];

/// Another MCVideo system with which there is mutual aid.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct PartnerSystem {
    /// The domain of its users and groups.
    pub domain: String,
    /// Its SIP port.
    pub address: SocketAddr,
    pub transport: Transport,
    /// Over TLS: the name in its certificate, and what that must lead to if not the system's roots.
    pub host: String,
    pub ca: Option<PathBuf>,
    /// The hosts whose requests are taken for its own without a certificate.
    pub addresses: Vec<IpAddr>,
    /// Our groups that it may patch.
    pub shares: Vec<McVideoId>,
    /// See [`sightline_calls::Partner`].
    pub hosts_patches: bool,
    pub may_force: bool,
    /// Its groups and people that our consoles list, each with a name to show.
    pub groups: Vec<(McVideoId, String)>,
    pub people: Vec<(McVideoId, String)>,
}

impl PartnerSystem {
    /// One that is reached over TLS, and that shares nothing.
    pub fn new(domain: &str, address: SocketAddr) -> Self {
        Self {
            domain: domain.into(),
            address,
            transport: Transport::Tls,
            host: domain.into(),
            ca: None,
            addresses: Vec::new(),
            shares: Vec::new(),
            hosts_patches: true,
            may_force: false,
            groups: Vec::new(),
            people: Vec::new(),
        }
    }

    fn read(section: &Section<'_>, own_domain: &str) -> Result<Self, Problem> {
        let domain = section.optional("domain", values::domain)?;
        let address = section.optional("address", values::socket_address)?;
        let mut partner =
            Self::new(&domain.unwrap_or_default(), address.unwrap_or(([0; 4], 0).into()));
        section.read("transport", &mut partner.transport, |value| {
            values::string(value, "\"tls\", \"tcp\" or \"udp\"", |text| {
                TRANSPORTS.iter().find(|it| it.0.eq_ignore_ascii_case(text)).map(|it| it.1)
            })
        })?;
        section.read("host", &mut partner.host, values::domain)?;
        partner.ca = section.optional("ca", values::path)?;
        if partner.transport != Transport::Tls {
            partner.addresses = vec![partner.address.ip()];
        }
        section.read_list("addresses", &mut partner.addresses, values::host_address)?;
        section.read("hosts_patches", &mut partner.hosts_patches, values::boolean)?;
        section.read("may_force", &mut partner.may_force, values::boolean)?;
        // Without a domain no name can be read, and its lack is reported instead.
        let [ours, theirs] =
            [own_domain, &partner.domain].map(|it| if it.is_empty() { "invalid" } else { it });
        section.read_list("shares", &mut partner.shares, |value| id(value, ours))?;
        section.read_list("groups", &mut partner.groups, |value| entry(value, theirs))?;
        section.read_list("people", &mut partner.people, |value| entry(value, theirs))?;
        Ok(partner)
    }

    fn check(
        &self,
        section: &Section<'_>,
        earlier: &[Self],
        config: &Config,
    ) -> Result<(), Problem> {
        let (tls, address) = (self.transport == Transport::Tls, self.address);
        section.require(
            "domain",
            !self.domain.is_empty(),
            "is missing; add domain = \"partner.example\"",
        )?;
        section.require("domain", self.domain != config.domain, "is this system's own")?;
        section.require(
            "domain",
            earlier.iter().all(|it| it.domain != self.domain),
            "is there twice",
        )?;
        let reachable =
            address.port() != 0 && !address.ip().is_unspecified() && !address.ip().is_multicast();
        section.require(
            "address",
            reachable,
            "needs the partner's SIP port, such as \"192.0.2.7:5061\"",
        )?;
        let family = config.sip.listen.iter().any(|it| it.is_ipv4() == address.is_ipv4());
        section.require("address", family, "is of an IP version that sip.listen lacks")?;
        let clash = |it: &Self| {
            it.address == address || it.addresses.iter().any(|ip| self.addresses.contains(ip))
        };
        section.require(
            "address",
            !earlier.iter().any(clash),
            "is another partner's too, so the two cannot be told apart",
        )?;
        section.require(
            "transport",
            !tls || config.tls.is_some(),
            "TLS, the default, needs certificate and key under [tls]",
        )?;
        section.require(
            "transport",
            !tls || !config.sip.tls_listen.is_empty(),
            "TLS, the default, needs sip.tls_listen for the partner's requests",
        )?;
        section.require("ca", tls || self.ca.is_none(), "has no use without TLS")?;
        section.require(
            "addresses",
            tls || !self.addresses.is_empty(),
            "cannot be empty without TLS",
        )?;
        section.require(
            "domain",
            config.serves_sip(),
            "a gateway that runs no MCVideo server has no partners",
        )?;
        section.require(
            "domain",
            config.cluster.database.is_none(),
            "a cluster cannot have partners",
        )?;
        for (key, count) in [
            ("shares", self.shares.len()),
            ("groups", self.groups.len()),
            ("people", self.people.len()),
        ] {
            section.require(key, count <= MAX_LISTED, "has over 500 entries")?;
        }
        Ok(())
    }

    fn to_toml(&self) -> String {
        let entries = |list: &[(McVideoId, String)]| {
            let entry = |(id, name): &(McVideoId, String)| {
                format!("{{ id = {}, name = {} }}", quoted(id.name()), quoted(name))
            };
            list.iter().map(entry).collect::<Vec<String>>().join(", ")
        };
        let transport: String =
            TRANSPORTS.iter().filter(|it| it.1 == self.transport).map(|it| it.0).collect();
        let ca = self.ca.as_ref().map(|it| format!("ca = {}\n", quoted(it.display())));
        format!(
            "\n[[partners]]\ndomain = {}\naddress = {}\ntransport = {}\nhost = {}\n{}addresses = {}\nshares = {}\n\
             hosts_patches = {}\nmay_force = {}\ngroups = [{}]\npeople = [{}]\n",
            quoted(&self.domain),
            quoted(self.address),
            quoted(transport),
            quoted(&self.host),
            ca.unwrap_or_default(),
            list(&self.addresses),
            list(&self.shares),
            self.hosts_patches,
            self.may_force,
            entries(&self.groups),
            entries(&self.people),
        )
    }
}

/// The sections as they were read, which can be checked only against the whole file.
pub(super) struct Unchecked<'a>(Vec<(Section<'a>, PartnerSystem)>);

/// Bare names in `shares` are in `domain`.
pub(super) fn read<'a>(root: &Section<'a>, domain: &str) -> Result<Unchecked<'a>, Problem> {
    let sections = root.sections("partners")?;
    root.require("partners", sections.len() <= MAX_PARTNERS, "has over 100 entries")?;
    let read = |section: Section<'a>| PartnerSystem::read(&section, domain).map(|it| (section, it));
    sections.into_iter().map(read).collect::<Result<_, _>>().map(Unchecked)
}

impl Unchecked<'_> {
    pub fn finish(self, config: &Config) -> Result<Vec<PartnerSystem>, Problem> {
        let mut partners = Vec::new();
        for (section, partner) in self.0 {
            partner.check(&section, &partners, config)?;
            partners.push(partner);
        }
        Ok(partners)
    }
}

/// Takes relative paths from `folder`.
pub(super) fn resolve(partners: &mut [PartnerSystem], folder: &Path) {
    partners.iter_mut().flat_map(|it| &mut it.ca).for_each(|path| *path = folder.join(&*path));
}

pub(super) fn write(partners: &[PartnerSystem]) -> String {
    let example = "
# One section for each system with which there is mutual aid. Add its KMS to keys.trusted too.
# [[partners]]
# domain = \"partner.example\"
# address = \"192.0.2.7:5061\"
# ca = \"partner.pem\"
# shares = [\"fire\"]
# groups = [\"rescue\"]
";
    partners.iter().fold(example.into(), |text: String, it| text + &it.to_toml())
}

fn id(value: &DeValue<'_>, domain: &str) -> Result<McVideoId, String> {
    let id = McVideoId::from_input(&values::line(value)?, domain).map_err(|it| it.to_string())?;
    (id.domain() == domain).then_some(id).ok_or_else(|| format!("expected a name in {domain}"))
}

/// A name, or a table with the name to show as well.
fn entry(value: &DeValue<'_>, domain: &str) -> Result<(McVideoId, String), String> {
    let (mut own, mut name) = (value.as_table().is_none().then_some(value), None);
    for (key, value) in value.as_table().into_iter().flatten() {
        match &**key.get_ref() {
            "id" => own = Some(value.get_ref()),
            "name" => name = Some(values::line(value.get_ref())?),
            other => return Err(format!("{other:?} is neither id nor name")),
        }
    }
    let id = id(own.ok_or("each entry needs id = \"NAME\"")?, domain)?;
    if name.as_ref().is_some_and(|it| it.chars().count() > MAX_NAME) {
        return Err("a name has over 128 characters".into());
    }
    let name = name.unwrap_or_else(|| format!("{}@{domain}", id.name()));
    Ok((id, name))
}
