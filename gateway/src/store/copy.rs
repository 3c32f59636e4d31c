//! Copying a SQLite store into PostgreSQL.

use serde_json::{Map, Value};
use sqlx::{AssertSqlSafe, Column, Row as _, TypeInfo, ValueRef, sqlite::SqliteRow};

use super::{
    Result, Store,
    open::unfit,
    sql::{Link, Row, query},
};

/// The rows that are copied at a time.
const PAGE: i64 = 2000;
/// What a node that has run on the empty database leaves there. The file's rows replace it.
const REPLACED: [&str; 2] = ["directory", "secrets"];

impl Store {
    /// Fills this empty database with all that `file` has at one moment, or changes nothing.
    /// Gives each table's number of rows.
    pub async fn copy_from(&self, file: &Self) -> Result<Vec<(String, u64)>> {
        let (mut from, mut to) = (file.pool.snapshot().await?, self.pool.begin().await?);
        query("LOCK TABLE directory, nodes, audit IN EXCLUSIVE MODE").execute(&mut to).await?;
        let running = query("SELECT 1 FROM nodes WHERE expires > clock_timestamp()");
        if running.optional(&mut to).await?.is_some() {
            return Err(unfit("a node is running on it; stop the nodes first"));
        }
        // In the order of their making, so that each comes after those that it refers to.
        let tables = query(
            "SELECT name FROM sqlite_master WHERE type = 'table' \
             AND name NOT LIKE 'sqlite%' AND name <> '_sqlx_migrations' ORDER BY rowid",
        );
        let mut copied = Vec::new();
        for row in tables.rows(&mut from).await? {
            let table: String = row.get("name")?;
            let rows = copy_table(&table, &mut from, &mut to).await?;
            copied.push((table, rows));
        }
        let numbers =
            "SELECT setval('audit_numbers', COALESCE(MAX(number), 0) + 1, FALSE) FROM audit";
        query(numbers).execute(&mut to).await?;
        to.commit().await?;
        Ok(copied)
    }
}

async fn copy_table(name: &str, from: &mut Link, to: &mut Link) -> Result<u64> {
    let table = format!("\"{}\"", name.replace('"', "\"\""));
    let statement = |sql: &str| query(AssertSqlSafe(sql.replace("TABLE", &table)));
    if REPLACED.contains(&name) {
        statement("DELETE FROM TABLE").execute(to).await?;
    } else if statement("SELECT 1 FROM TABLE LIMIT 1").optional(to).await?.is_some() {
        return Err(unfit(format!("it is not empty: the table {name} has rows")));
    }
    let (mut after, mut copied) = (i64::MIN, 0);
    loop {
        let page =
            "SELECT rowid AS position, * FROM TABLE WHERE rowid > $1 ORDER BY rowid LIMIT $2";
        let rows = statement(page).bind(after).bind(PAGE).rows(from).await?;
        let Some(last) = rows.last() else { return Ok(copied) };
        after = last.get("position")?;
        let objects = rows.iter().map(|row| match row {
            Row::Sqlite(row) => object(row),
            Row::Postgres(_) => Err(unfit("only a SQLite store can be copied")),
        });
        let objects = Value::Array(objects.collect::<Result<_>>()?).to_string();
        let insert =
            "INSERT INTO TABLE SELECT * FROM json_populate_recordset(NULL::TABLE, $1::json)";
        copied += statement(insert).bind(&objects).execute(to).await?;
    }
}

/// A row in the spellings that PostgreSQL reads for its columns' types.
fn object(row: &SqliteRow) -> Result<Value> {
    let mut object = Map::new();
    for (index, column) in row.columns().iter().enumerate() {
        let raw = row.try_get_raw(index)?;
        let value = match raw.type_info().name() {
            _ if raw.is_null() => Value::Null,
            "INTEGER" => row.try_get_unchecked::<i64, _>(index)?.into(),
            "BLOB" => {
                format!("\\x{}", hex::encode(row.try_get_unchecked::<&[u8], _>(index)?)).into()
            }
            _ => row.try_get_unchecked::<&str, _>(index)?.replace('\0', "\u{fffd}").into(),
        };
        object.insert(column.name().into(), value);
    }
    Ok(object.into())
}
