//! The tiles.

use super::Model;
use crate::{CallId, Phase, Reception};

/// Names a tile. A call in which nobody transmits has one tile, under the other party's ID, so
/// that the tile keeps its place and settings between transmissions.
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
    /// The call is up, but the other side is not transmitting.
    Quiet,
    /// A transmission.
    Stream(Reception),
}

impl Model {
    /// The tiles, in the order in which their calls began.
    pub fn tiles(&self) -> Vec<TileId> {
        let mut tiles = Vec::new();
        for call in self.calls.iter().filter(|call| !call.awaits_answer()) {
            let senders = call.streams.iter().map(|stream| &stream.sender);
            let senders = senders.chain(call.streams.is_empty().then_some(&call.peer));
            tiles.extend(senders.map(|sender| TileId { call: call.id, sender: sender.clone() }));
        }
        tiles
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
        .max_by_key(|(columns, rows)| (width * 9 / columns).min(height * 16 / rows))
        .unwrap_or((1, 1))
}
