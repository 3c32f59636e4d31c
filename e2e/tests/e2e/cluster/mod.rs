//! Several gateways on one PostgreSQL database, with Kamailio in front.

mod database;
mod failover;
mod history;
mod people;
mod store;

use anyhow::Result;
use sightline_e2e::{Cluster, Process, sip::bodies::id};

/// The nodes to which Kamailio's hash sends the users `ann` and `ben`.
const AT_ANN: usize = 1;
const AT_BEN: usize = 0;

/// Waits until the node of each of the two knows of the other.
fn await_apart(cluster: &Cluster) -> Result<()> {
    assert_eq!([cluster.node_of("ann")?, cluster.node_of("ben")?], [AT_ANN, AT_BEN]);
    cluster.nodes.iter().try_for_each(|it| it.await_at_least("cluster_users_elsewhere", 1.0))
}

fn receives(unit: &mut Process, group: &str, sender: &str) -> Result<()> {
    unit.next_line(&format!("with {}: receiving {}", id(group), id(sender))).map(drop)
}

/// How many entries of the audit log have these three words.
fn audited(cluster: &Cluster, actor: &str, action: &str, target: &str) -> Result<usize> {
    let entry = format!("{}  {action}  {}  allowed", id(actor), id(target));
    Ok(cluster.site.output("audit")?.matches(&entry).count())
}
