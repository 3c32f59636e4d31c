//! Gives the members that are clients in this process one shared reading of each transmission.
//!
//! It stands between the server's orders and the relay. Where a route can be shared, the relay is
//! not told of it: the receiver's session gets a tap on the sender's [`Reader`] instead. So a
//! transmission is reassembled, decoded and cached once, however many consoles show it.

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::task::Context;
use std::time::Instant;

use sightline_media::{LegMedia, MemberId, Relay, RelayCommand, Sources, Transmit};

use super::feed::Grant;
use super::neighbours::{self, Share};
use super::reader::{Reader, counterpart};
use super::session::Order;

#[derive(Default)]
pub(super) struct Sharing {
    members: BTreeMap<MemberId, Member>,
    /// Senders whose speech is kept for their first receiver, which only packets can bring.
    held: BTreeSet<MemberId>,
    /// The call is encrypted, so only its clients can read it.
    protected: bool,
    /// By sender, with the receivers that share each.
    readers: BTreeMap<MemberId, (Reader, BTreeMap<MemberId, Grant>)>,
}

struct Member {
    /// Of the video port that we keep for it.
    address: SocketAddr,
    /// Its own video port, while it takes both video and speech.
    peer: Option<SocketAddr>,
    permitted: Option<Sources>,
}

fn peer(LegMedia { audio, video }: &LegMedia) -> Option<SocketAddr> {
    audio.as_ref().filter(|audio| audio.send)?;
    video.as_ref().filter(|video| video.send).map(|video| video.rtp)
}

impl Sharing {
    pub fn add(&mut self, id: MemberId, address: SocketAddr) {
        self.members.insert(id, Member { address, peer: None, permitted: None });
    }

    /// Carries out an order, by itself or through `relay`.
    pub fn obey(&mut self, now: Instant, relay: &mut Relay, command: RelayCommand) {
        // Shared routes that the order unsettles are closed, and then connected anew.
        let mut unsettled = Vec::new();
        match command {
            RelayCommand::Connect { sender, receiver } => {
                if !self.held.remove(&sender) && self.share(now, relay, sender, receiver).is_some()
                {
                    return;
                }
            }
            RelayCommand::Disconnect { sender, receiver } => {
                self.close(now, relay, |from, to| (from, to) == (sender, receiver));
            }
            RelayCommand::Configure(id, ref media) => {
                if let Some(member) = self.members.get_mut(&id).filter(|it| it.peer != peer(media))
                {
                    member.peer = peer(media);
                    unsettled = self.close(now, relay, |_, to| to == id);
                }
            }
            RelayCommand::Permit(id, sources) => {
                let member = self.members.get_mut(&id);
                if member.is_some_and(|it| it.permitted.replace(sources) != Some(sources)) {
                    unsettled = self.close(now, relay, |from, _| from == id);
                }
            }
            RelayCommand::Forbid(id) => {
                self.members.entry(id).and_modify(|member| member.permitted = None);
                self.close(now, relay, |from, _| from == id);
            }
            RelayCommand::Remove(id) => {
                self.members.remove(&id);
                self.held.remove(&id);
                self.close(now, relay, |from, to| from == id || to == id);
            }
            RelayCommand::Protect(..) => self.protected = true,
            RelayCommand::Hold(id) if !self.readers.contains_key(&id) => _ = self.held.insert(id),
            RelayCommand::Hold(_)
            | RelayCommand::RequestKeyframe(_)
            | RelayCommand::Guest { .. }
            | RelayCommand::Pipe(..) => {}
        }
        relay.handle_command(now, command);
        for (sender, receiver) in unsettled {
            self.obey(now, relay, RelayCommand::Connect { sender, receiver });
        }
    }

    /// `None` if the route needs packets. Between two members they cost no more, and they carry
    /// each side's AMR-WB mode request.
    fn share(
        &mut self,
        now: Instant,
        relay: &mut Relay,
        sender: MemberId,
        receiver: MemberId,
    ) -> Option<()> {
        if self.readers.get(&sender).is_some_and(|(_, grants)| grants.contains_key(&receiver)) {
            return Some(());
        }
        let member =
            self.members.get(&receiver).filter(|_| self.members.len() > 2 && !self.protected)?;
        let sources = self.members.get(&sender)?.permitted?;
        let session = neighbours::find(member.peer?)?;
        relay.handle_command(now, RelayCommand::Disconnect { sender, receiver });
        let (reader, grants) = self
            .readers
            .entry(sender)
            .or_insert_with(|| (Reader::join(now, relay, sender), BTreeMap::new()));
        let (grant, tap) = reader.feed.tap();
        grants.insert(receiver, grant);
        // A session that has just ended wants nothing.
        let _ = session.send(Order::Share(Share { from: member.address, sources, tap }));
        Some(())
    }

    /// Ends the shared routes whose sender and receiver are `chosen`, and names them.
    fn close(
        &mut self,
        now: Instant,
        relay: &mut Relay,
        chosen: impl Fn(MemberId, MemberId) -> bool,
    ) -> Vec<(MemberId, MemberId)> {
        let mut closed = Vec::new();
        for (&sender, (_, grants)) in &mut self.readers {
            let ended = grants.extract_if(.., |&receiver, _| chosen(sender, receiver));
            closed.extend(ended.map(|(receiver, _)| (sender, receiver)));
        }
        for (_, (reader, _)) in self.readers.extract_if(.., |_, (_, grants)| grants.is_empty()) {
            reader.leave(now, relay);
        }
        closed
    }

    /// Takes a datagram that is for a reader, and gives back one that is for a real member.
    pub fn divert(
        &mut self,
        now: Instant,
        relay: &mut Relay,
        member: MemberId,
        transmit: Transmit,
    ) -> Option<Transmit> {
        let Some((reader, _)) = self.readers.get_mut(&counterpart(member)) else {
            return Some(transmit);
        };
        reader.receive(now, relay, transmit);
        None
    }

    /// See [`Reader::tend`].
    pub fn tend(&mut self, now: Instant, relay: &mut Relay, context: &mut Context<'_>) {
        self.readers.values_mut().for_each(|(reader, _)| reader.tend(now, relay, context));
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.readers.values().filter_map(|(reader, _)| reader.poll_timeout()).min()
    }
}
