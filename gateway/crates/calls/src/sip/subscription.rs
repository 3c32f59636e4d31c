//! Subscriptions, as notifier and as subscriber (RFC 6665).

use std::{collections::VecDeque, time::Duration};

use sightline_wire::{
    Body,
    sip::{Method, Params, Request, Response, Status},
};

use super::{Contact, Endpoint, Event, Flow, ReplyId, client_transaction::Purpose, dialog::Dialog};

/// The longest subscription that we grant or wait out, in seconds.
const MAX_EXPIRES: u32 = 3600;
/// Changes that wait for one subscriber.
const MAX_CHANGES: usize = 1024;

/// Names a subscription. Never reused.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct SubscriptionId(u64);

#[derive(Debug)]
pub(super) struct Subscription {
    pub dialog: Dialog,
    contact: Contact,
    /// The value of its Event field.
    event: String,
    side: Side,
}

#[derive(Debug)]
enum Side {
    Subscriber { established: bool },
    Notifier(Notifier),
}

/// One NOTIFY is under way at a time, and states that come meanwhile replace each other.
#[derive(Debug, Default)]
struct Notifier {
    state: Body,
    /// Changes that each get a NOTIFY of their own.
    changes: VecDeque<Body>,
    unsent: bool,
    waiting: bool,
    /// The reason with which the next NOTIFY ends the subscription.
    ending: Option<&'static str>,
}

impl Endpoint {
    /// Sends a SUBSCRIBE, and keeps the subscription refreshed. `from` and `to` are URIs.
    pub fn subscribe(
        &mut self,
        request: Request,
        from: &str,
        to: &str,
        contact: Contact,
        flow: Flow,
    ) -> SubscriptionId {
        let (dialog, event) = (self.new_dialog(from, to, &request.uri, flow), event_of(&request));
        let id = self.add_subscription(Subscription {
            dialog,
            contact,
            event,
            side: Side::Subscriber { established: false },
        });
        self.send_subscribed(id, request.with("Expires", u32::MAX));
        id
    }

    /// Accepts a SUBSCRIBE. Follow it with [`Self::notify`]. `None` if it had to be refused.
    pub fn accept_subscription(
        &mut self,
        reply: ReplyId,
        request: &Request,
        contact: Contact,
        flow: Flow,
    ) -> Option<SubscriptionId> {
        let Some(mut dialog) =
            self.servers.tag(reply).and_then(|tag| Dialog::called(&request.headers, &tag, flow))
        else {
            self.respond(reply, self.explain(Status::BAD_REQUEST, "missing or bad Contact"));
            return None;
        };
        dialog.shield = self.servers.shield(reply);
        let id = self.add_subscription(Subscription {
            dialog,
            contact,
            event: event_of(request),
            side: Side::Notifier(Notifier::default()),
        });
        self.grant(id, reply, request);
        Some(id)
    }

    /// Tells a subscriber the whole state.
    pub fn notify(&mut self, id: SubscriptionId, state: Body) {
        self.with_notifier(id, |it| (it.state, it.unsent) = (state, true));
    }

    /// Tells a subscriber of a change, after all earlier ones. One that has fallen far behind is
    /// dropped, and so subscribes again.
    pub fn notify_in_turn(&mut self, id: SubscriptionId, change: Body) {
        self.with_notifier(id, |it| match it.changes.len() < MAX_CHANGES {
            true => it.changes.push_back(change),
            false => it.ending = Some("deactivated"),
        });
    }

    /// Ends a subscription from either side. Nothing more is heard of it.
    pub fn end_subscription(&mut self, id: SubscriptionId) {
        match self.subscriptions.get(&id).map(|it| &it.side) {
            Some(Side::Notifier(_)) => {
                self.with_notifier(id, |it| (it.ending, it.unsent) = (Some("noresource"), true))
            }
            // The next NOTIFY gets 481, which ends it at the notifier too.
            _ => self.remove_subscription(id),
        }
    }

    /// A subscriber, if its Contact is `uri`, is now at the end of `flow`.
    pub fn move_subscription(&mut self, id: SubscriptionId, uri: &str, flow: Flow) {
        if let Some(subscription) =
            self.subscriptions.get_mut(&id).filter(|it| it.dialog.target == uri)
        {
            subscription.dialog.flow = flow;
        }
    }

    /// A NOTIFY, or a SUBSCRIBE that refreshes.
    pub(super) fn on_subscribed_request(&mut self, reply: ReplyId, request: Request) {
        let id =
            Dialog::key_of(&request.headers).and_then(|key| self.subscribed.get(&key).copied());
        let Some((id, subscription)) =
            id.and_then(|id| Some((id, self.subscriptions.get_mut(&id)?)))
        else {
            return self.respond(reply, Response::new(Status::DOES_NOT_EXIST));
        };
        match (subscription.dialog.in_order(&request.headers), &subscription.side, request.method) {
            (false, ..) => self.respond(
                reply,
                self.explain(Status::SERVER_INTERNAL_ERROR, "CSeq is out of order"),
            ),
            (_, Side::Notifier(_), Method::Subscribe) => {
                self.grant(id, reply, &request);
                self.with_notifier(id, |it| it.unsent = true);
            }
            (_, Side::Subscriber { .. }, Method::Notify) => {
                self.respond(reply, Response::new(Status::OK));
                let state = Params::split_off(
                    request.headers.get("Subscription-State").unwrap_or_default(),
                )
                .0;
                let over = state.eq_ignore_ascii_case("terminated");
                self.events.push_back(Event::Notified(id, request.body));
                if over {
                    self.lose_subscription(id);
                }
            }
            _ => self.respond(reply, Response::new(Status::DOES_NOT_EXIST)),
        }
    }

    pub(super) fn on_subscribed_response(&mut self, id: SubscriptionId, response: &Response) {
        let Some(subscription) = self.subscriptions.get_mut(&id) else { return };
        match &mut subscription.side {
            _ if !response.status.is_success() => self.lose_subscription(id),
            Side::Notifier(_) => self.with_notifier(id, |it| it.waiting = false),
            Side::Subscriber { established } => {
                if !std::mem::replace(established, true) {
                    subscription.dialog.establish(&response.headers);
                }
                let seconds = response
                    .headers
                    .number("Expires")
                    .unwrap_or(MAX_EXPIRES)
                    .clamp(20, MAX_EXPIRES);
                self.subscription_timers
                    .set(id, self.now + Duration::from_secs(seconds.into()) / 2);
            }
        }
    }

    pub(super) fn on_subscription_timer(&mut self, id: SubscriptionId) {
        match self.subscriptions.get(&id).map(|it| &it.side) {
            Some(Side::Notifier(_)) => {
                self.with_notifier(id, |it| (it.ending, it.unsent) = (Some("timeout"), true))
            }
            _ => self
                .send_subscribed(id, Request::new(Method::Subscribe, "").with("Expires", u32::MAX)),
        }
    }

    fn grant(&mut self, id: SubscriptionId, reply: ReplyId, request: &Request) {
        let Some(Subscription { dialog, contact, side: Side::Notifier(notifier), .. }) =
            self.subscriptions.get_mut(&id)
        else {
            return;
        };
        let seconds = request.headers.number("Expires").unwrap_or(MAX_EXPIRES).min(MAX_EXPIRES);
        notifier.ending = notifier.ending.or((seconds == 0).then_some("timeout"));
        let contact = contact.on(dialog.flow, self.config.advertised);
        self.subscription_timers.set(id, self.now + Duration::from_secs(seconds.into()));
        self.respond(
            reply,
            Response::new(Status::OK).with("Expires", seconds).with("Contact", contact),
        );
    }

    /// Changes a notifier, then sends what it may.
    fn with_notifier(&mut self, id: SubscriptionId, change: impl FnOnce(&mut Notifier)) {
        let Some(Subscription { side: Side::Notifier(notifier), .. }) =
            self.subscriptions.get_mut(&id)
        else {
            return;
        };
        change(notifier);
        if notifier.waiting || (!notifier.unsent && notifier.changes.is_empty()) {
            return;
        }
        if let Some(change) = notifier.changes.pop_front() {
            notifier.state = change;
        }
        (notifier.waiting, notifier.unsent) = (true, false);
        let (ending, notify) =
            (notifier.ending, Request::new(Method::Notify, "").with_body(notifier.state.clone()));
        let left = self
            .subscription_timers
            .get(&id)
            .map_or(0, |it| it.saturating_duration_since(self.now).as_secs());
        let state = ending.map_or_else(
            || format!("active;expires={left}"),
            |reason| format!("terminated;reason={reason}"),
        );
        self.send_subscribed(id, notify.with("Subscription-State", state));
        if ending.is_some() {
            self.lose_subscription(id);
        }
    }

    fn send_subscribed(&mut self, id: SubscriptionId, mut request: Request) {
        let Some(Subscription { dialog, contact, event, .. }) = self.subscriptions.get_mut(&id)
        else {
            return;
        };
        request.headers.set("Event", event);
        let (request, flow) = (
            dialog
                .address(request.with("Contact", contact.on(dialog.flow, self.config.advertised))),
            dialog.path(&self.connected),
        );
        self.start(request, flow, Purpose::Subscription(id));
    }

    fn add_subscription(&mut self, subscription: Subscription) -> SubscriptionId {
        let id = SubscriptionId(self.next_serial());
        self.subscribed.insert(subscription.dialog.key.clone(), id);
        self.subscriptions.insert(id, subscription);
        id
    }

    fn lose_subscription(&mut self, id: SubscriptionId) {
        self.remove_subscription(id);
        self.events.push_back(Event::Unsubscribed(id));
    }

    fn remove_subscription(&mut self, id: SubscriptionId) {
        if let Some(subscription) = self.subscriptions.remove(&id) {
            self.subscribed.remove(&subscription.dialog.key);
            self.subscription_timers.stop(&id);
        }
    }
}

fn event_of(request: &Request) -> String {
    request.headers.get("Event").unwrap_or_default().to_owned()
}
