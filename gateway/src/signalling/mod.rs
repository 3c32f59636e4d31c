//! The sockets and tasks that drive the procedures of `sightline-calls`.

mod connection;
mod control;
mod hold;
mod keying;
mod lag;
mod leg;
mod monp;
mod recorded;
mod relays;
mod sessions;
mod switch;
mod terminal;
mod transport;

use std::time::Instant;

pub use hold::{Backlog, Hold, Ticket};
pub use monp::{DROPPED_MONP, MonpPort, monp_address};
pub use switch::{Order, Served, Switch};
pub use terminal::Terminal;
pub use transport::{DROPPED_INVITES, Transports};

/// Waits for a deadline, or for ever if there is none.
pub async fn until(deadline: Option<Instant>) {
    match deadline {
        Some(deadline) => tokio::time::sleep_until(deadline.into()).await,
        None => std::future::pending().await,
    }
}
