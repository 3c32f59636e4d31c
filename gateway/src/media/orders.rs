//! The queue from the signalling loop to a call's media task.

use std::task::{Context, Poll};

use tokio::sync::mpsc::error::TryRecvError;
use tokio::sync::mpsc::{self, UnboundedReceiver, UnboundedSender};

/// The receiving end. It has no limit, since a lost order could leave a camera open; it stays short
/// because the task empties it before every packet.
pub(super) struct Orders<T>(UnboundedReceiver<T>);

pub(super) fn channel<T>() -> (UnboundedSender<T>, Orders<T>) {
    let (sender, receiver) = mpsc::unbounded_channel();
    (sender, Orders(receiver))
}

impl<T> Orders<T> {
    /// The next order, or `None` once the handle is gone. Unlike the channel's own `poll_recv`, it
    /// is never pending while an order waits, even when the task has used up its turn.
    pub fn poll(&mut self, context: &mut Context<'_>) -> Poll<Option<T>> {
        match self.0.try_recv() {
            Ok(order) => Poll::Ready(Some(order)),
            Err(TryRecvError::Disconnected) => Poll::Ready(None),
            Err(TryRecvError::Empty) => self.0.poll_recv(context),
        }
    }
}
