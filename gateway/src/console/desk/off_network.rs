//! A desk's calls without a server. As none checks the user's rights, the desk does.

use anyhow::{Context, Result, anyhow, ensure};
use sightline_calls::{OffNetwork, PrivateCall};
use sightline_shared as shared;
use sightline_wire::McVideoId;

use super::Desk;

impl Desk<'_> {
    pub(super) fn has_no_server(&self) -> bool {
        self.room.server.is_none() && self.uplink.is_none()
    }

    /// The name to show for anyone, also for an off-network peer who is no user here.
    pub(super) fn display_name(&self, id: &McVideoId) -> String {
        let peers = &self.room.off_network.peers;
        let peer = peers.iter().find(|it| it.id == *id && self.roster.user(id).is_none());
        peer.map_or_else(|| self.roster.display_name(id), |it| it.name.clone())
    }

    /// Joins the gateway's MONP port, if it has one, with the user's rights as they are now.
    pub(super) fn tune_in(&mut self) {
        let (Some(port), Some(account)) = (&self.room.monp, self.roster.user(self.user)) else {
            return;
        };
        let config = OffNetwork {
            peers: self
                .room
                .off_network
                .peers
                .iter()
                .filter(|it| it.id != *self.user)
                .cloned()
                .collect(),
            open: false,
            takes_calls: account.profile().rights.private_call_participation,
            timing: self.room.off_network.timing.clone(),
            route: port.route(),
        };
        self.terminal.go_off_network(port, self.user, config);
    }

    pub(super) fn peers(&self) -> Option<shared::OffNetwork> {
        let others = self.room.off_network.peers.iter().filter(|it| it.id != *self.user);
        let peers = others.map(|it| shared::Peer {
            id: it.id.to_string(),
            name: it.id.name().into(),
            display_name: it.name.clone(),
            address: it.address.ip().to_string(),
        });
        self.room
            .monp
            .as_ref()
            .map(|_| shared::OffNetwork { only: self.has_no_server(), peers: peers.collect() })
    }

    pub fn check_off_network(&self, wish: &PrivateCall) -> Result<()> {
        let profile = self.roster.user(self.user).context("You have no account.")?.profile();
        profile
            .may_call(Some(wish.commencement))
            .map_err(|_| anyhow!("You are not authorised to make such a call."))?;
        ensure!(
            profile.may_reach(&wish.to),
            "You are not authorised to call {}.",
            self.display_name(&wish.to)
        );
        Ok(())
    }
}
