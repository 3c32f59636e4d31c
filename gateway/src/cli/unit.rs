//! `sightline unit`

use std::{
    io::{self, Write},
    net::SocketAddr,
    path::PathBuf,
    time::Duration,
};

use anyhow::{Context, Result};
use sightline_calls::{ClientConfig, PrivateCall, Secret, Transport};
use sightline_wire::{McVideoId, sip::Commencement, xml::AnswerMode};

use crate::{
    device::Camera,
    signalling::Terminal,
    unit::{Habits, Unit},
};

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
    #[arg(long, value_name = "USER")]
    call: Option<String>,
    /// How that user is asked to answer
    #[arg(long, value_enum, default_value = "automatic", requires = "call")]
    mode: Mode,
    /// Make that call without transmission control
    #[arg(long, requires = "call")]
    no_transmission_control: bool,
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
    let callee = args
        .call
        .as_deref()
        .map(|it| McVideoId::from_input(it, args.id.domain()))
        .transpose()
        .context("--call")?;
    let habits = Habits {
        pick_up_after: Some(args.pick_up_after),
        silent: args.receive_only,
        save: args.save,
        hang_up_after: args.hang_up_after,
        call: callee.map(|to| PrivateCall {
            to,
            commencement: match args.mode {
                Mode::Automatic => Commencement::Automatic,
                Mode::Manual => Commencement::Manual,
                Mode::Forced => Commencement::Forced,
            },
            transmission_control: !args.no_transmission_control,
            transmit: !args.receive_only,
        }),
    };
    let defaults = ClientConfig::new(args.id, Secret::Password(args.password));
    let config = ClientConfig {
        participating: args.psi.map_or(defaults.participating, |it| it.to_string()),
        answer_mode: match args.answer {
            Answer::Automatic => AnswerMode::Automatic,
            Answer::Manual => AnswerMode::Manual,
        },
        failure_restriction: args.restrict_failures,
        ..defaults
    };
    let terminal = Terminal::connect(
        config,
        server,
        if args.tcp { Transport::Tcp } else { Transport::Udp },
        camera.feed(),
    )?;
    Unit::new(terminal, habits, say).run(stop).await
}

/// A closed output must not end a call.
fn say(line: String) {
    let _ = writeln!(io::stdout(), "{line}");
}

fn identity(text: &str) -> Result<McVideoId, String> {
    McVideoId::from_input(text, "").map_err(|it| it.to_string())
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    text.parse()
        .ok()
        .and_then(|it| Duration::try_from_secs_f64(it).ok())
        .ok_or("not a number of seconds")
}
