//! The index of the recordings' files.

use std::collections::HashSet;

use serde::Deserialize;
use sightline_shared::{Recording, RecordingState, Recordings};
use sqlx::AssertSqlSafe;

use super::{
    Result, Store, StoreError,
    sql::{Row, query},
};

/// The recordings in one page of a search, and in one round of deletions.
const PAGE: usize = 100;

/// A row in any other state is one whose file is being deleted.
const STATES: [(&str, RecordingState); 3] = [
    ("recording", RecordingState::Recording),
    ("complete", RecordingState::Complete),
    ("interrupted", RecordingState::Interrupted),
];

/// No file plays for longer, in milliseconds.
const LONGEST: i64 = 30 * 60 * 1000;

/// What to look for. Every condition has to hold.
#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct RecordingSearch {
    /// It plays at some time from the first and before the second, in milliseconds since 1970.
    pub from: Option<u64>,
    pub to: Option<u64>,
    /// The sender or the other party of a private call: an ID, a user name or part of a name.
    pub person: String,
    /// The group, likewise.
    pub group: String,
    pub emergency: bool,
    pub held: bool,
    /// The `next` of the page before.
    pub page: Option<String>,
}

fn number(value: u64) -> i64 {
    i64::try_from(value).unwrap_or(i64::MAX)
}

/// The condition that the party in `column` is the one that the parameter `text` names.
fn is_named(column: &str, text: &str) -> String {
    format!(
        "(LOWER({column}_name) LIKE LOWER('%' || {text} || '%') ESCAPE '!' \
         OR LOWER({column}_id) LIKE LOWER({text}) ESCAPE '!' \
         OR LOWER({column}_id) LIKE LOWER('sip:' || {text}) ESCAPE '!' \
         OR LOWER({column}_id) LIKE LOWER('sip:' || {text} || '@%') ESCAPE '!')"
    )
}

fn literal(text: &str) -> String {
    text.trim().replace('!', "!!").replace('%', "!%").replace('_', "!_")
}

impl Store {
    /// Adds a recording, or brings one that was still running up to date. Its hold stays.
    pub async fn save_recording(&self, it: &Recording) -> Result<()> {
        let save = query(
            "INSERT INTO recordings (id, sender_id, sender_name, target_id, target_name, is_group, \
             recorder_id, started_ms, duration_ms, bytes, emergency, held, state, sha256) \
             VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, FALSE, $12, $13) \
             ON CONFLICT (id) DO UPDATE SET duration_ms = $9, bytes = $10, emergency = $11 OR recordings.emergency, \
             state = $12, sha256 = $13 WHERE recordings.state = 'recording'",
        );
        save.bind(&it.id)
            .bind(&it.sender)
            .bind(&it.sender_name)
            .bind(&it.target)
            .bind(&it.target_name)
            .bind(it.group)
            .bind(it.recorded_by.as_deref().unwrap_or_default())
            .bind(number(it.started))
            .bind(number(it.duration_ms))
            .bind(number(it.bytes))
            .bind(it.emergency)
            .bind(STATES.iter().find(|state| state.1 == it.state).map_or("", |state| state.0))
            .bind(it.sha256.as_deref().unwrap_or_default())
            .execute(&mut self.pool.link().await?)
            .await
            .map(drop)
    }

    pub async fn recording(&self, id: &str) -> Result<Option<Recording>> {
        let row = query("SELECT * FROM recordings WHERE id = $1 AND state <> 'expired'").bind(id);
        row.optional(&mut self.pool.link().await?).await?.as_ref().map(read).transpose()
    }

    /// The IDs of a day such as `20260301`, but for those that are listed as running.
    pub async fn ended_recordings(&self, day: &str) -> Result<HashSet<String>> {
        let ids =
            query("SELECT id FROM recordings WHERE id BETWEEN $1 AND $2 AND state <> 'recording'");
        let ids = ids.bind(&format!("{day}T000000")).bind(&format!("{day}T240000"));
        ids.rows(&mut self.pool.link().await?).await?.iter().map(|it| it.get("id")).collect()
    }

    /// Newest first.
    pub async fn search_recordings(&self, search: &RecordingSearch) -> Result<Recordings> {
        let (sender, peer, group) =
            (is_named("sender", "$4"), is_named("target", "$4"), is_named("target", "$5"));
        let cursor = search.page.as_deref().and_then(|it| it.split_once('_'));
        let (time, id) = cursor.map_or((i64::MAX, ""), |it| (it.0.parse().unwrap_or(0), it.1));
        let from = number(search.from.unwrap_or(0));
        let rows = query(AssertSqlSafe(format!(
            "SELECT * FROM recordings WHERE state <> 'expired' AND started_ms BETWEEN $1 AND $2 \
             AND (state = 'recording' OR started_ms + duration_ms >= $3) \
             AND ($4 = '' OR {sender} OR NOT is_group AND {peer}) \
             AND ($5 = '' OR is_group AND {group}) AND (emergency OR NOT $6) AND (held OR NOT $7) \
             AND (started_ms < $8 OR id < $9) ORDER BY started_ms DESC, id DESC LIMIT {PAGE} + 1"
        )))
        .bind(from - LONGEST)
        .bind(search.to.map_or(time, |it| number(it) - 1).min(time))
        .bind(from)
        .bind(&literal(&search.person))
        .bind(&literal(&search.group))
        .bind(search.emergency)
        .bind(search.held)
        .bind(time)
        .bind(id);
        let rows = rows.rows(&mut self.pool.link().await?).await?;
        let items = rows.iter().take(PAGE).map(read).collect::<Result<Vec<Recording>>>()?;
        let last = items.last().filter(|_| rows.len() > PAGE);
        Ok(Recordings { next: last.map(|it| format!("{}_{}", it.started, it.id)), items })
    }

    /// False if there is no such recording any more.
    pub async fn hold_recording(&self, id: &str, held: bool) -> Result<bool> {
        let hold = query("UPDATE recordings SET held = $2 WHERE id = $1 AND state <> 'expired'");
        Ok(hold.bind(id).bind(held).execute(&mut self.pool.link().await?).await? > 0)
    }

    /// Takes the oldest recordings out of reach that ended before `oldest`, or that keep the total
    /// over `max_bytes`. Those on hold stay, and do not count. Gives the IDs of some whose files
    /// are to be deleted: call it until there are none.
    pub async fn expire_recordings(&self, oldest: u64, max_bytes: u64) -> Result<Vec<String>> {
        let link = &mut self.pool.link().await?;
        let total = query(
            "SELECT CAST(COALESCE(SUM(bytes), 0) AS BIGINT) AS bytes FROM recordings \
             WHERE NOT held AND state <> 'expired'",
        );
        let mut excess = total.one(link).await?.number::<u64>("bytes")?.saturating_sub(max_bytes);
        let candidates = query(
            "SELECT * FROM recordings WHERE NOT held AND state <> 'expired' \
             AND (state <> 'recording' OR started_ms < $1) ORDER BY started_ms, id LIMIT $2",
        );
        for row in candidates.bind(number(oldest)).bind(PAGE as i64).rows(link).await? {
            let it = read(&row)?;
            if excess > 0 || it.started + it.duration_ms < oldest {
                let expire = "UPDATE recordings SET state = 'expired' WHERE id = $1 AND NOT held";
                query(expire).bind(&it.id).execute(link).await?;
                excess = excess.saturating_sub(it.bytes);
            }
        }
        let expired = query("SELECT id FROM recordings WHERE state = 'expired' LIMIT $1");
        expired.bind(PAGE as i64).rows(link).await?.iter().map(|it| it.get("id")).collect()
    }

    /// Removes the row of a file that is gone.
    pub async fn forget_recording(&self, id: &str) -> Result<()> {
        let forget = query("DELETE FROM recordings WHERE id = $1").bind(id);
        forget.execute(&mut self.pool.link().await?).await.map(drop)
    }
}

fn read(row: &Row) -> Result<Recording> {
    let given = |text: String| Some(text).filter(|it| !it.is_empty());
    let state: &str = row.get("state")?;
    Ok(Recording {
        id: row.get("id")?,
        sender: row.get("sender_id")?,
        sender_name: row.get("sender_name")?,
        target: row.get("target_id")?,
        target_name: row.get("target_name")?,
        group: row.get("is_group")?,
        recorded_by: given(row.get("recorder_id")?),
        started: row.number("started_ms")?,
        duration_ms: row.number("duration_ms")?,
        bytes: row.number("bytes")?,
        emergency: row.get("emergency")?,
        held: row.get("held")?,
        state: STATES.iter().find(|it| it.0 == state).ok_or(StoreError::BadValue("state"))?.1,
        sha256: given(row.get("sha256")?),
    })
}
