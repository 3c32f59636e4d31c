//! Takes and passes on the leases of groups, and tells the server who controls which.

use std::{
    collections::{BTreeSet, HashMap},
    net::SocketAddr,
    sync::Arc,
};

use anyhow::{Result, ensure};
use sightline_calls::{Flow, Patch, Placement, Transport};
use sightline_wire::McVideoId;

use super::{
    Shared, number,
    spread::{self, Plan},
};
use crate::{
    service::Holding,
    store::{Lease, Node, NodeId},
};

pub struct Control {
    shared: Arc<Shared>,
    /// Our end of the flows to the other nodes.
    local: SocketAddr,
    /// What the placement and the plan were made from. None if they have to be made again.
    basis: Option<Basis>,
    plan: Plan,
    /// What the server was last told.
    placement: Placement,
    /// The term of each group in that placement's `own`.
    terms: HashMap<McVideoId, i64>,
}

#[derive(PartialEq)]
struct Basis {
    me: NodeId,
    nodes: Vec<Node>,
    groups: Arc<BTreeSet<McVideoId>>,
}

impl Control {
    pub fn new(shared: Arc<Shared>, local: SocketAddr) -> Self {
        let (plan, placement, terms) = Default::default();
        Self { shared, local, basis: None, plan, placement, terms }
    }

    /// Brings the server up to date with the leases.
    pub async fn follow(
        &mut self,
        me: NodeId,
        nodes: &[Node],
        groups: &Arc<BTreeSet<McVideoId>>,
    ) -> Result<()> {
        let nodes = nodes.iter().map(|it| Node { version: 0, ..it.clone() }).collect();
        let basis = Basis { me, nodes, groups: groups.clone() };
        if self.basis.as_ref() == Some(&basis) {
            return Ok(());
        }
        let leases = self.shared.store.leases().await?;
        self.place(&basis, &leases).await?;
        let takers = basis.nodes.iter().filter(|it| !it.expired && !it.draining);
        let takers: Vec<_> = takers.map(|it| (it.id, it.address)).collect();
        let heirs = takers.iter().filter(|it| it.0 != me).count();
        self.shared.figures.send_modify(|it| it.heirs = heirs);
        self.plan = spread::plan(me, &takers, groups, &leases);
        self.basis = Some(basis);
        Ok(())
    }

    async fn place(&mut self, basis: &Basis, leases: &HashMap<McVideoId, Lease>) -> Result<()> {
        let flow = |remote| Flow { transport: Transport::Udp, local: self.local, remote };
        let others = basis.nodes.iter().filter(|it| it.id != basis.me);
        let nodes = others.map(|it| (number(it.id), flow(it.address))).collect();
        let (mut placement, mut terms) =
            (Placement { nodes, ..Default::default() }, HashMap::new());
        for (group, lease) in leases.iter().filter(|it| basis.groups.contains(it.0)) {
            if lease.node == basis.me {
                placement.own.insert(group.clone());
                terms.insert(group.clone(), lease.term);
            } else if placement.nodes.contains_key(&number(lease.node)) {
                placement.groups.insert(group.clone(), number(lease.node));
            }
        }
        let won = terms.iter().filter(|(group, term)| self.terms.get(*group) != Some(*term));
        let won = self
            .load(won.map(|(group, term)| (group.clone(), Holding::new(*term))).collect())
            .await?;
        self.take(placement, won).await?;
        self.terms = terms;
        Ok(())
    }

    /// Fills in what is stored of each group.
    async fn load(
        &self,
        mut won: HashMap<McVideoId, Holding>,
    ) -> Result<HashMap<McVideoId, Holding>> {
        if won.is_empty() {
            return Ok(won);
        }
        for (group, entry) in self.shared.load_outstanding().await? {
            won.entry(group).and_modify(|it| it.outstanding.push(entry));
        }
        for (anchor, other, requestor) in self.shared.store.load_patches().await? {
            won.entry(anchor).and_modify(|it| it.patch = Some((other, requestor)));
        }
        Ok(won)
    }

    /// Puts a placement in force, in which the groups of `won` are new to this node or have new records.
    async fn take(&mut self, placement: Placement, won: HashMap<McVideoId, Holding>) -> Result<()> {
        let before = std::mem::replace(&mut self.placement, placement.clone());
        let shared = self.shared.clone();
        let act = self.shared.act(move |server, now| {
            for (group, holding) in won {
                holding.outstanding.iter().for_each(|it| server.restore(&group, it.clone()));
                if let Some((other, requestor)) =
                    holding.patch.clone().filter(|_| !before.own.contains(&group))
                {
                    server.restore_patch(&group, Patch { other, requestor });
                }
                shared.keeper.hold(group, holding);
            }
            shared.placed(&placement);
            server.set_placement(now, placement);
        });
        act.await
    }

    /// The others have given this node up, and forgotten its calls and its users' affiliations.
    pub async fn start_afresh(&mut self) -> Result<()> {
        (self.basis, self.plan, self.terms) = Default::default();
        self.take(Placement::default(), HashMap::new()).await
    }

    /// Claims the free groups that fall to this node, and passes on those that fall to others.
    pub async fn adjust(&mut self, me: NodeId) -> Result<()> {
        if !self.plan.claim.is_empty() {
            self.shared.store.claim(me, &self.plan.claim).await?;
            self.basis = None;
        }
        for (heir, groups) in self.plan.pass_on.clone() {
            self.pass_on(me, groups, heir).await?;
        }
        if self.basis.is_none() {
            self.shared.wake.notify_one();
        }
        Ok(())
    }

    /// The server lets go first, so that no two nodes ever control a group, and the heir finds all
    /// of its records. A group with a call stays until that has ended.
    async fn pass_on(
        &mut self,
        me: NodeId,
        mut groups: Vec<McVideoId>,
        heir: Option<NodeId>,
    ) -> Result<()> {
        let (before, mut placement) = (self.placement.clone(), self.placement.clone());
        let act = self.shared.act(move |server, now| {
            groups.retain(|it| heir.is_none() || !server.has_call(it));
            for group in &groups {
                placement.own.remove(group);
                placement.groups.extend(heir.map(|it| (group.clone(), number(it))));
            }
            if !groups.is_empty() {
                server.set_placement(now, placement.clone());
            }
            (groups, placement)
        });
        let (groups, placement) = act.await?;
        if groups.is_empty() {
            return Ok(());
        }
        (self.basis, self.placement) = (None, placement);
        let shared = self.shared.clone();
        let moved = async {
            ensure!(shared.stored().await, "the groups' records are not stored yet");
            Ok(shared.store.pass_on(me, &groups, heir).await?)
        };
        let moved = moved.await;
        if moved.is_err() {
            // The database may be away for long, and until then nobody else would serve them.
            let held = groups.iter().filter(|it| self.terms.contains_key(*it));
            let held = held.filter_map(|it| Some((it.clone(), shared.keeper.holding(it)?)));
            self.take(before, held.collect()).await?;
        } else {
            groups.iter().for_each(|it| _ = self.terms.remove(it));
        }
        moved
    }
}
