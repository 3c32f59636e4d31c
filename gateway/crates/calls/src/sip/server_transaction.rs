//! Requests that we received, until our response has surely arrived (RFC 3261 17.2, RFC 6026).

use std::{
    collections::HashMap,
    net::IpAddr,
    sync::Arc,
    time::{Duration, Instant},
};

use sightline_wire::sip::{Headers, Message, Method, Request, Response, Status};

use super::{
    Flow, LegId, Shield, T1, T2, TRANSACTION_TIMEOUT, Transmit, Transport, transport::Outbox,
};
use crate::timers::Timers;

/// How long an INVITE may go unanswered before 100 (Trying) is sent.
const TRYING_DELAY: Duration = Duration::from_millis(100);

/// Names a request that waits for our response.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct ReplyId(u64);

/// What makes two requests the same. Call-ID and CSeq are in it because older equipment sends no
/// unique branch, and the address so that a stranger cannot cancel another's request.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
struct Key {
    branch: Option<String>,
    call_id: String,
    cseq: u32,
    method: Method,
    source: IpAddr,
}

impl Key {
    fn new(request: &Request, method: Method, flow: Flow) -> Self {
        Self {
            branch: request.headers.via().and_then(|it| it.branch()),
            call_id: request.headers.get("Call-ID").unwrap_or_default().to_owned(),
            cseq: request.headers.cseq().map_or(0, |(number, _)| number),
            method,
            source: flow.remote.ip(),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Timer {
    /// Say 100 (Trying).
    Trying,
    /// G, and its twin for a 2xx: send the final response to an INVITE again.
    Retransmit,
    /// H, I, J and L: forget the transaction.
    End,
}

#[derive(Debug)]
struct Transaction {
    key: Key,
    flow: Flow,
    /// The fields that each response repeats. Emptied by the final one.
    echo: Headers,
    leg: Option<LegId>,
    shield: Option<Arc<Shield>>,
    last: Option<Transmit>,
    state: State,
    interval: Duration,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    Proceeding,
    /// A 2xx to an INVITE awaits its ACK.
    Accepted,
    Completed,
}

#[derive(Debug, Default)]
pub(super) struct ServerTransactions {
    open: HashMap<ReplyId, Transaction>,
    by_key: HashMap<Key, ReplyId>,
    timers: Timers<(ReplyId, Timer)>,
    serial: u64,
}

/// The fields of a request that its responses repeat, with `tag` added to a To that has none.
pub(super) fn echo(request: &Headers, tag: &str) -> Headers {
    let mut echo = Headers::default();
    echo.copy(request, &["Via", "Record-Route", "From"]);
    match (request.get("To"), request.tag("To")) {
        (Some(to), None) => echo.push("To", format_args!("{to};tag={tag}")),
        _ => echo.copy(request, &["To"]),
    }
    echo.copy(request, &["Call-ID", "CSeq"]);
    echo
}

impl ServerTransactions {
    /// Whether `request` repeats an open one. If so, the last response goes out again.
    pub fn absorb(&mut self, request: &Request, flow: Flow, outbox: &mut Outbox) -> bool {
        let found = self
            .by_key
            .get(&Key::new(request, request.method, flow))
            .and_then(|it| self.open.get(it));
        outbox.resend(found.and_then(|it| it.last.as_ref()));
        found.is_some()
    }

    pub fn start(&mut self, request: &Request, flow: Flow, tag: &str, now: Instant) -> ReplyId {
        self.serial += 1;
        let id = ReplyId(self.serial);
        let key = Key::new(request, request.method, flow);
        if request.method == Method::Invite && flow.transport != Transport::Memory {
            self.timers.set((id, Timer::Trying), now + TRYING_DELAY);
        }
        if request.method != Method::Invite {
            // Its sender has given up by then, even if a role has not answered.
            self.timers.set((id, Timer::End), now + TRANSACTION_TIMEOUT * 2);
        }
        self.by_key.insert(key.clone(), id);
        let (flow, echo) = (flow.for_responses(&request.headers), echo(&request.headers, tag));
        self.open.insert(
            id,
            Transaction {
                key,
                flow,
                echo,
                leg: None,
                shield: None,
                last: None,
                state: State::Proceeding,
                interval: T1,
            },
        );
        id
    }

    /// Our tag in the responses to a request that is not yet answered.
    pub fn tag(&self, id: ReplyId) -> Option<String> {
        self.open.get(&id)?.echo.tag("To")
    }

    pub fn attach(&mut self, id: ReplyId, leg: LegId) {
        if let Some(transaction) = self.open.get_mut(&id) {
            transaction.leg = Some(leg);
        }
    }

    /// How the XML of the responses is protected.
    pub fn shield(&self, id: ReplyId) -> Option<Arc<Shield>> {
        self.open.get(&id)?.shield.clone()
    }

    pub fn set_shield(&mut self, id: ReplyId, shield: Option<Arc<Shield>>) {
        if let Some(transaction) = self.open.get_mut(&id) {
            transaction.shield = shield;
        }
    }

    /// The INVITE that a CANCEL or a refusal's ACK belongs to, with its leg.
    pub fn invite_of(&self, request: &Request, flow: Flow) -> Option<(ReplyId, Option<LegId>)> {
        let id = *self.by_key.get(&Key::new(request, Method::Invite, flow))?;
        Some((id, self.open.get(&id)?.leg))
    }

    /// Sends a response, unless a final one has gone out already.
    pub fn respond(
        &mut self,
        id: ReplyId,
        mut response: Response,
        now: Instant,
        outbox: &mut Outbox,
    ) {
        let Some(transaction) = self.open.get_mut(&id).filter(|it| it.state == State::Proceeding)
        else {
            return;
        };
        let status = response.status;
        let echo = if status.is_final() {
            std::mem::take(&mut transaction.echo)
        } else {
            transaction.echo.clone()
        };
        response.headers.prepend(echo);
        let first = transaction.last.is_none();
        transaction.last = outbox.send(transaction.flow, Message::Response(response));
        self.timers.stop(&(id, Timer::Trying));
        if !status.is_final() {
            return;
        }
        let invite = transaction.key.method == Method::Invite;
        let accepted = invite && status.is_success();
        transaction.state = if accepted { State::Accepted } else { State::Completed };
        let transport = transaction.flow.transport;
        // What anyone can get keeps no state, so that strangers cannot fill the table (RFC 3261
        // 26.3.2.4). A repeat of the request gets the same again.
        let stateless = first
            && (matches!(status.0, 400 | 401 | 422 | 481 | 503)
                || transaction.key.method == Method::Options);
        if transport == Transport::Memory || stateless || (transport.is_stream() && !accepted) {
            self.remove(id);
            return;
        }
        if invite {
            self.timers.set((id, Timer::Retransmit), now + T1);
        }
        self.timers.set((id, Timer::End), now + TRANSACTION_TIMEOUT);
    }

    /// The ACK has come. The transaction lingers only to absorb repeats of its INVITE.
    pub fn acknowledge(&mut self, id: ReplyId) {
        if let Some(transaction) = self.open.get_mut(&id).filter(|it| it.state != State::Proceeding)
        {
            (transaction.state, transaction.last) = (State::Completed, None);
            self.timers.stop(&(id, Timer::Retransmit));
        }
    }

    /// Drops one that is answered. A repeat of its request is taken for a new one.
    pub fn forget(&mut self, id: ReplyId) {
        self.remove(id);
    }

    /// Retransmits what is due, and returns the next leg whose 2xx was never acknowledged.
    pub fn expire(&mut self, now: Instant, outbox: &mut Outbox) -> Option<LegId> {
        while let Some((id, timer)) = self.timers.pop(now) {
            match (timer, self.open.get_mut(&id)) {
                (Timer::Trying, _) => self.respond(id, Response::new(Status::TRYING), now, outbox),
                (Timer::Retransmit, Some(transaction)) => {
                    outbox.resend(transaction.last.as_ref());
                    transaction.interval = (transaction.interval * 2).min(T2);
                    self.timers.set((id, Timer::Retransmit), now + transaction.interval);
                }
                _ => {
                    if let Some(Transaction { state: State::Accepted, leg: Some(leg), .. }) =
                        self.remove(id)
                    {
                        return Some(leg);
                    }
                }
            }
        }
        None
    }

    pub fn next_timeout(&self) -> Option<Instant> {
        self.timers.next()
    }

    pub fn len(&self) -> usize {
        self.open.len()
    }

    fn remove(&mut self, id: ReplyId) -> Option<Transaction> {
        let transaction = self.open.remove(&id)?;
        self.by_key.remove(&transaction.key);
        [Timer::Trying, Timer::Retransmit, Timer::End]
            .into_iter()
            .for_each(|it| self.timers.stop(&(id, it)));
        Some(transaction)
    }
}
