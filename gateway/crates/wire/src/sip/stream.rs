//! Finds the messages in a TCP stream (RFC 3261 18.3).

use super::{
    MAX_MESSAGE, ParseError, Status,
    parse::{content_length, parse_fields, split_head},
};

/// What a stream holds.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum StreamItem {
    /// The bytes of one message.
    Message(Vec<u8>),
    /// A double CRLF, which asks for a single one in return (RFC 5626 4.4.1).
    Ping,
}

/// Collects bytes until they make a message.
#[derive(Debug, Default)]
pub struct StreamDecoder {
    buffer: Vec<u8>,
    /// Where the next item starts.
    start: usize,
    /// How much of it is known not to end its head, so that a slow sender costs linear time.
    searched: usize,
    /// Its whole length, once its head has been read.
    length: Option<usize>,
}

impl StreamDecoder {
    /// Adds what was read. Call [`Self::poll`] until it gives `None` before adding more.
    pub fn push(&mut self, bytes: &[u8]) {
        self.buffer.drain(..std::mem::take(&mut self.start));
        self.buffer.extend_from_slice(bytes);
    }

    /// The next item. After an error the stream cannot be read further.
    pub fn poll(&mut self) -> Result<Option<StreamItem>, ParseError> {
        while let Some(b'\r' | b'\n') = self.buffer.get(self.start) {
            if self.buffer[self.start..].starts_with(b"\r\n\r\n") {
                self.start += 4;
                return Ok(Some(StreamItem::Ping));
            }
            if b"\r\n\r".starts_with(&self.buffer[self.start..]) {
                // The rest of a ping may follow.
                return Ok(None);
            }
            self.start += 1;
        }
        let pending = &self.buffer[self.start..];
        if self.length.is_none() {
            match split_head(&pending[self.searched..]) {
                Some((_, rest)) => {
                    let head = &pending[..pending.len() - rest.len()];
                    let text = String::from_utf8_lossy(head);
                    let fields = parse_fields(text.split_once('\n').unwrap_or_default().1)?;
                    self.length =
                        Some(head.len().saturating_add(content_length(&fields)?.unwrap_or(0)));
                }
                None => self.searched = pending.len().saturating_sub(2),
            }
        }
        if self.length.unwrap_or(pending.len()) > MAX_MESSAGE {
            return Err(ParseError::new(
                Status::MESSAGE_TOO_LARGE,
                "the message is over 65,535 bytes",
            ));
        }
        let Some(message) = self.length.and_then(|length| pending.get(..length)) else {
            return Ok(None);
        };
        self.start += message.len();
        (self.searched, self.length) = (0, None);
        Ok(Some(StreamItem::Message(message.to_vec())))
    }
}
