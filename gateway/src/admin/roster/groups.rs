//! Reads a roster's `groups` cells.

use std::collections::{BTreeSet, HashMap};

use sightline_wire::McVideoId;

use super::{Spellings, table::refuse_error_value};
use crate::{
    admin::{Draft, Fault, excerpt},
    store::StoreError,
};

/// What people write for "no group".
const NOTHING: [&str; 7] = ["-", "–", "—", "n/a", "na", "none", "null"];
/// The most groups that one roster may add, and the most that one row may name.
const MAX_GROUPS: usize = 1000;

/// Finds the groups that cells name, and adds those that are not there.
pub struct Groups {
    ids: Spellings,
    /// By display name in lower case. None if several have it.
    names: HashMap<String, Option<McVideoId>>,
    /// In lower case, all that stands by itself somewhere in the file.
    alone: BTreeSet<String>,
    added: usize,
}

fn pieces(cell: &str) -> impl Iterator<Item = &str> {
    cell.split([';', ',', '|', '\n', '\t']).map(str::trim).filter(|it| !it.is_empty())
}

/// A number or a letter, which shows `Station 7` or `Watch B` to be one name.
fn is_label(word: &str) -> bool {
    word.bytes().all(|it| it.is_ascii_digit())
        || matches!(word.as_bytes(), [it] if it.is_ascii_alphabetic())
}

impl Groups {
    pub fn new<'a>(draft: &Draft, cells: impl Iterator<Item = &'a str>) -> Self {
        let mut names = HashMap::new();
        for group in draft.groups.values() {
            let entry = names.entry(group.name.to_lowercase());
            entry.and_modify(|it| *it = None).or_insert(Some(group.id.clone()));
        }
        let alone = cells.flat_map(pieces).map(str::to_lowercase).collect();
        Self { ids: Spellings::of(draft.groups.keys()), names, alone, added: 0 }
    }

    pub fn read(&mut self, draft: &mut Draft, cell: &str) -> Result<BTreeSet<McVideoId>, Fault> {
        let mut found = BTreeSet::new();
        for piece in self.split(cell) {
            refuse_error_value(piece)?;
            let words = || piece.split([' ', '\u{a0}', '/']).filter(|it| !it.is_empty());
            if let Some(id) = self.existing(draft, piece)? {
                found.insert(id);
            } else if NOTHING.contains(&piece.to_lowercase().as_str()) {
                continue;
            } else if words().count() == 1 || words().all(|it| self.is_group(draft, it)) {
                for word in words() {
                    found.insert(
                        self.existing(draft, word)?
                            .map_or_else(|| self.add(draft, word, None), Ok)?,
                    );
                }
            } else if words().any(is_label)
                && !piece.contains('/')
                && !words().any(|it| self.is_group(draft, it))
            {
                let id = words().collect::<Vec<&str>>().join("-");
                found.insert(
                    self.existing(draft, &id)?
                        .map_or_else(|| self.add(draft, &id, Some(piece)), Ok)?,
                );
            } else {
                return Err(Fault::Invalid(format!(
                    "{} may be one group or several; put ; between groups, or add a group of \
                     that name first",
                    excerpt(piece)
                )));
            }
            if found.len() > MAX_GROUPS {
                return Err(Fault::Invalid("it names over 1,000 groups".into()));
            }
        }
        Ok(found)
    }

    /// Whether `text` would do as a `groups` cell, with groups of the directory or of the file.
    pub fn are_named_by(&self, draft: &Draft, text: &str) -> bool {
        let is_known = |piece: &&str| {
            self.alone.contains(&piece.to_lowercase())
                || !matches!(self.existing(draft, piece), Ok(None))
        };
        let all = self.split(text);
        !all.is_empty() && all.iter().all(is_known)
    }

    /// A display name with a separator stays whole: as the cell, or with a comma among others.
    fn split<'a>(&self, cell: &'a str) -> Vec<&'a str> {
        let is_name = |text: &str| self.names.contains_key(&text.to_lowercase());
        if is_name(cell) {
            return vec![cell];
        }
        let parts = cell.split([';', '|', '\n', '\t']).map(str::trim);
        parts.flat_map(|it| if is_name(it) { vec![it] } else { pieces(it).collect() }).collect()
    }

    fn is_group(&self, draft: &Draft, word: &str) -> bool {
        word.contains('@')
            || self.alone.contains(&word.to_lowercase())
            || matches!(self.existing(draft, word), Ok(Some(_)))
    }

    fn existing(&self, draft: &Draft, text: &str) -> Result<Option<McVideoId>, Fault> {
        if let Some(id) = draft.id(text).ok().map(|id| self.ids.find(&id)).transpose()?.flatten() {
            return Ok(Some(id));
        }
        let several =
            || Fault::Invalid(format!("several groups are named {}; give the ID", excerpt(text)));
        self.names.get(&text.to_lowercase()).map(|it| it.clone().ok_or_else(several)).transpose()
    }

    /// A bare name in lower case becomes the ID, and as written the display name, unless `name` is.
    fn add(
        &mut self,
        draft: &mut Draft,
        word: &str,
        name: Option<&str>,
    ) -> Result<McVideoId, Fault> {
        let written = draft.id(word)?;
        let id =
            if word.contains('@') { written.clone() } else { draft.id(&word.to_lowercase())? };
        if self.added == MAX_GROUPS {
            return Err(Fault::Invalid("a roster adds at most 1,000 groups".into()));
        }
        // Such as the `transport=udp` after a URI's semicolon.
        if id.name().contains('=') {
            return Err(StoreError::NoSuchGroup(id).into());
        }
        let name = name.unwrap_or(written.name());
        draft.add_group(&id).map_err(super::taken)?.name = name.into();
        crate::store::check_name(&id, name)?;
        self.ids.add(&id);
        self.added += 1;
        Ok(id)
    }
}
