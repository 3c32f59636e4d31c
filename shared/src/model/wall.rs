//! The tiles.

use std::cmp::Reverse;

use super::Model;
use crate::{CallId, Command, EmergencyKind, Phase, Priority, Reception, SLOTS};

/// The volume that a call starts with, in percent.
pub const FULL_VOLUME: u8 = 100;

/// The pixels of a tile's height that its caption takes, roughly.
const CAPTION: usize = 32;

/// Names a tile. A call in which nobody transmits has one tile, under the ID of the other party
/// or group, so that a private call's tile keeps its place and settings between transmissions.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct TileId {
    /// The call.
    pub call: CallId,
    /// The sender's MCVideo ID.
    pub sender: String,
}

/// What a tile has to show.
#[derive(Debug, Clone, PartialEq)]
pub enum Feed {
    /// The call is on its way.
    Calling,
    /// The callee is being alerted.
    Ringing,
    /// The call is up, but nobody else is transmitting.
    Quiet,
    /// A transmission.
    Stream(Reception),
}

impl Model {
    /// The tiles: those of users in distress, then the rest of their groups, then the others.
    /// Equals are in the order in which their calls began.
    pub fn tiles(&self) -> Vec<TileId> {
        let mut tiles = Vec::new();
        for call in self.calls.iter().filter(|call| !call.awaits_answer()) {
            let senders = call.streams.iter().map(|stream| &stream.sender);
            let senders = senders.chain(call.streams.is_empty().then_some(&call.peer));
            tiles.extend(senders.map(|sender| TileId { call: call.id, sender: sender.clone() }));
        }
        tiles.sort_by_cached_key(|tile| {
            let own = self.tile_distress(tile).map(EmergencyKind::priority);
            Reverse((own, self.call(tile.call).map(|call| self.priority(call))))
        });
        tiles
    }

    /// What a tile is marked with: its sender's distress, or the emergency of its private call.
    pub fn tile_distress(&self, tile: &TileId) -> Option<EmergencyKind> {
        let private = self.call(tile.call).filter(|call| call.group.is_none());
        match private.map(|call| self.priority(call)) {
            Some(Priority::Emergency) => Some(EmergencyKind::Emergency),
            _ => self.distress(&tile.sender),
        }
    }

    /// Opens the tile of each user in distress, once, so that it can still be closed. On a full
    /// wall the last ordinary tile makes room.
    pub(super) fn bring_up_urgent_tiles(&mut self) {
        if self.emergencies.is_empty() {
            return self.brought_up.clear();
        }
        let (mut urgent, mut open, mut taken) = (Vec::new(), Vec::new(), 0);
        for tile in self.tiles() {
            let Some(Feed::Stream(reception)) = self.feed(&tile) else { continue };
            let closed = matches!(reception, Reception::Closed { .. });
            taken += usize::from(!closed);
            if self.tile_distress(&tile).is_some() {
                urgent.push((tile, reception));
            } else if !closed {
                open.push(tile);
            }
        }
        self.brought_up.retain(|tile| urgent.iter().any(|(other, _)| other == tile));
        for (tile, reception) in urgent {
            if reception == Reception::Requesting || self.brought_up.contains(&tile) {
                continue;
            }
            if matches!(reception, Reception::Closed { .. }) {
                if taken < usize::from(SLOTS) {
                    taken += 1;
                } else if let Some(TileId { call, sender }) = open.pop() {
                    self.send(Command::EndReceive { call, sender });
                }
                self.send(Command::Receive { call: tile.call, sender: tile.sender.clone() });
            }
            self.brought_up.push(tile);
        }
    }

    /// How loud a call plays, in percent.
    pub fn volume(&self, call: CallId) -> u8 {
        self.volumes.get(&call).copied().unwrap_or(FULL_VOLUME)
    }

    /// Sets that, for as long as the call lasts.
    pub fn set_volume(&mut self, call: CallId, percent: u8) {
        if self.call(call).is_some() {
            self.volumes.insert(call, percent.min(FULL_VOLUME));
        }
    }

    /// What the gateway finds wrong with a tile's video.
    pub fn fault(&self, tile: &TileId) -> Option<String> {
        self.call(tile.call)?
            .streams
            .iter()
            .find(|stream| stream.sender == tile.sender)?
            .fault
            .clone()
    }

    /// What `tile` has to show, unless its call is over.
    pub fn feed(&self, tile: &TileId) -> Option<Feed> {
        let call = self.call(tile.call)?;
        let stream = call.streams.iter().find(|stream| stream.sender == tile.sender);
        Some(match (stream, call.phase) {
            (Some(stream), _) => Feed::Stream(stream.reception.clone()),
            (None, Phase::Calling) => Feed::Calling,
            (None, Phase::Ringing) => Feed::Ringing,
            (None, Phase::Active) => Feed::Quiet,
        })
    }
}

/// The columns and rows that show `tiles` 16:9 pictures largest on a wall of this size.
pub fn grid(tiles: usize, width: usize, height: usize) -> (usize, usize) {
    let tiles = tiles.max(1);
    (1..=tiles)
        .map(|columns| (columns, tiles.div_ceil(columns)))
        .max_by_key(|(columns, rows)| {
            (width * 9 / columns).min((height / rows).saturating_sub(CAPTION) * 16)
        })
        .unwrap_or((1, 1))
}
