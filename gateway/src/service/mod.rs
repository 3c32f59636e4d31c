//! The running gateway: the MCVideo server, the consoles' clients, the bridge and the web server.

mod backend;
mod books;
mod emergencies;
mod locations;
mod metrics;
mod outside;
mod partners;
mod records;
mod roster;
mod shelf;

use std::{
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use anyhow::{Context, Result, bail};
use futures_util::future::OptionFuture;
use sightline_calls::{PARTICIPATING, ServerConfig};
use tokio::{
    net::TcpListener,
    sync::{Notify, mpsc, watch},
    task::{AbortHandle, JoinSet},
};

use self::{
    backend::Gateway,
    books::{Books, Writers},
    records::Follower,
};
pub use self::{
    emergencies::{Holding, Keeper, load as load_outstanding},
    locations::Bookmark,
    outside::{Enrolment, Outside, Standing},
    roster::{Change, Roster},
    shelf::Shelf,
};
use crate::{
    bridge::Bridge,
    cluster::Node,
    config::Config,
    console::Consoles,
    identity::Identity,
    keys,
    media::PortPool,
    recording::{Recorder, Walls},
    signalling::{MonpPort, Order, Switch, Transports},
    store::Store,
    tls::{Acceptor, Mutual},
    web,
};

/// How long a stop leaves for the BYEs of running calls, and for one retransmission.
const FAREWELL: Duration = Duration::from_millis(700);

/// The ports that Linux hands out by default.
const EPHEMERAL_PORTS: usize = 28_232;

pub struct Service {
    /// Where the console is served.
    pub http: SocketAddr,
    /// Whether that is over TLS.
    pub https: bool,
    /// Where SIP is served.
    pub sip: Vec<SocketAddr>,
    /// The same over TLS.
    pub sip_tls: Vec<SocketAddr>,
    /// Where MONP is served.
    pub off_network: Option<SocketAddr>,
    pub roster: Arc<Roster>,
    /// The key management server.
    pub keys: keys::Centre,
    ready: Arc<AtomicBool>,
    store: Store,
    orders: mpsc::Sender<Order>,
    tasks: JoinSet<()>,
    writers: Writers,
    recorder: Arc<Recorder>,
    /// In a cluster. With the task that follows it.
    node: Option<(Node, AbortHandle)>,
}

impl Service {
    /// Binds every socket and starts to serve. It reports itself healthy after [`Self::set_ready`].
    /// `drills` hears when a console asks for a simulated emergency.
    pub async fn start(config: &Config, store: Store, drills: Option<Arc<Notify>>) -> Result<Self> {
        if let Err(error) = rlimit::increase_nofile_limit(u64::MAX) {
            tracing::warn!(%error, "cannot raise the limit on open files; each party of a call takes five");
        }
        let keys = keys::Centre::open(config)?;
        let tls = config.tls.as_ref().map(Acceptor::new).transpose()?;
        let address = config.http.listen;
        let listener = TcpListener::bind(address)
            .await
            .with_context(|| format!("cannot listen for HTTP on {address}"))?;
        let on_network = config.serves_sip();
        let outside = config.client_only.as_ref().map(|it| Outside::new(it, &config.domain));
        let monp = config.off_network.listen.map(MonpPort::bind).transpose()?;
        let off_network = monp.as_ref().map(|it| it.address);
        let mut transports = Transports::listen(if on_network { &config.sip.listen } else { &[] })?;
        let sip_tls = tls.clone().filter(|_| on_network).map(|it| {
            transports.listen_tls(&config.sip.tls_listen, Mutual::new(it, &config.partners)?)
        });
        let sip_tls = sip_tls.transpose()?.unwrap_or_default();
        let bridge = Bridge::bind(config.media.webrtc_listen, config.media.advertised_address)?;
        let (http, sip) = (listener.local_addr()?, transports.addresses());

        let stored = store.load_directory().await?;
        let (revision, roster) = (stored.revision, Arc::new(Roster::new()));
        roster.set_partners(&config.partners);
        let groups = watch::Sender::new(records::group_ids(&stored));
        let directory = records::apply(stored, &roster);
        let identity = Arc::new(Identity::open(config, &store, roster.clone()).await?);
        let shelf = Arc::new(Shelf::new(config, roster.clone(), &keys.certificate().uri));
        let recorder = Recorder::new(&config.recording, store.clone(), roster.clone());
        let mut switch = Switch::new(
            ServerConfig {
                partners: partners::resolve(config, &keys, (&sip, &sip_tls))?,
                ..server_config(config, shelf.clone())
            },
            directory,
            transports,
            PortPool::new(config.media.ports.clone()),
            config.media.marks,
            recorder.clone(),
        );
        switch.use_keys(keys.supply(&format!("sip:{PARTICIPATING}@{}", config.domain))).await;
        switch.set_token_policy(identity.token_policy(config.sip.require_token));
        let (orders, order_queue) = mpsc::channel(16);
        let (books, mut writers) =
            Books::open(config, &store, roster.clone(), (&keys, &sip), orders.clone()).await?;
        books.prepare(&mut switch, &store).await?;
        switch.set_chronicle(writers.chronicle(config, &store, roster.clone()));
        let node = books.node.clone();
        let ready = Arc::new(AtomicBool::new(false));
        let server = sip.first().copied().map(reachable);
        let follower = Arc::new(Follower {
            store: store.clone(),
            revision: revision.into(),
            roster: roster.clone(),
            orders: orders.clone(),
            groups,
            away: node.as_ref().map_or_else(|| watch::channel(false).1, Node::away),
        });
        let walls = Walls::new(config.recording.replay_bytes);
        let consoles = Arc::new(Consoles::new(
            (server, monp),
            roster.clone(),
            identity.clone(),
            keys.clone(),
            (bridge.clone(), recorder.clone(), walls.clone()),
            config,
            drills,
        ));
        let api = web::Api {
            domain: config.domain.clone(),
            keeper: books.keeper.clone(),
            store: store.clone(),
            roster: roster.clone(),
            recorder: recorder.clone(),
            walls,
            consoles: consoles.clone(),
        };
        let gateway = Gateway {
            api: Arc::new(api),
            identity: identity.clone(),
            follower: follower.clone(),
            kms: keys::Server::new(keys.clone()),
            shelf,
            outside: outside.transpose()?,
            domain: config.domain.clone(),
            store: store.clone(),
            node: node.clone(),
            consoles,
            bridge,
            orders: orders.clone(),
            ready: ready.clone(),
        };

        let mut tasks = JoinSet::new();
        let on_event = move |server: &mut _, event| books.enter(server, event);
        tasks.spawn(switch.run(order_queue, config.calls.overload_lag, on_event));
        let node = node.map(|it| (it.clone(), tasks.spawn(it.run(follower.groups.subscribe()))));
        if let Some((node, _)) = &node {
            node.placed().await?;
        }
        tasks.spawn(follower.run());
        tasks.spawn(recorder.clone().keep_house());
        if let Some(provider) = identity.provider() {
            tasks.spawn(provider.clone().follow());
        }
        if let Some((tls, files)) = tls.clone().zip(config.tls.clone()) {
            tasks.spawn(tls.follow(files));
        }
        let https = tls.filter(|_| config.http.tls);
        tasks.spawn(web::serve(listener, https, Arc::new(gateway), identity, config.clone()));
        Ok(Self {
            http,
            https: config.http.tls,
            sip,
            sip_tls,
            off_network,
            roster,
            keys,
            ready,
            store,
            orders,
            tasks,
            writers,
            recorder,
            node,
        })
    }

    /// Lets `/healthz` say 200.
    pub fn set_ready(&self) {
        self.ready.store(true, Ordering::Relaxed);
    }

    /// Serves until `stop`, then drains, ends the calls and finishes writing to the store. A node also
    /// ends when the others have given it up.
    pub async fn run_until(mut self, stop: impl Future<Output = ()>) -> Result<()> {
        let (mut stop, node) = (std::pin::pin!(stop), self.node.as_ref().map(|it| &it.0));
        let end: End = tokio::select! {
            () = &mut stop => End::Asked,
            Some(()) = OptionFuture::from(node.map(Node::disowned)) => End::Disowned,
            ended = self.tasks.join_next() => End::Failed(format!("{ended:?}")),
        };
        self.ready.store(false, Ordering::Relaxed);
        if let Some((node, rounds)) = &self.node {
            match end {
                End::Asked => node.drain().await,
                End::Disowned => node.step_aside().await,
                End::Failed(_) => {}
            }
            rounds.abort();
        }
        let serving = self.orders.send(Order::ShutDown).await.is_ok();
        tokio::join!(
            OptionFuture::from(serving.then(|| tokio::time::sleep(FAREWELL))),
            OptionFuture::from(node.map(Node::leave)),
        );
        self.tasks.shutdown().await;
        if let (End::Disowned, Some(node)) = (&end, node) {
            tokio::select! {
                () = stop => {}
                () = node.stored() => {}
            }
        }
        self.recorder.finish().await;
        self.writers.finish().await?;
        self.store.close().await;
        match end {
            End::Asked => Ok(()),
            End::Disowned => {
                bail!("this node had lost the database, and the others took its place")
            }
            End::Failed(ended) => bail!("a part of the service stopped: {ended}"),
        }
    }
}

/// Why the service stops.
enum End {
    Asked,
    Disowned,
    Failed(String),
}

/// Where a client on this host reaches a socket that is bound to `address`.
pub fn reachable(address: SocketAddr) -> SocketAddr {
    match address.ip() {
        IpAddr::V4(Ipv4Addr::UNSPECIFIED) => (Ipv4Addr::LOCALHOST, address.port()).into(),
        IpAddr::V6(Ipv6Addr::UNSPECIFIED) => (Ipv6Addr::LOCALHOST, address.port()).into(),
        _ => address,
    }
}

/// A party takes six ports of the range. It takes five files, and one more is left for connections.
fn max_parties(config: &Config) -> usize {
    let files = rlimit::Resource::NOFILE.get_soft().map_or(usize::MAX, |it| it as usize);
    let ports = config.media.ports.as_ref().map_or(EPHEMERAL_PORTS, ExactSizeIterator::len);
    (ports / 6).min(files / 6)
}

fn server_config(config: &Config, shelf: Arc<Shelf>) -> ServerConfig {
    ServerConfig {
        domain: config.domain.clone(),
        advertised: config.media.advertised_address,
        trusted_peers: config.sip.trusted_peers.clone(),
        proxies: config.sip.proxies.clone(),
        partners: Vec::new(),
        cluster: config.cluster.database.is_some(),
        private_calls: config.calls.private_calls,
        max_calls: config.calls.max_calls,
        max_parties: max_parties(config),
        max_private_call: config.calls.max_private_call,
        no_answer: config.calls.no_answer,
        inactivity: config.calls.inactivity,
        max_affiliations: config.calls.max_affiliations,
        max_group_calls: config.calls.max_group_calls,
        emergency: config.calls.emergency,
        encryption: config.encryption,
        protection: config.signalling_protection,
        location: config.location,
        library: Some(shelf),
        session_expires: u32::try_from(config.calls.session_expires.as_secs()).unwrap_or(u32::MAX),
    }
}
