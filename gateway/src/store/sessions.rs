//! Consoles' sessions, kept so that any node of a cluster can go on with one. PostgreSQL only.

use std::time::Duration;

use serde_json::{Value, json};
use sightline_wire::McVideoId;

use super::{Result, Store, millis, sql::query};

/// A session, by the hash of its cookie.
pub type SessionKey = [u8; 32];

/// How a session stands.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Session {
    /// It is this user's, as they were at that [`super::User::revoked_ms`].
    Open(McVideoId, i64),
    /// Its user has signed out. That is final.
    Ended,
}

impl Store {
    /// Notes a use of each of these sessions, and forgets those that have been unused for `idle`.
    pub async fn note_sessions(
        &self,
        sessions: &[(SessionKey, Session)],
        idle: Duration,
    ) -> Result<()> {
        let rows = sessions.iter().map(|(key, session)| match session {
            Session::Open(id, revoked) => {
                json!({ "hash": hex::encode(key), "id": id.as_str(), "revoked": revoked })
            }
            Session::Ended => json!({ "hash": hex::encode(key), "id": "", "revoked": 0 }),
        });
        let link = &mut self.pool.link().await?;
        let note = query(
            "INSERT INTO sessions AS old (cookie_hash, user_id, revoked_ms, used) \
             SELECT hash, id, revoked, now() \
             FROM json_to_recordset($1::json) AS news (hash TEXT, id TEXT, revoked BIGINT) ORDER BY hash \
             ON CONFLICT (cookie_hash) DO UPDATE SET used = excluded.used, \
             user_id = CASE old.user_id WHEN '' THEN '' ELSE excluded.user_id END",
        );
        note.bind(&rows.collect::<Value>().to_string()).execute(link).await?;
        let forget =
            query("DELETE FROM sessions WHERE used < now() - $1 * INTERVAL '1 millisecond'");
        forget.bind(millis(idle)).execute(link).await.map(drop)
    }

    /// A session that has been used within `idle`.
    pub async fn session(&self, key: SessionKey, idle: Duration) -> Result<Option<Session>> {
        let find = query(
            "SELECT * FROM sessions \
             WHERE cookie_hash = $1 AND used > now() - $2 * INTERVAL '1 millisecond'",
        );
        let find = find.bind(&hex::encode(key)).bind(millis(idle));
        let Some(row) = find.optional(&mut self.pool.link().await?).await? else { return Ok(None) };
        Ok(Some(match row.get::<&str>("user_id")? {
            "" => Session::Ended,
            _ => Session::Open(row.parsed("user_id")?, row.get("revoked_ms")?),
        }))
    }
}
