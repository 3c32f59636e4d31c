//! One way to run a statement on either engine. sqlx's own `Any` cannot read SQLite's booleans.

use std::{str::FromStr, time::Duration};

use futures_util::TryStreamExt;
use sightline_wire::McVideoId;
use sqlx::{
    Decode, PgPool, Postgres, Row as _, Sqlite, SqlitePool, Transaction, Type,
    pool::PoolConnection, postgres::PgRow, sqlite::SqliteRow,
};

use super::{Result, StoreError};

/// How long PostgreSQL may take to give a connection, an outcome or the next row.
pub const PATIENCE: Duration = Duration::from_secs(5);

/// The connections to a store.
#[derive(Clone)]
pub enum Pool {
    Sqlite(SqlitePool),
    Postgres(PgPool),
}

/// One connection. Dropping it undoes a transaction that is not committed.
pub enum Link {
    Sqlite(PoolConnection<Sqlite>),
    SqliteTransaction(Transaction<'static, Sqlite>),
    Postgres(Remote),
}

/// A connection to PostgreSQL. One that is dropped in the middle of something is closed, since the
/// pool would wait for its end for as long as the database is silent.
pub struct Remote {
    connection: Option<PoolConnection<Postgres>>,
    in_transaction: bool,
    in_statement: bool,
}

impl Remote {
    fn start(&mut self) -> Result<&mut sqlx::PgConnection> {
        self.in_statement = true;
        self.connection.as_deref_mut().ok_or(StoreError::Silent)
    }
}

impl Drop for Remote {
    fn drop(&mut self) {
        let busy = self.in_transaction || self.in_statement;
        drop(self.connection.take_if(|_| busy).map(PoolConnection::detach));
    }
}

impl Pool {
    /// A connection on which each statement commits by itself.
    pub async fn link(&self) -> Result<Link> {
        Ok(match self {
            Self::Sqlite(pool) => Link::Sqlite(pool.acquire().await?),
            Self::Postgres(pool) => {
                let connection = Some(pool.acquire().await?);
                Link::Postgres(Remote { connection, in_transaction: false, in_statement: false })
            }
        })
    }

    /// A transaction that writes.
    pub async fn begin(&self) -> Result<Link> {
        self.begin_with("BEGIN").await
    }

    /// The same, for locks that other nodes wait for: PostgreSQL ends it if this node stalls.
    pub async fn begin_briefly(&self) -> Result<Link> {
        self.begin_with("BEGIN; SET LOCAL idle_in_transaction_session_timeout = '2s'").await
    }

    /// A transaction that reads everything as it was at one moment.
    pub async fn snapshot(&self) -> Result<Link> {
        self.begin_with("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY").await
    }

    async fn begin_with(&self, on_postgres: &'static str) -> Result<Link> {
        if let Self::Sqlite(pool) = self {
            return Ok(Link::SqliteTransaction(pool.begin().await?));
        }
        let mut link = self.link().await?;
        if let Link::Postgres(remote) = &mut link {
            remote.in_transaction = true;
            in_time(sqlx::raw_sql(on_postgres).execute(remote.start()?)).await?;
        }
        Ok(link)
    }
}

impl Link {
    pub async fn commit(self) -> Result<()> {
        match self {
            Self::Sqlite(_) => {}
            Self::SqliteTransaction(transaction) => transaction.commit().await?,
            Self::Postgres(mut remote) => {
                in_time(sqlx::raw_sql("COMMIT").execute(remote.start()?)).await?;
                (remote.in_transaction, remote.in_statement) = (false, false);
            }
        }
        Ok(())
    }
}

async fn in_time<T>(work: impl Future<Output = sqlx::Result<T>>) -> Result<T> {
    Ok(tokio::time::timeout(PATIENCE, work).await.map_err(|_| StoreError::Silent)??)
}

/// A parameter. PostgreSQL needs the type of a null too.
pub enum Value {
    Text(String),
    Integer(Option<i64>),
    Boolean(bool),
    Bytes(Option<Vec<u8>>),
}

macro_rules! values {
    ($($from:ty => $make:expr,)*) => {$(
        impl From<$from> for Value {
            fn from(value: $from) -> Self {
                $make(value)
            }
        }
    )*};
}

values! {
    // PostgreSQL refuses a NUL in a text.
    &str => |it: &str| Self::Text(it.replace('\0', "\u{fffd}")),
    &String => |it: &String| Self::from(it.as_str()),
    &McVideoId => |it: &McVideoId| Self::from(it.as_str()),
    i64 => |it| Self::Integer(Some(it)),
    Option<i64> => Self::Integer,
    bool => Self::Boolean,
    Option<&[u8]> => |it: Option<&[u8]>| Self::Bytes(it.map(Vec::from)),
}

/// A statement with the values of `$1`, `$2` and so on.
pub struct Query {
    sql: sqlx::SqlStr,
    values: Vec<Value>,
}

pub fn query(sql: impl sqlx::SqlSafeStr) -> Query {
    Query { sql: sql.into_sql_str(), values: Vec::new() }
}

/// A [`Query`] as sqlx's, for the engine that the context calls for.
macro_rules! bound {
    ($query:expr) => {
        $query.values.into_iter().fold(sqlx::query($query.sql), |query, value| match value {
            Value::Text(it) => query.bind(it),
            Value::Integer(it) => query.bind(it),
            Value::Boolean(it) => query.bind(it),
            Value::Bytes(it) => query.bind(it),
        })
    };
}

impl Query {
    pub fn bind(mut self, value: impl Into<Value>) -> Self {
        self.values.push(value.into());
        self
    }

    /// Gives the number of rows that it changed.
    pub async fn execute(self, link: &mut Link) -> Result<u64> {
        let connection = match link {
            Link::Sqlite(it) => &mut **it,
            Link::SqliteTransaction(it) => &mut **it,
            Link::Postgres(remote) => {
                let outcome = in_time(bound!(self).execute(remote.start()?)).await?;
                remote.in_statement = false;
                return Ok(outcome.rows_affected());
            }
        };
        Ok(bound!(self).execute(connection).await?.rows_affected())
    }

    pub async fn rows(self, link: &mut Link) -> Result<Vec<Row>> {
        let connection = match link {
            Link::Sqlite(it) => &mut **it,
            Link::SqliteTransaction(it) => &mut **it,
            Link::Postgres(remote) => {
                let (mut rows, mut stream) = (Vec::new(), bound!(self).fetch(remote.start()?));
                while let Some(row) = in_time(stream.try_next()).await? {
                    rows.push(Row::Postgres(row));
                }
                drop(stream);
                remote.in_statement = false;
                return Ok(rows);
            }
        };
        Ok(bound!(self).fetch(connection).map_ok(Row::Sqlite).try_collect().await?)
    }

    pub async fn optional(self, link: &mut Link) -> Result<Option<Row>> {
        Ok(self.rows(link).await?.pop())
    }

    pub async fn one(self, link: &mut Link) -> Result<Row> {
        Ok(self.optional(link).await?.ok_or(sqlx::Error::RowNotFound)?)
    }
}

pub enum Row {
    Sqlite(SqliteRow),
    Postgres(PgRow),
}

impl Row {
    pub fn get<'r, T>(&'r self, column: &'static str) -> Result<T>
    where
        T: Decode<'r, Sqlite> + Type<Sqlite> + Decode<'r, Postgres> + Type<Postgres>,
    {
        Ok(match self {
            Self::Sqlite(row) => row.try_get(column)?,
            Self::Postgres(row) => row.try_get(column)?,
        })
    }

    /// A text column as the type that it spells.
    pub fn parsed<T: FromStr>(&self, column: &'static str) -> Result<T> {
        self.get::<&str>(column)?.parse().map_err(|_| StoreError::BadValue(column))
    }

    /// A `BIGINT` column as a narrower number.
    pub fn number<T: TryFrom<i64>>(&self, column: &'static str) -> Result<T> {
        self.optional_number(column)?.ok_or(StoreError::BadValue(column))
    }

    pub fn optional_number<T: TryFrom<i64>>(&self, column: &'static str) -> Result<Option<T>> {
        let number = self.get::<Option<i64>>(column)?.map(T::try_from).transpose();
        number.map_err(|_| StoreError::BadValue(column))
    }
}
