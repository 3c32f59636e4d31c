//! Which of a call's transmissions the server records.

use std::{collections::HashMap, sync::Arc};

use sightline_media::{MemberId, RelayCommand};
use sightline_wire::McVideoId;

use crate::{
    media::{Feed, RelayHandle},
    recording::{Recorder, Subject, Take},
};

/// One call, as far as recording goes.
pub(super) struct Recorded {
    recorder: Arc<Recorder>,
    group: Option<McVideoId>,
    users: HashMap<MemberId, McVideoId>,
    /// The members who may send.
    senders: HashMap<MemberId, Option<Take>>,
    encrypted: bool,
    emergency: bool,
}

impl Recorded {
    /// `None` if no call is recorded.
    pub fn new(recorder: &Arc<Recorder>) -> Option<Box<Self>> {
        let (users, senders, recorder) = (HashMap::new(), HashMap::new(), recorder.clone());
        let call =
            Self { recorder, group: None, users, senders, encrypted: false, emergency: false };
        call.recorder.settings.is_on().then(|| call.into())
    }

    pub fn name(
        &mut self,
        relay: &RelayHandle,
        (member, user): (MemberId, &McVideoId),
        group: Option<&McVideoId>,
    ) {
        self.users.insert(member, user.clone());
        self.group = group.cloned();
        self.follow(relay);
    }

    pub fn set_emergency(&mut self, relay: &RelayHandle, emergency: bool) {
        self.emergency = emergency;
        self.follow(relay);
    }

    /// Has to come before the relay gets `command`, or a first packet could be missed.
    pub fn observe(&mut self, relay: &RelayHandle, command: &RelayCommand) {
        match *command {
            RelayCommand::Permit(member, _) => _ = self.senders.entry(member).or_default(),
            RelayCommand::Protect(..) => self.encrypted = true,
            RelayCommand::Forbid(member) | RelayCommand::Remove(member) => {
                if self.senders.remove(&member).flatten().is_some() {
                    relay.witness(member, None);
                }
                if let RelayCommand::Remove(_) = command {
                    self.users.remove(&member);
                }
                return;
            }
            _ => return,
        }
        self.follow(relay);
    }

    /// Starts and stops what the policy says.
    fn follow(&mut self, relay: &RelayHandle) {
        for (&member, take) in &mut self.senders {
            let other = || self.users.iter().find(|it| *it.0 != member).map(|it| it.1);
            let target = self.group.as_ref().or_else(other);
            let Some((sender, target)) = self.users.get(&member).zip(target) else { continue };
            if self.encrypted || !self.recorder.settings.covers(target, self.emergency) {
                if take.take().is_some() {
                    relay.witness(member, None);
                }
            } else if take.is_none() {
                let (sender, target, feed) = (sender.clone(), target.clone(), Feed::new());
                let subject = Subject { sender, target, group: self.group.is_some() };
                *take = Take::start(&self.recorder, subject, None, || feed.subscribe_live());
                relay.witness(member, Some(feed));
            }
            take.iter().for_each(|it| it.set_emergency(self.emergency));
        }
    }
}
