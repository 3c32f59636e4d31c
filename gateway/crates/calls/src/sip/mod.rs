//! A SIP user agent core that every role shares: transactions, dialogs, session timers and digest.
//!
//! The roles see call legs and their events. Retransmission, ACK, CANCEL, crossing requests and
//! session refreshes end here.

mod client_transaction;
mod credentials;
mod dialog;
mod endpoint;
mod flow;
mod leg;
mod legs_in;
mod legs_out;
mod server_transaction;
mod session_timer;
mod shield;
mod subscription;
mod transport;
mod turns;

use std::time::Duration;

pub(crate) use client_transaction::RequestId;
pub(crate) use credentials::Credentials;
pub use credentials::Secret;
pub(crate) use endpoint::{Endpoint, EndpointConfig, Event};
pub use flow::{Flow, Transmit, Transport};
pub(crate) use leg::{Contact, End, LegEvent, LegId};
pub(crate) use server_transaction::ReplyId;
pub(crate) use shield::Shield;
pub(crate) use subscription::SubscriptionId;
pub use transport::SipCounters;
pub(crate) use turns::{Turn, has_srtp};

/// RFC 3261's estimate of a round trip.
const T1: Duration = Duration::from_millis(500);
/// The longest pause between retransmissions, except of an INVITE.
const T2: Duration = Duration::from_secs(4);
/// 64 × T1: how long a transaction waits for its peer.
const TRANSACTION_TIMEOUT: Duration = Duration::from_secs(32);

/// The methods that an endpoint takes.
const ALLOW: &str = "INVITE, ACK, CANCEL, BYE, UPDATE, PRACK, INFO, OPTIONS, REGISTER, PUBLISH, SUBSCRIBE, NOTIFY, MESSAGE, REFER";
/// The option tags that a request may require.
const SUPPORTED: [&str; 8] = [
    "timer",
    "norefersub",
    "tdialog",
    "replaces",
    "answermode",
    "recipient-list-invite",
    "pref",
    "path",
];
