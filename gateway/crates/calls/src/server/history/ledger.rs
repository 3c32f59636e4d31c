//! Which legs make up each call. A call is over when its last leg is.

use std::{
    collections::{BTreeSet, HashMap, VecDeque},
    time::{Duration, Instant},
};

use sightline_wire::McVideoId;

use super::{
    CallEnd, CallRecord, FarEnd, HistoryNote, Signal,
    call::{Call, Standing},
    refusals::Refusals,
    tap::{self, LINGER, Unclaimed},
};
use crate::{
    Flow, Priority,
    sip::{LegId, Turn},
};

/// How soon a call in clear has to follow the refusal of an encrypted one, to count as the same call.
const FALLBACK: Duration = Duration::from_secs(2);

struct Leg {
    call: u64,
    user: McVideoId,
    /// The call was asked for on it.
    calling: bool,
    /// Its Call-IDs, each with [`Thread::serial`].
    threads: Vec<(u64, u64)>,
}

/// The messages of one Call-ID.
struct Thread {
    call: u64,
    user: McVideoId,
    peer: FarEnd,
    /// Tells it from a later use of the same Call-ID.
    serial: u64,
}

enum Leftover {
    Call(u64),
    Thread(u64, u64),
}

/// A leg, the number of its Call-ID, and its peer.
type NewLeg = (LegId, (u64, FarEnd));

#[derive(Default)]
pub(in crate::server) struct Ledger {
    pub(super) notes: VecDeque<HistoryNote>,
    calls: HashMap<u64, Call>,
    legs: HashMap<LegId, Leg>,
    threads: HashMap<u64, Thread>,
    sessions: HashMap<String, u64>,
    /// By caller: the last call whose encrypted offer was not acceptable.
    keyless: HashMap<McVideoId, u64>,
    refusals: Refusals,
    /// The attempts that were left out for their callers' refusals.
    pub unlisted: u64,
    /// `None` if messages are not noted.
    unclaimed: Option<Unclaimed>,
    /// The calls that this step has touched, and the turns that the endpoint does not know of.
    touched: BTreeSet<u64>,
    turns: Vec<(LegId, Turn)>,
    /// What has ended, and waits for repeated messages.
    leftovers: VecDeque<(Instant, Leftover)>,
    serial: u64,
}

impl Ledger {
    /// Calls are numbered from `first`, which is random so that no two runs or nodes meet.
    pub(super) fn new(first: u64, signals: bool) -> Self {
        Self { serial: first >> 1, unclaimed: signals.then(Unclaimed::default), ..Self::default() }
    }

    pub(super) fn open(&self) -> usize {
        self.calls.values().filter(|it| it.record.ended.is_none()).count()
    }

    pub(super) fn begin(
        &mut self,
        leg: NewLeg,
        mut record: CallRecord,
        named: Vec<McVideoId>,
        standing: Standing,
    ) {
        self.serial += 1;
        let (id, caller) = (self.serial, record.caller.clone());
        let muted = standing == Standing::Listed && self.refusals.is_spent(&record);
        let number = match standing {
            Standing::Guest => leg.1.0,
            Standing::Listed => self.resume(&mut record).unwrap_or(id),
            _ => id,
        };
        let mut call = Call::new(number, record, standing);
        call.muted = muted;
        named.iter().chain([&caller]).for_each(|it| call.add(it, false));
        self.calls.insert(id, call);
        self.attach(id, leg, &caller, true);
    }

    /// A client that is refused an encrypted call tries again in clear, and to its user that is one
    /// call. Gives the number of the first attempt, if `record` is such a second one.
    fn resume(&mut self, record: &mut CallRecord) -> Option<u64> {
        let first = self.calls.get(&self.keyless.remove(&record.caller)?)?;
        let soon = record.started <= first.record.ended.as_ref()?.0 + FALLBACK;
        (soon && !record.encrypted && record.target == first.record.target).then(|| {
            record.started = first.record.started;
            first.number
        })
    }

    /// The far end of a leg that stays in memory.
    pub(super) fn adopt(&mut self, leg: LegId, call_id: &str) -> Option<()> {
        let Thread { call, user, .. } = self.threads.get(&tap::number(call_id.as_bytes()))?;
        self.calls.get_mut(call).filter(|it| it.record.ended.is_none())?.legs.insert(leg);
        let entry = Leg { call: *call, user: user.clone(), calling: false, threads: Vec::new() };
        self.legs.insert(leg, entry);
        Some(())
    }

    /// One more leg of the call that `from` is in.
    pub(super) fn extend(&mut self, from: LegId, leg: NewLeg, user: &McVideoId) -> Option<()> {
        let id = self.legs.get(&from)?.call;
        if let (FarEnd::Node(number), Some(call)) = (&leg.1.1, self.calls.get_mut(&id))
            && call.fresh
        {
            (call.number, call.standing) = (*number, Standing::Referred);
        }
        self.attach(id, leg, user, false)
    }

    /// One more leg of a session's call.
    pub(super) fn invite(&mut self, session: &str, leg: NewLeg, user: &McVideoId) -> Option<()> {
        self.attach(*self.sessions.get(session)?, leg, user, false)
    }

    /// The attempt on `leg` starts this session, or becomes a part of the call that it has.
    /// `hosted`: the session is this server's. `None` if the leg is in no call.
    pub(super) fn join(&mut self, session: &str, hosted: bool, leg: LegId) -> Option<()> {
        let id = self.legs.get(&leg)?.call;
        let call = self.calls.get_mut(&id)?;
        match self.sessions.get(session) {
            None if call.session.is_none() => {
                (call.session, call.hosted) = (Some(session.to_owned()), hosted);
                self.sessions.insert(session.to_owned(), id);
            }
            Some(&running) if running != id && call.fresh && call.session.is_none() => {
                let Call { legs, record, .. } = self.calls.remove(&id)?;
                for leg in &legs {
                    let leg = self.legs.get_mut(leg)?;
                    leg.call = running;
                    for (thread, _) in &leg.threads {
                        self.threads.entry(*thread).and_modify(|it| it.call = running);
                    }
                }
                let call = self.calls.get_mut(&running)?;
                call.legs.extend(legs);
                call.add(&record.caller, false);
                self.touched.insert(running);
            }
            _ => {}
        }
        Some(())
    }

    /// A session of this server's runs at `priority`.
    pub(super) fn raise(&mut self, session: &str, priority: Priority) -> Option<()> {
        let id = *self.sessions.get(session)?;
        let call = self.calls.get_mut(&id)?;
        call.raise(priority);
        self.touched.insert(id).then_some(())
    }

    /// The leg that was started for a REFER on `leg` stands for the caller from now on.
    pub(super) fn hand_over(
        &mut self,
        leg: LegId,
        call_id: &str,
        refusal: Option<Turn>,
    ) -> Option<()> {
        let Leg { call: id, user, .. } = self.legs.get(&leg)?;
        let (id, user) = (*id, user.clone());
        let thread =
            self.follow(id, (tap::number(call_id.as_bytes()), FarEnd::User(user.clone())), &user);
        self.legs.get_mut(&leg)?.threads.push(thread);
        if let Some(refusal) = refusal {
            self.turns.push((leg, refusal));
            return Some(());
        }
        let (old, call) = (self.legs.remove(&leg)?, self.calls.get_mut(&id)?);
        call.legs.remove(&leg);
        let heir = self.legs.get_mut(call.legs.first()?)?;
        heir.calling = true;
        heir.threads.extend(old.threads);
        Some(())
    }

    pub(super) fn settle(&mut self, now: Instant, turns: Vec<(LegId, Turn)>) {
        for (id, turn) in std::mem::take(&mut self.turns).into_iter().chain(turns) {
            self.take(now, id, turn);
        }
        while let Some(id) = self.touched.pop_first() {
            if let Some(call) = self.calls.get_mut(&id)
                && call.settle(now, &mut self.notes)
            {
                call.session.take().map(|it| self.sessions.remove(&it));
                let refused = matches!(call.record.ended, Some((_, CallEnd::Refused(..))));
                if call.muted {
                    self.unlisted += u64::from(call.standing == Standing::Listed);
                } else if refused && matches!(call.standing, Standing::Listed | Standing::Referred)
                {
                    self.refusals.count(now, &call.record);
                }
                if call.lacked_keys() {
                    self.keyless.insert(call.record.caller.clone(), id);
                }
                self.leftovers.push_back((now, Leftover::Call(id)));
            }
        }
        self.unclaimed.iter_mut().for_each(|it| it.expire(now));
        while let Some((_, leftover)) = self.leftovers.pop_front_if(|it| it.0 + LINGER <= now) {
            match leftover {
                Leftover::Call(id) => {
                    let caller = self.calls.remove(&id).map(|it| it.record.caller);
                    if let Some(caller) = caller.filter(|it| self.keyless.get(it) == Some(&id)) {
                        self.keyless.remove(&caller);
                    }
                }
                Leftover::Thread(thread, serial) => {
                    if self.threads.get(&thread).is_some_and(|it| it.serial == serial) {
                        self.threads.remove(&thread);
                    }
                }
            }
        }
    }

    pub(super) fn note_signal(
        &mut self,
        now: Instant,
        sent: bool,
        flow: Flow,
        bytes: &[u8],
    ) -> Option<()> {
        let (unclaimed, number) = (self.unclaimed.as_mut()?, tap::thread_of(bytes)?);
        let Some(thread) = self.threads.get(&number) else {
            unclaimed.keep(number, (now, sent, flow), bytes);
            return None;
        };
        let call = self.calls.get_mut(&thread.call)?;
        for (at, sent, flow, bytes) in
            unclaimed.claim(number).into_iter().chain([(now, sent, flow, bytes.to_vec())])
        {
            if !call.muted && call.quota.admit(&bytes) {
                let signal = Signal { at, sent, flow, peer: thread.peer.clone(), bytes };
                self.notes.push_back(HistoryNote::Signal(call.number, signal));
            } else {
                call.record.omitted = call.record.omitted.saturating_add(1);
            }
        }
        Some(())
    }

    fn take(&mut self, now: Instant, id: LegId, turn: Turn) -> Option<()> {
        let leg = self.legs.get(&id)?;
        let call = self.calls.get_mut(&leg.call)?;
        self.touched.insert(leg.call);
        if call.take(now, (&leg.user, leg.calling), turn) {
            call.legs.remove(&id);
            let threads = self.legs.remove(&id)?.threads.into_iter();
            self.leftovers.extend(threads.map(|it| (now, Leftover::Thread(it.0, it.1))));
        }
        Some(())
    }

    fn attach(
        &mut self,
        id: u64,
        (leg, end): NewLeg,
        user: &McVideoId,
        calling: bool,
    ) -> Option<()> {
        let call = self.calls.get_mut(&id)?;
        call.legs.insert(leg);
        call.add(user, false);
        let threads = vec![self.follow(id, end, user)];
        self.legs.insert(leg, Leg { call: id, user: user.clone(), calling, threads });
        self.touched.insert(id).then_some(())
    }

    fn follow(&mut self, call: u64, (thread, peer): (u64, FarEnd), user: &McVideoId) -> (u64, u64) {
        self.serial += 1;
        self.threads.insert(thread, Thread { call, user: user.clone(), peer, serial: self.serial });
        (thread, self.serial)
    }
}
