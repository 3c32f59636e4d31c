//! Searching the calls and the audit log, a page at a time.

use std::{fmt, str::FromStr};

use futures_util::{Stream, stream};
use sightline_shared::history::Outcome;
use sqlx::AssertSqlSafe;
use tokio::sync::Mutex;

use crate::store::{
    Result, Store, StoreError,
    sql::{Row, query},
};

/// The rows of an export that are read at a time.
const PAGE: usize = 500;

/// Searches take turns, so that they never hold all of the store's connections.
static TURN: Mutex<()> = Mutex::const_new(());

/// What rows must have. Times are milliseconds since 1970.
#[derive(Debug, Clone, Default)]
pub struct Search {
    /// A part of an ID, a name or an action, in any letter case.
    pub text: String,
    pub from: Option<i64>,
    /// The first moment that is too late.
    pub to: Option<i64>,
    /// An entry of the audit log is either refused or completed.
    pub outcome: Option<Outcome>,
    /// Only calls with an emergency or an imminent peril.
    pub emergency: bool,
    pub oldest_first: bool,
}

/// The last row of a page, by its table's two columns of [`Searchable::ORDER`].
#[derive(Debug, Clone, Copy)]
pub struct Position(i64, i64);

impl fmt::Display for Position {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}_{}", self.0, self.1)
    }
}

impl FromStr for Position {
    type Err = std::num::ParseIntError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (first, second) = text.split_once('_').unwrap_or_default();
        Ok(Self(first.parse()?, second.parse()?))
    }
}

/// The rows of a table that can be searched.
pub trait Searchable: Sized + Send + 'static {
    /// Up to its `WHERE`.
    const SELECT: &str;
    /// What rows must have: `$1` and `$2` are patterns, in lower case and as typed, or empty. `$3` and
    /// `$4` are the times, `$5` is the outcome or empty, and `$6` asks for emergencies.
    const FILTER: &str;
    /// The columns of an index that puts them in order.
    const ORDER: [&str; 2];
    /// Whether the first of them is the time.
    const BY_TIME: bool;

    fn read(row: &Row) -> Result<Self>;
}

impl Store {
    /// Up to `limit` rows that come after `position`, and where to go on if there are more.
    pub async fn search<T: Searchable>(
        &self,
        search: &Search,
        position: Option<Position>,
        limit: usize,
    ) -> Result<(Vec<T>, Option<Position>)> {
        let (beyond, order, start) = match search.oldest_first {
            true => (">", "ASC", i64::MIN),
            false => ("<", "DESC", i64::MAX),
        };
        let ([first, second], select, filter) = (T::ORDER, T::SELECT, T::FILTER);
        let statement = query(AssertSqlSafe(format!(
            "{select} WHERE {filter} AND ({first}, {second}) {beyond} ($7, $8) \
             ORDER BY {first} {order}, {second} {order} LIMIT $9"
        )));
        let (pattern, position) =
            (pattern(&search.text), position.unwrap_or(Position(start, start)));
        let statement = statement.bind(&pattern.to_lowercase()).bind(&pattern);
        let (from, to) = (search.from.unwrap_or(0), search.to.unwrap_or(i64::MAX));
        // SQLite enters the index by these, and would pass over all earlier pages each time.
        let statement = match (T::BY_TIME, search.oldest_first) {
            (true, true) => statement.bind(from.max(position.0)).bind(to),
            (true, false) => statement.bind(from).bind(to.min(position.0.saturating_add(1))),
            (false, _) => statement.bind(from).bind(to),
        };
        let statement =
            statement.bind(search.outcome.map_or("", Outcome::name)).bind(search.emergency);
        let statement = statement.bind(position.0).bind(position.1).bind(limit as i64 + 1);
        // A query runs on when its caller has gone, so it keeps the turn in a task of its own.
        let (turn, pool) = (TURN.lock().await, self.pool.clone());
        let task = tokio::spawn(async move {
            let _turn = turn;
            statement.rows(&mut pool.link().await?).await
        });
        let mut rows = task.await.map_err(|_| StoreError::Silent)??;
        let more = rows.len() > limit;
        rows.truncate(limit);
        let next = match rows.last().filter(|_| more) {
            Some(last) => Some(Position(last.get(first)?, last.get(second)?)),
            None => None,
        };
        Ok((rows.iter().map(T::read).collect::<Result<_>>()?, next))
    }

    /// Every row that is found, in pages. The first is there even if it is empty.
    pub fn search_all<T: Searchable>(
        &self,
        search: Search,
    ) -> impl Stream<Item = Result<Vec<T>>> + Send + use<T> {
        stream::try_unfold(Some((self.clone(), search, None)), async |state| {
            let Some((store, search, position)) = state else { return Ok(None) };
            let (rows, next) = store.search(&search, position, PAGE).await?;
            Ok(Some((rows, next.map(|_| (store, search, next)))))
        })
    }
}

/// For `LIKE … ESCAPE '!'`.
fn pattern(text: &str) -> String {
    match text.trim() {
        "" => String::new(),
        text => format!("%{}%", text.replace('!', "!!").replace('%', "!%").replace('_', "!_")),
    }
}
