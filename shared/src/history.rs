//! The call history, the audit log and API tokens, as the HTTP API gives them.

use serde::{Deserialize, Serialize};

use crate::Priority;

/// One page of a list, newest first.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Listing<T> {
    /// The rows.
    pub items: Vec<T>,
    /// The `page` parameter that gives the older ones, unless there are none.
    pub next: Option<String>,
}

/// A call, or an attempt that came to nothing. Times are milliseconds since 1970.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct PastCall {
    /// Its name in the history.
    pub id: String,
    /// When it was asked for.
    pub started: u64,
    /// When its caller was answered.
    pub answered: Option<u64>,
    /// When its last party left.
    pub ended: Option<u64>,
    /// The MCVideo ID of who asked.
    pub caller: String,
    /// Their display name at the time.
    pub caller_name: String,
    /// The ID of the group or the callee. Empty if the request named none.
    pub target: String,
    /// Its display name at the time.
    pub target_name: String,
    /// `private`, `pull`, `push`, `first_to_answer`, `group`, `chat` or `unknown`.
    pub kind: String,
    /// The highest that it was asked for or ran at.
    pub priority: Priority,
    /// Whether only its caller was to transmit.
    pub broadcast: bool,
    /// Whether its callee was to be made to answer.
    pub forced: bool,
    /// Whether its media was encrypted, or offered so if nobody answered.
    pub encrypted: bool,
    /// What has come of it.
    pub outcome: Outcome,
    /// The SIP status of a refusal.
    pub status: Option<u16>,
    /// The MCVideo warning code of a refusal.
    pub warning: Option<u16>,
    /// Why it was refused or ended, in a few words.
    pub reason: String,
    /// The IDs of all who were in it.
    pub participants: Vec<String>,
}

impl PastCall {
    /// Milliseconds from its answer to its end.
    pub fn duration(&self) -> Option<u64> {
        Some(self.ended?.saturating_sub(self.answered?))
    }
}

/// What has come of a call.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    /// It is not answered yet.
    Calling,
    /// It is running.
    Active,
    /// It was answered, and is over.
    Completed,
    /// It was given up before an answer.
    Cancelled,
    /// Its caller got a failure: it was forbidden or declined, or nobody answered.
    Refused,
    /// The gateway or a party was lost during it.
    Interrupted,
}

impl Outcome {
    /// Every one.
    pub const ALL: [Self; 6] = [
        Self::Calling,
        Self::Active,
        Self::Completed,
        Self::Cancelled,
        Self::Refused,
        Self::Interrupted,
    ];

    /// Its name in the store, on the command line and in JSON.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Calling => "calling",
            Self::Active => "active",
            Self::Completed => "completed",
            Self::Cancelled => "cancelled",
            Self::Refused => "refused",
            Self::Interrupted => "interrupted",
        }
    }
}

impl std::str::FromStr for Outcome {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let found = Self::ALL.into_iter().find(|it| it.name().eq_ignore_ascii_case(text));
        found.ok_or_else(|| format!("expected one of {}", Self::ALL.map(Self::name).join(", ")))
    }
}

/// A call with its signalling.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Ladder {
    /// The call.
    pub call: PastCall,
    /// Its messages, oldest first.
    pub messages: Vec<Rung>,
    /// How many more were left out for a limit.
    pub omitted: u64,
}

/// One SIP message that the server sent or received.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Rung {
    /// When.
    pub at: u64,
    /// Whether the server sent it.
    pub sent: bool,
    /// In a cluster, the SIP address of the node that did. Otherwise empty.
    pub node: String,
    /// Who is at the far end: a user's ID, a partner's domain or a node's address.
    pub peer: String,
    /// The transport and the far end's address, such as `UDP 192.0.2.7:5060`.
    pub address: String,
    /// The message, with its secrets masked.
    pub text: String,
}

impl Rung {
    /// A response's status.
    pub fn status(&self) -> Option<u16> {
        self.text.strip_prefix("SIP/2.0 ")?.get(..3)?.parse().ok()
    }

    /// Whether it turns a request down. A challenge does not.
    pub fn is_failure(&self) -> bool {
        self.status().is_some_and(|it| it >= 400 && ![401, 407].contains(&it))
    }

    /// A request's method, or a response's status and phrase.
    pub fn title(&self) -> &str {
        let line = self.text.lines().next().unwrap_or_default();
        line.strip_prefix("SIP/2.0 ").or(line.split(' ').next()).unwrap_or_default()
    }

    /// The text in its Warning or Reason field.
    pub fn cause(&self) -> Option<&str> {
        let head = self.text.lines().take_while(|it| !it.is_empty());
        let named = |name: &str| ["warning", "reason"].contains(&name.to_lowercase().trim());
        head.filter_map(|it| it.split_once(':')).find(|it| named(it.0))?.1.split('"').nth(1)
    }
}

/// One entry of the audit log.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Audited {
    /// Rises with each entry.
    pub number: u64,
    /// When.
    pub at: u64,
    /// An MCVideo ID, or `command-line`.
    pub actor: String,
    /// That user's display name now, or nothing.
    pub actor_name: String,
    /// What, as a short word such as `forced-call`.
    pub action: String,
    /// To whom or what.
    pub target: String,
    /// That user's or group's display name now, or nothing.
    pub target_name: String,
    /// Whether it was let through.
    pub allowed: bool,
    /// The SIP status of a refusal.
    pub status: Option<u16>,
    /// The MCVideo warning code of a refusal.
    pub warning: Option<u16>,
}

/// What is kept of an API token.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ApiToken {
    /// Its name for revoking it. No secret.
    pub id: String,
    /// What it is for.
    pub name: String,
    /// The MCVideo ID of the user as whom it acts.
    pub user: String,
    /// When it was made.
    pub created: u64,
    /// When it stops working.
    pub expires: Option<u64>,
    /// When it was last used, to the minute.
    pub used: Option<u64>,
    /// False once it has expired, or its user was disabled or got a new password.
    pub valid: bool,
    /// The token itself. It is only there in the reply that makes it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub token: Option<String>,
}

/// The request for an API token.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct NewToken {
    /// The user's MCVideo ID or bare name.
    pub user: String,
    /// What it is for.
    pub name: String,
    /// How long it lasts, if not until it is revoked.
    #[serde(default)]
    pub days: Option<u32>,
}
