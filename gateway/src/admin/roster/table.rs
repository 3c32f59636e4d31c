//! Finds the header and the cells of a roster in a CSV file.

use crate::admin::{Fault, excerpt};

/// The most rows of a file that are not blank.
const MAX_ROWS: usize = 50_000;
/// The most cells in a row: a spreadsheet has no more.
const MAX_CELLS: usize = 16_384;
/// The rows among which the header is looked for.
const HEADER_ROWS: usize = 50;
/// The most ignored columns, and the most comments, that get a note each.
const MAX_NOTES: usize = 20;
/// A spreadsheet's error values that end in neither `!` nor `?`, in several languages.
const ERROR_VALUES: [&str; 6] = ["#N/A", "#NV", "#N/D", "#N/B", "#Н/Д", "#GETTING_DATA"];

/// Each column, and the other headings that mean it if its own is not there.
const COLUMNS: [(&str, &[&str]); 5] = [
    ("id", &["userid", "username", "mcvideoid", "sipuri"]),
    ("name", &["displayname", "fullname"]),
    ("role", &["roles"]),
    ("groups", &["group"]),
    ("password", &[]),
];

/// One user. A cell is absent if the file lacks its column.
#[derive(Debug, PartialEq)]
pub struct Row {
    /// As a spreadsheet counts, from 1.
    pub number: usize,
    /// In the order of [`COLUMNS`].
    pub cells: [Option<String>; 5],
}

#[derive(Default)]
pub struct Table {
    pub rows: Vec<Row>,
    /// Each with its row.
    pub problems: Vec<(usize, String)>,
    pub notes: Vec<String>,
}

pub fn read(text: &str) -> Result<Table, String> {
    let (delimiter, header_row) = find_header(text).ok_or(
        "row 1, column id: there is no header; the first row names the columns, as in \
         id,name,role,groups",
    )?;
    let (tidy, unclosed) = tidy(text, delimiter);
    if let Some((row, column)) = unclosed {
        return Err(format!("row {row}, column {column}: a quotation mark is never closed"));
    }
    let mut records = records(&tidy, delimiter).skip_while(|it| it.0 < header_row);
    let header = records.next().map(|it| it.1).unwrap_or_default();
    let keys: Vec<String> = header.iter().map(key).collect();
    let mut places = [None; 5];
    for (place, column) in places.iter_mut().zip(COLUMNS) {
        *place = match find(&keys, column)[..] {
            [] => None,
            [only] => Some(only),
            _ => return Err(format!("row {header_row}, column {}: it is there twice", column.0)),
        };
    }
    let width = header.iter().enumerate().filter(|it| !clean(it.1).is_empty()).last();
    let (width, mut table) = (width.map_or(0, |it| it.0 + 1), Table::default());
    let ignored = header.iter().enumerate().filter(|it| !places.contains(&Some(it.0)));
    let ignored = ignored.map(|it| clean(it.1)).filter(|it| !it.is_empty()).take(MAX_NOTES);
    table.notes.extend(ignored.map(|it| format!("The column {} is ignored.", excerpt(it))));

    let mut comments = Vec::new();
    for (count, (number, record)) in records.enumerate() {
        if count == MAX_ROWS {
            return Err(format!("row {number}: a roster has at most 50,000 rows; split the file"));
        }
        if record.iter().take(width).map(key).eq(keys[..width].iter().map(String::as_str)) {
            continue;
        }
        if is_comment(clean(record.get(0).unwrap_or_default()), &places) {
            comments.push(number);
            continue;
        }
        let stray = record.iter().skip(width).position(|it| !clean(it).is_empty());
        let fault = match stray {
            Some(index) => Some(format!("{}: it has no heading", width + index + 1)),
            // What has slipped into an empty password's place would become the password.
            None if places[4].is_some() && record.len() > header.len() => {
                Some("password: the row has more cells than the header".into())
            }
            None => None,
        };
        if let Some(fault) = fault {
            let hint =
                format!("a cell with {:?} in it needs quotation marks", char::from(delimiter));
            table.problems.push((number, format!("column {fault}; {hint}")));
            continue;
        }
        let cell = |place| clean(record.get(place).unwrap_or_default()).to_owned();
        let (cells, earlier) = (places.map(|it| it.map(cell)), table.problems.len());
        for (cell, (column, _)) in cells.iter().zip(COLUMNS) {
            if let Some(Err(fault)) = cell.as_deref().map(refuse_error_value) {
                table.problems.push((number, format!("column {column}: {fault}")));
            }
        }
        if table.problems.len() == earlier {
            table.rows.push(Row { number, cells });
        }
    }
    let listed = comments.iter().take(MAX_NOTES);
    table.notes.extend(listed.map(|it| format!("Row {it} is a comment, and is skipped.")));
    if comments.len() > MAX_NOTES {
        table.notes.push(format!("Further comments skipped: {}.", comments.len() - MAX_NOTES));
    }
    Ok(table)
}

/// Whether a row's first cell starts a comment. `#7` may be a name, and `#secret` a password.
fn is_comment(cell: &str, places: &[Option<usize>; 5]) -> bool {
    let Some(rest) = cell.strip_prefix('#') else { return false };
    match places {
        _ if refuse_error_value(cell).is_err() => false,
        [Some(0), ..] => true,
        [.., Some(0)] => rest.chars().next().is_none_or(char::is_whitespace),
        _ => !rest.starts_with(|it: char| it.is_ascii_digit()),
    }
}

/// Refuses what a spreadsheet writes for a formula that fails, such as `#REF!` or `#¿NOMBRE?`.
pub fn refuse_error_value(cell: &str) -> Result<(), Fault> {
    let word = cell.strip_prefix('#').and_then(|it| it.strip_suffix(['!', '?'])).unwrap_or("");
    let code = cell.strip_prefix("Err:").unwrap_or("");
    let is_error = (word.len() > 1
        && word.chars().all(|it| it.is_uppercase() || "/0¡¿".contains(it)))
        || (code.len() == 3 && code.bytes().all(|it| it.is_ascii_digit()))
        || ERROR_VALUES.iter().any(|it| it.eq_ignore_ascii_case(cell));
    match is_error {
        true => Err(Fault::Invalid(format!("{} is a spreadsheet's error value", excerpt(cell)))),
        false => Ok(()),
    }
}

/// The delimiter and the row with which the most columns are known, `id` among them.
fn find_header(text: &str) -> Option<(u8, usize)> {
    let first = text.lines().next().unwrap_or_default().trim_matches('"').to_ascii_lowercase();
    let announced =
        first.strip_prefix("sep=").and_then(|it| it.bytes().next()).filter(u8::is_ascii);
    let mut best = None;
    for delimiter in announced.into_iter().chain(*b",;\t|") {
        for (number, record) in records(&tidy(text, delimiter).0, delimiter).take(HEADER_ROWS) {
            let keys: Vec<String> = record.iter().take(MAX_CELLS).map(key).collect();
            let known = COLUMNS.map(|it| !find(&keys, it).is_empty());
            let score = known.iter().filter(|it| **it).count();
            if known[0] && best.is_none_or(|(most, _)| score > most) {
                best = Some((score, (delimiter, number)));
            }
        }
    }
    best.map(|it| it.1)
}

fn find(keys: &[String], (name, others): (&str, &[&str])) -> Vec<usize> {
    let all = |names: &[&str]| -> Vec<usize> {
        (0..keys.len()).filter(|&it| names.contains(&keys[it].as_str())).collect()
    };
    Some(all(&[name])).filter(|it| !it.is_empty()).unwrap_or_else(|| all(others))
}

/// A heading without its case, its punctuation and a remark in brackets.
fn key(heading: &str) -> String {
    let letters = heading.chars().take_while(|it| !"([".contains(*it));
    letters.filter(|it| it.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// A cell without the spaces around it, and without the `="…"` that keeps zeros in a spreadsheet.
fn clean(cell: &str) -> &str {
    let cell = cell.trim_matches(|it: char| it.is_whitespace() || "\u{feff}\u{200b}".contains(it));
    cell.strip_prefix("=\"").and_then(|it| it.strip_suffix('"')).unwrap_or(cell)
}

/// The rows that are not blank, with their numbers.
fn records(text: &str, delimiter: u8) -> impl Iterator<Item = (usize, csv::StringRecord)> {
    let mut builder = csv::ReaderBuilder::new();
    builder.delimiter(delimiter).has_headers(false).flexible(true);
    // Text in memory, of any number of cells, cannot fail.
    let all = (1..).zip(builder.from_reader(text.as_bytes()).into_records().map_while(Result::ok));
    all.filter(|it| it.1.iter().any(|cell| !clean(cell).is_empty()))
}

/// Makes up for three habits of the CSV reader: it does not count blank rows, it takes a quotation
/// mark after a space literally, and it lets an unclosed one swallow the rest of the file.
/// Gives the row and the column of that one too.
fn tidy(text: &str, delimiter: u8) -> (String, Option<(usize, usize)>) {
    let (mut out, mut characters) = (String::with_capacity(text.len()), text.chars().peekable());
    let (mut row, mut column, mut quoted) = (1, 1, false);
    // Where the cell starts, while it has only spaces.
    let mut blank_from = Some(0);
    while let Some(character) = characters.next() {
        match (character, blank_from) {
            ('"', _) if quoted => match characters.next_if_eq(&'"') {
                Some(second) => out.push(second),
                None => quoted = false,
            },
            _ if quoted => {}
            ('"', Some(start)) => {
                out.truncate(start);
                (quoted, blank_from) = (true, None);
            }
            ('\n', _) => {
                out.push_str(if column == 1 && blank_from.is_some() { " " } else { "" });
                (row, column, blank_from) = (row + 1, 1, Some(out.len() + 1));
            }
            _ if character == char::from(delimiter) => {
                (column, blank_from) = (column + 1, Some(out.len() + 1));
            }
            _ if character.is_whitespace() => {}
            _ => blank_from = None,
        }
        out.push(character);
    }
    (out, quoted.then_some((row, column)))
}
