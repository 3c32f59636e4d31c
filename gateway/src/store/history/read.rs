//! Calls, their messages and audit entries, from their rows.

use sightline_shared::history::{Audited, Ladder, PastCall, Rung};
use sqlx::AssertSqlSafe;

use super::{PRIORITIES, Searchable, call_id};
use crate::store::{
    Result, Store, StoreError,
    sql::{Row, query},
};

/// The messages in a ladder. Each node of a cluster has its own limit when it keeps them.
const MAX_RUNGS: usize = 1000;

impl Searchable for PastCall {
    const SELECT: &str = "SELECT *, (SELECT string_agg(party, ' ') FROM call_parties \
        WHERE call_id = calls.id AND joined) AS participants FROM calls";
    const FILTER: &str = "($2 = '' OR EXISTS (SELECT 1 FROM call_parties \
        WHERE call_id = calls.id AND words LIKE $1 ESCAPE '!')) \
        AND started_ms >= $3 AND started_ms < $4 \
        AND ($5 = '' OR outcome = $5) AND (NOT $6 OR priority <> 'normal')";
    const ORDER: [&str; 2] = ["started_ms", "id"];
    const BY_TIME: bool = true;

    fn read(row: &Row) -> Result<Self> {
        let (priority, joined): (&str, Option<&str>) =
            (row.get("priority")?, row.get("participants")?);
        let priority = PRIORITIES.iter().find(|it| it.1 == priority);
        let mut participants: Vec<_> =
            joined.unwrap_or_default().split_whitespace().map(str::to_owned).collect();
        participants.sort();
        Ok(Self {
            id: call_id(row.get("id")?),
            started: row.number("started_ms")?,
            answered: row.optional_number("answered_ms")?,
            ended: row.optional_number("ended_ms")?,
            caller: row.get("caller")?,
            caller_name: row.get("caller_name")?,
            target: row.get("target")?,
            target_name: row.get("target_name")?,
            kind: row.get("kind")?,
            priority: priority.ok_or(StoreError::BadValue("priority"))?.0,
            broadcast: row.get("broadcast")?,
            forced: row.get("forced")?,
            encrypted: row.get("encrypted")?,
            outcome: row.parsed("outcome")?,
            status: row.optional_number("status")?,
            warning: row.optional_number("warning")?,
            reason: row.get("reason")?,
            participants,
        })
    }
}

impl Searchable for Audited {
    const SELECT: &str = "WITH named AS (SELECT id, name FROM users UNION ALL SELECT id, name FROM call_groups) \
        SELECT number, at_ms, actor, action, target, allowed, \
        CAST(status AS BIGINT) AS status, CAST(warning AS BIGINT) AS warning, \
        COALESCE((SELECT name FROM users WHERE id = actor), '') AS actor_name, \
        COALESCE((SELECT name FROM users WHERE id = target), \
        (SELECT name FROM call_groups WHERE id = target), '') AS target_name FROM audit";
    // SQLite changes the case of ASCII letters only, so a name is also tried as it was typed.
    const FILTER: &str = "($2 = '' OR LOWER(actor || ' ' || action || ' ' || target) LIKE $1 ESCAPE '!' \
        OR actor IN (SELECT id FROM named WHERE LOWER(name) LIKE LOWER($2) ESCAPE '!') \
        OR target IN (SELECT id FROM named WHERE LOWER(name) LIKE LOWER($2) ESCAPE '!')) \
        AND at_ms >= $3 AND at_ms < $4 AND ($5 = '' OR allowed = ($5 <> 'refused')) AND NOT $6";
    const ORDER: [&str; 2] = ["number", "at_ms"];
    const BY_TIME: bool = false;

    fn read(row: &Row) -> Result<Self> {
        Ok(Self {
            number: row.number("number")?,
            at: row.number("at_ms")?,
            actor: row.get("actor")?,
            actor_name: row.get("actor_name")?,
            action: row.get("action")?,
            target: row.get("target")?,
            target_name: row.get("target_name")?,
            allowed: row.get("allowed")?,
            status: row.optional_number("status")?,
            warning: row.optional_number("warning")?,
        })
    }
}

impl Store {
    /// A call with the messages that are still kept, from all nodes.
    pub async fn ladder(&self, call: i64) -> Result<Option<Ladder>> {
        let link = &mut self.pool.link().await?;
        let row = query(AssertSqlSafe(format!("{} WHERE id = $1", PastCall::SELECT)));
        let Some(row) = row.bind(call).optional(link).await? else { return Ok(None) };
        // Both nodes have the messages between them, and the other's copies are left out.
        let messages = query(
            "SELECT * FROM call_messages WHERE call_id = $1 UNION ALL \
             SELECT * FROM call_messages WHERE link IS NULL AND call_id IN \
             (SELECT link FROM call_messages WHERE call_id = $1 AND link <> $1) \
             ORDER BY at_us, number",
        );
        let mut messages = messages.bind(call).rows(link).await?;
        let surplus = messages.drain(messages.len().min(MAX_RUNGS)..).count();
        Ok(Some(Ladder {
            call: PastCall::read(&row)?,
            messages: messages.iter().map(rung).collect::<Result<_>>()?,
            omitted: row.number::<u64>("omitted")? + surplus as u64,
        }))
    }
}

fn rung(row: &Row) -> Result<Rung> {
    Ok(Rung {
        at: row.number::<u64>("at_us")? / 1000,
        sent: row.get("sent")?,
        node: row.get("node")?,
        peer: row.get("peer")?,
        address: row.get("address")?,
        text: row.get("message")?,
    })
}
