//! Emergencies and alerts that nobody has cancelled yet, kept so that they outlast a restart.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use sightline_wire::McVideoId;

use super::sql::{Link, Row, query};
use super::{Result, Store, millis};

/// One user's emergency, imminent peril or alert in one group.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Outstanding {
    /// Where it was raised. For a private one, the callee.
    pub group: McVideoId,
    /// Who raised it.
    pub user: McVideoId,
    /// `emergency`, `imminent-peril` or `alert`.
    pub kind: String,
    /// When. It is kept to the millisecond.
    pub since: SystemTime,
    /// The XML body of the user's location, as it came.
    pub location: Option<Vec<u8>>,
}

impl Store {
    /// Replaces all that is outstanding in `group`. It is on the disk when this returns.
    pub async fn set_outstanding(&self, group: &McVideoId, rows: &[Outstanding]) -> Result<()> {
        let mut change = self.change_of(group).await?;
        clear(&mut change, group).await?;
        add(&mut change, group, rows).await?;
        change.commit().await
    }

    /// Replaces what `caller` has outstanding towards `callee`.
    pub async fn set_private_outstanding(
        &self,
        caller: &McVideoId,
        callee: &McVideoId,
        rows: &[Outstanding],
    ) -> Result<()> {
        let mut change = self.change_of(callee).await?;
        let delete = query("DELETE FROM outstanding WHERE group_id = $1 AND user_id = $2");
        delete.bind(callee).bind(caller).execute(&mut change).await?;
        add(&mut change, callee, rows).await?;
        change.commit().await
    }

    /// What is outstanding in all groups, oldest first.
    pub async fn load_outstanding(&self) -> Result<Vec<Outstanding>> {
        let all = query("SELECT * FROM outstanding ORDER BY since_ms, group_id, number");
        all.rows(&mut self.pool.link().await?).await?.iter().map(read).collect()
    }

    /// Starts a change to what is kept under one ID. Other writers of it wait their turn.
    pub(super) async fn change_of(&self, id: &McVideoId) -> Result<Link> {
        let mut change = self.pool.begin_briefly().await?;
        if let Link::Postgres(_) = change {
            let lock = query("SELECT pg_advisory_xact_lock(hashtextextended($1, 0))");
            lock.bind(id).execute(&mut change).await?;
        }
        Ok(change)
    }
}

pub(super) async fn clear(change: &mut Link, group: &McVideoId) -> Result<()> {
    query("DELETE FROM outstanding WHERE group_id = $1").bind(group).execute(change).await?;
    Ok(())
}

/// Adds the rows that are not there yet, and tells whether there were any.
pub(super) async fn add(
    change: &mut Link,
    group: &McVideoId,
    rows: &[Outstanding],
) -> Result<bool> {
    let mut added = 0;
    for row in rows {
        added += query(
            "INSERT INTO outstanding (group_id, number, user_id, kind, since_ms, location) \
             SELECT $1, (SELECT COALESCE(MAX(number) + 1, 0) FROM outstanding WHERE group_id = $1), \
             $2, $3, $4, $5 WHERE NOT EXISTS \
             (SELECT 1 FROM outstanding WHERE group_id = $1 AND user_id = $2 AND kind = $3)",
        )
        .bind(group)
        .bind(&row.user)
        .bind(&row.kind)
        .bind(millis(row.since.duration_since(UNIX_EPOCH).unwrap_or_default()))
        .bind(row.location.as_deref())
        .execute(change)
        .await?;
    }
    Ok(added > 0)
}

fn read(row: &Row) -> Result<Outstanding> {
    Ok(Outstanding {
        group: row.parsed("group_id")?,
        user: row.parsed("user_id")?,
        kind: row.get("kind")?,
        since: UNIX_EPOCH + Duration::from_millis(row.number("since_ms")?),
        location: row.get("location")?,
    })
}
