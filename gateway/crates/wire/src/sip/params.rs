//! The list and parameter syntax that header values share.

use std::fmt;

use memchr::{memchr2, memchr3};

/// Splits at each ASCII `separator` that stands outside quotes and angle brackets.
pub(crate) fn split(text: &str, separator: char) -> impl Iterator<Item = &str> {
    let mut rest = Some(text);
    std::iter::from_fn(move || {
        let text = rest?;
        let end = find_outside(text.as_bytes(), separator as u8);
        rest = end.map(|it| &text[it + 1..]);
        Some(text[..end.unwrap_or(text.len())].trim())
    })
}

fn find_outside(bytes: &[u8], separator: u8) -> Option<usize> {
    let (mut at, mut bracketed) = (0, false);
    loop {
        at += memchr3(if bracketed { b'>' } else { separator }, b'"', b'<', bytes.get(at..)?)?;
        match bytes[at] {
            b'<' => bracketed = true,
            b'>' => bracketed = false,
            b'"' => loop {
                at += 1 + memchr2(b'"', b'\\', bytes.get(at + 1..)?)?;
                if bytes[at] == b'"' {
                    break;
                }
                at += 1;
            },
            _ => return Some(at),
        }
        at += 1;
    }
}

/// The text of a quoted string. Anything else is returned as it is.
pub(crate) fn unquote(text: &str) -> String {
    let Some(inner) = text.strip_prefix('"').and_then(|it| it.strip_suffix('"')) else {
        return text.to_owned();
    };
    let mut escaped = false;
    inner
        .chars()
        .filter(|&c| {
            escaped = c == '\\' && !escaped;
            !escaped
        })
        .collect()
}

/// `text` as a quoted string.
pub(crate) fn quote(text: &str) -> String {
    format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\""))
}

/// Parameters, each with or without a value. Names match in any letter case.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Params(Vec<(String, Option<String>)>);

impl Params {
    /// Splits `head;name=value;flag` into the head and the parameters.
    pub fn split_off(text: &str) -> (&str, Self) {
        let mut pieces = split(text, ';');
        (pieces.next().unwrap_or_default(), Self::from_pieces(pieces))
    }

    pub(crate) fn from_pieces<'a>(pieces: impl Iterator<Item = &'a str>) -> Self {
        let param = |piece: &str| match piece.split_once('=') {
            Some((name, value)) => (name.trim().to_owned(), Some(value.trim().to_owned())),
            None => (piece.trim().to_owned(), None),
        };
        Self(pieces.filter(|piece| !piece.is_empty()).map(param).collect())
    }

    /// Whether the parameter is there.
    pub fn has(&self, name: &str) -> bool {
        self.position(name).is_some()
    }

    /// Its value, without quotes.
    pub fn get(&self, name: &str) -> Option<String> {
        self.0[self.position(name)?].1.as_deref().map(unquote)
    }

    /// Its value, as a number or the like.
    pub fn parsed<T: std::str::FromStr>(&self, name: &str) -> Option<T> {
        self.get(name)?.parse().ok()
    }

    /// Adds it, or replaces its value.
    pub fn set(&mut self, name: &str, value: impl fmt::Display) {
        let value = Some(value.to_string());
        match self.position(name) {
            Some(index) => self.0[index].1 = value,
            None => self.0.push((name.to_owned(), value)),
        }
    }

    fn position(&self, name: &str) -> Option<usize> {
        self.0.iter().position(|(it, _)| it.eq_ignore_ascii_case(name))
    }
}

impl fmt::Display for Params {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|(name, value)| match value {
            Some(value) => write!(f, ";{name}={value}"),
            None => write!(f, ";{name}"),
        })
    }
}
