//! Records the calls that the server cannot: a party's client has their keys and their media.

use std::collections::HashMap;

use sightline_calls::{
    CallId, CallState, Phase, Priority,
    transmission::{Reception, Sending},
};
use sightline_media::ReceptionId;
use sightline_shared as shared;
use sightline_wire::McVideoId;

use super::Desk;
use crate::recording::{Subject, Take};

pub(super) type Takes = HashMap<CallId, HashMap<Source, Take>>;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Source {
    Received(ReceptionId),
    /// The user's own transmission, with video or without.
    Own(bool),
}

impl Desk<'_> {
    /// Starts and stops what the policy says, and marks in `view` what is recorded.
    pub(super) fn record(&mut self, call: &CallState, view: &mut shared::Call) {
        let (recorder, me) = (&self.room.recorder, self.user);
        let mut before = self.takes.remove(&call.id).unwrap_or_default();
        let emergency = self.board.priority(&call.peer) > Priority::Normal;
        if !recorder.settings.covers(&call.peer, emergency) {
            return;
        }
        let group = call.group.is_some();
        // A private call is controlled by its caller's system.
        let abroad = call.peer.domain() != me.domain() && (group || call.incoming);
        let ours = call.encrypted || call.off_network || abroad;
        let subject = |sender: &McVideoId| {
            let target = if group || sender == me { &call.peer } else { me };
            Subject { sender: sender.clone(), target: target.clone(), group }
        };
        let sending =
            call.phase == Phase::Active && matches!(call.sending, Sending::Granted { .. });
        let received = call.streams.iter().filter(|it| it.state == Reception::Receiving);
        let media = self.terminal.client.media();
        let sources = received
            .filter_map(|it| {
                Some((Source::Received(it.id), &it.sender, media.feed(call.id, it.id)?))
            })
            .chain(sending.then_some((Source::Own(media.sends_video(call.id)), me, &self.camera)));
        for (id, sender, feed) in sources.filter(|_| ours) {
            // What the camera saw before the grant, or sees in a call of speech alone, is not sent.
            let viewer = || match id {
                Source::Received(_) => feed.subscribe(),
                Source::Own(true) => feed.subscribe_live(),
                Source::Own(false) => feed.subscribe_live().without_pictures(),
            };
            let start = || Take::start(recorder, subject(sender), Some(me), viewer);
            if let Some(take) = before.remove(&id).or_else(start) {
                take.set_emergency(emergency);
                self.takes.entry(call.id).or_default().insert(id, take);
            }
        }
        view.recorded = recorder.fault().is_none();
        for (stream, shown) in call.streams.iter().zip(&mut view.streams) {
            shown.recorded =
                view.recorded && (!ours || recorder.is_claimed(&subject(&stream.sender)));
        }
        view.recorded &= view.streams.iter().all(|it| it.recorded);
    }
}
