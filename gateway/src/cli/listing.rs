//! What `sightline audit` and `sightline calls` share: filters, and the three forms of output.

use std::{
    io::{self, BufWriter, Write},
    path::PathBuf,
    pin::pin,
};

use anyhow::Result;
use futures_util::TryStreamExt;
use serde_json::Value;
use time::{OffsetDateTime, format_description::well_known::Rfc3339};

use crate::{
    config::Config,
    history::csv::{self, Tabular},
    store::{
        Store,
        history::{DAY, Search},
    },
};

/// A row as the command line prints it.
pub trait Printable: Tabular {
    fn line(&self) -> String;
    fn json(&self) -> Value;
}

#[derive(clap::Args)]
pub struct Listing {
    /// The configuration file
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// Only those with this text in an ID or a name, or in an audited action
    #[arg(long, value_name = "TEXT")]
    search: Option<String>,
    /// Only from this time on, such as 2026-03-01 or 2026-03-01T14:00. UTC, unless it has an offset
    #[arg(long, value_name = "TIME", value_parser = |it: &str| moment(it, 0))]
    from: Option<i64>,
    /// Only before this time, or up to the end of this day
    #[arg(long, value_name = "TIME", value_parser = |it: &str| moment(it, DAY))]
    to: Option<i64>,
    /// Print an array of objects
    #[arg(long)]
    pub json: bool,
    /// Print CSV for a spreadsheet, in which no text is a formula
    #[arg(long, conflicts_with = "json")]
    csv: bool,
}

impl Listing {
    pub async fn open(&self) -> Result<Store> {
        Ok(Store::of(&Config::load(&self.config)?).await?)
    }

    /// Prints the rows that also pass `more`, oldest first.
    pub async fn run<T: Printable>(self, more: Search) -> Result<()> {
        let (store, text) = (self.open().await?, self.search.clone().unwrap_or_default());
        let search = Search { text, from: self.from, to: self.to, oldest_first: true, ..more };
        let outcome = self.print::<T>(&store, search).await;
        store.close().await;
        outcome
    }

    async fn print<T: Printable>(&self, store: &Store, search: Search) -> Result<()> {
        let mut out = BufWriter::new(io::stdout());
        if self.csv {
            let mut pieces = pin!(csv::export::<T>(store, search));
            while let Some(piece) = pieces.try_next().await? {
                out.write_all(&piece)?;
            }
            return Ok(out.flush()?);
        }
        let (mut pages, mut first) = (pin!(store.search_all::<T>(search)), true);
        while let Some(page) = pages.try_next().await? {
            for row in page {
                match self.json {
                    true => write!(out, "{}\n  {}", if first { "[" } else { "," }, row.json())?,
                    false => writeln!(out, "{}", printable(&row.line()))?,
                }
                first = false;
            }
        }
        if self.json {
            writeln!(out, "{}", if first { "[]" } else { "\n]" })?;
        }
        Ok(out.flush()?)
    }
}

/// Text from the network must not forge a line of its own, or steer the terminal.
pub fn printable(line: &str) -> String {
    line.replace(char::is_control, "\u{fffd}")
}

/// Such as ` 403/143`.
pub fn codes(status: Option<u16>, warning: Option<u16>) -> String {
    let part = |mark: char, code: Option<u16>| code.map(|it| format!("{mark}{it}"));
    part(' ', status).into_iter().chain(part('/', warning)).collect()
}

/// Milliseconds since 1970. `into_day` is added to a bare date.
fn moment(text: &str, into_day: i64) -> Result<i64, &'static str> {
    let text = text.trim().replacen(' ', "T", 1).to_uppercase();
    let (minute, rest) = text.split_at_checked("2026-03-01T14:00".len()).unwrap_or((&text, ""));
    let forms = [
        (text.clone(), 0),
        (format!("{text}Z"), 0),
        (format!("{text}:00Z"), 0),
        (format!("{minute}:00{rest}"), 0),
        (format!("{text}T00:00:00Z"), into_day),
    ];
    let read = |(form, extra): &(String, i64)| {
        let at = OffsetDateTime::parse(form, &Rfc3339).ok()?;
        Some(at.unix_timestamp() * 1000 + i64::from(at.millisecond()) + extra)
    };
    forms
        .iter()
        .find_map(read)
        .ok_or("expected a time such as 2026-03-01 or 2026-03-01T14:00+01:00")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_is_read_as_people_write_it() {
        let hour = DAY / 24;
        for text in [
            "1970-01-02T01:00",
            "1970-01-02 01:00:00",
            "1970-01-02t02:00+01:00",
            "1970-01-02T01:00:00.000Z",
        ] {
            assert_eq!(moment(text, DAY), Ok(DAY + hour), "{text}");
        }
        assert_eq!([0, DAY].map(|it| moment("1970-01-02", it)), [Ok(DAY), Ok(2 * DAY)]);
        assert!(
            ["", "yesterday", "1970-02-30", "1970-01-02T01:0é"]
                .iter()
                .all(|it| moment(it, 0).is_err())
        );
    }
}
