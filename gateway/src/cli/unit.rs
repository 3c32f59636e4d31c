//! `sightline unit`

use std::{
    io::{self, BufRead, Read, Write},
    net::SocketAddr,
    path::PathBuf,
    time::Duration,
};

use anyhow::{Context, Result};
use sightline_calls::{ClientConfig, GroupCall, Priority, PrivateCall, Secret, Transport};
use sightline_wire::{
    McVideoId,
    sip::Commencement,
    xml::{AnswerMode, Location, Point},
};
use tokio::sync::mpsc;

use crate::{
    device::Camera,
    signalling::Terminal,
    unit::{Action, Habits, OwnCall, Unit},
};

/// The longest command. The rest of a longer line is read as another.
const MAX_LINE: u64 = 1024;

/// Run a headless MCVideo client that sends a test scene, a file or an RTP feed
#[derive(clap::Args)]
pub struct Args {
    /// Its user, such as sip:phone1@demo.example
    #[arg(long, value_name = "URI", value_parser = identity)]
    id: McVideoId,
    /// The user's password. Other users of this machine can see a flag, but not the variable
    #[arg(long, env = "SIGHTLINE_PASSWORD", hide_env_values = true)]
    password: String,
    /// The server's SIP address
    #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:5060")]
    server: String,
    /// Send SIP over TCP instead of UDP
    #[arg(long)]
    tcp: bool,
    /// The participating function's identity [default: sip:mcvideo@DOMAIN]
    #[arg(long, value_name = "URI", value_parser = identity)]
    psi: Option<McVideoId>,
    /// How to answer calls that are not forced
    #[arg(long, value_enum, default_value = "automatic")]
    answer: Answer,
    /// Pick up a ringing call after this long
    #[arg(long, value_name = "SECONDS", default_value = "5", value_parser = seconds)]
    pick_up_after: Duration,
    /// Hang up each call after this long
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    hang_up_after: Option<Duration>,
    /// Refuse calls with a bare 480, without saying why
    #[arg(long)]
    restrict_failures: bool,
    /// Call this user, and exit when the call ends
    #[arg(long, value_name = "USER", conflicts_with = "group")]
    call: Option<String>,
    /// How that user is asked to answer
    #[arg(long, value_enum, default_value = "automatic", requires = "call")]
    mode: Mode,
    /// Make that call without transmission control
    #[arg(long, requires = "call")]
    no_transmission_control: bool,
    /// Call this group, or join its call, and exit when the call ends
    #[arg(long, value_name = "GROUP")]
    group: Option<String>,
    /// Make that a priority call. An emergency comes with an alert
    #[arg(long, value_enum, requires = "group")]
    priority: Option<Urgency>,
    /// Make that a broadcast, in which only this unit transmits
    #[arg(long, requires = "group")]
    broadcast: bool,
    /// Affiliate to this group. May be repeated
    #[arg(long, value_name = "GROUP")]
    affiliate: Vec<String>,
    /// The place that its alerts report, in degrees
    #[arg(long, value_name = "LAT,LON", allow_hyphen_values = true, value_parser = location)]
    location: Option<Location>,
    /// Take commands from standard input, such as "emergency GROUP" or "hang-up"
    #[arg(long)]
    stdin: bool,
    /// Send this H.264 Annex B file in a loop
    #[arg(long, value_name = "FILE", group = "source")]
    file: Option<PathBuf>,
    /// That file's pictures a second
    #[arg(long, value_name = "N", default_value_t = 25.0, requires = "file")]
    fps: f64,
    /// Send the H.264 RTP that arrives on this local address
    #[arg(long, value_name = "ADDR", group = "source")]
    rtp: Option<SocketAddr>,
    /// Never transmit
    #[arg(long, group = "source")]
    receive_only: bool,
    /// Save each received transmission in this folder, as .h264 and .wav
    #[arg(long, value_name = "DIR")]
    save: Option<PathBuf>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Answer {
    Automatic,
    Manual,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Mode {
    Automatic,
    Manual,
    Forced,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Urgency {
    Emergency,
    ImminentPeril,
}

/// Runs the command.
pub async fn run(args: Args) -> Result<()> {
    let stop = super::stop_signal()?;
    let mut addresses = tokio::net::lookup_host(&args.server)
        .await
        .with_context(|| format!("--server {} is not a HOST:PORT", args.server))?;
    let server = addresses.next().with_context(|| format!("{} has no address", args.server))?;
    let camera = match (&args.file, args.rtp) {
        (Some(path), _) => Camera::file(path, args.fps)?,
        (_, Some(address)) => {
            let (camera, bound) = Camera::rtp(address)?;
            say(format!("RTP: {bound}"));
            camera
        }
        _ => Camera::scene(args.id.name()),
    };
    if let Some(folder) = &args.save {
        std::fs::create_dir_all(folder)
            .with_context(|| format!("cannot create {}", folder.display()))?;
    }
    let groups = args
        .affiliate
        .iter()
        .map(|it| McVideoId::from_input(it, args.id.domain()).context("--affiliate"));
    let habits = Habits {
        call: own_call(&args)?,
        affiliate: groups.collect::<Result<Vec<McVideoId>>>()?,
        pick_up_after: Some(args.pick_up_after),
        silent: args.receive_only,
        save: args.save,
        hang_up_after: args.hang_up_after,
    };
    let (sender, actions) = mpsc::channel(16);
    if args.stdin {
        let me = args.id.clone();
        std::thread::spawn(move || read_commands(&me, &sender));
    }
    let defaults = ClientConfig::new(args.id, Secret::Password(args.password));
    let config = ClientConfig {
        participating: args.psi.map_or(defaults.participating, |it| it.to_string()),
        answer_mode: match args.answer {
            Answer::Automatic => AnswerMode::Automatic,
            Answer::Manual => AnswerMode::Manual,
        },
        failure_restriction: args.restrict_failures,
        location: args.location,
        ..defaults
    };
    let terminal = Terminal::connect(
        config,
        server,
        if args.tcp { Transport::Tcp } else { Transport::Udp },
        camera.feed(),
    )?;
    Unit::new(terminal, habits, say).run(actions, stop).await
}

fn own_call(args: &Args) -> Result<Option<OwnCall>> {
    let (domain, transmit) = (args.id.domain(), !args.receive_only);
    if let Some(group) = &args.group {
        let priority = match args.priority {
            None => Priority::Normal,
            Some(Urgency::Emergency) => Priority::Emergency,
            Some(Urgency::ImminentPeril) => Priority::ImminentPeril,
        };
        let ordinary = GroupCall::new(McVideoId::from_input(group, domain).context("--group")?);
        return Ok(Some(OwnCall::Group(GroupCall {
            priority,
            alert: true,
            broadcast: args.broadcast,
            transmit,
            ..ordinary
        })));
    }
    let Some(callee) = &args.call else { return Ok(None) };
    let commencement = match args.mode {
        Mode::Automatic => Commencement::Automatic,
        Mode::Manual => Commencement::Manual,
        Mode::Forced => Commencement::Forced,
    };
    let (to, transmission_control) =
        (McVideoId::from_input(callee, domain).context("--call")?, !args.no_transmission_control);
    Ok(Some(OwnCall::Private(PrivateCall { to, commencement, transmission_control, transmit })))
}

/// Runs on a thread of its own, since a read cannot be cancelled.
fn read_commands(me: &McVideoId, actions: &mpsc::Sender<Action>) {
    let mut line = Vec::new();
    while io::stdin()
        .lock()
        .take(MAX_LINE)
        .read_until(b'\n', &mut line)
        .is_ok_and(|length| length > 0)
    {
        if !line.trim_ascii().is_empty() {
            match Action::parse(&String::from_utf8_lossy(&line), me) {
                Ok(action) => _ = actions.blocking_send(action),
                Err(error) => say(format!("not done: {error}")),
            }
        }
        line.clear();
    }
}

/// A closed output must not end a call.
fn say(line: String) {
    let _ = writeln!(io::stdout(), "{line}");
}

fn identity(text: &str) -> Result<McVideoId, String> {
    McVideoId::from_input(text, "").map_err(|it| it.to_string())
}

fn location(text: &str) -> Result<Location, &'static str> {
    let point = |(latitude, longitude): (&str, &str)| {
        Some(Point {
            latitude: latitude.trim().parse().ok()?,
            longitude: longitude.trim().parse().ok()?,
        })
    };
    text.split_once(',')
        .and_then(point)
        .and_then(Location::report)
        .ok_or("not a latitude and a longitude, such as 50.1,-8.7")
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    text.parse()
        .ok()
        .and_then(|it| Duration::try_from_secs_f64(it).ok())
        .ok_or("not a number of seconds")
}
