//! `sightline unit`

mod access;
mod call;
mod off_network;
mod source;

use std::{
    io::{self, BufRead, Read, Write},
    path::PathBuf,
    time::Duration,
};

use anyhow::{Context, Result};
use sightline_calls::{ClientConfig, Encryption, Policy, Secret, Transport};
use sightline_wire::{
    McVideoId, Protection,
    xml::{AnswerMode, Point},
};
use tokio::sync::mpsc;

use self::{
    access::AccessFlags, call::CallFlags, off_network::OffNetworkFlags, source::SourceFlags,
};
use crate::{
    identity::{HttpClient, parse_url},
    keys,
    media::{Dscp, Marks},
    signalling::Terminal,
    unit::{Action, Habits, Unit},
};

/// The longest command. The rest of a longer line is read as another.
const MAX_LINE: u64 = 1024;

/// Run a headless MCVideo client that sends a test scene, a file or a camera's video
#[derive(clap::Args)]
#[command(group(clap::ArgGroup::new("keyed").multiple(true)))]
pub struct Args {
    /// Its user, such as sip:phone1@demo.example
    #[arg(long, value_name = "URI", value_parser = identity)]
    id: McVideoId,
    /// The user's password. Other users of this machine can see a flag, but not the variable
    #[arg(
        long,
        env = "SIGHTLINE_PASSWORD",
        hide_env_values = true,
        required_unless_present = "off_network"
    )]
    password: Option<String>,
    /// The server's SIP address
    #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:5060")]
    server: String,
    /// Send SIP over TCP instead of UDP
    #[arg(long)]
    tcp: bool,
    /// Send SIP over TLS. The server's certificate must name the HOST of --server
    #[arg(long, conflicts_with = "tcp")]
    tls: bool,
    #[command(flatten)]
    access: AccessFlags,
    /// Get the keys for encrypted calls from this key management server, as in https://HOST:8080
    #[arg(long, value_name = "URL", group = "keyed", value_parser = parse_url)]
    kms: Option<url::Url>,
    /// Keep the keys in this file, and use those in it until new ones come
    #[arg(long, value_name = "FILE", group = "keyed")]
    keys: Option<PathBuf>,
    #[command(flatten)]
    direct: OffNetworkFlags,
    /// Which calls to encrypt: required, preferred or off [default: preferred]
    #[arg(long, value_name = "POLICY", requires = "keyed", value_parser = policy)]
    encryption: Option<Policy>,
    /// Let an emergency go ahead in clear when it cannot be encrypted
    #[arg(long, requires = "keyed")]
    clear_emergencies: bool,
    /// Encrypt and sign XML from the first message, and not only once the server asks
    #[arg(long, requires = "keyed")]
    protect_xml: bool,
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
    #[command(flatten)]
    call: CallFlags,
    /// Affiliate to this group. May be repeated
    #[arg(long, value_name = "GROUP")]
    affiliate: Vec<String>,
    /// Ask to hold this functional alias. May be repeated; calls carry the last
    #[arg(long, value_name = "ALIAS")]
    alias: Vec<String>,
    /// Take those aliases from their holders
    #[arg(long, requires = "alias")]
    take_over: bool,
    /// Have the user's calls come to this device
    #[arg(long)]
    designate: bool,
    /// Keep a pre-established session, and make calls over it by REFER
    #[arg(long)]
    pre_established: bool,
    /// The DSCP of an ordinary call's packets
    #[arg(long, value_name = "N", default_value_t = Marks::default().normal.0, value_parser = clap::value_parser!(u8).range(0..64))]
    dscp: u8,
    /// The DSCP in an emergency or imminent peril
    #[arg(long, value_name = "N", default_value_t = Marks::default().emergency.0, value_parser = clap::value_parser!(u8).range(0..64))]
    emergency_dscp: u8,
    /// Where it is, in degrees. It reports that to the server, and with its alerts
    #[arg(long, value_name = "LAT,LON", allow_hyphen_values = true, value_parser = crate::unit::parse_point)]
    location: Option<Point>,
    /// Take commands from standard input, such as "emergency GROUP" or "hang-up"
    #[arg(long)]
    stdin: bool,
    #[command(flatten)]
    camera: SourceFlags,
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

/// Runs the command.
pub async fn run(args: Args) -> Result<()> {
    let stop = super::stop_signal()?;
    let mut addresses = tokio::net::lookup_host(&args.server)
        .await
        .with_context(|| format!("--server {} is not a HOST:PORT", args.server))?;
    let server = addresses.next().with_context(|| format!("{} has no address", args.server))?;
    let password = args.password.unwrap_or_default();
    let direct = args.direct.bind(args.id.domain(), matches!(args.answer, Answer::Automatic))?;
    let trust = args.access.trust()?;
    let tokens = args.access.tokens(&trust, &args.id, &password)?;
    if tokens.is_some() && args.access.has_one_token() && !args.tls && !server.ip().is_loopback() {
        tracing::warn!("without --tls, whoever overhears the access token can use all its scopes");
    }
    let access_token = match tokens.clone().filter(|_| direct.is_none()) {
        Some(tokens) => Some(tokens.for_service().await?),
        None => None,
    };
    let kms = args.kms.clone().map(|url| {
        let tokens = tokens.clone().context("--kms needs --token-url or --token-file")?;
        anyhow::Ok(keys::Client::new(HttpClient::new(trust.clone()), tokens, url, args.id.clone()))
    });
    let supply = keys::supply(kms.transpose()?, args.keys, &args.id)?;
    let camera = args.camera.camera(args.id.name())?;
    if let Some(folder) = &args.save {
        std::fs::create_dir_all(folder)
            .with_context(|| format!("cannot create {}", folder.display()))?;
    }
    let id = |name: &str, flag: &'static str| {
        McVideoId::from_input(name, args.id.domain()).context(flag)
    };
    let mut first: Vec<Action> = Vec::new();
    for group in &args.affiliate {
        first.push(Action::Affiliate(id(group, "--affiliate")?, true));
    }
    for alias in &args.alias {
        first.push(Action::Alias {
            alias: id(alias, "--alias")?,
            active: true,
            take_over: args.take_over,
        });
    }
    first.extend(args.designate.then_some(Action::Designate));
    first.extend(args.pre_established.then_some(Action::PreEstablish(true)));
    let habits = Habits {
        position: args.location,
        call: args.call.wish(args.id.domain(), !args.receive_only)?,
        first,
        off_network: direct.is_some(),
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
    let defaults = ClientConfig::new(args.id.clone(), Secret::Password(password));
    let config = ClientConfig {
        participating: args.psi.map_or(defaults.participating, |it| it.to_string()),
        answer_mode: match args.answer {
            Answer::Automatic => AnswerMode::Automatic,
            Answer::Manual => AnswerMode::Manual,
        },
        access_token,
        encryption: Encryption {
            policy: args
                .encryption
                .or(supply.as_ref().map(|_| Policy::Preferred))
                .unwrap_or_default(),
            clear_emergencies: args.clear_emergencies,
        },
        protection: if args.protect_xml { Protection::FULL } else { Protection::default() },
        failure_restriction: args.restrict_failures,
        ..defaults
    };
    let transport = match (args.tls, args.tcp) {
        (true, _) => Transport::Tls,
        (_, true) => Transport::Tcp,
        _ => Transport::Udp,
    };
    let mut terminal = Terminal::connect(
        config,
        direct.is_none().then_some(server),
        transport,
        camera.feed(),
        Marks { normal: Dscp(args.dscp), emergency: Dscp(args.emergency_dscp) },
    )?;
    terminal.check_server(args.server.rsplit_once(':').map_or("", |it| it.0), trust);
    supply.into_iter().for_each(|it| terminal.use_keys(it));
    if let Some((port, config)) = direct {
        say(format!("off-network on {}", port.address));
        terminal.go_off_network(&port, &args.id, config);
    }
    Unit::new(terminal, habits, say).run(actions, stop).await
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

fn policy(text: &str) -> Result<Policy, &'static str> {
    crate::config::encryption::policy(text).ok_or("not required, preferred or off")
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    text.parse()
        .ok()
        .and_then(|it| Duration::try_from_secs_f64(it).ok())
        .ok_or("not a number of seconds")
}
