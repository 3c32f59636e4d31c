//! Copying a SQLite store into PostgreSQL.

use sqlx::AssertSqlSafe;

use super::{Result, Store, bulk, open::unfit, sql::query};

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
        let mut copied = Vec::new();
        for table in bulk::tables(&mut from).await? {
            let any = AssertSqlSafe(format!("SELECT 1 FROM {} LIMIT 1", bulk::quoted(&table)?));
            if REPLACED.contains(&table.as_str()) {
                bulk::clear(&mut to, &table).await?;
            } else if query(any).optional(&mut to).await?.is_some() {
                return Err(unfit(format!("it is not empty: the table {table} has rows")));
            }
            let rows = bulk::copy(&table, &mut from, &mut to, "").await?;
            copied.push((table, rows));
        }
        let numbers =
            "SELECT setval('audit_numbers', COALESCE(MAX(number), 0) + 1, FALSE) FROM audit";
        query(numbers).execute(&mut to).await?;
        to.commit().await?;
        Ok(copied)
    }
}
