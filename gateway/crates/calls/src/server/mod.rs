//! An MCVideo server: registrar, participating function and controlling function.
//!
//! The roles share one SIP endpoint and talk to each other in SIP, over flows that stay in memory.

mod access;
mod affiliation;
mod aliases;
mod authentication;
mod cluster;
mod conditions;
mod config;
mod controlling;
mod devices;
mod distress;
mod documents;
mod history;
mod keys;
mod load;
mod location;
mod notices;
mod participating;
mod patches;
mod peers;
mod presence;
mod private_emergency;
mod registrar;
mod routing;
mod shields;
mod third_party;
mod watchers;

use std::{
    collections::{BTreeMap, HashMap, VecDeque},
    net::SocketAddr,
    time::Instant,
};

use sightline_media::{MemberId, RelayEvent};
use sightline_wire::{
    McVideoId,
    sip::{Status, Warning},
    xml::Point,
};

pub use self::access::{TokenPolicy, Verdict};
pub use self::conditions::{Distress, Outstanding};
pub(crate) use self::config::PRE_ESTABLISHED;
pub use self::config::{PARTICIPATING, ServerConfig};
pub(crate) use self::documents::MAX_DOCUMENTS;
pub use self::history::{CallEnd, CallRecord, FarEnd, HistoryNote, Signal};
use self::{
    affiliation::Affiliation, aliases::Holders, conditions::Conditions, notices::Notices,
    private_emergency::PrivateEmergencies, watchers::Watchers,
};
use self::{
    authentication::Authentication, controlling::Controlling, participating::Participating,
    registrar::Registrar,
};
pub(crate) use self::{cluster::HEARTBEAT, patches::TEMPORARY};
pub use self::{cluster::Placement, patches::Patch, peers::Partner};
use crate::{
    Directory, Flow, RelayPlane, SessionId, SipCounters, Transmit,
    random::Random,
    refusal::Refusal,
    sip::{Endpoint, EndpointConfig, LegId},
};

/// Open transactions, past which new requests get 503. Each lingers for up to 32 s over UDP.
const MAX_TRANSACTIONS: usize = 200_000;

/// What the server tells its host.
#[derive(Debug, Clone, PartialEq)]
pub enum ServerEvent {
    /// A user's availability changed. Everyone starts offline.
    Availability(McVideoId, Availability),
    /// A user has reported being here.
    Located(McVideoId, Point),
    /// Something to keep on record.
    Audit(Audit),
    /// An alias has this holder now, or none.
    Alias(McVideoId, Option<McVideoId>),
    /// All that is now outstanding in a group or towards a user, to be stored for [`Server::restore`].
    Outstanding(McVideoId, Vec<Outstanding>),
    /// In a cluster, in place of that for a user: all that one of two has outstanding towards the other.
    Private {
        /// Who raised it.
        caller: McVideoId,
        /// Towards whom.
        callee: McVideoId,
        /// To be stored for [`Server::restore_private`].
        outstanding: Vec<Outstanding>,
    },
    /// A group is now the anchor of this patch, or of none. It is to be stored for [`Server::restore_patch`].
    Patch(McVideoId, Option<Patch>),
    /// A partner has begun or ceased to answer.
    Partner {
        /// Its domain.
        domain: String,
        /// What a request to it comes to, unless it is answered. A timeout is 408, and no connection 503.
        trouble: Option<Status>,
    },
}

/// Whether a user can be reached.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Availability {
    /// No authorised device with settings is registered.
    Offline,
    /// One is, and it is in no call.
    Available,
    /// It is in a call, or ringing.
    InCall,
}

/// An attempt to use a sensitive right.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Audit {
    /// Who.
    pub actor: McVideoId,
    /// What, as a stable name such as `forced-call`.
    pub action: &'static str,
    /// On whom, if the request said.
    pub target: Option<McVideoId>,
    /// How it was refused, if it was.
    pub refusal: Option<(Status, Option<Warning>)>,
}

/// The server's size now, and its totals since the start.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ServerStats {
    /// Users with a registered device.
    pub registered: usize,
    /// Calls at the controlling function.
    pub calls: usize,
    /// Calls that it has admitted.
    pub started: u64,
    /// How often each status has refused a call or a change to one.
    pub refusals: BTreeMap<Status, u64>,
    /// Whether ordinary calls are refused for a lack of resources.
    pub congested: bool,
    /// SIP dialogs of all roles.
    pub dialogs: usize,
    /// Open SIP transactions.
    pub transactions: usize,
    /// Wrong digest answers.
    pub wrong_passwords: u64,
    /// Datagrams on control ports that were malformed or a stranger's.
    pub control_dropped: u64,
    /// Attempts that the history lacks, as their callers were refused too often.
    pub unlisted_calls: u64,
    /// SIP messages.
    pub sip: SipCounters,
}

/// The ports of a pre-established session, which the controlling function uses for its calls.
struct Lease {
    /// The session's `mc_transmission_ssrc`.
    ssrc: u32,
    /// Who has them now, or had them last.
    member: Option<(SessionId, MemberId)>,
}

impl Lease {
    /// Names one in an INVITE between our own roles.
    const FIELD: &str = "Sightline-Ports";
}

/// What the roles have in common.
struct Shared<P: ?Sized> {
    now: Instant,
    config: ServerConfig,
    /// The host is behind with its work.
    overloaded: bool,
    directory: Directory,
    registrar: Registrar,
    affiliation: Affiliation,
    conditions: Conditions,
    notices: Notices,
    /// Counts location reports.
    reports: sightline_security::Throttle<McVideoId>,
    keys: keys::Keys,
    leases: HashMap<SessionId, Lease>,
    watchers: Watchers,
    aliases: Holders,
    peers: peers::Peers,
    cluster: cluster::Cluster,
    patches: patches::Patches,
    private: PrivateEmergencies,
    /// `None` unless the host keeps a history.
    ledger: Option<history::Ledger>,
    sip: Endpoint,
    random: Random,
    events: VecDeque<ServerEvent>,
    media: P,
}

type Context = Shared<dyn RelayPlane>;

impl Context {
    fn refuse(&mut self, leg: LegId, refusal: impl Into<Refusal>) {
        self.sip.answer(leg, refusal.into().by(&self.config.domain));
    }
}

/// One MCVideo system. Feed it inputs with the time, then poll it.
pub struct Server<P> {
    access: access::Access,
    authentication: Authentication,
    participating: Participating,
    controlling: Controlling,
    /// The last availability told of each user who is not offline.
    announced: HashMap<McVideoId, Availability>,
    cx: Shared<P>,
}

impl<P: RelayPlane> Server<P> {
    /// `seed` must be random outside tests.
    pub fn new(
        config: ServerConfig,
        directory: Directory,
        media: P,
        seed: [u8; 32],
        now: Instant,
    ) -> Self {
        let mut random = Random::new(seed);
        let endpoint = EndpointConfig {
            host: config.domain.clone(),
            advertised: config.advertised,
            session_expires: config.session_expires,
            max_transactions: MAX_TRANSACTIONS,
            credentials: None,
        };
        let (sip, registrar, events) =
            (Endpoint::new(endpoint, random.fork(), now), Registrar::default(), VecDeque::new());
        let conditions = Conditions::new(config.emergency, random.number());
        let (affiliation, notices) = (Affiliation::default(), Notices::default());
        Self {
            access: access::Access::default(),
            authentication: Authentication::new(&mut random, now),
            participating: Participating::default(),
            controlling: Controlling::default(),
            announced: HashMap::new(),

            cx: Shared {
                peers: peers::Peers::new(config.partners.len(), now),
                cluster: cluster::Cluster::default(),
                patches: patches::Patches::default(),
                now,
                config,
                overloaded: false,
                directory,
                registrar,
                affiliation,
                conditions,
                notices,
                reports: location::allowance(),
                aliases: Holders::default(),
                keys: keys::Keys::default(),
                leases: HashMap::new(),
                watchers: Watchers::default(),
                private: PrivateEmergencies::default(),
                ledger: None,
                sip,
                random,
                events,
                media,
            },
        }
    }

    /// Takes one SIP message.
    pub fn handle_sip(&mut self, now: Instant, flow: Flow, bytes: &[u8]) {
        self.step(now, |server| server.cx.sip.receive(flow, bytes));
        self.note_signal(false, flow, bytes);
    }

    /// A TCP connection closed, or could not be made.
    pub fn handle_flow_failure(&mut self, now: Instant, flow: Flow) {
        self.step(now, |server| {
            server.cx.registrar.flow_failed(flow);
            server.cx.peers.flow_failed(flow);
            server.cx.sip.flow_failed(flow);
        });
    }

    /// Takes a datagram from a member's control port.
    pub fn handle_control(
        &mut self,
        now: Instant,
        session: SessionId,
        member: MemberId,
        from: SocketAddr,
        bytes: &[u8],
    ) {
        self.step(now, |server| {
            let hop = server
                .participating
                .hop(session, member)
                .or(server.controlling.hop(session, member));
            let Some(bytes) = &hop.and_then(|it| it.open(bytes)) else {
                server.controlling.dropped += 1;
                return;
            };
            if !server.participating.on_reserved_control(session, from, bytes) {
                let (session, member) = server
                    .cx
                    .leases
                    .get(&session)
                    .and_then(|it| it.member)
                    .unwrap_or((session, member));
                match server.participating.on_piped(&mut server.cx, session, member, from, bytes) {
                    Some(taken) => server.controlling.dropped += u64::from(!taken),
                    None => {
                        server.controlling.on_control(&mut server.cx, session, member, from, bytes)
                    }
                }
            }
        });
    }

    /// Takes news from a call's media distribution.
    pub fn handle_media(&mut self, now: Instant, session: SessionId, event: RelayEvent) {
        self.step(now, |server| server.controlling.on_media(&mut server.cx, session, event));
    }

    /// Does what has fallen due. Calling it early is harmless.
    pub fn handle_timeout(&mut self, now: Instant) {
        self.step(now, |_| {});
    }

    /// Takes back what an earlier run had outstanding in a group or towards a user, oldest first. TNG2 counts from
    /// when it was raised.
    pub fn restore(&mut self, group: &McVideoId, outstanding: Outstanding) {
        if self.cx.directory.user(group).is_some() || group.domain() != self.cx.config.domain {
            return self.cx.private.restore(group, outstanding);
        }
        self.cx.conditions.restore(group, outstanding);
        // Before the group is ours, or the server runs, nobody is there to be told.
        if !(self.cx.config.cluster && Context::controls(&self.cx, group)) {
            self.cx.conditions.changes.retain(|it| it.group != *group);
        }
    }

    /// Replaces the users and groups. Running calls go on, without those who left their group
    /// or are gone altogether.
    pub fn set_directory(&mut self, now: Instant, directory: Directory) {
        self.step(now, |server| {
            server.cx.registrar.retain(|user| directory.user(user).is_some());
            let cx: &mut Context = &mut server.cx;
            cx.release_aliases(|alias, holder| {
                directory.alias(alias).is_none_or(|it| !it.users.contains(holder))
            });
            let before = std::mem::replace(&mut cx.directory, directory);
            server.access.retain(&cx.directory);
            server.participating.expel_strangers(cx);
            let directory = &cx.directory;
            cx.peers.visitors.retain(|group, user, _| directory.membership(group, user).is_some());
            cx.review_patches();
            cx.review_group_keys(&before);
            cx.review_documents();
            server.controlling.end_keyless_calls(cx);
            for user in cx
                .affiliation
                .users()
                .into_iter()
                .filter(|it| cx.registrar.is_authorised(it))
                .collect::<Vec<McVideoId>>()
            {
                let added = cx
                    .directory
                    .implicit_affiliations(&user)
                    .iter()
                    .filter(|it| !before.implicit_affiliations(&user).contains(it));
                cx.affiliate(
                    &user,
                    cx.affiliation.groups(&user).into_iter().chain(added.cloned()).collect(),
                );
            }
        });
    }

    /// Ends every call, ahead of a stop.
    pub fn shut_down(&mut self, now: Instant) {
        self.step(now, |server| {
            server.participating.shut_down(&mut server.cx);
            server.participating.abandon(&mut server.cx, |_| true, crate::Release::Shutdown);
            server.settle();
            server.controlling.shut_down(&mut server.cx);
        });
    }

    /// When to call [`Self::handle_timeout`].
    pub fn poll_timeout(&self) -> Option<Instant> {
        [
            self.cx.sip.next_timeout(),
            self.cx.registrar.next_timeout(),
            self.cx.conditions.next_timeout(),
            self.cx.peers.next_timeout(),
            self.cx.notices.retry,
            self.cx.patches.next_timeout(),
            self.participating.next_timeout(),
            self.controlling.next_timeout(),
        ]
        .into_iter()
        .flatten()
        .min()
    }

    /// The next SIP message to send.
    pub fn poll_transmit(&mut self) -> Option<Transmit> {
        self.cx.sip.poll_transmit().inspect(|it| self.note_signal(true, it.flow, &it.bytes))
    }

    /// The next event.
    pub fn poll_event(&mut self) -> Option<ServerEvent> {
        self.cx.events.pop_front()
    }

    /// Its size and totals.
    pub fn stats(&self) -> ServerStats {
        let (dialogs, transactions) = self.cx.sip.load();
        ServerStats {
            registered: self.cx.registrar.registered(),
            calls: self.controlling.len(),
            started: self.controlling.started,
            refusals: self.cx.sip.refusals(),
            congested: self.is_congested() || self.cx.overloaded,
            dialogs,
            transactions,
            wrong_passwords: self.authentication.failures,
            control_dropped: self.controlling.dropped,
            unlisted_calls: self.cx.ledger.as_ref().map_or(0, |it| it.unlisted),
            sip: self.cx.sip.counters(),
        }
    }

    /// The media plane that it was given.
    pub fn media(&mut self) -> &mut P {
        &mut self.cx.media
    }

    /// Brings the clock up to date, takes one input, and lets the roles finish with it.
    fn step(&mut self, now: Instant, input: impl FnOnce(&mut Self)) {
        self.cx.now = now;
        self.cx.sip.advance(now);
        self.cx.registrar.expire(now);
        while let Some(group) = self.cx.conditions.expire(now) {
            let audit = Audit {
                actor: group.clone(),
                action: "emergency-timeout",
                target: Some(group),
                refusal: None,
            };
            self.cx.events.push_back(ServerEvent::Audit(audit));
        }
        Context::probe_partners(&mut self.cx);
        Context::retry_ties(&mut self.cx);
        Context::retry_notices(&mut self.cx);
        Context::expire_patches(&mut self.cx);
        self.settle();
        while self.controlling.expire(&mut self.cx) || self.participating.expire(&mut self.cx) {
            self.settle();
        }
        input(self);
        self.settle();
        self.settle_history();
    }

    fn settle(&mut self) {
        loop {
            while let Some(event) = self.cx.sip.poll_event() {
                self.route(event);
            }
            if !self.follow_up() {
                return;
            }
        }
    }
}
