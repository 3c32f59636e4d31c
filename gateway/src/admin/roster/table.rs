//! Finds the header and the cells of a roster in a CSV file.

use crate::admin::excerpt;

/// The most rows of a file that are not blank.
const MAX_ROWS: usize = 50_000;
/// The most cells in a row: a spreadsheet has no more.
const MAX_CELLS: usize = 16_384;
/// The rows among which the header is looked for.
const HEADER_ROWS: usize = 50;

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
    let ignored = ignored.map(|it| clean(it.1)).filter(|it| !it.is_empty()).take(20);
    table.notes.extend(ignored.map(|it| format!("The column {} is ignored.", excerpt(it))));

    for (count, (number, record)) in records.enumerate() {
        if count == MAX_ROWS {
            return Err(format!("row {number}: a roster has at most 50,000 rows; split the file"));
        }
        let is_comment = places[0] == Some(0) && record.get(0).is_some_and(is_comment);
        if is_comment || record.iter().take(width).map(key).eq(keys[..width].iter().cloned()) {
            continue;
        }
        match record.iter().skip(width).position(|it| !clean(it).is_empty()) {
            Some(index) => table.problems.push((
                number,
                format!(
                    "column {}: it has no heading; a cell with {:?} in it needs quotation marks",
                    width + index + 1,
                    char::from(delimiter),
                ),
            )),
            None => {
                let cell = |place| clean(record.get(place).unwrap_or_default()).to_owned();
                table.rows.push(Row { number, cells: places.map(|it| it.map(cell)) });
            }
        }
    }
    Ok(table)
}

fn is_comment(cell: &str) -> bool {
    // A spreadsheet's errors, such as #N/A and #REF!, start alike.
    cell.strip_prefix('#').is_some_and(|it| !it.starts_with(|c: char| c.is_ascii_uppercase()))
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
