//! Writing any change to the directory, with its audit entries, in one transaction.

use std::collections::BTreeMap;

use sightline_calls::{Alias, Group};
use sightline_wire::McVideoId;

use super::{
    AuditEntry, Result, Store, User, aliases, audit, groups, outstanding, patches, revision, users,
};

/// Something as it was and as it is to be. It is absent before it is added and once it is removed.
pub type Pair<'a, T> = (&'a McVideoId, Option<&'a T>, Option<&'a T>);

/// What differs between two directories.
pub struct Difference<'a> {
    /// The revision of the earlier one.
    pub revision: i64,
    /// The users.
    pub users: Vec<Pair<'a, User>>,
    /// The groups, with their members.
    pub groups: Vec<Pair<'a, Group>>,
    /// The aliases.
    pub aliases: Vec<Pair<'a, Alias>>,
}

/// Those that are added or changed, and then those that are removed.
pub fn pairs<'a, T: PartialEq>(
    before: &'a BTreeMap<McVideoId, T>,
    after: &'a BTreeMap<McVideoId, T>,
) -> Vec<Pair<'a, T>> {
    let kept = after.iter().map(|(id, new)| (id, before.get(id), Some(new)));
    let gone = before.iter().filter(|it| !after.contains_key(it.0));
    kept.filter(|it| it.1 != it.2).chain(gone.map(|(id, old)| (id, Some(old), None))).collect()
}

impl Store {
    /// Writes it all. False, with nothing written, if another change has come between.
    pub async fn save(&self, difference: &Difference<'_>, log: &[AuditEntry]) -> Result<bool> {
        let mut change = self.change().await?;
        if revision(&mut change).await? != difference.revision + 1 {
            return Ok(false);
        }
        users::save(&mut change, &difference.users).await?;
        for &(id, old, new) in &difference.groups {
            if old.is_some() {
                groups::delete(&mut change, id).await?;
            }
            match new {
                Some(group) => groups::insert(&mut change, group).await?,
                None => {
                    outstanding::clear(&mut change, id).await?;
                    patches::dissolve(&mut change, id).await?;
                }
            }
        }
        for &(id, old, new) in &difference.aliases {
            if old.is_some() {
                aliases::delete(&mut change, id).await?;
            }
            if let Some(alias) = new {
                aliases::insert(&mut change, alias).await?;
            }
        }
        audit::append_new(&mut change, log).await?;
        change.commit().await.map(|()| true)
    }
}
