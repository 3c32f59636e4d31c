//! Many rows of any table at a time. Both engines read JSON, so a row is a JSON object.

use serde_json::{Map, Value};
use sqlx::{AssertSqlSafe, Column, Row as _, TypeInfo, ValueRef, sqlite::SqliteRow};

use super::{
    Result, StoreError,
    sql::{Link, Row, query},
};

/// The rows that are read or written at a time.
pub const PAGE: usize = 2000;

/// The tables of a SQLite store in the order of their making, so that each comes after those that
/// it refers to.
pub async fn tables(file: &mut Link) -> Result<Vec<String>> {
    let tables = query(
        "SELECT name FROM sqlite_master WHERE type = 'table' \
         AND name NOT LIKE 'sqlite%' AND name <> '_sqlx_migrations' ORDER BY rowid",
    );
    tables.rows(file).await?.iter().map(|row| row.get("name")).collect()
}

/// A table's or a column's name, as it may stand in a statement.
pub fn quoted(name: &str) -> Result<String> {
    let plain = name.chars().all(|it| it.is_ascii_alphanumeric() || it == '_');
    plain.then(|| format!("\"{name}\"")).ok_or(StoreError::BadValue("sqlite_master.name"))
}

/// Adds rows that all have the same keys, and counts them. `on_conflict` is that clause, or empty.
pub async fn insert(link: &mut Link, name: &str, rows: &[Value], on_conflict: &str) -> Result<u64> {
    let Some(Value::Object(first)) = rows.first() else { return Ok(0) };
    let columns: Vec<String> = first.keys().map(|it| quoted(it)).collect::<Result<_>>()?;
    let (table, columns) = (quoted(name)?, columns.join(", "));
    let source = if let Link::Postgres(_) = link {
        format!("{columns} FROM json_populate_recordset(NULL::{table}, $1::json)")
    } else {
        let binary =
            query("SELECT name FROM pragma_table_info($1) WHERE type IN ('BYTEA', 'BLOB')");
        let binary = binary.bind(name).rows(link).await?;
        let binary: Vec<&str> = binary.iter().map(|it| it.get("name")).collect::<Result<_>>()?;
        let values = first.keys().map(|key| match binary.contains(&key.as_str()) {
            true => format!("unhex(substr(value ->> '{key}', 3))"),
            false => format!("value ->> '{key}'"),
        });
        // Without a WHERE, SQLite would take ON CONFLICT for the start of a join.
        format!("{} FROM json_each($1) WHERE TRUE", values.collect::<Vec<_>>().join(", "))
    };
    let (sql, mut added) =
        (format!("INSERT INTO {table} ({columns}) SELECT {source} {on_conflict}"), 0);
    for page in rows.chunks(PAGE) {
        let page = serde_json::to_string(page).unwrap_or_default();
        added += query(AssertSqlSafe(sql.as_str())).bind(&page).execute(link).await?;
    }
    Ok(added)
}

/// Reads a table a page at a time, within one transaction.
pub struct Pages {
    table: String,
    /// SQLite's last `rowid`. With PostgreSQL, it only tells that the cursor is open.
    after: Option<i64>,
}

impl Pages {
    pub fn of(table: &str) -> Result<Self> {
        Ok(Self { table: quoted(table)?, after: None })
    }

    pub async fn next(&mut self, link: &mut Link) -> Result<Option<Vec<Value>>> {
        let (table, statement) = (&self.table, |sql: String| query(AssertSqlSafe(sql)));
        let rows = if let Link::Postgres(_) = link {
            if self.after.replace(0).is_none() {
                let all = format!("SELECT row_to_json(it)::text AS object FROM {table} AS it");
                statement(format!("DECLARE pages CURSOR FOR {all}")).execute(link).await?;
            }
            let rows = statement(format!("FETCH {PAGE} FROM pages")).rows(link).await?;
            if rows.is_empty() {
                query("CLOSE pages").execute(link).await?;
            }
            rows
        } else {
            let page = statement(format!(
                "SELECT rowid AS page_position, * FROM {table} \
                 WHERE rowid >= $1 ORDER BY rowid LIMIT {PAGE}"
            ));
            let from = self.after.map_or(Some(i64::MIN), |it| it.checked_add(1));
            let rows = page.bind(from).rows(link).await?;
            self.after = rows.last().map(|it| it.get("page_position")).transpose()?;
            rows
        };
        let objects = rows.iter().map(|row| match row {
            Row::Sqlite(row) => object(row),
            Row::Postgres(_) => {
                serde_json::from_str(row.get("object")?).map_err(|_| StoreError::BadValue("object"))
            }
        });
        (!rows.is_empty()).then(|| objects.collect()).transpose()
    }
}

/// Adds all of a table's rows to the same table of another store, and counts them.
pub async fn copy(table: &str, from: &mut Link, to: &mut Link, on_conflict: &str) -> Result<u64> {
    let (mut pages, mut copied) = (Pages::of(table)?, 0);
    while let Some(rows) = pages.next(from).await? {
        copied += insert(to, table, &rows, on_conflict).await?;
    }
    Ok(copied)
}

/// Removes all of a table's rows.
pub async fn clear(link: &mut Link, table: &str) -> Result<()> {
    query(AssertSqlSafe(format!("DELETE FROM {}", quoted(table)?))).execute(link).await.map(drop)
}

/// A row in the spellings that PostgreSQL has for its columns' types.
fn object(row: &SqliteRow) -> Result<Value> {
    let mut object = Map::new();
    for (index, column) in row.columns().iter().enumerate().skip(1) {
        let raw = row.try_get_raw(index)?;
        let value = match raw.type_info().name() {
            _ if raw.is_null() => Value::Null,
            "INTEGER" => row.try_get_unchecked::<i64, _>(index)?.into(),
            "REAL" => row.try_get_unchecked::<f64, _>(index)?.into(),
            "BLOB" => {
                format!("\\x{}", hex::encode(row.try_get_unchecked::<&[u8], _>(index)?)).into()
            }
            _ => row.try_get_unchecked::<&str, _>(index)?.replace('\0', "\u{fffd}").into(),
        };
        object.insert(column.name().into(), value);
    }
    Ok(object.into())
}
