//! `[history]`

use super::{
    section::{Problem, Section},
    values,
};

/// How long the call history is kept.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct History {
    /// For a call's row.
    pub keep_days: usize,
    /// For its SIP messages. With 0, none is kept.
    pub signalling_days: usize,
    /// The size of all SIP messages together.
    pub signalling_megabytes: usize,
}

impl Default for History {
    fn default() -> Self {
        Self { keep_days: 365, signalling_days: 14, signalling_megabytes: 500 }
    }
}

impl History {
    pub(super) fn read(&mut self, section: &Section<'_>) -> Result<(), Problem> {
        section.read("keep_days", &mut self.keep_days, values::count(1..=36_500))?;
        section.read("signalling_days", &mut self.signalling_days, values::count(0..=36_500))?;
        let size = values::count(1..=100_000);
        section.read("signalling_megabytes", &mut self.signalling_megabytes, size)
    }

    pub(super) fn to_toml(self) -> String {
        let Self { keep_days, signalling_days, signalling_megabytes } = self;
        format!(
            "
[history]
# How long a call stays in the call history.
keep_days = {keep_days}
# How long its SIP messages are kept, with their secrets masked. 0 keeps none.
signalling_days = {signalling_days}
# Past this size, the oldest SIP messages go sooner.
signalling_megabytes = {signalling_megabytes}
"
        )
    }
}
