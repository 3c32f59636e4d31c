//! The audit log. Entries are only ever added.

use std::time::{SystemTime, UNIX_EPOCH};

use serde_json::{Value, json};

use super::sql::{Link, Pool, query};
use super::{Result, Store, bulk, millis};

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

impl AuditEntry {
    /// Something that has just been done, outside any call.
    pub fn allowed(actor: &str, action: &str, target: &str) -> Self {
        let [actor, action, target] = [actor, action, target].map(String::from);
        Self {
            at: SystemTime::now(),
            actor,
            action,
            target,
            allowed: true,
            status: None,
            warning: None,
        }
    }
}

impl Store {
    /// Adds an entry. It is on the disk when this returns.
    pub async fn record(&self, entry: &AuditEntry) -> Result<()> {
        self.record_once(&[(rand::random(), entry)]).await
    }

    /// Adds entries, each with a random receipt. One whose receipt is there already is left out,
    /// so a write whose outcome is unknown can be repeated.
    pub async fn record_once(&self, entries: &[(i64, &AuditEntry)]) -> Result<()> {
        let number = match self.pool {
            Pool::Sqlite(_) => "(SELECT COALESCE(MAX(number), 0) + 1 FROM audit)",
            Pool::Postgres(_) => "nextval('audit_numbers')",
        };
        let mut change = self.pool.begin().await?;
        for &(receipt, entry) in entries {
            query(sqlx::AssertSqlSafe(format!(
                "INSERT INTO audit \
                 (number, at_ms, actor, action, target, allowed, status, warning, receipt) \
                 VALUES ({number}, $1, $2, $3, $4, $5, $6, $7, $8) ON CONFLICT (receipt) DO NOTHING"
            )))
            .bind(millis(entry.at.duration_since(UNIX_EPOCH).unwrap_or_default()))
            .bind(&entry.actor)
            .bind(&entry.action)
            .bind(&entry.target)
            .bind(entry.allowed)
            .bind(entry.status.map(i64::from))
            .bind(entry.warning.map(i64::from))
            .bind(receipt)
            .execute(&mut change)
            .await?;
        }
        change.commit().await
    }
}

/// As [`append`], each entry with a new receipt.
pub(super) async fn append_new(change: &mut Link, log: &[AuditEntry]) -> Result<()> {
    let row = |AuditEntry { at, actor, action, target, allowed, status, warning }: &AuditEntry| {
        json!({
            "at_ms": millis(at.duration_since(UNIX_EPOCH).unwrap_or_default()),
            "actor": actor, "action": action, "target": target, "allowed": allowed,
            "status": status, "warning": warning, "receipt": rand::random::<i64>(),
        })
    };
    for page in log.chunks(bulk::PAGE) {
        append(change, page.iter().map(row).collect()).await?;
    }
    Ok(())
}

/// Adds many entries under the next numbers, in a transaction that has written already.
pub(super) async fn append(change: &mut Link, mut rows: Vec<Value>) -> Result<u64> {
    let numbers: Vec<i64> = if let Link::Postgres(_) = change {
        let next = query("SELECT nextval('audit_numbers') AS number FROM generate_series(1, $1)");
        let next = next.bind(rows.len() as i64).rows(change).await?;
        next.iter().map(|it| it.get("number")).collect::<Result<_>>()?
    } else {
        let last = query("SELECT COALESCE(MAX(number), 0) AS number FROM audit");
        let last: i64 = last.one(change).await?.get("number")?;
        (last + 1..).take(rows.len()).collect()
    };
    rows.iter_mut().zip(numbers).for_each(|(row, number)| row["number"] = number.into());
    bulk::insert(change, "audit", &rows, "ON CONFLICT (receipt) DO NOTHING").await
}
