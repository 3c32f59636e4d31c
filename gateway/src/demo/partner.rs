//! The demo's second system. It shares nothing with the first but what two real ones would: each
//! other's certificates, and SIP over mutual TLS.

use std::{
    fs,
    net::{Ipv4Addr, SocketAddr},
    path::Path,
};

use anyhow::{Context, Result};
use sightline_calls::{ClientConfig, Group, Membership};
use sightline_wire::{McVideoId, xml::KmsResponse};
use socket2::{Domain, Socket, Type};
use tokio::{sync::mpsc, task::JoinSet};

use super::PASSWORD;
use crate::{
    config::{Config, Partner, PartnerSystem, TlsFiles},
    keys::Centre,
    service::Service,
    store::{PasswordHash, Role, Store, User},
    tls::SelfSigned,
    unit::Habits,
};

pub const DOMAIN: &str = "partner.example";
const USERS: [(&str, &str, Role); 2] =
    [("supervisor", "County supervisor", Role::Supervisor), ("unit1", "County 1", Role::Unit)];
const GROUP: (&str, &str) = ("rescue", "County rescue");

fn id(name: &str) -> Result<McVideoId> {
    Ok(McVideoId::new(name, DOMAIN)?)
}

/// Makes the partner's configuration in `folder`, and introduces it and `home` to each other. The
/// sockets keep their two ports for TLS from being given to anyone else.
pub fn introduce(home: &mut Config, folder: &Path) -> Result<(Config, [Socket; 2])> {
    let mut partner = Config {
        calls: home.calls.clone(),
        signalling_protection: home.signalling_protection,
        ..Config::new(DOMAIN)
    };
    let own = *home.sip.listen.first().context("no SIP address")?;
    let ip = if own.ip().is_unspecified() { Ipv4Addr::LOCALHOST.into() } else { own.ip() };
    partner.store = folder.join("partner.db");
    (partner.http.listen, partner.media.webrtc_listen) =
        ((home.http.listen.ip(), 0).into(), home.media.webrtc_listen);
    partner.sip.listen = vec![(ip, 0).into()];
    let (home_port, known_home) = equip(home, folder, (ip, 0).into())?;
    let (partner_port, known_partner) = equip(&mut partner, folder, (ip, 0).into())?;
    let ours = ["fire", "medics"].into_iter().map(super::id).collect::<Result<Vec<McVideoId>>>()?;
    let theirs = vec![(id(GROUP.0)?, GROUP.1.to_owned())];
    let people = USERS.iter().map(|it| Ok((id(it.0)?, it.1.to_owned()))).collect::<Result<_>>()?;
    home.partners =
        vec![PartnerSystem { shares: ours.clone(), groups: theirs, people, ..known_partner }];
    let groups = ours.into_iter().zip(["City fire".to_owned(), "City medics".to_owned()]).collect();
    partner.partners =
        vec![PartnerSystem { shares: vec![id(GROUP.0)?], groups, may_force: true, ..known_home }];
    for (config, other) in [(&mut *home, DOMAIN), (&mut partner, super::DOMAIN)] {
        let certificate = folder.join(format!("{other}.xml"));
        config.keys.trusted = vec![Partner { certificate, domains: Vec::new(), uid_form: None }];
    }
    Ok((partner, [home_port, partner_port]))
}

/// Gives a system a port for TLS and its two certificates. Returns how the other knows it.
fn equip(
    config: &mut Config,
    folder: &Path,
    address: SocketAddr,
) -> Result<(Socket, PartnerSystem)> {
    let port = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    port.bind(&address.into())?;
    port.set_reuse_address(true)?;
    let address = port.local_addr()?.as_socket().context("no IP address")?;
    let file = |kind: &str| folder.join(format!("{}.{kind}", config.domain));
    let (tls, files) = (
        SelfSigned::new(&config.domain, std::slice::from_ref(&config.domain))?,
        TlsFiles { certificate: file("pem"), key: file("key") },
    );
    fs::write(&files.certificate, tls.certificate)?;
    fs::write(&files.key, tls.key)?;
    let mut kms = Centre::open(config)?.certificate().clone();
    // So that a patch with the partner shows the flag.
    kms.security_gateway = config.domain == DOMAIN;
    fs::write(file("xml"), KmsResponse::certificate_file(&kms))?;
    let known = PartnerSystem {
        ca: Some(files.certificate.clone()),
        ..PartnerSystem::new(&config.domain, address)
    };
    (config.tls, config.sip.tls_listen) = (Some(files), vec![address]);
    Ok((port, known))
}

/// Makes the partner's store. Its group has the first system's two consoles as members too.
pub async fn provision(config: &Config) -> Result<Store> {
    let (store, hash) = (Store::create(&config.store).await?, PasswordHash::new(PASSWORD).await?);
    let mut rescue = Group {
        max_transmitters: 16,
        unconfirmed_start: true,
        encrypted: true,
        ..Group::new(id(GROUP.0)?, GROUP.1)
    };
    for (name, shown, role) in USERS {
        store.add_users(&[(User::new(id(name)?, shown, role, PASSWORD), hash.clone())]).await?;
        rescue
            .members
            .insert(id(name)?, Membership { implicitly_affiliated: true, ..Membership::default() });
    }
    for name in ["supervisor", "dispatcher"] {
        rescue.members.insert(super::id(name)?, Membership::default());
    }
    store.add_group(&rescue).await?;
    Ok(store)
}

/// Starts the partner's unit, and waits until it is registered. It runs until the result is dropped.
pub async fn start_unit(service: &Service, config: &Config) -> Result<JoinSet<()>> {
    let (unit, (actions, queue)) = (id("unit1")?, mpsc::channel(1));
    let client = ClientConfig {
        protection: config.signalling_protection,
        ..super::unit_config(unit.clone())
    };
    let run = super::unit(service, client, "county1", Habits::default(), queue)?;
    let task = async move {
        run.await;
        drop(actions);
    };
    let tasks = [task].into_iter().collect();
    super::await_online(service, &[unit]).await?;
    Ok(tasks)
}
