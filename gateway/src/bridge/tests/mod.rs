mod browser;
mod media;
mod setup;
mod transport;

use std::net::{IpAddr, Ipv4Addr};

use self::browser::Browser;
use super::{Bridge, Peer};
use crate::media::Feed;

const LOOPBACK: IpAddr = IpAddr::V4(Ipv4Addr::LOCALHOST);

fn bridge() -> Bridge {
    Bridge::bind((LOOPBACK, 0).into(), None).unwrap()
}

/// A browser that has its answer, and has not sent a packet yet.
async fn join(bridge: &Bridge, camera: &Feed) -> (Browser, Peer, String) {
    let mut browser = Browser::new().await;
    let (peer, answer) = bridge.connect(&browser.offer, LOOPBACK, camera.clone()).unwrap();
    browser.accept(&answer);
    (browser, peer, answer)
}

/// The value of the series whose name and labels end like this.
fn metric(bridge: &Bridge, series: &str) -> u64 {
    let metrics = bridge.metrics();
    let mut samples = metrics.lines().filter_map(|line| line.split_once(' '));
    samples.find(|(name, _)| name.ends_with(series)).unwrap().1.parse().unwrap()
}
