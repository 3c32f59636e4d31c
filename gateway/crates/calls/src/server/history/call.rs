//! One call's record, as the turns of its legs make it.

use std::{
    collections::{BTreeSet, HashMap, VecDeque},
    time::Instant,
};

use sightline_wire::{McVideoId, sip::Status, xml::SessionType::FirstToAnswer};

use super::{CallEnd, CallRecord, HistoryNote, tap::Quota};
use crate::{
    Priority,
    sip::{LegId, Turn},
};

/// Whether this server keeps a call's record, besides its messages.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Standing {
    Listed,
    /// Only once it is answered: a patch tries for its trunk every few seconds.
    Tentative,
    /// The node that has sent the INVITE does.
    Guest,
    /// The node that was sent the INVITE does, unless it is silent.
    Referred,
}

pub(super) struct Call {
    /// Its name in notes.
    pub number: u64,
    pub record: CallRecord,
    pub standing: Standing,
    pub session: Option<String>,
    pub legs: BTreeSet<LegId>,
    /// Who was called (false) or has joined (true).
    people: HashMap<McVideoId, bool>,
    /// The same, of whom there is no note yet.
    untold: Vec<(McVideoId, bool)>,
    /// What its caller was told, or what this step's turns say of its end.
    end: Option<CallEnd>,
    /// It began in this step, so nothing is noted of it yet.
    pub fresh: bool,
    changed: bool,
    /// Its controlling function is this server's, which tells the priority that it has granted.
    pub hosted: bool,
    /// Its caller has been refused too often, so nothing is noted unless someone answers.
    pub muted: bool,
    pub quota: Quota,
}

impl Call {
    pub fn new(number: u64, record: CallRecord, standing: Standing) -> Self {
        Self {
            number,
            record,
            standing,
            session: None,
            legs: BTreeSet::new(),
            people: HashMap::new(),
            untold: Vec::new(),
            end: None,
            fresh: true,
            changed: true,
            hosted: false,
            muted: false,
            quota: Quota::default(),
        }
    }

    pub fn add(&mut self, user: &McVideoId, joined: bool) {
        if self.people.get(user).is_none_or(|was| joined && !was) {
            self.people.insert(user.clone(), joined);
            self.untold.push((user.clone(), joined));
        }
    }

    /// Whether its record says that an encrypted offer was not acceptable.
    pub fn lacked_keys(&self) -> bool {
        let end = self.record.ended.as_ref().map(|it| &it.1);
        let refused = matches!(end, Some(CallEnd::Refused(Status::NOT_ACCEPTABLE_HERE, _)));
        refused && self.record.encrypted && self.standing == Standing::Listed
    }

    pub fn raise(&mut self, priority: Priority) {
        self.changed |= priority > self.record.priority;
        self.record.priority = self.record.priority.max(priority);
    }

    /// Takes a turn of the leg of `user`, on which the call was asked for if it is `calling`.
    /// True if that leg has ended.
    pub fn take(&mut self, now: Instant, (user, calling): (&McVideoId, bool), turn: Turn) -> bool {
        let (answered, ended) =
            (self.record.answered.is_some(), !matches!(turn, Turn::Answered { .. } | Turn::Raised));
        match turn {
            Turn::Answered { encrypted } => {
                self.muted = false;
                self.add(user, true);
                if self.record.kind == Some(FirstToAnswer) && *user != self.record.caller {
                    self.record.target = Some(user.clone());
                }
                if calling && !answered {
                    (self.record.answered, self.record.encrypted) = (Some(now), encrypted);
                    (self.end, self.changed) = (None, true);
                    if self.standing == Standing::Tentative {
                        self.standing = Standing::Listed;
                    }
                }
            }
            Turn::Raised if self.hosted => {}
            Turn::Raised => self.raise(Priority::Emergency),
            // The node that was to keep the record has not answered.
            Turn::Refused { silent: true, .. } if self.standing == Standing::Referred => {
                self.standing = Standing::Listed
            }
            Turn::Refused { status: Status::MOVED_TEMPORARILY, .. } if self.fresh && calling => {
                self.standing = Standing::Guest
            }
            Turn::Refused { status, text, .. } if calling && !answered => {
                self.end.get_or_insert(CallEnd::Refused(status, text));
            }
            Turn::Refused { .. } => {}
            Turn::Left(reason) if answered => match (reason, &self.end) {
                (_, Some(CallEnd::Released(_))) | (None, Some(_)) => {}
                (Some(reason), _) => self.end = Some(CallEnd::Released(reason)),
                (None, None) => self.end = Some(CallEnd::HungUp(user.clone())),
            },
            Turn::Left(reason) if calling => {
                self.end.get_or_insert(reason.map_or(CallEnd::Cancelled, CallEnd::Released));
            }
            Turn::Left(_) => {}
        }
        ended
    }

    /// Notes what this step has changed. True if it has ended the call.
    pub fn settle(&mut self, now: Instant, notes: &mut VecDeque<HistoryNote>) -> bool {
        let over = self.legs.is_empty();
        if over {
            self.record.ended = Some((now, self.end.take().unwrap_or(CallEnd::Cancelled)));
        } else if self.record.answered.is_some() {
            // Whoever has left has not ended it.
            self.end = None;
        }
        self.fresh = false;
        if self.standing == Standing::Listed && !self.muted {
            if std::mem::take(&mut self.changed) || over {
                notes.push_back(HistoryNote::Call(self.number, self.record.clone().into()));
            }
            notes.extend(self.untold.drain(..).map(|(user, joined)| match joined {
                true => HistoryNote::Joined(self.number, user),
                false => HistoryNote::Called(self.number, user),
            }));
        }
        over
    }
}
