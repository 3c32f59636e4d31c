//! Changing users, groups and aliases, for both the command line and the Admin page.
//!
//! Each change is made to a [`Draft`] of the directory. How that differs from the stored one gives
//! the rows to write, the audit entries, and an import's preview.

mod changes;
pub mod documents;
mod draft;
pub mod listing;
mod restore;
pub mod roster;
pub mod settings;
mod text;

use std::time::Duration;

use sightline_shared::{Right, admin::Report};
use sightline_wire::McVideoId;

pub use self::{draft::Draft, restore::Restore, roster::read_role};
use crate::{
    config::Config,
    store::{MAX_PASSWORD_BYTES, Store, StoreError},
};

/// The shortest password that a person may choose, in characters.
const MIN_PASSWORD_CHARS: usize = 8;
/// How often a change starts again because another came first.
const ATTEMPTS: u32 = 50;
/// The longest pause before it does, in milliseconds.
const MAX_PAUSE: u64 = 500;
/// The most problems of an import that are listed.
const MAX_PROBLEMS: usize = 100;

/// Why nothing was changed.
#[derive(Debug, thiserror::Error)]
pub enum Fault {
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error("{0}")]
    Invalid(String),
    /// What is wrong with the files of an import. Each says where.
    #[error("{}", list(.0))]
    Problems(Vec<String>),
    #[error("it would leave no administrator who can sign in")]
    LastAdministrator,
    /// The right was lost while the request was on its way.
    #[error("you are no longer an administrator")]
    NoRight,
    /// With the field.
    #[error("somebody else has changed the {0} meanwhile; cancel, and edit it again")]
    Stale(String),
    #[error("others keep changing the directory; try again")]
    Busy,
}

fn list(problems: &[String]) -> String {
    let mut lines: Vec<String> = problems.iter().take(MAX_PROBLEMS).cloned().collect();
    if problems.len() > MAX_PROBLEMS {
        lines.push(format!("and {} more", problems.len() - MAX_PROBLEMS));
    }
    lines.join("\n")
}

/// A user's text within a message: quoted, on one line and short.
fn excerpt(text: &str) -> String {
    let short: String = text.chars().take(60).collect();
    format!("{short:?}{}", if short.len() < text.len() { "…" } else { "" })
}

/// Waits for a random time that grows with `attempt`, so that rivals do not meet again.
async fn give_way(attempt: u32) {
    let longest = 2_u64.saturating_pow(attempt + 3).min(MAX_PAUSE);
    tokio::time::sleep(Duration::from_millis(rand::random_range(0..longest))).await;
}

/// Refuses a password that a person may not choose.
pub fn check_password(password: &str) -> Result<(), Fault> {
    if password.chars().count() < MIN_PASSWORD_CHARS || password.len() > MAX_PASSWORD_BYTES {
        return Err(Fault::Invalid(format!(
            "a password has at least {MIN_PASSWORD_CHARS} characters and at most \
             {MAX_PASSWORD_BYTES} bytes"
        )));
    }
    match password.contains(char::is_control) {
        true => Err(Fault::Invalid("the password has a control character".into())),
        false => Ok(()),
    }
}

/// Somebody who changes the directory.
#[derive(Clone, Copy)]
pub struct Admin<'a> {
    pub store: &'a Store,
    pub domain: &'a str,
    /// None is the command line. That may lock out the last administrator, and is the way back in.
    pub user: Option<&'a McVideoId>,
}

impl<'a> Admin<'a> {
    pub fn command_line(store: &'a Store, config: &'a Config) -> Self {
        Self { store, domain: &config.domain, user: None }
    }

    /// The directory as it stands, unless by now it denies the user the right to administer.
    pub async fn draft(self) -> Result<Draft, Fault> {
        let draft = Draft::new(self.store.load_directory().await?, self.domain);
        let may = |id: &McVideoId| {
            draft.users.get(id).is_some_and(|it| !it.disabled && it.rights.has(Right::Administer))
        };
        if self.user.is_none_or(may) { Ok(draft) } else { Err(Fault::NoRight) }
    }

    /// Makes a change and audits it, all or nothing. `edit` runs again if another change comes first.
    pub async fn amend<T>(self, edit: impl Fn(&mut Draft) -> Result<T, Fault>) -> Result<T, Fault> {
        self.run(true, |_, draft| edit(draft)).await
    }

    /// The same, and sets the password of the user whom `edit` gives.
    pub async fn amend_with_password(
        self,
        password: &str,
        edit: impl Fn(&mut Draft) -> Result<McVideoId, Fault>,
    ) -> Result<McVideoId, Fault> {
        check_password(password)?;
        let set = |draft: &mut Draft| {
            let id = edit(draft)?;
            draft.user(&id)?.set_password(password);
            Ok(id)
        };
        let id = self.amend(set).await?;
        // This stores its hash. Otherwise the first sign-in would.
        let _ = self.store.verify_password(&id, password).await;
        Ok(id)
    }

    /// Makes or previews an import. `edit` gives its notes.
    pub async fn import(
        self,
        dry_run: bool,
        edit: impl Fn(&mut Draft) -> Result<Vec<String>, Fault>,
    ) -> Result<Report, Fault> {
        let report = |before: &Draft, draft: &mut Draft| {
            let notes = edit(draft)?;
            Ok(Report { dry_run, changes: changes::describe(before, draft), notes })
        };
        self.run(!dry_run, report).await
    }

    fn actor(self) -> &'a str {
        self.user.map_or("command-line", McVideoId::as_str)
    }

    async fn run<T>(
        self,
        save: bool,
        edit: impl Fn(&Draft, &mut Draft) -> Result<T, Fault>,
    ) -> Result<T, Fault> {
        for attempt in 0..ATTEMPTS {
            let before = self.draft().await?;
            // A large roster must not hold up the calls that share this thread.
            let (after, outcome) = tokio::task::block_in_place(|| {
                let mut after = before.clone();
                edit(&before, &mut after).map(|outcome| (after, outcome))
            })?;
            let difference = after.difference_from(&before)?;
            if self.user.is_some() && !after.keeps_an_administrator(&before) {
                return Err(Fault::LastAdministrator);
            }
            let log = changes::audit(&difference, self.actor());
            if !save || log.is_empty() || self.store.save(&difference, &log).await? {
                return Ok(outcome);
            }
            give_way(attempt).await;
        }
        Err(Fault::Busy)
    }
}
