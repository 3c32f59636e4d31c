//! A participant, user 0, with the test in the server's place.

use std::{mem, time::Instant};

use sightline_media::SessionCommand;

use super::{participant::Output, *};

pub struct Client {
    pub it: Participant,
    pub now: Instant,
    outputs: Vec<Output>,
}

impl Client {
    pub fn new() -> Self {
        Self::with(|_| {})
    }

    pub fn with(change: impl FnOnce(&mut ParticipantConfig)) -> Self {
        let (now, mut config) = (Instant::now(), participant_config(0));
        change(&mut config);
        Self { it: Participant::new(now, config), now, outputs: Vec::new() }
    }

    pub fn hear(&mut self, kind: Kind, fields: Fields) {
        self.it.handle_datagram(self.now, &encode(kind, false, fields)).unwrap();
    }

    pub fn hear_with_ack_bit(&mut self, kind: Kind, fields: Fields) {
        self.it.handle_datagram(self.now, &encode(kind, true, fields)).unwrap();
    }

    pub fn wait(&mut self, seconds: u32) {
        let end = self.now + SECOND * seconds;
        while let Some(at) = self.it.poll_timeout().filter(|at| *at <= end) {
            self.it.handle_timeout(at);
        }
        self.now = end;
    }

    /// Takes the outputs that `pick` maps to something.
    pub fn take<T>(&mut self, pick: impl Fn(&Output) -> Option<T>) -> Vec<T> {
        self.outputs.extend(std::iter::from_fn(|| self.it.poll()));
        let picked = self.outputs.iter().filter_map(&pick).collect();
        self.outputs.retain(|it| pick(it).is_none());
        picked
    }

    pub fn sent(&mut self) -> Vec<Message> {
        self.take(|it| if let Output::Send(bytes) = it { Some(decode(bytes)) } else { None })
    }

    pub fn kinds(&mut self) -> Vec<Kind> {
        self.sent().iter().map(|it| it.kind).collect()
    }

    /// The fields of the one message sent, which must be of this kind.
    #[track_caller]
    pub fn only(&mut self, kind: Kind) -> Fields {
        let mut sent = self.sent();
        assert_eq!(sent.iter().map(|it| it.kind).collect::<Vec<_>>(), [kind]);
        mem::take(&mut sent[0].fields)
    }

    pub fn media(&mut self) -> Vec<SessionCommand> {
        self.take(|it| if let Output::Media(command) = it { Some(command.clone()) } else { None })
    }

    pub fn states(&self) -> Vec<Reception> {
        self.it.streams().map(|it| it.state.clone()).collect()
    }

    pub fn cleared(mut self) -> Self {
        self.take(|_| Some(()));
        self
    }
}
