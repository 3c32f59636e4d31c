//! Going back to the directory of a backup, and telling what else that ends or brings back.

use std::collections::HashMap;

use sightline_shared::{
    admin::{Change, Report},
    history::ApiToken,
};
use sightline_wire::McVideoId;

use super::{ATTEMPTS, Admin, Draft, Fault, changes, give_way};
use crate::store::{AuditEntry, Backup, Outstanding};

const NEW_STORE: &str = "A new store knows nothing of what came after the backup. Tokens revoked, \
    passwords reset and users disabled since then are good again: repeat those changes before you \
    start the service.";

/// How a restore is made.
#[derive(Clone, Copy, Default)]
pub struct Restore {
    /// Whether it is only a preview.
    pub dry_run: bool,
    /// Whether it may remove a group that has an emergency, an imminent peril or an alert.
    pub clear_emergencies: bool,
}

impl Admin<'_> {
    /// Makes or previews the change back to the directory of `backup`, whose file is `name`.
    pub async fn restore(self, backup: &Backup, name: &str, how: Restore) -> Result<Report, Fault> {
        let Restore { dry_run, clear_emergencies } = how;
        let stored = Draft::new(backup.store.load_directory().await?, self.domain);
        let domains = || stored.users.keys().map(McVideoId::domain);
        if let Some(other) = domains().next().filter(|_| domains().all(|it| it != self.domain)) {
            let own = self.domain;
            return Err(Fault::Invalid(format!(
                "its users are of {other}, and this system is {own}"
            )));
        }
        for attempt in 0..ATTEMPTS {
            let (before, mut after) = (self.draft().await?, stored.clone());
            let mut notes = Vec::new();
            // A new store has ended nothing, so the backup's tokens go on there.
            if before.users.is_empty() {
                notes.push(NEW_STORE.to_owned());
            } else {
                after.users.values_mut().for_each(|it| it.succeed(before.users.get(&it.id)));
            }
            let difference = after.difference_from(&before)?;
            let mut log = vec![AuditEntry::allowed(self.actor(), "restore", name)];
            log.extend(changes::audit(&difference, self.actor()));
            let mut changes = changes::describe(&before, &after);

            let present = self.store.tokens().await?;
            let restored = self.store.tokens_after_restore(backup, &after.users).await?;
            for (action, token) in differing(&present, &restored) {
                let ApiToken { id, name, user, .. } = token.clone();
                log.push(AuditEntry::allowed(self.actor(), &format!("{action}-token:{id}"), &user));
                let (action, kind) = (action.into(), "token".into());
                changes.push(Change {
                    action,
                    kind,
                    id,
                    name,
                    details: vec![format!("of {user}")],
                });
            }

            let mut open = self.store.load_outstanding().await?;
            open.retain(|it| {
                before.groups.contains_key(&it.group) && !after.groups.contains_key(&it.group)
            });
            if !open.is_empty() {
                let lost = cleared(&open);
                if !clear_emergencies {
                    return Err(Fault::Invalid(format!(
                        "it would clear {lost}; deal with that first, or give --clear-emergencies"
                    )));
                }
                notes.push(format!(
                    "With --clear-emergencies, the restore clears {lost}. Undoing it brings no \
                     emergency back."
                ));
            }
            if dry_run
                || self.store.restore_directory(backup, &after.users, &difference, &log).await?
            {
                return Ok(Report { dry_run, changes, notes });
            }
            give_way(attempt).await;
        }
        Err(Fault::Busy)
    }
}

/// The tokens that go or stop being valid, and then those that become valid, each with its action.
fn differing<'a>(old: &'a [ApiToken], new: &'a [ApiToken]) -> Vec<(&'static str, &'a ApiToken)> {
    let validity = |all: &'a [ApiToken]| -> HashMap<&'a String, bool> {
        all.iter().map(|it| (&it.id, it.valid)).collect()
    };
    let (was, is) = (validity(old), validity(new));
    let gone = old.iter().filter(|it| is.get(&it.id).is_none_or(|valid| it.valid && !valid));
    let back = new.iter().filter(|it| it.valid && was.get(&it.id) != Some(&true));
    gone.map(|it| ("remove", it)).chain(back.map(|it| ("add", it))).collect()
}

fn cleared(open: &[Outstanding]) -> String {
    let words = |Outstanding { kind, user, group, .. }: &Outstanding| {
        format!("the {} of {user} in {group}", kind.replace('-', " "))
    };
    open.iter().map(words).collect::<Vec<_>>().join(", ")
}
