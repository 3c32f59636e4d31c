//! Which messages go into a call's ladder. Nothing here parses one: it only looks for its Call-ID.

use std::{
    collections::{HashMap, VecDeque},
    time::{Duration, Instant},
};

use crate::Flow;

/// How long a message may still be repeated (64 × T1), and so is waited for.
pub(super) const LINGER: Duration = Duration::from_secs(32);
/// Messages of one call. Past this, only failures and BYEs are kept.
const MAX_ORDINARY: u32 = 400;
/// Messages of one call in all.
const MAX_MESSAGES: u32 = 500;
/// Their bytes.
const MAX_BYTES: usize = 1024 * 1024;
/// Messages of one Call-ID whose caller is not proven yet.
const MAX_UNCLAIMED: usize = 16;
/// The bytes of all such messages. Past this the oldest are forgotten.
const MAX_UNCLAIMED_BYTES: usize = 2 * 1024 * 1024;
/// What keeping a message costs besides its bytes.
const OVERHEAD: usize = 512;

/// A Call-ID as a number that is the same on every node (FNV-1a).
pub(super) fn number(call_id: &[u8]) -> u64 {
    let mix = |hash: u64, byte: &u8| (hash ^ u64::from(*byte)).wrapping_mul(0x0100_0000_01b3);
    call_id.iter().fold(0xcbf2_9ce4_8422_2325, mix)
}

/// The number of a message's Call-ID.
pub(super) fn thread_of(message: &[u8]) -> Option<u64> {
    let mut lines = message.trim_ascii_start().split(|it| *it == b'\n').map(<[u8]>::trim_ascii);
    let value = lines.by_ref().take_while(|it| !it.is_empty()).find_map(|line| {
        let (name, value) = line.split_at(line.iter().position(|it| *it == b':')?);
        let named = |it: &[u8]| name.trim_ascii().eq_ignore_ascii_case(it);
        (named(b"Call-ID") || named(b"i")).then(|| value[1..].trim_ascii())
    })?;
    Some(number(if value.is_empty() { lines.next()? } else { value }))
}

/// How much of one call's ladder is taken.
#[derive(Default)]
pub(super) struct Quota {
    messages: u32,
    bytes: usize,
}

impl Quota {
    pub fn admit(&mut self, message: &[u8]) -> bool {
        let telling = matches!(message.strip_prefix(b"SIP/2.0 "), Some([b'4'..=b'6', ..]))
            || message.starts_with(b"BYE ");
        let fits = self.messages < if telling { MAX_MESSAGES } else { MAX_ORDINARY }
            && self.bytes + message.len() <= MAX_BYTES;
        if fits {
            (self.messages, self.bytes) = (self.messages + 1, self.bytes + message.len());
        }
        fits
    }
}

/// When a message crossed the network, whether it was sent, which way, and its bytes.
pub(super) type Crossing = (Instant, bool, Flow, Vec<u8>);

/// The requests and challenges that may turn out to be the start of a call.
#[derive(Default)]
pub(super) struct Unclaimed {
    threads: HashMap<u64, Vec<Crossing>>,
    /// Each message's time, thread and cost.
    order: VecDeque<(Instant, u64, usize)>,
    bytes: usize,
}

impl Unclaimed {
    pub fn keep(&mut self, thread: u64, (now, sent, flow): (Instant, bool, Flow), message: &[u8]) {
        let start = message.trim_ascii_start();
        let opens = !sent && (start.starts_with(b"INVITE ") || start.starts_with(b"REFER "));
        if self.threads.get(&thread).map_or(opens, |it| it.len() < MAX_UNCLAIMED) {
            self.threads.entry(thread).or_default().push((now, sent, flow, message.to_vec()));
            self.order.push_back((now, thread, message.len() + OVERHEAD));
            self.bytes += message.len() + OVERHEAD;
            self.expire(now);
        }
    }

    pub fn claim(&mut self, thread: u64) -> Vec<Crossing> {
        self.threads.remove(&thread).unwrap_or_default()
    }

    pub fn expire(&mut self, now: Instant) {
        while let Some((_, thread, cost)) =
            self.order.pop_front_if(|it| it.0 + LINGER <= now || self.bytes > MAX_UNCLAIMED_BYTES)
        {
            self.threads.remove(&thread);
            self.bytes -= cost;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_of_a_call_id_is_found_but_not_one_in_the_body() {
        for field in ["Call-ID: a@b", "call-id :a@b ", "I:\ta@b", "Call-ID:\r\n a@b"] {
            let message = format!("\r\nBYE sip:i:x SIP/2.0\r\n{field}\r\n\r\ni: c");
            assert_eq!(thread_of(message.as_bytes()), Some(number(b"a@b")), "{field}");
        }
        assert_eq!(thread_of(b"BYE sip:a SIP/2.0\r\n\r\ni: c"), None);
    }

    #[test]
    fn a_flood_of_unproven_invites_takes_bounded_memory() {
        let (mut unclaimed, now) = (Unclaimed::default(), Instant::now());
        for thread in 0..100_000 {
            unclaimed.keep(thread, (now, false, Flow::MEMORY), b"INVITE ");
        }
        assert!(unclaimed.threads.len() <= MAX_UNCLAIMED_BYTES / OVERHEAD);
        assert_eq!((unclaimed.claim(0).len(), unclaimed.claim(99_999).len()), (0, 1));
    }

    #[test]
    fn a_full_ladder_still_takes_some_failures() {
        let mut quota = Quota::default();
        let mut taken = |message: &[u8]| (0..1000).filter(|_| quota.admit(message)).count();
        assert_eq!((taken(b"SIP/2.0 200 OK"), taken(b"SIP/2.0 408 Request Timeout")), (400, 100));
    }
}
