//! A network between browsers and the gateway's media port, which a test can make as bad as it likes.

use std::{
    collections::{HashMap, hash_map::Entry},
    net::{Ipv4Addr, SocketAddr},
    sync::Arc,
    time::Duration,
};

use anyhow::Result;
use tokio::{
    net::UdpSocket,
    sync::watch,
    task::JoinSet,
    time::{Instant, sleep_until},
};

use crate::Proxy;

/// The most that a thin link queues.
const QUEUE: Duration = Duration::from_millis(200);

/// What happens to UDP, each way.
#[derive(Debug, Clone, Copy, Default)]
pub struct Conditions {
    /// The share of datagrams that is lost by chance, in percent.
    pub loss: u64,
    /// Each is held for up to this long, so they overtake each other.
    pub jitter: Duration,
    /// The bits a second that get through.
    pub capacity: Option<u32>,
}

/// Forwards one port, on UDP and TCP, until it is dropped.
pub struct Nat {
    /// The TCP side.
    pub tcp: Proxy,
    conditions: watch::Sender<Conditions>,
    _task: JoinSet<Result<()>>,
}

/// One direction.
struct Way {
    conditions: watch::Receiver<Conditions>,
    dice: u64,
    busy_until: Instant,
}

impl Nat {
    /// Forwards from `outside` to `inside`, without a fault.
    pub async fn start(outside: SocketAddr, inside: SocketAddr) -> Result<Self> {
        let (conditions, mut task) = (watch::Sender::default(), JoinSet::new());
        task.spawn(inward(
            Arc::new(UdpSocket::bind(outside).await?),
            inside,
            conditions.subscribe(),
        ));
        Ok(Self { tcp: Proxy::start_at(outside, inside).await?, conditions, _task: task })
    }

    /// Changes what happens to UDP.
    pub fn set(&self, conditions: Conditions) {
        self.conditions.send_replace(conditions);
    }
}

async fn inward(
    front: Arc<UdpSocket>,
    inside: SocketAddr,
    conditions: watch::Receiver<Conditions>,
) -> Result<()> {
    let (mut way, mut buffer) = (Way::new(conditions.clone()), [0; 16_384]);
    let (mut mappings, mut tasks) = (HashMap::new(), JoinSet::new());
    loop {
        let (length, browser) = front.recv_from(&mut buffer).await?;
        let back = match mappings.entry(browser) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(new) => {
                let back = Arc::new(UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)).await?);
                nix::sys::socket::setsockopt(
                    &*back,
                    nix::sys::socket::sockopt::RcvBuf,
                    &(4 << 20),
                )?;
                tasks.spawn(outward(back.clone(), front.clone(), browser, conditions.clone()));
                new.insert(back)
            }
        };
        way.carry(&buffer[..length], back, inside).await;
    }
}

async fn outward(
    back: Arc<UdpSocket>,
    front: Arc<UdpSocket>,
    browser: SocketAddr,
    conditions: watch::Receiver<Conditions>,
) -> Result<()> {
    let (mut way, mut buffer) = (Way::new(conditions), [0; 16_384]);
    loop {
        let length = back.recv(&mut buffer).await?;
        way.carry(&buffer[..length], &front, browser).await;
    }
}

impl Way {
    fn new(conditions: watch::Receiver<Conditions>) -> Self {
        Self { conditions, dice: 1, busy_until: Instant::now() }
    }

    /// A number below 100.
    fn roll(&mut self) -> u64 {
        self.dice = self.dice.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (self.dice >> 33) % 100
    }

    async fn carry(&mut self, datagram: &[u8], from: &Arc<UdpSocket>, to: SocketAddr) {
        let (Conditions { loss, jitter, capacity }, now) =
            (*self.conditions.borrow(), Instant::now());
        if self.roll() < loss || self.busy_until > now + QUEUE {
            return;
        }
        let seconds = capacity.map_or(0.0, |rate| 8.0 * datagram.len() as f64 / f64::from(rate));
        self.busy_until = self.busy_until.max(now) + Duration::from_secs_f64(seconds);
        let due = self.busy_until + jitter * self.roll() as u32 / 100;
        if due <= now {
            let _ = from.send_to(datagram, to).await;
            return;
        }
        let (datagram, from) = (datagram.to_vec(), from.clone());
        tokio::spawn(async move {
            sleep_until(due).await;
            from.send_to(&datagram, to).await
        });
    }
}
