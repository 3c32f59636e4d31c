//! Calls and audit entries as CSV (RFC 4180) in which no cell is a formula.

use futures_util::{Stream, StreamExt};
use sightline_shared::history::{Audited, PastCall};

use super::rfc_3339;
use crate::store::{
    Store, StoreError,
    history::{Search, Searchable, priority_name},
};

/// What starts a formula, with the wide forms that Excel takes in East Asian locales.
const OPERATORS: [char; 8] = ['=', '+', '-', '@', '＝', '＋', '－', '＠'];

/// A row of a spreadsheet.
pub trait Tabular: Searchable {
    /// The names of the columns.
    const HEADER: &str;

    fn cells(&self) -> Vec<String>;
}

impl Tabular for PastCall {
    const HEADER: &str = "id,started,answered,ended,seconds,caller,caller_name,target,target_name,\
        kind,priority,broadcast,forced,encrypted,outcome,status,warning,reason,participants";

    fn cells(&self) -> Vec<String> {
        vec![
            // Bare hexadecimal digits could be read as a number.
            format!("#{}", self.id),
            rfc_3339(self.started),
            optional(self.answered.map(rfc_3339)),
            optional(self.ended.map(rfc_3339)),
            optional(self.duration().map(|it| it.div_ceil(1000))),
            self.caller.clone(),
            self.caller_name.clone(),
            self.target.clone(),
            self.target_name.clone(),
            self.kind.clone(),
            priority_name(self.priority).into(),
            self.broadcast.to_string(),
            self.forced.to_string(),
            self.encrypted.to_string(),
            self.outcome.name().into(),
            optional(self.status),
            optional(self.warning),
            self.reason.clone(),
            self.participants.join(" "),
        ]
    }
}

impl Tabular for Audited {
    const HEADER: &str = "at,actor,actor_name,action,target,target_name,allowed,status,warning";

    fn cells(&self) -> Vec<String> {
        vec![
            rfc_3339(self.at),
            self.actor.clone(),
            self.actor_name.clone(),
            self.action.clone(),
            self.target.clone(),
            self.target_name.clone(),
            self.allowed.to_string(),
            optional(self.status),
            optional(self.warning),
        ]
    }
}

/// The file of what `search` finds, oldest first, in pieces. Its byte-order mark tells Excel that
/// it is UTF-8.
pub fn export<T: Tabular>(
    store: &Store,
    search: Search,
) -> impl Stream<Item = Result<Vec<u8>, StoreError>> + Send + use<T> {
    let pages = store.search_all::<T>(Search { oldest_first: true, ..search });
    pages.enumerate().map(|(index, page)| {
        let head = if index == 0 { format!("\u{feff}{}\r\n", T::HEADER) } else { String::new() };
        let mut writer = csv::WriterBuilder::new()
            .terminator(csv::Terminator::CRLF)
            .from_writer(head.into_bytes());
        for row in page? {
            // Memory takes any write.
            let _ = writer.write_record(row.cells().iter().map(|it| defuse(it)));
        }
        Ok(writer.into_inner().unwrap_or_default())
    })
}

fn optional(value: Option<impl ToString>) -> String {
    value.map(|it| it.to_string()).unwrap_or_default()
}

/// Puts an apostrophe before each operator that could come to start a cell. A spreadsheet that
/// splits at semicolons does so inside our quotes too.
fn defuse(text: &str) -> String {
    let (mut safe, mut at_start) = (String::with_capacity(text.len()), true);
    for character in text.chars().map(|it| if it.is_control() { ' ' } else { it }) {
        if at_start && OPERATORS.contains(&character) {
            safe.push('\'');
        }
        safe.push(character);
        let skipped = character.is_whitespace() || ['"', '\u{feff}'].contains(&character);
        at_start = [';', ','].contains(&character) || (at_start && skipped);
    }
    safe
}

#[cfg(test)]
mod tests {
    use rand::{SeedableRng, rngs::StdRng, seq::IndexedRandom};

    use super::*;

    #[test]
    fn ordinary_text_stays_as_it_is() {
        for text in ["sip:a-b+c@demo.example", "Smith, Émile", "Engine 7 - north", "O'Neil \"Red\""]
        {
            assert_eq!(defuse(text), text);
        }
        assert_eq!(defuse("=1+1"), "'=1+1");
    }

    #[test]
    fn no_piece_starts_a_formula_whichever_separator_splits_it() {
        let alphabet: Vec<char> = "=+-@＝ \t\r\n\";,a".chars().collect();
        let mut random = StdRng::seed_from_u64(9);
        for _ in 0..5000 {
            let text: String = (0..6).filter_map(|_| alphabet.choose(&mut random)).collect();
            let safe = defuse(&text);
            for piece in safe.split([';', ',', '\t', '\r', '\n']) {
                assert!(!piece.trim_start_matches([' ', '"']).starts_with(OPERATORS), "{safe:?}");
            }
        }
    }
}
