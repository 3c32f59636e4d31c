//! Groups that are patched together, kept so that a patch outlasts a restart.

use sightline_wire::McVideoId;

use super::sql::{Link, query};
use super::{Result, Store};

impl Store {
    /// Sets the other group and the requestor of the patch that `anchor` controls, or dissolves it.
    pub async fn set_patch(
        &self,
        anchor: &McVideoId,
        patch: Option<(&McVideoId, &McVideoId)>,
    ) -> Result<()> {
        let mut change = self.change_of(anchor).await?;
        set(&mut change, anchor, patch).await?;
        change.commit().await
    }

    /// The anchor, the other group and the requestor of each patch.
    pub async fn load_patches(&self) -> Result<Vec<(McVideoId, McVideoId, McVideoId)>> {
        let all = query("SELECT * FROM patches ORDER BY anchor_id");
        let rows = all.rows(&mut self.pool.link().await?).await?;
        rows.iter()
            .map(|it| {
                Ok((it.parsed("anchor_id")?, it.parsed("other_id")?, it.parsed("requestor_id")?))
            })
            .collect()
    }
}

pub(super) async fn set(
    change: &mut Link,
    anchor: &McVideoId,
    patch: Option<(&McVideoId, &McVideoId)>,
) -> Result<()> {
    query("DELETE FROM patches WHERE anchor_id = $1").bind(anchor).execute(change).await?;
    if let Some((other, requestor)) = patch {
        let insert = "INSERT INTO patches (anchor_id, other_id, requestor_id) VALUES ($1, $2, $3)";
        query(insert).bind(anchor).bind(other).bind(requestor).execute(change).await?;
    }
    Ok(())
}

/// Removes any patch that `group` is a part of.
pub(super) async fn dissolve(change: &mut Link, group: &McVideoId) -> Result<()> {
    let delete = query("DELETE FROM patches WHERE anchor_id = $1 OR other_id = $1");
    delete.bind(group).execute(change).await?;
    Ok(())
}
