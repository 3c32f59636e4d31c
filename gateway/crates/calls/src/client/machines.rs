//! A client's emergency state machines for one group or one other user (TS 24.281 annex G), under their standard
//! names. Each state's number is its discriminant.

use std::fmt;

use crate::Priority;

/// The group's side: MVEG for an emergency, and MVIG for imminent peril.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum GroupCondition {
    /// "no-emergency", "no-imminent-peril"
    #[default]
    None = 1,
    /// "in-progress"
    InProgress,
    /// "cancel-pending"
    CancelPending,
    /// "confirm-pending"
    ConfirmPending,
}

/// The call's side: MVEGC for an emergency, and MVIGC for imminent peril.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum CallCondition {
    /// "…-gc-capable"
    #[default]
    Capable = 1,
    /// "…-call-requested"
    Requested,
    /// "…-call-granted"
    Granted,
}

/// MVEA: our own user's alert.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum AlertCondition {
    /// "no-alert"
    #[default]
    None = 1,
    /// "emergency-alert-confirm-pending"
    ConfirmPending,
    /// "emergency-alert-initiated"
    Initiated,
    /// "emergency-alert-cancel-pending"
    CancelPending,
}

/// The two machines of one priority.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Pair {
    /// MVEG or MVIG.
    pub group: GroupCondition,
    /// MVEGC or MVIGC.
    pub call: CallCondition,
}

/// All five.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Machines {
    /// MVEG and MVEGC.
    pub emergency: Pair,
    /// MVIG and MVIGC.
    pub imminent_peril: Pair,
    /// MVEA.
    pub alert: AlertCondition,
    /// They are about another user and not a group, and so are called MVEPP, MVEPC and MVPEA.
    pub private: bool,
}

impl Pair {
    fn holds(self) -> bool {
        matches!(self.group, GroupCondition::InProgress | GroupCondition::CancelPending)
    }

    /// 6.2.8.1.1 and 6.2.8.1.9.
    pub(super) fn request(&mut self) {
        self.call = CallCondition::Requested;
        if !self.holds() {
            self.group = GroupCondition::ConfirmPending;
        }
    }

    /// 6.2.8.1.5, and a refused cancellation. What a peer has said meanwhile stands.
    pub(super) fn fail(&mut self) {
        match self.group {
            GroupCondition::ConfirmPending => self.group = GroupCondition::None,
            GroupCondition::CancelPending => self.group = GroupCondition::InProgress,
            _ => {}
        }
        if self.call == CallCondition::Requested {
            self.call = CallCondition::Capable;
        }
    }

    /// The condition is over. A request of ours that is under way still awaits its response.
    pub(super) fn end(&mut self) {
        *self = match self.call {
            CallCondition::Requested => Self { group: GroupCondition::ConfirmPending, ..*self },
            _ => Self::default(),
        };
    }
}

impl Machines {
    /// The group's priority, as far as it is confirmed.
    pub fn priority(&self) -> Priority {
        match (self.emergency.holds(), self.imminent_peril.holds()) {
            (true, _) => Priority::Emergency,
            (_, true) => Priority::ImminentPeril,
            _ => Priority::Normal,
        }
    }

    pub(super) fn of(&mut self, priority: Priority) -> &mut Pair {
        if priority == Priority::Emergency { &mut self.emergency } else { &mut self.imminent_peril }
    }
}

impl fmt::Display for Machines {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (private, group) = (
            [(["MVEPP", "MVEPC", "emergency", "pc", "pc"], self.emergency)],
            [
                (["MVEG", "MVEGC", "emergency", "gc", "call"], self.emergency),
                (["MVIG", "MVIGC", "imminent-peril", "gc", "call"], self.imminent_peril),
            ],
        );
        for ([first, second, word, idle, busy], pair) in
            if self.private { &private[..] } else { &group[..] }
        {
            let group = match pair.group {
                GroupCondition::None => &format!("no-{word}"),
                GroupCondition::InProgress => "in-progress",
                GroupCondition::CancelPending => "cancel-pending",
                GroupCondition::ConfirmPending => "confirm-pending",
            };
            let call = match pair.call {
                CallCondition::Capable => format!("{idle}-capable"),
                CallCondition::Requested => format!("{busy}-requested"),
                CallCondition::Granted => format!("{busy}-granted"),
            };
            write!(
                f,
                "{first} {}: {group}, {second} {}: {word}-{call}, ",
                pair.group as u8, pair.call as u8
            )?;
        }
        let alert = match self.alert {
            AlertCondition::None => "no-alert",
            AlertCondition::ConfirmPending => "emergency-alert-confirm-pending",
            AlertCondition::Initiated => "emergency-alert-initiated",
            AlertCondition::CancelPending => "emergency-alert-cancel-pending",
        };
        write!(f, "{} {}: {alert}", if self.private { "MVPEA" } else { "MVEA" }, self.alert as u8)
    }
}
