//! What a unit's user can do, and its words on standard input.

use std::time::Instant;

use anyhow::{Context, Result, bail, ensure};
use sightline_calls::{CallId, Direction, GroupCall, Priority, PrivateCall};
use sightline_wire::{McVideoId, sip::Commencement, xml::Point};

use super::Unit;

const WORDS: &str = "call, emergency, imminent-peril, private, private-emergency, pull, push, \
    cancel, alert, cancel-alert, affiliate, leave, alias, take-over, drop-alias, designate, \
    pre-establish, release, location, upgrade, transmit, stop, close, hang-up";

/// The last five act on every call.
#[derive(Debug, Clone, PartialEq)]
pub enum Action {
    /// Starts, joins or upgrades a group's call. An emergency comes with an alert.
    Call(McVideoId, Priority),
    /// Calls a user. An emergency comes with an alert.
    Private {
        to: McVideoId,
        direction: Direction,
        emergency: bool,
    },
    /// A group's priority, or the emergency with a user.
    Cancel(McVideoId),
    Alert(McVideoId),
    /// A group or the other user, and whose alert.
    CancelAlert(McVideoId, McVideoId),
    Affiliate(McVideoId, bool),
    Alias {
        alias: McVideoId,
        active: bool,
        take_over: bool,
    },
    Designate,
    PreEstablish(bool),
    /// Where the unit is, if it knows.
    Locate(Option<Point>),
    /// Declares an emergency, with an alert.
    Upgrade,
    Transmit,
    Stop,
    /// Ends every reception.
    Close,
    HangUp,
}

impl Action {
    /// Reads a line that `me` has typed.
    pub fn parse(line: &str, me: &McVideoId) -> Result<Self> {
        let words: Vec<&str> = line.trim_start_matches('\u{feff}').split_whitespace().collect();
        let verb = words.first().map(|it| it.to_ascii_lowercase()).unwrap_or_default();
        let id = |index: usize| -> Result<McVideoId> {
            Ok(McVideoId::from_input(
                words.get(index).with_context(|| format!("{verb} needs a name"))?,
                me.domain(),
            )?)
        };
        let private = |direction: Direction, emergency: bool| {
            id(1).map(|to| Self::Private { to, direction, emergency })
        };
        let alias = |active: bool, take_over: bool| {
            id(1).map(|alias| Self::Alias { alias, active, take_over })
        };
        Ok(match verb.as_str() {
            "call" => Self::Call(id(1)?, Priority::Normal),
            "emergency" => Self::Call(id(1)?, Priority::Emergency),
            "imminent-peril" => Self::Call(id(1)?, Priority::ImminentPeril),
            "private" => private(Direction::Both, false)?,
            "private-emergency" => private(Direction::Both, true)?,
            "pull" => private(Direction::Pull, false)?,
            "push" => private(Direction::Push, false)?,
            "cancel" => Self::Cancel(id(1)?),
            "alert" => Self::Alert(id(1)?),
            "cancel-alert" => {
                Self::CancelAlert(id(1)?, if words.len() > 2 { id(2)? } else { me.clone() })
            }
            "affiliate" => Self::Affiliate(id(1)?, true),
            "leave" => Self::Affiliate(id(1)?, false),
            "alias" => alias(true, false)?,
            "take-over" => alias(true, true)?,
            "drop-alias" => alias(false, false)?,
            "designate" => Self::Designate,
            "pre-establish" => Self::PreEstablish(true),
            "release" => Self::PreEstablish(false),
            "location" => Self::Locate(match words[1..].join(" ") {
                text if text.eq_ignore_ascii_case("off") => None,
                text => Some(parse_point(&text).map_err(anyhow::Error::msg)?),
            }),
            "upgrade" => Self::Upgrade,
            "transmit" => Self::Transmit,
            "stop" => Self::Stop,
            "close" => Self::Close,
            "hang-up" => Self::HangUp,
            _ => bail!("{verb:?} is none of {WORDS}"),
        })
    }
}

/// Reads a latitude and a longitude in degrees, with a comma or a space between them.
pub fn parse_point(text: &str) -> Result<Point, &'static str> {
    let point = |(latitude, longitude): (&str, &str)| {
        Some(Point {
            latitude: latitude.trim().parse().ok()?,
            longitude: longitude.trim().parse().ok()?,
        })
    };
    let pair = text.split_once(',').or_else(|| text.trim().split_once(' '));
    pair.and_then(point)
        .filter(|it| it.exists())
        .ok_or("not a latitude and a longitude, such as 50.1,-8.7")
}

impl<F: FnMut(String)> Unit<F> {
    pub(super) fn perform(&mut self, action: Action) -> Result<()> {
        let (client, now) = (&mut self.terminal.client, Instant::now());
        let calls: Vec<CallId> = self.calls.keys().copied().collect();
        match action {
            Action::Call(group, priority) => {
                client.call_group(
                    now,
                    GroupCall {
                        priority,
                        alert: true,
                        transmit: !self.habits.silent,
                        ..GroupCall::new(group)
                    },
                )?;
            }
            Action::Private { to, direction, emergency } => {
                let (ordinary, transmit) =
                    (PrivateCall::new(to, Commencement::Automatic), !self.habits.silent);
                client.call(
                    now,
                    PrivateCall {
                        direction,
                        emergency,
                        alert: true,
                        off_network: self.habits.off_network,
                        transmit,
                        ..ordinary
                    },
                )?;
            }
            Action::Alias { alias, active, take_over } => {
                client.set_alias(now, &alias, active, take_over)?
            }
            Action::Locate(position) => client.set_position(now, position),
            Action::Designate => client.designate(now, true),
            Action::PreEstablish(wanted) => client.pre_establish(now, wanted),
            Action::Upgrade => {
                ensure!(!calls.is_empty(), "there is no call to upgrade");
                calls.into_iter().try_for_each(|call| client.upgrade(now, call, true))?
            }
            Action::Cancel(group) => client.cancel_priority(now, &group)?,
            Action::Alert(group) => client.alert(now, &group)?,
            Action::CancelAlert(group, owner) => client.cancel_alert(now, &group, &owner)?,
            Action::Affiliate(group, affiliated) => client.affiliate(now, &group, affiliated)?,
            Action::Transmit | Action::Stop => {
                self.steps.retain(|it| it.2 != super::Step::Transmit);
                calls.into_iter().try_for_each(|call| {
                    client.set_sending(now, call, action == Action::Transmit)
                })?;
            }
            Action::Close => {
                for (call, stream) in
                    self.calls.values().flat_map(|call| call.streams.iter().map(|it| (call.id, it)))
                {
                    client.set_receiving(now, call, &stream.sender, false)?;
                }
            }
            Action::HangUp => calls.into_iter().try_for_each(|call| client.hang_up(now, call))?,
        }
        Ok(())
    }
}
