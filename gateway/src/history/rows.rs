//! From the server's notes to the store's rows.

use std::{
    sync::Arc,
    time::{Duration, Instant, SystemTime, UNIX_EPOCH},
};

use sightline_calls::{CallEnd, CallRecord, FarEnd, HistoryNote, Release, Signal};
use sightline_shared::history::{Outcome, PastCall};
use sightline_wire::{
    McVideoId,
    sip::{Status, mask},
    xml::SessionType,
};

use crate::{
    console::shown_priority,
    service::Roster,
    store::history::{Batch, Message, Party, call_id},
};

/// The characters of a refusal's text that are kept. It may come from any peer.
const MAX_REASON: usize = 200;
/// How far the time of day may move against the steady clock before it is read again.
const DRIFT: Duration = Duration::from_millis(250);

pub struct Scribe {
    roster: Arc<Roster>,
    clustered: bool,
    /// One moment on both clocks. Reading them for each note would shuffle those of one instant.
    anchor: (Instant, SystemTime),
    /// That of the last message.
    number: i64,
}

impl Scribe {
    pub fn new(roster: Arc<Roster>, clustered: bool) -> Self {
        let number = i64::from(rand::random::<u32>()) << 30;
        Self { roster, clustered, anchor: (Instant::now(), SystemTime::now()), number }
    }

    pub fn batch(&mut self, notes: impl Iterator<Item = HistoryNote>) -> Batch {
        let now = (Instant::now(), SystemTime::now());
        let drift = now.1.duration_since(self.anchor.1 + (now.0 - self.anchor.0));
        if drift.unwrap_or_else(|it| it.duration()) > DRIFT {
            self.anchor = now;
        }
        let mut batch = Batch::default();
        for note in notes {
            match note {
                HistoryNote::Call(call, record) => {
                    let (call, omitted) = (call.cast_signed(), record.omitted);
                    batch.calls.insert(call, (self.call(call, *record), omitted));
                }
                HistoryNote::Called(call, id) => self.add(&mut batch, call, &id, false),
                HistoryNote::Joined(call, id) => self.add(&mut batch, call, &id, true),
                HistoryNote::Signal(call, signal) => {
                    batch.messages.push(self.message(call, signal))
                }
            }
        }
        batch
    }

    fn add(&self, batch: &mut Batch, call: u64, id: &McVideoId, joined: bool) {
        let new = || Party { name: self.roster.display_name(id), joined };
        batch.parties.entry((call.cast_signed(), id.to_string())).or_insert_with(new).joined |=
            joined;
    }

    fn call(&self, key: i64, record: CallRecord) -> PastCall {
        let time = |at: Instant| self.since_epoch(at).as_millis() as u64;
        let (answered, end) = (record.answered.is_some(), record.ended.as_ref().map(|it| &it.1));
        let (outcome, reason) = match end {
            None if answered => (Outcome::Active, String::new()),
            None => (Outcome::Calling, String::new()),
            Some(CallEnd::Refused(status, text)) => (Outcome::Refused, refusal(*status, text)),
            Some(CallEnd::Cancelled) if answered => (Outcome::Completed, String::new()),
            Some(CallEnd::Cancelled) => (Outcome::Cancelled, "the caller gave up".into()),
            Some(CallEnd::HungUp(user)) => {
                (Outcome::Completed, format!("{} hung up", self.roster.display_name(user)))
            }
            Some(CallEnd::Released(
                it @ (Release::PeerLost | Release::Moved | Release::Shutdown),
            )) => (Outcome::Interrupted, it.to_string()),
            Some(CallEnd::Released(it)) if answered => (Outcome::Completed, it.to_string()),
            Some(CallEnd::Released(it)) => (Outcome::Cancelled, it.to_string()),
        };
        let (status, warning) = match end {
            Some(CallEnd::Refused(status, text)) => {
                (Some(status.0), text.as_deref().and_then(coded).map(|it| it.0))
            }
            _ => (None, None),
        };
        let target = record.target.as_ref();
        PastCall {
            id: call_id(key),
            started: time(record.started),
            answered: record.answered.map(time),
            ended: record.ended.as_ref().map(|it| time(it.0)),
            caller: record.caller.to_string(),
            caller_name: self.roster.display_name(&record.caller),
            target: target.map(ToString::to_string).unwrap_or_default(),
            target_name: target.map(|it| self.roster.display_name(it)).unwrap_or_default(),
            kind: kind(record.kind.as_ref()).into(),
            priority: shown_priority(record.priority),
            broadcast: record.broadcast,
            forced: record.forced,
            encrypted: record.encrypted,
            outcome,
            status,
            warning,
            reason,
            participants: Vec::new(),
        }
    }

    fn message(&mut self, call: u64, Signal { at, sent, flow, peer, bytes }: Signal) -> Message {
        self.number += 1;
        let (link, peer) = match peer {
            FarEnd::User(id) => (None, id.to_string()),
            FarEnd::Partner(domain) => (None, domain),
            FarEnd::Node(link) => (Some(link.cast_signed()), flow.remote.to_string()),
        };
        Message {
            call: call.cast_signed(),
            number: self.number,
            at_us: self.since_epoch(at).as_micros() as i64,
            link,
            sent,
            node: if self.clustered { flow.local.to_string() } else { String::new() },
            peer,
            address: format!("{} {}", flow.transport.name(), flow.remote),
            text: mask(&bytes),
        }
    }

    fn since_epoch(&self, at: Instant) -> Duration {
        let (steady, wall) = self.anchor;
        let at = wall + at.duration_since(steady) - steady.duration_since(at);
        at.duration_since(UNIX_EPOCH).unwrap_or_default()
    }
}

/// The MCVideo code that a Warning's text starts with (TS 24.281 4.4), and the rest.
fn coded(text: &str) -> Option<(u16, &str)> {
    let (code, rest) = text.split_once(' ').unwrap_or((text, ""));
    Some((code.parse().ok().filter(|it| (100..1000).contains(it))?, rest))
}

fn refusal(status: Status, text: &Option<String>) -> String {
    match text.as_deref().map(|text| coded(text).map_or(text, |it| it.1).trim()) {
        None | Some("") => {
            status.to_string().trim_start_matches(char::is_numeric).trim().to_lowercase()
        }
        Some(text) => mask(text.as_bytes()).trim().chars().take(MAX_REASON).collect(),
    }
}

fn kind(kind: Option<&SessionType>) -> &'static str {
    match kind {
        Some(SessionType::Private) => "private",
        Some(SessionType::Pull) => "pull",
        Some(SessionType::Push) => "push",
        Some(SessionType::FirstToAnswer) => "first_to_answer",
        Some(SessionType::Prearranged) => "group",
        Some(SessionType::Chat) => "chat",
        Some(SessionType::Other(_)) | None => "unknown",
    }
}
