//! What each node of a cluster tells the others of its users. PostgreSQL only.

use serde_json::{Value, json};
use sightline_wire::McVideoId;

use super::{
    NodeId, Result, Store, StoreError,
    nodes::hint,
    sql::{Row, query},
};

/// What a node can tell of.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Subject {
    /// Its state is the user's availability.
    User(McVideoId),
    /// Its state is the holder.
    Alias(McVideoId),
}

/// One node's word on one subject.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Fact {
    /// Empty for a user who has gone, and for an alias that has been given up.
    pub state: String,
    /// When the user came to that node, or the alias to its holder, by the database's clock.
    pub since_ms: i64,
}

impl Store {
    /// Writes the states of some subjects. `version` must be above that of the node's last write.
    pub async fn tell(&self, node: NodeId, version: i64, news: &[(Subject, String)]) -> Result<()> {
        let rows = news.iter().map(|(subject, state)| match subject {
            Subject::User(id) => json!({ "kind": "user", "subject": id.as_str(), "state": state }),
            Subject::Alias(id) => {
                json!({ "kind": "alias", "subject": id.as_str(), "state": state })
            }
        });
        let mut change = self.pool.begin_briefly().await?;
        query(
            "INSERT INTO presence AS old (node_id, kind, subject, state, since_ms, version) \
             SELECT $1, kind, subject, state, EXTRACT(EPOCH FROM now()) * 1000, $2 \
             FROM json_to_recordset($3::json) AS news (kind TEXT, subject TEXT, state TEXT) \
             ON CONFLICT (node_id, kind, subject) DO UPDATE \
             SET state = excluded.state, version = excluded.version, since_ms = CASE \
             WHEN old.kind = 'user' AND old.state <> '' THEN old.since_ms ELSE excluded.since_ms END",
        )
        .bind(node.0)
        .bind(version)
        .bind(&rows.collect::<Value>().to_string())
        .execute(&mut change)
        .await?;
        hint(&mut change).await?;
        change.commit().await
    }

    /// What `node` has written in the versions above `after`, up to `last`.
    pub async fn told(&self, node: NodeId, after: i64, last: i64) -> Result<Vec<(Subject, Fact)>> {
        let news =
            query("SELECT * FROM presence WHERE node_id = $1 AND version > $2 AND version <= $3");
        let news = news.bind(node.0).bind(after).bind(last);
        news.rows(&mut self.pool.link().await?).await?.iter().map(read).collect()
    }
}

fn read(row: &Row) -> Result<(Subject, Fact)> {
    let subject = match row.get("kind")? {
        "user" => Subject::User(row.parsed("subject")?),
        "alias" => Subject::Alias(row.parsed("subject")?),
        _ => return Err(StoreError::BadValue("kind")),
    };
    Ok((subject, Fact { state: row.get("state")?, since_ms: row.get("since_ms")? }))
}
