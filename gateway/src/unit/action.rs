//! What a unit's user can do, and its words on standard input.

use std::time::Instant;

use anyhow::{Context, Result, bail};
use sightline_calls::{CallId, GroupCall, Priority};
use sightline_wire::McVideoId;

use super::Unit;

const WORDS: &str = "call, emergency, imminent-peril, cancel, alert, cancel-alert, affiliate, leave, transmit, stop, close, hang-up";

/// The last four act on every call.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Action {
    /// Starts, joins or upgrades a group's call. An emergency comes with an alert.
    Call(McVideoId, Priority),
    Cancel(McVideoId),
    Alert(McVideoId),
    /// A group, and whose alert in it.
    CancelAlert(McVideoId, McVideoId),
    Affiliate(McVideoId, bool),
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
                words.get(index).with_context(|| format!("{verb} needs a group"))?,
                me.domain(),
            )?)
        };
        Ok(match verb.as_str() {
            "call" => Self::Call(id(1)?, Priority::Normal),
            "emergency" => Self::Call(id(1)?, Priority::Emergency),
            "imminent-peril" => Self::Call(id(1)?, Priority::ImminentPeril),
            "cancel" => Self::Cancel(id(1)?),
            "alert" => Self::Alert(id(1)?),
            "cancel-alert" => {
                Self::CancelAlert(id(1)?, if words.len() > 2 { id(2)? } else { me.clone() })
            }
            "affiliate" => Self::Affiliate(id(1)?, true),
            "leave" => Self::Affiliate(id(1)?, false),
            "transmit" => Self::Transmit,
            "stop" => Self::Stop,
            "close" => Self::Close,
            "hang-up" => Self::HangUp,
            _ => bail!("{verb:?} is none of {WORDS}"),
        })
    }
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
