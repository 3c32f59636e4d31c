//! Emergencies and alerts that nobody has cancelled yet, kept so that they outlast a restart.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use sightline_wire::McVideoId;
use sqlx::sqlite::SqliteRow;
use sqlx::{Row, SqliteConnection};

use super::{Result, Store, millis, parsed};

/// One user's emergency, imminent peril or alert in one group.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Outstanding {
    /// Where it was raised.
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
        let mut change = self.pool.begin().await?;
        clear(&mut change, group).await?;
        for (position, row) in (0_i64..).zip(rows) {
            sqlx::query(
                "INSERT INTO outstanding (group_id, number, user_id, kind, since_ms, location) \
                 VALUES ($1, $2, $3, $4, $5, $6)",
            )
            .bind(group.as_str())
            .bind(position)
            .bind(row.user.as_str())
            .bind(&row.kind)
            .bind(millis(row.since.duration_since(UNIX_EPOCH).unwrap_or_default()))
            .bind(&row.location)
            .execute(&mut *change)
            .await?;
        }
        Ok(change.commit().await?)
    }

    /// What is outstanding in all groups, oldest first.
    pub async fn load_outstanding(&self) -> Result<Vec<Outstanding>> {
        let query = sqlx::query("SELECT * FROM outstanding ORDER BY since_ms, group_id, number");
        query.fetch_all(&self.pool).await?.iter().map(read).collect()
    }
}

pub(super) async fn clear(change: &mut SqliteConnection, group: &McVideoId) -> Result<()> {
    let delete = sqlx::query("DELETE FROM outstanding WHERE group_id = $1");
    delete.bind(group.as_str()).execute(change).await?;
    Ok(())
}

fn read(row: &SqliteRow) -> Result<Outstanding> {
    Ok(Outstanding {
        group: parsed(row, "group_id")?,
        user: parsed(row, "user_id")?,
        kind: row.try_get("kind")?,
        since: UNIX_EPOCH + Duration::from_millis(row.try_get("since_ms")?),
        location: row.try_get("location")?,
    })
}
