//! The running nodes of a cluster. PostgreSQL only, and every time is by its clock.

use std::{net::SocketAddr, time::Duration};

use sqlx::postgres::PgListener;

use super::{
    Result, Store, millis,
    open::unfit,
    sql::{Link, Pool, Row, query},
};

/// One run of a node.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NodeId(pub i64);

impl NodeId {
    /// A new one.
    pub fn random() -> Self {
        Self(rand::random_range(1..i64::MAX))
    }
}

/// A node's row.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Node {
    /// Its run.
    pub id: NodeId,
    /// Its SIP port, for the other nodes.
    pub address: SocketAddr,
    /// Whether it has missed its renewal.
    pub expired: bool,
    /// Whether it is about to stop.
    pub draining: bool,
    /// The number of its leases and the sum of their terms, which change whenever they do.
    pub leases: (i64, i64),
    /// The number of its last write of presence.
    pub version: i64,
}

/// Says when a node has written something. A hint can be lost, so nodes look at intervals too.
pub struct Hints(PgListener);

/// What a node hears from the nodes, itself included.
pub enum Hint {
    /// One has written something.
    Written,
    /// One has sent this with [`Store::share_locations`].
    Locations(String),
}

const LOCATIONS: &str = "sightline_locations";

impl Hints {
    /// Waits for a hint. `None` if the connection is lost.
    pub async fn next(&mut self) -> Option<Hint> {
        let heard = self.0.try_recv().await.ok()??;
        Some(match heard.channel() {
            LOCATIONS => Hint::Locations(heard.payload().into()),
            _ => Hint::Written,
        })
    }
}

impl Store {
    /// Makes this domain and KMS the cluster's, unless it has them already, and refuses others.
    pub async fn found_cluster(&self, domain: &str, kms: &str) -> Result<()> {
        let insert =
            query("INSERT INTO cluster (domain, kms) VALUES ($1, $2) ON CONFLICT DO NOTHING");
        insert.bind(domain).bind(kms).execute(&mut self.pool.link().await?).await?;
        self.require_cluster(domain, Some(kms)).await
    }

    pub(super) async fn require_cluster(&self, domain: &str, kms: Option<&str>) -> Result<()> {
        let row = query("SELECT * FROM cluster").optional(&mut self.pool.link().await?).await?;
        let Some(row) = row else { return Ok(()) };
        let theirs: (&str, &str) = (row.get("domain")?, row.get("kms")?);
        if theirs.0 != domain {
            return Err(unfit(format!("its domain is {}, not {domain}", theirs.0)));
        }
        match kms {
            Some(ours) if ours != theirs.1 => Err(unfit(format!(
                "its nodes have the KMS {}, and this one has {ours}. Every node needs a copy of \
                 the same file of master secrets, and the same [keys]",
                theirs.1
            ))),
            _ => Ok(()),
        }
    }

    /// Adds a node, in place of an expired one at its address. False if a live one has that.
    pub async fn add_node(&self, id: NodeId, address: SocketAddr, term: Duration) -> Result<bool> {
        let (link, address) = (&mut self.pool.link().await?, address.to_string());
        let earlier = query("DELETE FROM nodes WHERE address = $1 AND expires < clock_timestamp()");
        earlier.bind(&address).execute(link).await?;
        let insert = query(
            "INSERT INTO nodes (id, address, expires) \
             VALUES ($1, $2, clock_timestamp() + $3 * INTERVAL '1 millisecond') \
             ON CONFLICT DO NOTHING",
        );
        let added = insert.bind(id.0).bind(&address).bind(millis(term)).execute(link).await?;
        hint(link).await?;
        Ok(added > 0)
    }

    /// Puts off a node's expiry. False if it has been removed.
    pub async fn renew_node(&self, id: NodeId, term: Duration, draining: bool) -> Result<bool> {
        let update = query(
            "UPDATE nodes SET expires = clock_timestamp() + $2 * INTERVAL '1 millisecond', \
             draining = $3 WHERE id = $1",
        );
        let update = update.bind(id.0).bind(millis(term)).bind(draining);
        Ok(update.execute(&mut self.pool.link().await?).await? > 0)
    }

    /// Removes a node with its leases. Unless it goes `willingly`, it must have expired.
    pub async fn remove_node(&self, id: NodeId, willingly: bool) -> Result<bool> {
        let link = &mut self.pool.link().await?;
        let delete =
            query("DELETE FROM nodes WHERE id = $1 AND ($2 OR expires < clock_timestamp())");
        let removed = delete.bind(id.0).bind(willingly).execute(link).await?;
        hint(link).await?;
        Ok(removed > 0)
    }

    /// All nodes, in the order of their IDs.
    pub async fn nodes(&self) -> Result<Vec<Node>> {
        let all = query(
            "SELECT id, address, draining, expires < clock_timestamp() AS expired, held.*, \
             (SELECT COALESCE(MAX(version), 0) FROM presence WHERE node_id = id) AS version \
             FROM nodes, LATERAL (SELECT COUNT(*) AS leases, COALESCE(SUM(term), 0)::BIGINT AS terms \
             FROM leases WHERE node_id = id) AS held ORDER BY id",
        );
        all.rows(&mut self.pool.link().await?).await?.iter().map(read).collect()
    }

    /// Starts to listen for hints, on a connection that is kept for it.
    pub async fn hints(&self) -> Result<Hints> {
        let Pool::Postgres(pool) = &self.pool else { return Err(unfit("it is not PostgreSQL")) };
        let mut listener = PgListener::connect_with(pool).await?;
        listener.eager_reconnect(false);
        listener.listen_all(["sightline", LOCATIONS]).await?;
        Ok(Hints(listener))
    }

    /// Passes `text`, of under 8,000 bytes, to the nodes that listen now. It is not stored.
    pub async fn share_locations(&self, text: &str) -> Result<()> {
        let notify = query("SELECT pg_notify($1, $2)").bind(LOCATIONS).bind(text);
        notify.execute(&mut self.pool.link().await?).await.map(drop)
    }
}

/// Wakes the nodes, once what `link` has written is committed.
pub(super) async fn hint(link: &mut Link) -> Result<()> {
    query("NOTIFY sightline").execute(link).await.map(drop)
}

fn read(row: &Row) -> Result<Node> {
    Ok(Node {
        id: NodeId(row.get("id")?),
        address: row.parsed("address")?,
        expired: row.get("expired")?,
        draining: row.get("draining")?,
        leases: (row.get("leases")?, row.get("terms")?),
        version: row.get("version")?,
    })
}
