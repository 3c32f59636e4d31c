//! Groups: the parts of the group document (TS 24.481 7.2) in use.

use std::collections::BTreeMap;
use std::time::Duration;

use serde_json::json;
use sightline_calls::{Group, GroupKind, Membership, OnTimeout};
use sightline_wire::McVideoId;

use super::sql::{Link, Row, query};
use super::{Result, Store, StoreError, admit, bulk, millis};

impl Store {
    /// Adds a group.
    pub async fn add_group(&self, group: &Group) -> Result<()> {
        let mut change = self.change().await?;
        insert(&mut change, group).await?;
        change.commit().await
    }
}

pub(super) async fn delete(change: &mut Link, id: &McVideoId) -> Result<()> {
    let delete = query("DELETE FROM call_groups WHERE id = $1").bind(id);
    match delete.execute(change).await? {
        0 => Err(StoreError::NoSuchGroup(id.clone())),
        _ => Ok(()),
    }
}

pub(super) async fn insert(change: &mut Link, group: &Group) -> Result<()> {
    admit(change, &group.id, &group.name).await?;
    query(
        "INSERT INTO call_groups (id, name, kind, disabled, broadcast, max_transmitters, \
         max_participants, minimum_to_start, unconfirmed_start, ends_with_caller, \
         max_duration_ms, max_transmission_ms, automatic_reception, acknowledgement_timeout_ms, \
         on_acknowledgement_timeout, allow_emergency_call, allow_imminent_peril_call, \
         allow_emergency_alert, encrypted) \
         VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15, $16, $17, $18, \
         $19)",
    )
    .bind(&group.id)
    .bind(&group.name)
    .bind(match group.kind {
        GroupKind::Prearranged => "prearranged",
        GroupKind::Chat => "chat",
    })
    .bind(group.disabled)
    .bind(group.broadcast)
    .bind(i64::from(group.max_transmitters))
    .bind(group.max_participants.map(i64::from))
    .bind(i64::from(group.minimum_to_start))
    .bind(group.unconfirmed_start)
    .bind(group.ends_with_caller)
    .bind(group.max_duration.map(millis))
    .bind(group.max_transmission.map(millis))
    .bind(group.automatic_reception)
    .bind(millis(group.acknowledgement_timeout))
    .bind(match group.on_acknowledgement_timeout {
        OnTimeout::Proceed => "proceed",
        OnTimeout::Abandon => "abandon",
    })
    .bind(group.allow_emergency_call)
    .bind(group.allow_imminent_peril_call)
    .bind(group.allow_emergency_alert)
    .bind(group.encrypted)
    .execute(change)
    .await?;
    let members = group.members.iter().map(|(id, it)| {
        json!({
            "group_id": group.id.as_str(), "user_id": id.as_str(), "priority": it.priority,
            "required": it.required, "receive_only": it.receive_only,
            "implicitly_affiliated": it.implicitly_affiliated,
            "may_initiate": it.may_initiate, "may_join": it.may_join,
        })
    });
    bulk::insert(change, "members", &members.collect::<Vec<_>>(), "").await.map(drop)
}

pub(super) async fn load(snapshot: &mut Link) -> Result<Vec<Group>> {
    let mut groups = BTreeMap::<McVideoId, Group>::new();
    for row in query("SELECT * FROM call_groups").rows(snapshot).await? {
        let group = read_group(&row)?;
        groups.insert(group.id.clone(), group);
    }
    let statement = query("SELECT * FROM members");
    for row in statement.rows(snapshot).await? {
        if let Some(group) = groups.get_mut(&row.parsed("group_id")?) {
            let member = Membership {
                priority: row.number("priority")?,
                required: row.get("required")?,
                receive_only: row.get("receive_only")?,
                implicitly_affiliated: row.get("implicitly_affiliated")?,
                may_initiate: row.get("may_initiate")?,
                may_join: row.get("may_join")?,
            };
            group.members.insert(row.parsed("user_id")?, member);
        }
    }
    Ok(groups.into_values().collect())
}

fn read_group(row: &Row) -> Result<Group> {
    let limit = |column| row.optional_number(column).map(|it| it.map(Duration::from_millis));
    Ok(Group {
        id: row.parsed("id")?,
        name: row.get("name")?,
        kind: match row.get("kind")? {
            "prearranged" => GroupKind::Prearranged,
            "chat" => GroupKind::Chat,
            _ => return Err(StoreError::BadValue("kind")),
        },
        disabled: row.get("disabled")?,
        broadcast: row.get("broadcast")?,
        max_transmitters: row.number("max_transmitters")?,
        max_participants: row.optional_number("max_participants")?,
        minimum_to_start: row.number("minimum_to_start")?,
        unconfirmed_start: row.get("unconfirmed_start")?,
        ends_with_caller: row.get("ends_with_caller")?,
        max_duration: limit("max_duration_ms")?,
        max_transmission: limit("max_transmission_ms")?,
        encrypted: row.get("encrypted")?,
        automatic_reception: row.get("automatic_reception")?,
        acknowledgement_timeout: Duration::from_millis(row.number("acknowledgement_timeout_ms")?),
        on_acknowledgement_timeout: match row.get("on_acknowledgement_timeout")? {
            "proceed" => OnTimeout::Proceed,
            "abandon" => OnTimeout::Abandon,
            _ => return Err(StoreError::BadValue("on_acknowledgement_timeout")),
        },
        allow_emergency_call: row.get("allow_emergency_call")?,
        allow_imminent_peril_call: row.get("allow_imminent_peril_call")?,
        allow_emergency_alert: row.get("allow_emergency_alert")?,
        members: BTreeMap::new(),
    })
}
