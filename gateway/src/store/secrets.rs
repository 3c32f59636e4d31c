//! Keys that the service makes for itself, and keeps from one run to the next.

use super::{Result, Store, sql::query};

impl Store {
    /// The secret called `name`. If there is none yet, `new` becomes it.
    pub async fn secret(&self, name: &str, new: &[u8]) -> Result<Vec<u8>> {
        let link = &mut self.pool.link().await?;
        let insert = "INSERT INTO secrets (name, value) VALUES ($1, $2) ON CONFLICT DO NOTHING";
        query(insert).bind(name).bind(Some(new)).execute(link).await?;
        query("SELECT value FROM secrets WHERE name = $1").bind(name).one(link).await?.get("value")
    }
}
