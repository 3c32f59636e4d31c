//! The commands that a program may give. None of them silences or diverts the user's console.

use anyhow::{Result, bail, ensure};
use sightline_shared::Command;
use sightline_wire::McVideoId;

use super::Desk;

impl Desk<'_> {
    /// Names every command, so that a new one is not a program's by default.
    pub(super) fn permit(&self, command: &Command) -> Result<()> {
        let is_user = |name: &str| {
            McVideoId::from_input(name, self.user.domain()).is_ok_and(|it| it == *self.user)
        };
        match command {
            Command::MediaOffer { .. }
            | Command::Measure
            | Command::Transmit { .. }
            | Command::EndTransmit { .. }
            | Command::Receive { .. }
            | Command::EndReceive { .. }
            | Command::Call { transmit: true, .. }
            | Command::CallGroup { transmit: true, .. } => {
                bail!("Video and sound are the console's. A token cannot start or stop them.")
            }
            Command::Revoke { sender, .. } => {
                ensure!(!is_user(sender), "A token cannot end its own user's transmission.")
            }
            Command::Designate { .. }
            | Command::SetAnswerMode { .. }
            | Command::PreEstablish { .. } => {
                bail!("A token cannot change where and how its user's calls are answered.")
            }
            Command::Acknowledge { .. }
            | Command::Affiliate { affiliated: false, .. }
            | Command::SetAlias { active: false, .. } => ensure!(
                self.is_unattended(),
                "A token cannot acknowledge an emergency, leave a group or give up an alias \
                 while its user's console is open."
            ),
            Command::Call { transmit: false, .. }
            | Command::CallGroup { transmit: false, .. }
            | Command::Upgrade { .. }
            | Command::Answer { .. }
            | Command::Decline { .. }
            | Command::HangUp { .. }
            | Command::Affiliate { affiliated: true, .. }
            | Command::SetAlias { active: true, .. }
            | Command::Patch { .. }
            | Command::Dissolve { .. }
            | Command::Alert { .. }
            | Command::CancelAlert { .. }
            | Command::CancelPriority { .. }
            | Command::SimulateEmergency
            | Command::Ping => {}
        }
        Ok(())
    }
}
