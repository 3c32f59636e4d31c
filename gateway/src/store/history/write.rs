//! Adding to the call history, and taking away what is old. Each write can be repeated.

use std::collections::BTreeMap;

use sightline_shared::history::PastCall;
use sqlx::AssertSqlSafe;

use super::priority_name;
use crate::store::{
    Result, Store,
    sql::{Link, Query, query},
};

/// Rows in one statement. The rest go singly, so that few statements have to be prepared.
const ROWS: usize = 16;
/// Rows that one statement deletes, so that no other writer waits long.
const DELETED: i64 = 500;

/// What one transaction adds.
#[derive(Default)]
pub struct Batch {
    /// Each with the number of its messages that were left out.
    pub calls: BTreeMap<i64, (PastCall, u32)>,
    /// By call and ID.
    pub parties: BTreeMap<(i64, String), Party>,
    pub messages: Vec<Message>,
}

/// Someone whom a call named or invited.
pub struct Party {
    pub name: String,
    pub joined: bool,
}

/// A row of `call_messages`.
pub struct Message {
    pub call: i64,
    pub number: i64,
    pub at_us: i64,
    pub link: Option<i64>,
    pub sent: bool,
    pub node: String,
    pub peer: String,
    pub address: String,
    pub text: String,
}

impl Store {
    /// Writes what the process `run` has noted until `now`.
    pub async fn add_history(&self, run: i64, now: i64, batch: &Batch) -> Result<()> {
        let mut change = self.pool.begin().await?;
        let calls = (
            "INSERT INTO calls VALUES",
            "ON CONFLICT (id) DO UPDATE SET seen_ms = excluded.seen_ms, \
             answered_ms = COALESCE(calls.answered_ms, excluded.answered_ms), \
             ended_ms = excluded.ended_ms, target = excluded.target, \
             target_name = excluded.target_name, priority = excluded.priority, \
             encrypted = excluded.encrypted, outcome = excluded.outcome, status = excluded.status, \
             warning = excluded.warning, reason = excluded.reason, omitted = excluded.omitted",
        );
        let rows: Vec<_> = batch.calls.iter().collect();
        insert(&mut change, calls, 20, &rows, |query, (id, (call, omitted))| {
            let time = |at: Option<u64>| at.map(u64::cast_signed);
            let query = query.bind(**id).bind(run).bind(now).bind(call.started.cast_signed());
            let query = query.bind(time(call.answered)).bind(time(call.ended));
            let query = query.bind(&call.caller).bind(&call.caller_name);
            let query = query.bind(&call.target).bind(&call.target_name);
            let query = query.bind(&call.kind).bind(priority_name(call.priority));
            let query = query.bind(call.broadcast).bind(call.forced).bind(call.encrypted);
            let query = query.bind(call.outcome.name()).bind(call.status.map(i64::from));
            query.bind(call.warning.map(i64::from)).bind(&call.reason).bind(i64::from(*omitted))
        })
        .await?;

        // A call's row may have been dropped for a limit.
        let parties = (
            "INSERT INTO call_parties SELECT * FROM (VALUES",
            ") AS given WHERE EXISTS (SELECT 1 FROM calls WHERE id = column1) \
             ON CONFLICT (call_id, party) DO UPDATE SET joined = call_parties.joined OR excluded.joined",
        );
        let rows: Vec<_> = batch.parties.iter().collect();
        insert(&mut change, parties, 4, &rows, |query, ((call, id), party)| {
            let words = format!("{id} {}", party.name).to_lowercase();
            query.bind(*call).bind(id).bind(&words).bind(party.joined)
        })
        .await?;

        let messages = ("INSERT INTO call_messages VALUES", "ON CONFLICT DO NOTHING");
        insert(&mut change, messages, 10, &batch.messages, |query, it| {
            let query = query.bind(it.call).bind(it.number).bind(it.at_us);
            let query = query.bind(it.text.len() as i64).bind(it.link).bind(it.sent);
            query.bind(&it.node).bind(&it.peer).bind(&it.address).bind(&it.text)
        })
        .await?;
        change.commit().await
    }

    /// Notes that the calls of the process `run` are still going on.
    pub async fn vouch_for_calls(&self, run: i64, now: i64) -> Result<()> {
        let update = query("UPDATE calls SET seen_ms = $2 WHERE run = $1 AND ended_ms IS NULL");
        update.bind(run).bind(now).execute(&mut self.pool.link().await?).await.map(drop)
    }

    /// Ends the calls that a process other than `run` last vouched for before `silent_since`.
    pub async fn end_orphaned_calls(&self, run: i64, silent_since: i64) -> Result<()> {
        let update = query(
            "UPDATE calls SET ended_ms = seen_ms, outcome = 'interrupted', \
             reason = 'the gateway stopped' WHERE ended_ms IS NULL AND run <> $1 AND seen_ms < $2",
        );
        update.bind(run).bind(silent_since).execute(&mut self.pool.link().await?).await.map(drop)
    }

    /// Deletes some of the ended calls that began before `limit`. False if there were none.
    pub async fn forget_calls(&self, limit: i64) -> Result<bool> {
        let delete = query(
            "DELETE FROM calls WHERE id IN (SELECT id FROM calls \
             WHERE started_ms < $1 AND ended_ms IS NOT NULL ORDER BY started_ms LIMIT $2)",
        );
        Ok(delete.bind(limit).bind(DELETED).execute(&mut self.pool.link().await?).await? > 0)
    }

    /// The bytes of all messages.
    pub async fn message_bytes(&self) -> Result<i64> {
        let sum = "SELECT CAST(COALESCE(SUM(bytes), 0) AS BIGINT) AS bytes FROM call_messages";
        query(sum).one(&mut self.pool.link().await?).await?.get("bytes")
    }

    /// Deletes some of the oldest messages, if they are from before `limit`. Gives their bytes.
    pub async fn forget_messages(&self, limit: i64) -> Result<i64> {
        let delete = query(
            "DELETE FROM call_messages WHERE (call_id, number) IN (SELECT call_id, number \
             FROM call_messages WHERE at_us < $1 ORDER BY at_us LIMIT $2) RETURNING bytes",
        );
        let delete = delete.bind(limit.saturating_mul(1000)).bind(DELETED);
        let rows = delete.rows(&mut self.pool.link().await?).await?;
        rows.iter().map(|it| it.get::<i64>("bytes")).sum()
    }
}

/// Runs a statement whose list of values goes between `head` and `tail`. `bind` adds one row's.
async fn insert<T: Sync>(
    change: &mut Link,
    (head, tail): (&str, &str),
    columns: usize,
    rows: &[T],
    bind: impl Fn(Query, &T) -> Query,
) -> Result<()> {
    let (many, few) = rows.split_at(rows.len() - rows.len() % ROWS);
    for chunk in many.chunks(ROWS).chain(few.chunks(1)) {
        let row = |row: usize| {
            let marks: Vec<_> =
                (1..=columns).map(|it| format!("${}", row * columns + it)).collect();
            format!("({})", marks.join(", "))
        };
        let values = (0..chunk.len()).map(row).collect::<Vec<_>>().join(", ");
        let statement = query(AssertSqlSafe(format!("{head} {values} {tail}")));
        let statement = chunk.iter().fold(statement, &bind);
        statement.execute(change).await?;
    }
    Ok(())
}
