//! Which node should control each group: rendezvous hashing, so that a node that comes or goes
//! moves only its own share.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    net::SocketAddr,
};

use sha2::{Digest, Sha256};
use sightline_wire::McVideoId;

use crate::store::{Lease, NodeId};

/// What one node has to do for the leases to be as they should.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Plan {
    /// Groups that nobody holds, and that fall to it.
    pub claim: Vec<McVideoId>,
    /// Its groups that fall to another node, or to none because they have been removed.
    pub pass_on: BTreeMap<Option<NodeId>, Vec<McVideoId>>,
}

/// `takers` are the nodes that take groups. Without any, each node keeps what it has.
pub fn plan(
    me: NodeId,
    takers: &[(NodeId, SocketAddr)],
    groups: &BTreeSet<McVideoId>,
    leases: &HashMap<McVideoId, Lease>,
) -> Plan {
    // By address, so that a node that is restarted gets the same groups again.
    let takers: Vec<_> = takers.iter().map(|(id, address)| (*id, address.to_string())).collect();
    let best = |group: &McVideoId| {
        let weight =
            |address| Sha256::new_with_prefix(address).chain_update(group.as_str()).finalize();
        takers.iter().max_by_key(|it| weight(&it.1)).map(|it| it.0)
    };
    let free = groups.iter().filter(|it| !leases.contains_key(it));
    let claim = free.filter(|it| best(it) == Some(me)).cloned().collect();
    let mut pass_on = BTreeMap::<_, Vec<_>>::new();
    for (group, _) in leases.iter().filter(|(_, lease)| lease.node == me) {
        let heir = groups.contains(group).then(|| best(group).unwrap_or(me));
        if heir != Some(me) {
            pass_on.entry(heir).or_default().push(group.clone());
        }
    }
    Plan { claim, pass_on }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn takers(count: u8) -> Vec<(NodeId, SocketAddr)> {
        (1..=count).map(|it| (NodeId(it.into()), ([192, 0, 2, it], 5060).into())).collect()
    }

    #[test]
    fn each_group_falls_to_one_node_and_a_new_node_moves_only_its_share() {
        let name = |number| McVideoId::new(&format!("g{number}"), "a.example").unwrap();
        let mut groups: BTreeSet<_> = (0..900).map(name).collect();
        let mut leases = HashMap::new();
        for (node, _) in takers(3) {
            let claim = plan(node, &takers(3), &groups, &HashMap::new()).claim;
            assert!((250..350).contains(&claim.len()));
            assert!(
                claim.into_iter().all(|it| leases.insert(it, Lease { node, term: 0 }).is_none())
            );
        }
        assert_eq!(leases.len(), 900);
        assert_eq!(plan(NodeId(1), &takers(3), &groups, &leases), Plan::default());
        assert_eq!(plan(NodeId(1), &[], &groups, &leases), Plan::default());

        let moves = plan(NodeId(1), &takers(4), &groups, &leases).pass_on;
        assert_eq!(moves.keys().collect::<Vec<_>>(), [&Some(NodeId(4))]);
        assert!((50..100).contains(&moves[&Some(NodeId(4))].len()));

        groups.remove(&name(0));
        let moves = plan(leases[&name(0)].node, &takers(3), &groups, &leases).pass_on;
        assert_eq!(moves, [(None, vec![name(0)])].into());
    }
}
