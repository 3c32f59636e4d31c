//! Passes a console's commands to its client. Rights are the server's to check, if there is one.

use std::time::Instant;

use anyhow::{Context, Result, ensure};
use sightline_calls::{CallId, GroupCall, GroupKind, PrivateCall};
use sightline_shared::{Command, Event};
use sightline_wire::{
    McVideoId,
    xml::{Location, Point},
};

use super::{desk::Desk, view};

impl Desk<'_> {
    /// Gives the call that the command has started or joined.
    pub(super) fn obey(&mut self, command: Command) -> Result<Option<CallId>> {
        self.forget_given_up();
        let (client, now) = (&mut self.terminal.client, Instant::now());
        let identity = |text: &str| McVideoId::from_input(text, self.user.domain());
        match command {
            Command::Call {
                to,
                mode,
                transmission_control,
                transmit,
                direction,
                emergency,
                alert,
                also,
                off_network,
            } => {
                let to = identity(&to)?;
                let wish = PrivateCall {
                    off_network,
                    to_alias: !off_network && self.roster.alias(&to, self.user).is_some(),
                    to,
                    also: also.iter().map(|it| identity(it)).collect::<Result<_, _>>()?,
                    commencement: view::commencement(mode),
                    direction: view::direction(direction),
                    emergency,
                    alert,
                    transmission_control,
                    transmit,
                };
                if off_network {
                    self.check_off_network(&wish)?;
                }
                return Ok(Some(self.terminal.client.call(now, wish)?));
            }
            Command::Upgrade { call, alert } => client.upgrade(now, CallId(call.0), alert)?,
            Command::SetAlias { alias, active, take_over } => {
                client.set_alias(now, &identity(&alias)?, active, take_over)?
            }
            Command::Designate { here } => client.designate(now, here),
            Command::PreEstablish { wanted } => {
                client.pre_establish(now, wanted);
                self.memory.pre_establish = wanted;
                self.tell(Event::Me(self.me()));
            }
            Command::CallGroup { group, priority, broadcast, transmit } => {
                let (group, priority) = (identity(&group)?, view::priority(priority));
                let chat = self
                    .roster
                    .group(&group, self.user)
                    .is_some_and(|it| it.kind == GroupKind::Chat);
                let wish = GroupCall { group, chat, priority, alert: false, broadcast, transmit };
                return Ok(Some(client.call_group(now, wish)?));
            }
            Command::Answer { call } => client.answer(now, CallId(call.0))?,
            Command::Decline { call } => client.decline(now, CallId(call.0))?,
            // Whoever ends something that has just ended has what they want.
            Command::HangUp { call } => _ = client.hang_up(now, CallId(call.0)),
            Command::EndTransmit { call } => _ = client.set_sending(now, CallId(call.0), false),
            Command::EndReceive { call, sender } => {
                _ = client.set_receiving(now, CallId(call.0), &identity(&sender)?, false)
            }
            Command::Transmit { call } => client.set_sending(now, CallId(call.0), true)?,
            Command::Receive { call, sender } => {
                client.set_receiving(now, CallId(call.0), &identity(&sender)?, true)?
            }
            Command::Revoke { call, sender } => {
                client.revoke(now, CallId(call.0), &identity(&sender)?)?
            }
            Command::Affiliate { group, affiliated } => {
                client.affiliate(now, &identity(&group)?, affiliated)?
            }
            Command::Patch { group, with } => {
                client.patch(now, &identity(&group)?, Some(identity(&with)?))?
            }
            Command::Dissolve { group } => client.patch(now, &identity(&group)?, None)?,
            Command::CancelPriority { group } => client.cancel_priority(now, &identity(&group)?)?,
            Command::CancelAlert { group, user } => {
                client.cancel_alert(now, &identity(&group)?, &identity(&user)?)?
            }
            Command::Alert { group, location } => {
                let report = location.map(|it| {
                    Location::report(Point { latitude: it.latitude, longitude: it.longitude })
                });
                client.set_location(report.clone().flatten());
                client.alert(now, &identity(&group)?)?;
                ensure!(
                    report != Some(None),
                    "The alert was sent without its location, which is not on Earth."
                );
            }
            Command::Acknowledge { emergency } => {
                if let Some(emergency) = self.board.acknowledge(emergency) {
                    self.tell(Event::Emergency(emergency));
                }
            }
            Command::SimulateEmergency => {
                let drills = self
                    .room
                    .drills
                    .as_ref()
                    .context("Only a demo with simulated units can simulate an emergency.")?;
                drills.notify_one();
            }
            Command::SetAnswerMode { mode } => {
                client.set_answer_mode(now, view::answer_mode(mode));
                self.memory.answer_mode = mode;
                self.tell(Event::Me(self.me()));
            }
            Command::MediaOffer { sdp } => {
                let local_ip = self.socket.as_ref().context("no socket")?.local_ip;
                let (peer, sdp) = self.room.bridge.connect(&sdp, local_ip, self.camera.clone())?;
                self.slots.set_peer(Some(peer));
                self.tell(Event::MediaAnswer { sdp });
            }
            Command::Measure => self.tell(Event::Measurements { slots: self.slots.measurements() }),
            Command::Ping => self.tell(Event::Pong),
        }
        Ok(None)
    }
}
