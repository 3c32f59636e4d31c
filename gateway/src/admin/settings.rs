//! The settings of a group and of a membership, as flags and as JSON. One that is left out changes nothing.

use std::time::Duration;

use clap::builder::BoolishValueParser;
use clap::{Arg, ArgAction, value_parser};
use serde::{Deserialize, Deserializer};
use sightline_calls::{Group, GroupKind, Membership, OnTimeout};

use super::Fault;

/// The most that a count of members may be set to.
const MAX_MEMBERS: u32 = 10_000;
/// The longest that a timer may be set to, in seconds: a day.
const MAX_SECONDS: u32 = 86_400;

/// A number, or `none`. clap would read a bare `Option<Option<_>>` as a flag without a value.
#[derive(Clone, Copy)]
struct Limit(Option<u32>);

fn limit(least: u32, most: u32) -> impl Fn(&str) -> Result<Limit, String> + Clone {
    move |text| match text.parse() {
        Ok(number) if (least..=most).contains(&number) => Ok(Limit(Some(number))),
        _ if text == "none" => Ok(Limit(None)),
        _ => Err(format!("expected a whole number from {least} to {most}, or none")),
    }
}

/// JSON's `null` is `none`, and differs from a key that is left out.
fn nullable<'de, D: Deserializer<'de>>(json: D) -> Result<Option<Limit>, D::Error> {
    Option::deserialize(json).map(|number| Some(Limit(number)))
}

#[derive(Clone, Copy, clap::ValueEnum, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Kind {
    Prearranged,
    Chat,
}

#[derive(Clone, Copy, clap::ValueEnum, Deserialize)]
#[serde(rename_all = "lowercase")]
enum AfterWait {
    Proceed,
    Abandon,
}

/// A flag that turns something on, and off as `--flag=false`.
trait Switch {
    fn switch(self) -> Self;
}

impl Switch for Arg {
    fn switch(self) -> Self {
        self.action(ArgAction::Set)
            .value_parser(BoolishValueParser::new())
            .value_name("BOOL")
            .hide_possible_values(true)
            .num_args(0..=1)
            .require_equals(true)
            .default_missing_value("true")
    }
}

#[derive(clap::Args, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[command(next_help_heading = "Settings (turn a switch off with --switch=false)")]
pub struct GroupFlags {
    /// The display name. A new group has its ID's name
    #[arg(long)]
    #[serde(skip)]
    pub name: Option<String>,
    /// A prearranged group's call invites the members; a chat group's members join by themselves
    #[arg(long)]
    kind: Option<Kind>,
    /// Refuse every call
    #[arg(long, switch())]
    disabled: Option<bool>,
    /// Let only the caller transmit
    #[arg(long, switch())]
    broadcast: Option<bool>,
    /// How many may transmit at one time
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..=MAX_MEMBERS.into()))]
    max_transmitters: Option<u32>,
    /// How many may be in a call
    #[arg(long, value_name = "N|none", value_parser = limit(2, MAX_MEMBERS))]
    #[serde(deserialize_with = "nullable")]
    max_participants: Option<Limit>,
    /// How many must answer before a call starts, besides the caller
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..=MAX_MEMBERS.into()))]
    minimum_to_start: Option<u32>,
    /// Count members who answer automatically as soon as they are invited
    #[arg(long, switch())]
    unconfirmed_start: Option<bool>,
    /// End a call when its caller leaves
    #[arg(long, switch())]
    ends_with_caller: Option<bool>,
    /// The longest call
    #[arg(long, value_name = "N|none", value_parser = limit(1, MAX_SECONDS))]
    #[serde(deserialize_with = "nullable")]
    max_call_seconds: Option<Limit>,
    /// The longest transmission
    #[arg(long, value_name = "N|none", value_parser = limit(1, u16::MAX.into()))]
    #[serde(deserialize_with = "nullable")]
    max_transmission_seconds: Option<Limit>,
    /// Encrypt its calls from end to end, which leaves out members who have no keys
    #[arg(long, switch())]
    encrypted: Option<bool>,
    /// Send every transmission to every participant unasked
    #[arg(long, switch())]
    automatic_reception: Option<bool>,
    /// How long a call waits for its required members
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..=MAX_SECONDS.into()))]
    wait_seconds: Option<u32>,
    /// What becomes of a call that still lacks a required member then
    #[arg(long, value_name = "ACTION")]
    after_wait: Option<AfterWait>,
    /// Allow emergency calls, as a new group does
    #[arg(long, switch())]
    emergency_calls: Option<bool>,
    /// Allow imminent peril calls, as a new group does
    #[arg(long, switch())]
    imminent_peril_calls: Option<bool>,
    /// Allow emergency alerts, as a new group does
    #[arg(long, switch())]
    alerts: Option<bool>,
}

#[derive(clap::Args, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[command(next_help_heading = "Settings (turn a switch off with --switch=false)")]
pub struct MemberFlags {
    /// From 0 to 255. The higher one wins a place in a call, or the right to transmit
    #[arg(long, value_name = "N")]
    priority: Option<u8>,
    /// Make a call wait for this member
    #[arg(long, switch())]
    required: Option<bool>,
    /// Never let this member transmit
    #[arg(long, switch())]
    receive_only: Option<bool>,
    /// Affiliate this member from the start, unasked
    #[arg(long, switch())]
    affiliated: Option<bool>,
    /// Let this member start a call, as a new member may
    #[arg(long, switch())]
    may_initiate: Option<bool>,
    /// Let this member join a running call uninvited, as a new member may
    #[arg(long, switch())]
    may_join: Option<bool>,
}

fn set<T>(setting: &mut T, flag: Option<T>) {
    if let Some(value) = flag {
        *setting = value;
    }
}

impl GroupFlags {
    pub fn apply(&self, group: &mut Group) -> Result<(), Fault> {
        let seconds = |count: u32| Duration::from_secs(count.into());
        let duration = |Limit(count)| count.map(seconds);
        set(&mut group.name, self.name.as_ref().map(|name| name.trim().into()));
        set(
            &mut group.kind,
            self.kind.map(|it| match it {
                Kind::Prearranged => GroupKind::Prearranged,
                Kind::Chat => GroupKind::Chat,
            }),
        );
        set(&mut group.disabled, self.disabled);
        set(&mut group.broadcast, self.broadcast);
        set(&mut group.max_transmitters, self.max_transmitters);
        set(&mut group.max_participants, self.max_participants.map(|Limit(count)| count));
        set(&mut group.minimum_to_start, self.minimum_to_start);
        set(&mut group.unconfirmed_start, self.unconfirmed_start);
        set(&mut group.ends_with_caller, self.ends_with_caller);
        set(&mut group.max_duration, self.max_call_seconds.map(duration));
        set(&mut group.max_transmission, self.max_transmission_seconds.map(duration));
        set(&mut group.encrypted, self.encrypted);
        set(&mut group.automatic_reception, self.automatic_reception);
        set(&mut group.acknowledgement_timeout, self.wait_seconds.map(seconds));
        set(
            &mut group.on_acknowledgement_timeout,
            self.after_wait.map(|it| match it {
                AfterWait::Proceed => OnTimeout::Proceed,
                AfterWait::Abandon => OnTimeout::Abandon,
            }),
        );
        set(&mut group.allow_emergency_call, self.emergency_calls);
        set(&mut group.allow_imminent_peril_call, self.imminent_peril_calls);
        set(&mut group.allow_emergency_alert, self.alerts);
        check(group)
    }
}

impl MemberFlags {
    pub fn apply(&self, member: &mut Membership) {
        set(&mut member.priority, self.priority);
        set(&mut member.required, self.required);
        set(&mut member.receive_only, self.receive_only);
        set(&mut member.implicitly_affiliated, self.affiliated);
        set(&mut member.may_initiate, self.may_initiate);
        set(&mut member.may_join, self.may_join);
    }
}

/// Refuses settings that are out of range, or under which no call could start.
pub fn check(group: &Group) -> Result<(), Fault> {
    let count = |it: u32| Some(u128::from(it));
    let seconds = |it: Duration| Some(it.as_millis().div_ceil(1000));
    for (name, value, least, most) in [
        ("max_transmitters", count(group.max_transmitters), 1, MAX_MEMBERS),
        ("max_participants", group.max_participants.and_then(count), 2, MAX_MEMBERS),
        ("minimum_to_start", count(group.minimum_to_start), 1, MAX_MEMBERS),
        ("max_call_seconds", group.max_duration.and_then(seconds), 1, MAX_SECONDS),
        ("max_transmission_seconds", group.max_transmission.and_then(seconds), 1, u16::MAX.into()),
        ("wait_seconds", seconds(group.acknowledgement_timeout), 1, MAX_SECONDS),
    ] {
        if let Some(value) = value.filter(|it| !(least..=most.into()).contains(it)) {
            return Err(Fault::Invalid(format!("{name} is from {least} to {most}, not {value}")));
        }
    }
    if group.max_participants.is_some_and(|most| most <= group.minimum_to_start) {
        return Err(Fault::Invalid(
            "no call could start: the most participants must be above the minimum to start, which \
             does not count the caller"
                .into(),
        ));
    }
    Ok(())
}
