//! Which node of a cluster controls each group. PostgreSQL only.

use std::collections::HashMap;

use sightline_wire::McVideoId;

use super::{
    NodeId, Outstanding, Result, Store,
    nodes::hint,
    outstanding, patches,
    sql::{Link, query},
};

/// A node's hold on a group.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Lease {
    /// The holder.
    pub node: NodeId,
    /// Grows when the holder has to read the group's records again. No two leases share one.
    pub term: i64,
}

impl Store {
    /// The lease of each group that has one.
    pub async fn leases(&self) -> Result<HashMap<McVideoId, Lease>> {
        let rows = query("SELECT * FROM leases").rows(&mut self.pool.link().await?).await?;
        rows.iter()
            .map(|row| {
                let lease = Lease { node: NodeId(row.get("node_id")?), term: row.get("term")? };
                Ok((row.parsed("group_id")?, lease))
            })
            .collect()
    }

    /// Gives `node` those of the groups that nobody holds.
    pub async fn claim(&self, node: NodeId, groups: &[McVideoId]) -> Result<()> {
        let link = &mut self.pool.link().await?;
        // In one order, so that two claims cannot wait for each other.
        let insert = query(
            "INSERT INTO leases (group_id, node_id) SELECT value, $1 \
             FROM json_array_elements_text($2::json) ORDER BY value ON CONFLICT DO NOTHING",
        );
        insert.bind(node.0).bind(&list(groups)).execute(link).await?;
        hint(link).await
    }

    /// Moves those of the groups that `node` holds to `heir`, or to nobody.
    pub async fn pass_on(
        &self,
        node: NodeId,
        groups: &[McVideoId],
        heir: Option<NodeId>,
    ) -> Result<()> {
        // A transaction, so that it cannot take effect long after this node has given up on it.
        let mut change = self.pool.begin_briefly().await?;
        let statement = match heir {
            Some(heir) => query(
                "UPDATE leases SET node_id = $1, term = DEFAULT WHERE node_id = $2 \
                 AND group_id IN (SELECT json_array_elements_text($3::json))",
            )
            .bind(heir.0),
            None => query(
                "DELETE FROM leases WHERE node_id = $1 \
                 AND group_id IN (SELECT json_array_elements_text($2::json))",
            ),
        };
        statement.bind(node.0).bind(&list(groups)).execute(&mut change).await?;
        hint(&mut change).await?;
        change.commit().await
    }

    /// As [`Self::set_outstanding`], while the group's lease has this `term`. A node that has lost
    /// the lease meanwhile can only add, and then the holder reads the group's records again.
    pub async fn set_leased_outstanding(
        &self,
        group: &McVideoId,
        term: i64,
        rows: &[Outstanding],
    ) -> Result<()> {
        let mut change = self.change_of(group).await?;
        let held = holds(&mut change, group, term).await?;
        if held {
            outstanding::clear(&mut change, group).await?;
        }
        if outstanding::add(&mut change, group, rows).await? && !held {
            let renew = query("UPDATE leases SET term = DEFAULT WHERE group_id = $1");
            renew.bind(group).execute(&mut change).await?;
            hint(&mut change).await?;
        }
        change.commit().await
    }

    /// As [`Self::set_patch`], unless another node than `node` holds the anchor.
    pub async fn set_leased_patch(
        &self,
        anchor: &McVideoId,
        node: NodeId,
        patch: Option<(&McVideoId, &McVideoId)>,
    ) -> Result<()> {
        let mut change = self.change_of(anchor).await?;
        let other = query("SELECT 1 FROM leases WHERE group_id = $1 AND node_id <> $2");
        if other.bind(anchor).bind(node.0).optional(&mut change).await?.is_none() {
            patches::set(&mut change, anchor, patch).await?;
        }
        change.commit().await
    }
}

/// Whether the lease has this term. If so, it keeps it until `change` ends.
async fn holds(change: &mut Link, group: &McVideoId, term: i64) -> Result<bool> {
    let lease = query("SELECT 1 FROM leases WHERE group_id = $1 AND term = $2 FOR UPDATE");
    Ok(lease.bind(group).bind(term).optional(change).await?.is_some())
}

fn list(groups: &[McVideoId]) -> String {
    groups.iter().map(McVideoId::as_str).collect::<serde_json::Value>().to_string()
}
