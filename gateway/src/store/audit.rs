//! The audit log. Entries are only ever added.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use futures_util::{Stream, StreamExt};
use sqlx::Row;
use sqlx::sqlite::SqliteRow;

use super::{Result, Store, millis};

/// Something that somebody did or tried.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct AuditEntry {
    /// When. It is kept to the millisecond.
    pub at: SystemTime,
    /// Who: an MCVideo ID, or `command-line`.
    pub actor: String,
    /// What, as a short word such as `forced-call`.
    pub action: String,
    /// To whom: an MCVideo ID.
    pub target: String,
    /// Whether it was let through.
    pub allowed: bool,
    /// The SIP status, if there was one.
    pub status: Option<u16>,
    /// The code of the MCVideo warning (TS 24.281 4.4), if there was one.
    pub warning: Option<u16>,
}

impl Store {
    /// Adds an entry. It is on the disk when this returns.
    pub async fn record(&self, entry: &AuditEntry) -> Result<()> {
        let since_epoch = entry.at.duration_since(UNIX_EPOCH).unwrap_or_default();
        sqlx::query(
            "INSERT INTO audit (number, at_ms, actor, action, target, allowed, status, warning) \
             SELECT COALESCE(MAX(number), 0) + 1, $1, $2, $3, $4, $5, $6, $7 FROM audit",
        )
        .bind(millis(since_epoch))
        .bind(&entry.actor)
        .bind(&entry.action)
        .bind(&entry.target)
        .bind(entry.allowed)
        .bind(entry.status.map(i32::from))
        .bind(entry.warning.map(i32::from))
        .execute(&self.pool)
        .await?;
        Ok(())
    }

    /// Every entry, oldest first.
    pub fn audit_log(&self) -> impl Stream<Item = Result<AuditEntry>> + Unpin {
        sqlx::query("SELECT * FROM audit ORDER BY number").fetch(&self.pool).map(|row| read(&row?))
    }
}

fn read(row: &SqliteRow) -> Result<AuditEntry> {
    Ok(AuditEntry {
        at: UNIX_EPOCH + Duration::from_millis(row.try_get("at_ms")?),
        actor: row.try_get("actor")?,
        action: row.try_get("action")?,
        target: row.try_get("target")?,
        allowed: row.try_get("allowed")?,
        status: row.try_get("status")?,
        warning: row.try_get("warning")?,
    })
}
