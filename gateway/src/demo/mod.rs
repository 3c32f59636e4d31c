//! The demo's accounts, groups, aliases and simulated units.

pub mod partner;
pub mod routes;

use std::{sync::Arc, time::Duration};

use anyhow::{Context, Result};
use sightline_calls::{
    Alias, ClientConfig, Encryption, Group, Membership, Policy, Priority, Secret, Transport,
};
use sightline_wire::{McVideoId, Protection, xml::AnswerMode};
use tokio::{
    sync::{Notify, mpsc},
    task::JoinSet,
};

use crate::{
    device::Camera,
    media::Marks,
    service::{Service, reachable},
    signalling::Terminal,
    store::{PasswordHash, RightSet, Role, Store, User},
    unit::{Action, Habits, Unit},
};

pub const DOMAIN: &str = "demo.example";
pub const PASSWORD: &str = "demo";

/// Odd units are in `fire`, and even ones in `medics`.
const CALL_SIGNS: [&str; 4] = ["Engine", "Drone", "Ladder", "Lifeboat"];
const PHONES: [&str; 3] = ["phone1", "phone2", "phone3"];
/// Each alias, and the unit that holds it from the start. The two consoles may hold any.
const ALIASES: [(&str, &str, Option<u16>); 3] = [
    ("commander", "Incident commander", Some(1)),
    ("air-support", "Air support", Some(2)),
    ("duty-officer", "Duty officer", None),
];
/// How long the units may take to register.
const START: Duration = Duration::from_secs(60);

fn id(name: &str) -> Result<McVideoId> {
    Ok(McVideoId::new(name, DOMAIN)?)
}

fn unit_name(number: u16) -> String {
    format!("unit{number}")
}

/// Fills an empty store.
pub async fn provision(store: &Store, units: u16) -> Result<()> {
    let user = |name: &str, shown: &str, role: Role| -> Result<User> {
        let rights = role.max(Role::Dispatcher).default_rights();
        Ok(User { rights, ..User::new(id(name)?, shown, role, PASSWORD) })
    };
    let mut users = vec![
        User {
            rights: Role::Admin.default_rights(),
            ..user("supervisor", "Supervisor", Role::Supervisor)?
        },
        user("dispatcher", "Dispatcher", Role::Dispatcher)?,
        User { rights: RightSet::default(), ..user("trainee", "Trainee", Role::Dispatcher)? },
    ];
    for (name, number) in PHONES.iter().zip(1..) {
        users.push(user(name, &format!("Phone {number}"), Role::Unit)?);
    }
    for (number, call_sign) in (1..=units).zip(CALL_SIGNS.iter().cycle()) {
        users.push(user(&unit_name(number), &format!("{call_sign} {number}"), Role::Unit)?);
    }
    let hash = PasswordHash::new(PASSWORD).await?;
    store
        .add_users(
            &users.into_iter().map(|it| (it, hash.clone())).collect::<Vec<(User, PasswordHash)>>(),
        )
        .await?;

    for (name, shown, first) in [("fire", "Fire", 1), ("medics", "Medics", 2)] {
        let crew: Vec<String> = (first..=units).step_by(2).map(unit_name).collect();
        let wall = Group {
            max_transmitters: 16,
            unconfirmed_start: true,
            encrypted: true,
            max_duration: Some(Duration::from_secs(3600)),
            ..group(name, shown, &crew, true)?
        };
        store.add_group(&wall).await?;
    }
    store
        .add_group(&Group {
            max_transmitters: 2,
            ..group("drill", "Drill", &PHONES.map(String::from), false)?
        })
        .await?;
    for (name, shown, holder) in ALIASES {
        let others = PHONES
            .map(String::from)
            .into_iter()
            .chain(holder.filter(|it| *it <= units).map(unit_name));
        let users = others.chain(["supervisor".into(), "dispatcher".into()]).map(|it| id(&it));
        let (id, users) = (id(name)?, users.collect::<Result<_>>()?);
        store.add_alias(&Alias { id, name: shown.into(), users, allow_takeover: true }).await?;
    }
    Ok(())
}

/// A group of the two consoles and `crew`.
fn group(name: &str, shown: &str, crew: &[String], implicitly_affiliated: bool) -> Result<Group> {
    let ranks = [("supervisor", 10), ("dispatcher", 0)]
        .into_iter()
        .chain(crew.iter().map(|it| (it.as_str(), 0)));
    let members = ranks.map(|(name, priority)| {
        Ok((id(name)?, Membership { priority, implicitly_affiliated, ..Membership::default() }))
    });
    Ok(Group { members: members.collect::<Result<_>>()?, ..Group::new(id(name)?, shown) })
}

/// Starts the units as real clients of `service`, and waits until it has registered them all.
/// They run until the result is dropped, and take turns to raise an emergency for `drills`.
pub async fn start_units(
    service: &Service,
    units: u16,
    protection: Protection,
    drills: Arc<Notify>,
) -> Result<JoinSet<()>> {
    let mut tasks = JoinSet::new();
    let ids =
        (1..=units).map(|number| id(&unit_name(number))).collect::<Result<Vec<McVideoId>>>()?;
    let mut crew: Vec<(mpsc::Sender<Action>, McVideoId)> = Vec::new();
    for (index, id) in ids.iter().cloned().enumerate() {
        let (sender, actions) = mpsc::channel(1);
        tasks.spawn(routes::travel(index, units, sender.clone()));
        crew.push((sender, self::id(["fire", "medics"][index % 2])?));
        let answer_mode = if index == 0 { AnswerMode::Manual } else { AnswerMode::Automatic };
        let config = ClientConfig { answer_mode, protection, ..unit_config(id) };
        let held = ALIASES.iter().filter(|it| it.2.map(usize::from) == Some(index + 1));
        let first = held
            .map(|it| Ok(Action::Alias { alias: self::id(it.0)?, active: true, take_over: false }))
            .collect::<Result<Vec<Action>>>()?;
        let habits = Habits {
            pick_up_after: Some(Duration::from_secs(5)),
            first,
            position: Some(routes::position(index, 0.0)),
            ..Habits::default()
        };
        let caption = config.id.name().to_owned();
        tasks.spawn(unit(service, config, &caption, habits, actions)?);
    }
    tasks.spawn(async move {
        for (unit, group) in crew.iter().cycle() {
            drills.notified().await;
            let _ = unit.send(Action::Call(group.clone(), Priority::Emergency)).await;
        }
    });
    await_online(service, &ids).await?;
    Ok(tasks)
}

fn unit_config(id: McVideoId) -> ClientConfig {
    let encryption = Encryption { policy: Policy::Preferred, ..Encryption::default() };
    ClientConfig { encryption, ..ClientConfig::new(id, Secret::Password(PASSWORD.into())) }
}

/// One simulated unit, whose scene shows `caption`.
fn unit(
    service: &Service,
    config: ClientConfig,
    caption: &str,
    habits: Habits,
    actions: mpsc::Receiver<Action>,
) -> Result<impl Future<Output = ()> + use<>> {
    let server = reachable(*service.sip.first().context("no SIP address")?);
    let (id, camera) = (config.id.clone(), Camera::scene(caption));
    let mut terminal =
        Terminal::connect(config, Some(server), Transport::Udp, camera.feed(), Marks::default())?;
    terminal.use_keys(service.keys.supply(id.as_str()));
    Ok(async move {
        let unit =
            Unit::new(terminal, habits, |line: String| tracing::debug!(unit = id.name(), "{line}"));
        if let Err(error) = unit.run(actions, std::future::pending()).await {
            tracing::error!(unit = id.name(), "a simulated unit stopped: {error:#}");
        }
        drop(camera);
    })
}

async fn await_online(service: &Service, ids: &[McVideoId]) -> Result<()> {
    let mut changes = service.roster.subscribe();
    let registered = async {
        while !ids.iter().all(|it| service.roster.is_online(it)) {
            let _ = changes.recv().await;
        }
    };
    tokio::time::timeout(START, registered).await.context("the simulated units did not register")
}
