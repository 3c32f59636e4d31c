//! Groups: the parts of the group document (TS 24.481 7.2) in use.

use std::collections::BTreeMap;
use std::time::Duration;

use sightline_wire::McVideoId;
use sqlx::sqlite::SqliteRow;
use sqlx::{Row, SqliteConnection};

use super::{Result, Store, StoreError, admit, parsed};

/// A group.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Group {
    /// The MCVideo group ID.
    pub id: McVideoId,
    /// The display name.
    pub name: String,
    /// `mcvideo-on-network-invite-members`
    pub kind: GroupKind,
    /// Whether only the caller transmits.
    pub broadcast: bool,
    /// `mcvideo-maximum-simultaneous-mcvideo-transmitting-group-members`
    pub max_transmitters: u32,
    /// `on-network-max-participant-count`
    pub max_participants: Option<u32>,
    /// `mcvideo-on-network-minimum-number-to-start`
    pub minimum_to_start: u32,
    /// `mcvideo-on-network-maximum-duration`: TNG3.
    pub max_duration: Option<Duration>,
    /// `on-network-timeout-for-acknowledgement-of-required-members`: TNG1.
    pub acknowledgement_timeout: Duration,
    /// What happens when TNG1 expires.
    pub on_acknowledgement_timeout: OnTimeout,
    /// `mcvideo-allow-emergency-call`
    pub allow_emergency_call: bool,
    /// `mcvideo-allow-imminent-peril-call`
    pub allow_imminent_peril_call: bool,
    /// `mcvideo-allow-emergency-alert`
    pub allow_emergency_alert: bool,
    /// Loaded in the order of their IDs.
    pub members: Vec<Member>,
}

/// How members come into a group's call.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum GroupKind {
    /// The affiliated members are invited.
    Prearranged,
    /// Each member joins.
    Chat,
}

/// What becomes of a call that a required member has not answered in time.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum OnTimeout {
    /// It starts without them.
    Proceed,
    /// It is released.
    Abandon,
}

/// A group's member, who may be a user of another system.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Member {
    /// The MCVideo ID.
    pub id: McVideoId,
    /// `user-priority`: higher wins.
    pub priority: u8,
    /// `mcvideo-on-network-required`
    pub required: bool,
    /// `on-network-recvonly`
    pub receive_only: bool,
    /// Whether the group is in the member's `ImplicitAffiliations`.
    pub implicitly_affiliated: bool,
}

impl Group {
    /// A prearranged group without members. One transmits at a time, and emergencies are allowed.
    pub fn new(id: McVideoId, name: &str) -> Self {
        Self {
            id,
            name: name.into(),
            kind: GroupKind::Prearranged,
            broadcast: false,
            max_transmitters: 1,
            max_participants: None,
            minimum_to_start: 1,
            max_duration: None,
            acknowledgement_timeout: Duration::from_secs(30),
            on_acknowledgement_timeout: OnTimeout::Proceed,
            allow_emergency_call: true,
            allow_imminent_peril_call: true,
            allow_emergency_alert: true,
            members: Vec::new(),
        }
    }
}

impl Member {
    /// An ordinary member of the lowest priority, who is not affiliated from the start.
    pub fn new(id: McVideoId) -> Self {
        Self { id, priority: 0, required: false, receive_only: false, implicitly_affiliated: false }
    }
}

impl Store {
    /// Adds a group, or replaces the one with its ID.
    pub async fn put_group(&self, group: &Group) -> Result<()> {
        let mut change = self.change().await?;
        let delete = sqlx::query("DELETE FROM call_groups WHERE id = $1").bind(group.id.as_str());
        delete.execute(&mut *change).await?;
        admit(&mut change, &group.id, &group.name).await?;
        insert(&mut change, group).await?;
        Ok(change.commit().await?)
    }
}

async fn insert(change: &mut SqliteConnection, group: &Group) -> Result<()> {
    let millis = |duration: Duration| i64::try_from(duration.as_millis()).unwrap_or(i64::MAX);
    sqlx::query(
        "INSERT INTO call_groups (id, name, kind, broadcast, max_transmitters, max_participants, \
         minimum_to_start, max_duration_ms, acknowledgement_timeout_ms, \
         on_acknowledgement_timeout, allow_emergency_call, allow_imminent_peril_call, \
         allow_emergency_alert) VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13)",
    )
    .bind(group.id.as_str())
    .bind(&group.name)
    .bind(match group.kind {
        GroupKind::Prearranged => "prearranged",
        GroupKind::Chat => "chat",
    })
    .bind(group.broadcast)
    .bind(i64::from(group.max_transmitters))
    .bind(group.max_participants.map(i64::from))
    .bind(i64::from(group.minimum_to_start))
    .bind(group.max_duration.map(millis))
    .bind(millis(group.acknowledgement_timeout))
    .bind(match group.on_acknowledgement_timeout {
        OnTimeout::Proceed => "proceed",
        OnTimeout::Abandon => "abandon",
    })
    .bind(group.allow_emergency_call)
    .bind(group.allow_imminent_peril_call)
    .bind(group.allow_emergency_alert)
    .execute(&mut *change)
    .await?;
    for member in &group.members {
        sqlx::query(
            "INSERT INTO members (group_id, user_id, priority, required, receive_only, \
             implicitly_affiliated) VALUES ($1, $2, $3, $4, $5, $6)",
        )
        .bind(group.id.as_str())
        .bind(member.id.as_str())
        .bind(i64::from(member.priority))
        .bind(member.required)
        .bind(member.receive_only)
        .bind(member.implicitly_affiliated)
        .execute(&mut *change)
        .await?;
    }
    Ok(())
}

pub(super) async fn load(snapshot: &mut SqliteConnection) -> Result<Vec<Group>> {
    let mut groups = BTreeMap::<McVideoId, Group>::new();
    for row in sqlx::query("SELECT * FROM call_groups").fetch_all(&mut *snapshot).await? {
        let group = read_group(&row)?;
        groups.insert(group.id.clone(), group);
    }
    let query = sqlx::query("SELECT * FROM members ORDER BY user_id");
    for row in query.fetch_all(&mut *snapshot).await? {
        if let Some(group) = groups.get_mut(&parsed(&row, "group_id")?) {
            group.members.push(Member {
                id: parsed(&row, "user_id")?,
                priority: row.try_get("priority")?,
                required: row.try_get("required")?,
                receive_only: row.try_get("receive_only")?,
                implicitly_affiliated: row.try_get("implicitly_affiliated")?,
            });
        }
    }
    Ok(groups.into_values().collect())
}

fn read_group(row: &SqliteRow) -> Result<Group> {
    Ok(Group {
        id: parsed(row, "id")?,
        name: row.try_get("name")?,
        kind: match row.try_get("kind")? {
            "prearranged" => GroupKind::Prearranged,
            "chat" => GroupKind::Chat,
            _ => return Err(StoreError::BadValue("kind")),
        },
        broadcast: row.try_get("broadcast")?,
        max_transmitters: row.try_get("max_transmitters")?,
        max_participants: row.try_get("max_participants")?,
        minimum_to_start: row.try_get("minimum_to_start")?,
        max_duration: row.try_get::<Option<u64>, _>("max_duration_ms")?.map(Duration::from_millis),
        acknowledgement_timeout: Duration::from_millis(row.try_get("acknowledgement_timeout_ms")?),
        on_acknowledgement_timeout: match row.try_get("on_acknowledgement_timeout")? {
            "proceed" => OnTimeout::Proceed,
            "abandon" => OnTimeout::Abandon,
            _ => return Err(StoreError::BadValue("on_acknowledgement_timeout")),
        },
        allow_emergency_call: row.try_get("allow_emergency_call")?,
        allow_imminent_peril_call: row.try_get("allow_imminent_peril_call")?,
        allow_emergency_alert: row.try_get("allow_emergency_alert")?,
        members: Vec::new(),
    })
}
