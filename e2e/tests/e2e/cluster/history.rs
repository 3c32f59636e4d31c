//! The history and API tokens on PostgreSQL, with a call between two nodes.

use std::collections::BTreeSet;

use anyhow::Result;
use sightline_e2e::{Cluster, Program};

use crate::web::history::{exercise, staff};

#[test]
fn a_call_between_nodes_has_one_row_and_one_ladder_until_it_is_too_old() -> Result<()> {
    let mut cluster = Cluster::start(&[])?;
    staff(&cluster.site)?;
    let [near, far] = [0, 1].map(|it| &cluster.nodes[it]);
    let (boss, ann) = (
        Program::new(&cluster.site, far.http, "boss")?,
        Program::new(&cluster.site, near.http, "ann")?,
    );
    // Any request brings a node's directory up to date.
    assert_eq!([boss.status("GET /api/me")?, ann.status("GET /api/me")?], [200; 2]);
    let _ben = cluster.unit_at(far.sip, "ben", &["--receive-only"])?;
    near.await_at_least("cluster_users_elsewhere", 1.0)?;
    let ladder = exercise(&cluster.site, &boss, &ann)?;
    let nodes: BTreeSet<_> = ladder.messages.iter().map(|it| it.node.clone()).collect();
    assert_eq!(nodes, [near.sip.to_string(), far.sip.to_string()].into());
    cluster.site.run(&format!("tokens revoke {}", &ann.token[4..16]))?;
    assert_eq!(ann.status("GET /api/me")?, 401);

    // As if a node had gone silent in the answered call, and the refused ones were from long ago.
    cluster.database.sql(
        "UPDATE calls SET started_ms = 1 WHERE outcome = 'refused'; \
         UPDATE calls SET run = 1, seen_ms = 1, ended_ms = NULL WHERE outcome = 'completed'; \
         UPDATE call_messages SET at_us = 1",
    )?;
    cluster.nodes[0].process.signal("KILL")?;
    cluster.nodes[0].process.wait()?;
    cluster.restart(0)?;
    // A node that has only just reached the database does not take the silent for dead.
    cluster.await_sql("SELECT string_agg(outcome, ' ') FROM calls", "completed")?;
    cluster.await_sql("SELECT COUNT(*) FROM call_messages WHERE at_us = 1", "0")?;
    cluster.await_sql("SELECT COUNT(*) FROM call_parties", "2")
}
