//! Importing users from a CSV file.

mod groups;
mod table;
#[cfg(test)]
mod tests;

use std::collections::HashMap;

use sightline_wire::McVideoId;

use self::{groups::Groups, table::Row};
use super::{Draft, Fault, check_password, draft::Belonging, excerpt, text};
use crate::store::{Role, StoreError, check_name};

/// Adds and updates the users of a file, and gives notes on how it was read.
pub fn import(draft: &mut Draft, bytes: &[u8]) -> Result<Vec<String>, Fault> {
    let whole = |problem| Fault::Problems(vec![problem]);
    let (text, guessed) = text::decode(bytes).map_err(whole)?;
    let table::Table { rows, mut problems, mut notes } = table::read(&text).map_err(whole)?;
    if guessed {
        notes
            .push("The file is not UTF-8, and was read as Windows-1252. Check the accents.".into());
    }
    if rows.is_empty() {
        notes.push("The file has no user below its header.".into());
    }
    let mut import = Import {
        users: Spellings::of(draft.users.keys()),
        groups: Groups::new(draft, rows.iter().filter_map(|it| it.cells[3].as_deref())),
        seen: HashMap::new(),
        wanted: Belonging::new(),
        draft,
    };
    for row in &rows {
        let faults = import.enter(row).into_iter();
        problems.extend(faults.map(|(column, it)| (row.number, format!("column {column}: {it}"))));
    }
    if !problems.is_empty() {
        problems.sort_by_key(|it| it.0);
        let lines = problems.into_iter().map(|(row, problem)| format!("row {row}, {problem}"));
        return Err(Fault::Problems(lines.collect()));
    }
    import.draft.set_groups(&import.wanted)?;
    Ok(notes)
}

struct Import<'a> {
    draft: &'a mut Draft,
    users: Spellings,
    groups: Groups,
    seen: HashMap<McVideoId, &'a Row>,
    wanted: Belonging,
}

impl<'a> Import<'a> {
    /// Gives what is wrong with the row, by column. An empty cell changes nothing, but for `groups`.
    fn enter(&mut self, row: &'a Row) -> Vec<(&'static str, Fault)> {
        let [_, name, role, _, password] =
            row.cells.each_ref().map(|it| it.as_deref().filter(|it| !it.is_empty()));
        let mut faults = Vec::new();
        let mut fail = |column, fault| faults.push((column, fault));
        let id = self.identify(row).map_err(|it| fail("id", it)).ok();
        // A line break in a cell, or a space that does not break, is a space in a name.
        let name = name.map(|it| it.split_whitespace().collect::<Vec<_>>().join(" "));
        if let Some(Err(error)) = id.as_ref().zip(name.as_ref()).map(|it| check_name(it.0, it.1)) {
            fail("name", error.into());
        }
        let role = role.and_then(|it| read_role(it).map_err(|it| fail("role", it)).ok());
        let groups = row.cells[3].as_ref().map(|cell| self.groups.read(self.draft, cell));
        let groups = groups.and_then(|it| it.map_err(|it| fail("groups", it)).ok());
        let password = password
            .filter(|it| self.check_password(it).map_err(|it| fail("password", it)).is_ok());

        let Some(user) = id.and_then(|id| self.draft.users.get_mut(&id)) else { return faults };
        user.name = name.unwrap_or_else(|| user.name.clone());
        role.into_iter().for_each(|it| user.set_role(it));
        if let Some(password) = password.filter(|it| !user.has_password(it)) {
            user.set_password(password);
        }
        self.wanted.extend(groups.map(|it| (user.id.clone(), it)));
        faults
    }

    /// Also refuses a group that a separator without quotation marks has pushed into this column.
    fn check_password(&self, password: &str) -> Result<(), Fault> {
        if self.groups.are_named_by(self.draft, password) {
            return Err(Fault::Invalid(
                "it names a group; a cell with several groups needs quotation marks".into(),
            ));
        }
        check_password(password)
    }

    /// The row's user, who is added if need be.
    fn identify(&mut self, row: &'a Row) -> Result<McVideoId, Fault> {
        let [cell, name, role, ..] = row.cells.each_ref().map(|it| it.as_deref().unwrap_or(""));
        let refuse = |cause: &str| Err(Fault::Invalid(format!("{} {cause}", excerpt(cell))));
        if cell.is_empty() {
            return Err(Fault::Invalid("it is empty".into()));
        }
        // A spreadsheet marks digits as text with an apostrophe, and SIP puts a URI in brackets.
        let bare = cell.trim_start_matches(['\'', '<']).trim_end_matches('>');
        let written = self.draft.id(bare)?;
        let id = match self.users.find(&written)? {
            Some(id) => id,
            None if bare.contains("E+") && bare.parse::<f64>().is_ok() => {
                return refuse(
                    "is a number that a spreadsheet has rounded; save the column as text",
                );
            }
            None if role.is_empty() && bare.to_lowercase().trim_end_matches('s') == "total" => {
                return refuse("looks like a sum under the table; delete the row, or give a role");
            }
            None => {
                if name.is_empty() {
                    check_name(&written, written.name())?;
                }
                self.draft.add_user(&written, Role::Unit).map_err(taken)?;
                self.users.add(&written);
                written
            }
        };
        let first = *self.seen.entry(id.clone()).or_insert(row);
        match first.cells[1..] == row.cells[1..] {
            true => Ok(id),
            false => refuse(&format!("is in row {} too, with other values", first.number)),
        }
    }
}

/// Reads a role in any letter case.
pub fn read_role(cell: &str) -> Result<Role, Fault> {
    let word = if cell.eq_ignore_ascii_case("administrator") { "admin" } else { cell };
    word.parse().map_err(|_| {
        let cell = excerpt(cell);
        Fault::Invalid(format!("{cell} is none of unit, dispatcher, supervisor and admin"))
    })
}

/// An import updates what exists, so "exists already" would not tell what is wrong.
pub(super) fn taken(fault: Fault) -> Fault {
    match fault {
        Fault::Store(StoreError::Exists(id)) => Fault::Invalid(format!(
            "{id} is taken; a user, a group and an alias cannot have the same ID"
        )),
        other => other,
    }
}

/// Finds IDs whatever their letter case, which spreadsheets change unasked.
struct Spellings(HashMap<String, Vec<McVideoId>>);

impl Spellings {
    fn of<'a>(ids: impl Iterator<Item = &'a McVideoId>) -> Self {
        let mut all = Self(HashMap::new());
        ids.for_each(|id| all.add(id));
        all
    }

    fn add(&mut self, id: &McVideoId) {
        self.0.entry(id.as_str().to_ascii_lowercase()).or_default().push(id.clone());
    }

    fn find(&self, id: &McVideoId) -> Result<Option<McVideoId>, Fault> {
        match self.0.get(&id.as_str().to_ascii_lowercase()).map_or(&[][..], Vec::as_slice) {
            [] => Ok(None),
            [only] => Ok(Some(only.clone())),
            all if all.contains(id) => Ok(Some(id.clone())),
            [one, other, ..] => Err(Fault::Invalid(format!("{id} may be {one} or {other}"))),
        }
    }
}
