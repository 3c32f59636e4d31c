//! Keeps SIP messages back until the records of the step that made them are stored.
//!
//! Whoever has been told that an emergency was taken can then count on it outliving this node.

use std::{
    collections::{BTreeSet, VecDeque},
    time::{Duration, Instant},
};

use sightline_calls::Transmit;
use tokio::sync::watch;

/// The longest that a message waits. It is under T1, so that no peer has to repeat itself.
const LONGEST: Duration = Duration::from_millis(250);
/// Messages that wait. Past this the oldest goes out.
const QUEUE: usize = 10_000;

/// Counts the records that are on their way to the store.
#[derive(Clone, Default)]
pub struct Backlog(watch::Sender<Tickets>);

#[derive(Default)]
struct Tickets {
    issued: u64,
    open: BTreeSet<u64>,
}

impl Tickets {
    fn are_closed_before(&self, mark: u64) -> bool {
        self.open.first().is_none_or(|it| *it >= mark)
    }
}

/// Stands for one record, and is dropped when that is stored.
pub struct Ticket(Backlog, u64);

impl Drop for Ticket {
    fn drop(&mut self) {
        self.0.0.send_modify(|it| _ = it.open.remove(&self.1));
    }
}

impl Backlog {
    pub fn ticket(&self) -> Ticket {
        let mut number = 0;
        self.0.send_modify(|it| {
            number = it.issued;
            it.issued += 1;
            it.open.insert(number);
        });
        Ticket(self.clone(), number)
    }

    pub fn len(&self) -> usize {
        self.0.borrow().open.len()
    }

    /// Waits until all that is in it now is stored.
    pub async fn stored(&self) {
        self.stored_before(self.mark()).await;
    }

    fn mark(&self) -> u64 {
        self.0.borrow().issued
    }

    async fn stored_before(&self, mark: u64) {
        let _ = self.0.subscribe().wait_for(|it| it.are_closed_before(mark)).await;
    }
}

/// The messages that wait, in order.
pub struct Hold {
    backlog: Backlog,
    /// While the database is away, waiting would gain nothing.
    away: watch::Receiver<bool>,
    /// Each with the backlog's mark, and its deadline.
    queue: VecDeque<(u64, Instant, Transmit)>,
}

impl Hold {
    pub fn new(backlog: Backlog, away: watch::Receiver<bool>) -> Self {
        Self { backlog, away, queue: VecDeque::new() }
    }

    pub fn push(&mut self, now: Instant, transmit: Transmit) {
        self.queue.push_back((self.backlog.mark(), now + LONGEST, transmit));
    }

    /// The next message that may go.
    pub fn pop(&mut self, now: Instant) -> Option<Transmit> {
        let &(mark, deadline, _) = self.queue.front()?;
        let stored = self.backlog.0.borrow().are_closed_before(mark);
        let free = stored || deadline <= now || *self.away.borrow() || self.queue.len() > QUEUE;
        self.queue.pop_front_if(|_| free).map(|it| it.2)
    }

    /// Waits until a message may go.
    pub async fn due(&self) {
        let Some(&(mark, deadline, _)) = self.queue.front() else {
            return std::future::pending().await;
        };
        let _ = tokio::time::timeout_at(deadline.into(), self.backlog.stored_before(mark)).await;
    }
}

#[cfg(test)]
mod tests {
    use sightline_calls::{Flow, Transport};

    use super::*;

    fn message(byte: u8) -> Transmit {
        let address = ([127, 0, 0, 1], 5060).into();
        let flow = Flow { transport: Transport::Udp, local: address, remote: address };
        Transmit { flow, bytes: vec![byte] }
    }

    #[test]
    fn a_message_waits_for_earlier_records_only_and_not_for_ever() {
        let (backlog, away, now) = (Backlog::default(), watch::Sender::new(false), Instant::now());
        let mut hold = Hold::new(backlog.clone(), away.subscribe());
        hold.push(now, message(0));
        let first = backlog.ticket();
        hold.push(now, message(1));
        let _second = backlog.ticket();
        hold.push(now, message(2));
        hold.push(now + LONGEST, message(3));
        assert_eq!([hold.pop(now), hold.pop(now)], [Some(message(0)), None]);
        drop(first);
        assert_eq!([hold.pop(now), hold.pop(now)], [Some(message(1)), None]);
        assert_eq!([hold.pop(now + LONGEST), hold.pop(now + LONGEST)], [Some(message(2)), None]);
        away.send_replace(true);
        assert_eq!(hold.pop(now), Some(message(3)));
    }
}
