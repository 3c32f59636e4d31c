//! Problems that are shown prominently.

/// How many notices show at once. A further one pushes out the oldest.
const MAX_NOTICES: usize = 3;

/// How long a notice shows, in milliseconds.
const LIFETIME: u64 = 20_000;

/// One problem.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Notice {
    /// Tells it from the others.
    pub number: u64,
    /// A plain sentence.
    pub text: String,
    /// See [`refusal_code`].
    pub code: Option<String>,
    until: u64,
}

/// The problems of the last few seconds, oldest first.
#[derive(Debug, Default)]
pub struct Notices {
    shown: Vec<Notice>,
    raised: u64,
}

impl Notices {
    /// Shows a problem, in place of an earlier one with the same words.
    pub fn raise(&mut self, text: String, code: Option<String>, now: u64) {
        self.shown.retain(|notice| notice.text != text);
        if self.shown.len() == MAX_NOTICES {
            self.shown.remove(0);
        }
        self.raised += 1;
        self.shown.push(Notice { number: self.raised, text, code, until: now + LIFETIME });
    }

    /// Takes one away.
    pub fn dismiss(&mut self, number: u64) {
        self.shown.retain(|notice| notice.number != number);
    }

    /// Takes away those that have shown for long enough, and tells whether there were any.
    pub fn expire(&mut self, now: u64) -> bool {
        self.shown.extract_if(.., |notice| notice.until <= now).count() > 0
    }

    /// Those to show.
    pub fn shown(&self) -> &[Notice] {
        &self.shown
    }
}

/// What stands beside a refusal's sentence, such as "SIP 403 · warning 107".
pub fn refusal_code(status: Option<u16>, warning: Option<u16>) -> Option<String> {
    match (status, warning) {
        (Some(status), Some(warning)) => Some(format!("SIP {status} · warning {warning}")),
        (Some(status), None) => Some(format!("SIP {status}")),
        (None, warning) => warning.map(|warning| format!("warning {warning}")),
    }
}
