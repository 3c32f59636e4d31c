//! `sightline demo`

use std::{
    io::{self, Write},
    net::SocketAddr,
    path::Path,
    sync::Arc,
};

use anyhow::{Context, Result, ensure};
use futures_util::FutureExt;
use sightline_wire::Protection;
use tokio::sync::Notify;

use crate::{
    config::{Config, RecordedCalls, Tiles},
    demo::{self, DOMAIN, PASSWORD, partner},
    service::{Service, reachable},
    store::Store,
};

/// Run a whole system with simulated units, on throw-away data
#[derive(clap::Args)]
pub struct Args {
    /// Where the console is served
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:8080")]
    http: SocketAddr,
    /// Where SIP is served, over UDP and TCP
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:5060")]
    sip: SocketAddr,
    /// How many simulated units to run
    #[arg(long, value_name = "N", default_value_t = 4, value_parser = clap::value_parser!(u16).range(0..=1000))]
    units: u16,
    /// Also run the partner system partner.example, with its own unit1
    #[arg(long)]
    partner: bool,
    /// Where browsers fetch the map's tiles, such as https://tiles.example.org/{z}/{x}/{y}.png
    #[arg(long, value_name = "URL", value_parser = Tiles::parse)]
    #[allow(rustdoc::bare_urls, reason = "it is help text")]
    tiles: Option<Tiles>,
    /// The credit that the tiles' owner asks for
    #[arg(long, value_name = "TEXT", requires = "tiles")]
    attribution: Option<String>,
    /// Allow addresses other than loopback, although every password is "demo"
    #[arg(long)]
    allow_remote: bool,
}

/// Runs the command.
pub async fn run(args: Args) -> Result<()> {
    for address in [args.http, args.sip] {
        ensure!(
            address.ip().is_loopback() || args.allow_remote,
            "{address} is not a loopback address, and every password is \"{PASSWORD}\"; add --allow-remote to use it anyway"
        );
    }
    let stop = super::stop_signal()?;
    let folder = tempfile::Builder::new()
        .prefix("sightline-demo-")
        .tempdir()
        .context("cannot create a temporary folder")?;
    let mut config = Config::new(DOMAIN);
    (config.http.listen, config.sip.listen) = (args.http, vec![args.sip]);
    config.media.webrtc_listen = SocketAddr::new(args.http.ip(), 0);
    // The units' cameras run in this process, and must not keep a newcomer from calling.
    config.calls.overload_lag = std::time::Duration::from_secs(10);
    (config.map.tiles, config.map.attribution) = (args.tiles, args.attribution);
    (config.location.least, config.location.metres) = (demo::routes::step(args.units), 5);
    config.signalling_protection = Protection::FULL;
    config.store = folder.path().join(&config.store);
    config.recording.folder = folder.path().join(&config.recording.folder);
    config.recording.calls = RecordedCalls::All;
    // The temporary folder may be small, and in memory.
    (config.recording.max_bytes, config.recording.min_free_bytes) = (500_000_000, 50_000_000);
    let other = args.partner.then(|| partner::introduce(&mut config, folder.path())).transpose()?;
    let path = folder.path().join("sightline.toml");
    std::fs::write(&path, config.to_toml())?;

    let store = Store::create(&config.store).await?;
    demo::provision(&store, args.units).await?;
    let drills = Arc::new(Notify::new());
    let starting = Service::start(&config, store, (args.units > 0).then(|| drills.clone()));
    let (service, other) = match other {
        None => (starting.await?, None),
        Some((config, _ports)) => {
            // Together, so that each listens by the time that the other dials.
            let store = partner::provision(&config).await?;
            let (service, other) =
                tokio::try_join!(starting, Service::start(&config, store, None))?;
            let unit = partner::start_unit(&other, &config).await?;
            other.set_ready();
            (service, Some((other, unit)))
        }
    };
    let _units =
        demo::start_units(&service, args.units, config.signalling_protection, drills).await?;
    service.set_ready();
    let _ = announce(&service, &path, args.units);
    let Some((other, _unit)) = other else { return service.run_until(stop).await };
    let _ = announce_partner(&other);
    let stop = stop.shared();
    tokio::try_join!(service.run_until(stop.clone()), other.run_until(stop)).map(drop)
}

fn announce_partner(service: &Service) -> io::Result<()> {
    writeln!(
        io::stdout(),
        "
Partner's console: http://{}
{} has a supervisor, its own unit1 and the group rescue. To see both systems on one wall,
open \"More for fire\", patch it with County rescue, and call it.",
        reachable(service.http),
        partner::DOMAIN
    )
}

fn announce(service: &Service, config: &Path, units: u16) -> io::Result<()> {
    super::serve::announce(service)?;
    writeln!(
        io::stdout(),
        "Config: {}

Every account is sip:NAME@{DOMAIN}, with the password \"{PASSWORD}\".
  supervisor         sign in as this one, then press \"Force call unit1\"
  dispatcher         may not force a call
  unit1, unit2, ...  {units} simulated and running; unit1 answers manually, after 5 s
  phone1 to phone3   for any outside SIP client, or `sightline unit`
  trainee            may make no calls
Groups: fire and medics (the consoles and the units; encrypted), and drill (the consoles and the phones).

Ctrl-C stops the demo and deletes its data.",
        config.display()
    )
}
