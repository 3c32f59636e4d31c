//! `sightline serve`

use std::{
    io::{self, Write},
    path::PathBuf,
};

use anyhow::Result;

use crate::{
    config::Config,
    service::{Service, reachable},
    store::Store,
};

/// Run the service
#[derive(clap::Args)]
pub struct Args {
    /// The configuration file
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
}

/// Runs the command.
pub async fn run(args: Args) -> Result<()> {
    let stop = super::stop_signal()?;
    let config = Config::load(&args.config)?;
    let service = Service::start(&config, Store::of(&config).await?, None).await?;
    service.set_ready();
    let _ = announce(&service);
    service.run_until(stop).await
}

/// Prints where the service listens.
pub fn announce(service: &Service) -> io::Result<()> {
    let mut out = io::stdout().lock();
    let scheme = if service.https { "https" } else { "http" };
    writeln!(out, "Console: {scheme}://{}", reachable(service.http))?;
    service.off_network.iter().try_for_each(|address| writeln!(out, "Off-network: {address}"))?;
    service.sip.iter().try_for_each(|address| writeln!(out, "SIP: {address}"))?;
    service.sip_tls.iter().try_for_each(|address| writeln!(out, "SIP over TLS: {address}"))
}
