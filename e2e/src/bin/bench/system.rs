//! A running service with a fleet of users, for the signalling benchmarks.

use std::{net::SocketAddr, thread, time::Duration};

use anyhow::{Result, bail};
use sightline_e2e::{Process, Site, Usage, api, fleet::Fleet};

pub struct System {
    pub fleet: Fleet,
    pub sip: SocketAddr,
    http: SocketAddr,
    service: Process,
    pub site: Site,
}

impl System {
    /// Nobody has signed on yet.
    pub fn start(users: usize) -> Result<Self> {
        let site = Site::new()?;
        site.configure("overload_lag_ms = 60000", "overload_lag_ms = 100")?;
        site.add_units(users)?;
        let (mut service, sip) = site.serve()?;
        let http = service.line_after("Console: http://")?.trim_end_matches('/').parse()?;
        service.silence();
        Ok(Self { fleet: Fleet::new(sip, users)?, sip, http, service, site })
    }

    pub fn usage(&self) -> Result<Usage> {
        Usage::of(self.service.id())
    }

    /// A series of `/metrics`, without its prefix.
    pub fn metric(&self, name: &str) -> Result<f64> {
        api::metric(self.http, &format!("sightline_{name}"))
    }

    /// Waits for a gauge. A SIP transaction lingers for 32 s.
    pub fn await_gauge(&self, name: &str, value: usize) -> Result<()> {
        for _ in 0..300 {
            if self.metric(name)? == value as f64 {
                return Ok(());
            }
            thread::sleep(Duration::from_millis(250));
        }
        bail!("{name} is {}, and not {value}", self.metric(name)?)
    }
}
