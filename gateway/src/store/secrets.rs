//! Keys that the service makes for itself, and keeps from one run to the next.

use super::{Result, Store};

impl Store {
    /// The secret called `name`. If there is none yet, `new` becomes it.
    pub async fn secret(&self, name: &str, new: &[u8]) -> Result<Vec<u8>> {
        sqlx::query("INSERT INTO secrets (name, value) VALUES ($1, $2) ON CONFLICT DO NOTHING")
            .bind(name)
            .bind(new)
            .execute(&self.pool)
            .await?;
        let query = sqlx::query_scalar("SELECT value FROM secrets WHERE name = $1");
        Ok(query.bind(name).fetch_one(&self.pool).await?)
    }
}
