//! Reads keys out of a TOML document, and remembers where each one stood.

use std::cell::RefCell;
use std::rc::Rc;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

/// How alike a known key must be to an unknown one to be suggested (Jaro-Winkler, 0 to 1).
const ALIKE: f64 = 0.8;

/// A fault in the text.
#[derive(Debug)]
pub struct Problem {
    /// Its byte offset.
    pub at: usize,
    /// The key and the cause.
    pub message: String,
}

/// The top level of the document, or one of its `[sections]`, present or not.
pub struct Section<'a> {
    /// Empty for the top level.
    name: &'static str,
    table: DeTable<'a>,
    /// Where a key that is missing is blamed.
    start: usize,
    /// Every section and key asked for in this document. All others are unknown.
    known: Rc<RefCell<Vec<(&'static str, &'static str)>>>,
}

impl<'a> Section<'a> {
    /// The top level of `text`.
    pub fn parse(text: &'a str) -> Result<Self, Problem> {
        let table = DeTable::parse(text).map_err(|error| syntax_problem(text, &error))?;
        Ok(Self { name: "", table: table.into_inner(), start: 0, known: Rc::default() })
    }

    /// The section `[name]`.
    pub fn section(&self, name: &'static str) -> Result<Self, Problem> {
        let table = match self.get(name).map(Spanned::get_ref) {
            None => DeTable::default(),
            Some(DeValue::Table(table)) => table.clone(),
            Some(_) => return Err(self.problem(name, &format!("must be a section: [{name}]"))),
        };
        Ok(Self { name, table, start: 0, known: Rc::clone(&self.known) })
    }

    /// Each of the sections `[[name]]`. A lone `[name]` is a list of one.
    pub fn sections(&self, name: &'static str) -> Result<Vec<Self>, Problem> {
        let section = |item: &Spanned<DeValue<'a>>| {
            let table = item.get_ref().as_table();
            let table = table
                .ok_or_else(|| self.problem(name, &format!("must be sections: [[{name}]]")))?;
            Ok(Self {
                name,
                table: table.clone(),
                start: item.span().start,
                known: Rc::clone(&self.known),
            })
        };
        self.get(name).into_iter().flat_map(items).map(section).collect()
    }

    /// Overwrites `target` if `key` is there.
    pub fn read<T>(
        &self,
        key: &'static str,
        target: &mut T,
        convert: impl Fn(&DeValue<'_>) -> Result<T, String>,
    ) -> Result<(), Problem> {
        if let Some(value) = self.get(key) {
            *target = convert(value.get_ref()).map_err(|cause| self.problem(key, &cause))?;
        }
        Ok(())
    }

    /// The value of `key`, if it is there.
    pub fn optional<T>(
        &self,
        key: &'static str,
        convert: impl Fn(&DeValue<'_>) -> Result<T, String>,
    ) -> Result<Option<T>, Problem> {
        let mut value = None;
        self.read(key, &mut value, |it| convert(it).map(Some)).map(|()| value)
    }

    /// Like [`Self::read`], for a list. A lone value is a list of one.
    pub fn read_list<T>(
        &self,
        key: &'static str,
        target: &mut Vec<T>,
        convert: impl Fn(&DeValue<'_>) -> Result<T, String>,
    ) -> Result<(), Problem> {
        let Some(value) = self.get(key) else { return Ok(()) };

        let convert = |item: &Spanned<DeValue<'_>>| {
            convert(item.get_ref())
                .map_err(|cause| Problem { at: item.span().start, ..self.problem(key, &cause) })
        };
        *target = items(value).iter().map(convert).collect::<Result<_, _>>()?;
        Ok(())
    }

    /// Blames `key` unless a condition holds.
    pub fn require(&self, key: &str, holds: bool, cause: &str) -> Result<(), Problem> {
        if holds { Ok(()) } else { Err(self.problem(key, cause)) }
    }

    /// On the top level, once everything is read: blames the first key that nobody asked for.
    pub fn refuse_unknown_keys(&self) -> Result<(), Problem> {
        let known = self.known.borrow();
        let mut present = Vec::new();
        for (key, value) in &self.table {
            present.push(("", key));
            let inner = items(value).iter().filter_map(|it| it.get_ref().as_table()).flatten();
            present.extend(inner.map(|(inner, _)| (&**key.get_ref(), inner)));
        }
        present.retain(|(section, key)| !known.contains(&(section, key.get_ref())));
        let Some((section, key)) = present.iter().min_by_key(|(_, key)| key.span().start) else {
            return Ok(());
        };
        let name = dotted(section, key.get_ref());
        let advice = advice(&known, section, key.get_ref());
        let message = format!("{}: unknown key; {advice}", name.escape_debug());
        Err(Problem { at: key.span().start, message })
    }

    fn get(&self, key: &'static str) -> Option<&Spanned<DeValue<'a>>> {
        let mut known = self.known.borrow_mut();
        if !known.contains(&(self.name, key)) {
            known.push((self.name, key));
        }
        self.table.get(key)
    }

    fn problem(&self, key: &str, cause: &str) -> Problem {
        let at = self.table.get(key).map_or(self.start, |value| value.span().start);
        Problem { at, message: format!("{}: {cause}", dotted(self.name, key)) }
    }
}

/// A lone value is a list of one.
fn items<'v, 'a>(value: &'v Spanned<DeValue<'a>>) -> &'v [Spanned<DeValue<'a>>] {
    value.get_ref().as_array().map_or(std::slice::from_ref(value), |list| list)
}

fn dotted(section: &str, key: &str) -> String {
    if section.is_empty() { key.into() } else { format!("{section}.{key}") }
}

/// Names the most alike key, preferring one of the same section; else all of that section.
fn advice(known: &[(&str, &str)], section: &str, key: &str) -> String {
    let key = key.to_lowercase();
    let scored = known.iter().map(|&(home, name)| (strsim::jaro_winkler(&key, name), home, name));
    let best = scored
        .filter(|(likeness, ..)| *likeness >= ALIKE)
        .max_by(|a, b| a.0.total_cmp(&b.0).then((a.1 == section).cmp(&(b.1 == section))));
    match best {
        Some((_, home, name)) if home == section => format!("did you mean {name}?"),
        Some((_, "", name)) => format!("did you mean {name}, above the first section?"),
        Some((_, home, name)) => format!("did you mean {name} under [{home}]?"),
        None => {
            let here = known.iter().filter(|(home, _)| *home == section).map(|(_, name)| *name);
            format!("the keys here are {}", here.collect::<Vec<_>>().join(", "))
        }
    }
}

/// The parser knows no key for a syntax error, so the key is read off the text before it.
fn syntax_problem(text: &str, error: &toml::de::Error) -> Problem {
    let at = error.span().map_or(0, |span| span.start);
    let lines: Vec<_> = text.split('\n').take(super::text::line_of(text, at)).collect();
    let is_name = |name: &&str| {
        !name.is_empty() && name.chars().all(|c| c.is_alphanumeric() || "_-.".contains(c))
    };
    let (mut section, mut key) = ("", "");
    for line in lines.iter().map(|line| line.trim()) {
        if let Some(header) = line.strip_prefix('[') {
            (section, key) = (header.split(']').next().filter(is_name).unwrap_or(section), "");
        } else if let Some(word) = line.split([' ', '\t', '=', ':']).next().filter(is_name) {
            key = word;
        }
    }
    let place = match (section, key) {
        ("", "") => "not TOML".into(),
        (_, "") => format!("[{section}]"),
        _ => dotted(section, key),
    };
    let line = lines.last().copied().unwrap_or_default();
    let hint = if line.contains(['“', '”', '‘', '’']) {
        "; use straight quotes"
    } else if line.contains('\\') {
        "; put a value with backslashes in 'single quotes'"
    } else if line.contains(['\u{a0}', '\u{200b}', '\u{feff}']) {
        "; the line has an invisible character, such as a no-break space"
    } else {
        ""
    };
    Problem { at, message: format!("{place}: {}{hint}", error.message()) }
}
