//! The flags of the call that a unit is started for.

use anyhow::{Context, Result, ensure};
use clap::ArgGroup;
use sightline_calls::{Direction, GroupCall, Priority, PrivateCall};
use sightline_wire::{McVideoId, sip::Commencement};

use crate::unit::OwnCall;

#[derive(clap::Args)]
#[command(group(ArgGroup::new("callee").args(["call", "call_alias"])))]
#[command(group(ArgGroup::new("target").args(["call", "call_alias", "group"])))]
pub struct CallFlags {
    /// Call this user, and exit when the call ends
    #[arg(long, value_name = "USER")]
    call: Option<String>,
    /// The same for whoever holds this functional alias
    #[arg(long, value_name = "ALIAS")]
    call_alias: Option<String>,
    /// Ring this user too: the first to answer gets the call. May be repeated
    #[arg(long, value_name = "USER", requires = "call", conflicts_with_all = ["pull", "push", "priority"])]
    also: Vec<String>,
    /// How that user is asked to answer
    #[arg(long, value_enum, default_value = "automatic", requires = "callee")]
    mode: Mode,
    /// Make that a one-way call in which only the callee sends
    #[arg(long, requires = "callee", conflicts_with = "push")]
    pull: bool,
    /// Make that a one-way call in which only this unit sends
    #[arg(long, requires = "callee")]
    push: bool,
    /// Make that call without transmission control
    #[arg(long, requires = "callee")]
    no_transmission_control: bool,
    /// Call this group, or join its call, and exit when the call ends
    #[arg(long, value_name = "GROUP")]
    group: Option<String>,
    /// Make that a broadcast, in which only this unit transmits
    #[arg(long, requires = "group")]
    broadcast: bool,
    /// Make either a priority call. An emergency comes with an alert
    #[arg(long, value_enum, requires = "target")]
    priority: Option<Urgency>,
    /// Leave that alert out
    #[arg(long, requires = "priority")]
    no_alert: bool,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Mode {
    Automatic,
    Manual,
    Forced,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Urgency {
    Emergency,
    ImminentPeril,
}

impl CallFlags {
    /// Bare names are in `domain`.
    pub fn wish(&self, domain: &str, transmit: bool) -> Result<Option<OwnCall>> {
        let id = |name: &String| {
            McVideoId::from_input(name, domain).with_context(|| format!("cannot call {name:?}"))
        };
        let priority = match self.priority {
            None => Priority::Normal,
            Some(Urgency::Emergency) => Priority::Emergency,
            Some(Urgency::ImminentPeril) => Priority::ImminentPeril,
        };
        let (alert, broadcast) = (!self.no_alert, self.broadcast);
        if let Some(group) = &self.group {
            let wish =
                GroupCall { priority, alert, broadcast, transmit, ..GroupCall::new(id(group)?) };
            return Ok(Some(OwnCall::Group(wish)));
        }
        let Some(callee) = self.call.as_ref().or(self.call_alias.as_ref()) else { return Ok(None) };
        ensure!(
            priority != Priority::ImminentPeril,
            "only a --group call can be of imminent peril"
        );
        Ok(Some(OwnCall::Private(PrivateCall {
            to: id(callee)?,
            to_alias: self.call_alias.is_some(),
            also: self.also.iter().map(id).collect::<Result<_>>()?,
            commencement: match self.mode {
                Mode::Automatic => Commencement::Automatic,
                Mode::Manual => Commencement::Manual,
                Mode::Forced => Commencement::Forced,
            },
            direction: match (self.pull, self.push) {
                (true, _) => Direction::Pull,
                (_, true) => Direction::Push,
                _ => Direction::Both,
            },
            emergency: priority == Priority::Emergency,
            alert,
            off_network: false,
            transmission_control: !self.no_transmission_control,
            transmit,
        })))
    }
}
