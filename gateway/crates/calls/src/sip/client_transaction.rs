//! Requests that we sent, until they are answered (RFC 3261 17.1, RFC 6026).

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    sync::Arc,
    time::{Duration, Instant},
};

use sightline_wire::sip::{Message, Method, Request, Response, Status};

use super::{
    Flow, LegId, Shield, SubscriptionId, T1, T2, TRANSACTION_TIMEOUT, Transmit, Transport,
    transport::Outbox,
};
use crate::timers::Timers;

/// Names a request that we sent. It stays the same when the request is repeated with credentials.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct RequestId(pub(super) u64);

/// A request, and what its response is for.
#[derive(Debug, Clone)]
pub(super) struct Sent {
    pub id: RequestId,
    pub request: Request,
    pub flow: Flow,
    pub purpose: Purpose,
    /// How often it has been repeated after a challenge or a 422.
    pub repeats: u8,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    /// A role's request outside any leg.
    Alone,
    /// A role's request on a leg.
    Leg(LegId),
    /// Our own refresh of a leg's session.
    Refresh(LegId),
    /// A SUBSCRIBE or NOTIFY.
    Subscription(SubscriptionId),
    /// Nobody waits for the response.
    Forget,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Timer {
    /// A and E: send the request again.
    Retransmit,
    /// B and F: give up. D and M: forget an INVITE that is answered.
    End,
}

#[derive(Debug)]
struct Transaction {
    /// `None` once the final response has been handed on.
    sent: Option<Sent>,
    key: (String, Method),
    /// What the request went under.
    shield: Option<Arc<Shield>>,
    /// The request, and then the ACK.
    transmit: Option<Transmit>,
    interval: Duration,
    proceeding: bool,
    /// A CANCEL is wanted, and waits for the first provisional response.
    cancelled: bool,
}

#[derive(Debug, Default)]
pub(super) struct ClientTransactions {
    open: BTreeMap<u64, Transaction>,
    by_branch: HashMap<(String, Method), u64>,
    /// Those on a connection that have had no response yet.
    by_connection: BTreeSet<(Flow, u64)>,
    timers: Timers<(u64, Timer)>,
    serial: u64,
}

impl ClientTransactions {
    /// Sends a request that has its Via, in the form that it has under its `shield`.
    pub fn start(
        &mut self,
        sent: Sent,
        (covered, shield): (Request, Option<Arc<Shield>>),
        now: Instant,
        outbox: &mut Outbox,
    ) {
        self.serial += 1;
        let key = key_of(&sent.request);
        if sent.flow.transport == Transport::Udp {
            self.timers.set((self.serial, Timer::Retransmit), now + T1);
        }
        self.by_connection
            .extend(sent.flow.transport.is_stream().then_some((sent.flow, self.serial)));
        self.timers.set((self.serial, Timer::End), now + TRANSACTION_TIMEOUT);
        let transmit = outbox.send(sent.flow, Message::Request(covered));
        self.by_branch.insert(key.clone(), self.serial);
        let transaction = Transaction {
            sent: Some(sent),
            key,
            shield,
            transmit,
            interval: T1,
            proceeding: false,
            cancelled: false,
        };
        self.open.insert(self.serial, transaction);
    }

    /// The request that still waits for `response`, with its shield.
    pub fn awaiting(&self, response: &Response) -> Option<(&Sent, Option<&Arc<Shield>>)> {
        let transaction = self.open.get(self.by_branch.get(&answered_by(response)?)?)?;
        Some((transaction.sent.as_ref()?, transaction.shield.as_ref()))
    }

    /// The request that `response` answers, unless it is a repeat or a stray.
    pub fn receive(
        &mut self,
        response: &Response,
        now: Instant,
        outbox: &mut Outbox,
    ) -> Option<Sent> {
        let key = answered_by(response)?;
        let serial = *self.by_branch.get(&key)?;
        let transaction = self.open.get_mut(&serial)?;
        let invite = key.1 == Method::Invite;
        let Some(Sent { flow, .. }) = transaction.sent else {
            outbox.resend(transaction.transmit.as_ref().filter(|_| response.status.is_final()));
            return None;
        };
        self.by_connection.remove(&(flow, serial));
        if !response.status.is_final() {
            let first = !std::mem::replace(&mut transaction.proceeding, true);
            let sent =
                transaction.sent.clone().filter(|_| invite && response.status != Status::TRYING);
            if invite && first {
                self.timers.stop(&(serial, Timer::Retransmit));
                // Only a first INVITE may ring for as long as its sender likes.
                if transaction
                    .sent
                    .as_ref()
                    .is_some_and(|it| it.request.headers.tag("To").is_none())
                {
                    self.timers.stop(&(serial, Timer::End));
                }
                if transaction.cancelled {
                    self.send_cancel(serial, now, outbox);
                }
            }
            return sent;
        }
        let sent = transaction.sent.take()?;
        transaction.transmit = None;
        if invite && !response.status.is_success() {
            let mut ack = sibling(&sent.request, Method::Ack);
            ack.headers.set("To", response.headers.get("To").unwrap_or_default());
            transaction.transmit = outbox.send(sent.flow, Message::Request(ack));
        }
        if invite && sent.flow.transport != Transport::Memory {
            self.timers.stop(&(serial, Timer::Retransmit));
            self.timers.set((serial, Timer::End), now + TRANSACTION_TIMEOUT);
        } else {
            self.remove(serial);
        }
        Some(sent)
    }

    /// Keeps the ACK of a 2xx to `invite`, for when that response is repeated.
    pub fn keep_ack(&mut self, invite: &Request, ack: Option<Transmit>) {
        if let Some(transaction) =
            self.by_branch.get(&key_of(invite)).and_then(|it| self.open.get_mut(it))
        {
            transaction.transmit = ack;
        }
    }

    /// Cancels the INVITE with that branch, as soon as RFC 3261 9.1 allows.
    pub fn cancel(&mut self, branch: String, now: Instant, outbox: &mut Outbox) {
        let Some(&serial) = self.by_branch.get(&(branch, Method::Invite)) else { return };
        let Some(transaction) = self.open.get_mut(&serial) else { return };
        let in_memory = transaction.transmit.is_none();
        transaction.cancelled = !transaction.proceeding && !in_memory;
        if !transaction.cancelled {
            self.send_cancel(serial, now, outbox);
        }
    }

    /// Ends the requests that wait on a flow that is gone. An INVITE that rings may yet be
    /// answered over another connection.
    pub fn fail(&mut self, flow: Flow) -> Vec<Sent> {
        let on_flow = self.by_connection.range((flow, 0)..=(flow, u64::MAX));
        let serials: Vec<u64> = on_flow.map(|it| it.1).collect();
        serials.into_iter().filter_map(|serial| self.remove(serial)).collect()
    }

    /// Retransmits what is due, and returns the next request that has timed out.
    pub fn expire(&mut self, now: Instant, outbox: &mut Outbox) -> Option<Sent> {
        while let Some((serial, timer)) = self.timers.pop(now) {
            match (timer, self.open.get_mut(&serial)) {
                (Timer::Retransmit, Some(transaction)) => {
                    outbox.resend(transaction.transmit.as_ref());
                    transaction.interval *= 2;
                    if transaction.key.1 != Method::Invite {
                        transaction.interval = transaction.interval.min(T2);
                    }
                    self.timers.set((serial, Timer::Retransmit), now + transaction.interval);
                }
                _ => {
                    if let Some(sent) = self.remove(serial) {
                        return Some(sent);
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

    fn send_cancel(&mut self, serial: u64, now: Instant, outbox: &mut Outbox) {
        let Some(invite) = self.open.get(&serial).and_then(|it| it.sent.as_ref()) else { return };
        let cancel = Sent {
            request: sibling(&invite.request, Method::Cancel),
            purpose: Purpose::Forget,
            ..*invite
        };
        self.timers.set((serial, Timer::End), now + TRANSACTION_TIMEOUT);
        let request = cancel.request.clone();
        self.start(cancel, (request, None), now, outbox);
    }

    fn remove(&mut self, serial: u64) -> Option<Sent> {
        let transaction = self.open.remove(&serial)?;
        self.by_branch.remove(&transaction.key);
        self.timers.stop(&(serial, Timer::Retransmit));
        self.timers.stop(&(serial, Timer::End));
        transaction.sent.inspect(|it| _ = self.by_connection.remove(&(it.flow, serial)))
    }
}

fn key_of(request: &Request) -> (String, Method) {
    (request.headers.via().and_then(|it| it.branch()).unwrap_or_default(), request.method)
}

fn answered_by(response: &Response) -> Option<(String, Method)> {
    Some((response.headers.via()?.branch()?, response.headers.cseq()?.1))
}

/// The CANCEL of an INVITE, or the ACK of its refusal: both belong to the INVITE's own hop.
fn sibling(invite: &Request, method: Method) -> Request {
    let mut request = Request::new(method, &invite.uri);
    request
        .headers
        .copy(&invite.headers, &["Via", "Max-Forwards", "Route", "From", "To", "Call-ID"]);
    let number = invite.headers.cseq().map_or(0, |(number, _)| number);
    request.with("CSeq", format_args!("{number} {method}"))
}
