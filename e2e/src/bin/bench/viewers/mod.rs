//! One 1 Mbit/s stream to many WebRTC viewers, through the gateway and through Janus.
//!
//! One thread sends each picture and, half a picture later, reads every viewer's socket. So the
//! viewers take no core from a server at work, and no server pays for waking them.

pub mod gateway;
mod janus;

use std::{
    any::Any,
    env, fs,
    net::{SocketAddr, UdpSocket},
    process::Command,
    thread,
    time::{Duration, Instant, SystemTime},
};

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};
use sightline_e2e::{Clip, Process, viewer::Viewer};

use crate::{Figure, percentile};

const SIZES: [usize; 2] = [20, 200];
/// Between two keyframes.
const GOP_SECONDS: u32 = 2;
/// Pictures that are sent before measuring, and then while measuring: whole GOPs, 6 and 16 s.
const PICTURES: [u32; 2] = [180, 480];
/// Janus uses no loopback interface, so it gets this address on another, in a network namespace.
const ADDRESS: &str = "127.0.0.2";
/// Names the file for the results, in the run within that namespace.
const RESULTS: &str = "SIGHTLINE_BENCH_RESULTS";

/// A server whose viewers wait for the stream.
pub struct Stage {
    pub process: Process,
    viewers: Vec<Viewer>,
    /// Where the stream is to come from, and to go.
    pub socket: UdpSocket,
    pub input: SocketAddr,
    /// What must last as long as the stream.
    _kept: Box<dyn Any>,
}

#[derive(Serialize, Deserialize)]
struct Outcome {
    microseconds_per_packet: f64,
    megabytes: f64,
    /// Of the pictures that all viewers should have had.
    percent_lost: f64,
    /// The median and the 99th percentile, in milliseconds.
    delays: [f64; 2],
}

/// Runs this program again in a network namespace, and judges what it measured there.
pub fn run() -> Result<Vec<Figure>> {
    if let Some(path) = env::var_os(RESULTS) {
        fs::write(path, serde_json::to_vec(&measure_all()?)?)?;
        return Ok(Vec::new());
    }
    let results = tempfile::NamedTempFile::new()?;
    let script = format!(
        "PATH=$PATH:/usr/sbin:/sbin && ip link set lo up && ip link add near type veth peer name far \
         && ip address add {ADDRESS}/32 dev near && ip link set near up && ip link set far up \
         && exec \"$0\" viewers >/dev/null"
    );
    let mut command = Command::new("unshare");
    command.args(["--map-root-user", "--net", "sh", "-c", &script]).arg(env::current_exe()?);
    let status = command.env(RESULTS, results.path()).status().context("cannot run unshare")?;
    ensure!(status.success(), "the run in a network namespace ended with {status}");
    let outcomes: Vec<[Outcome; 2]> = serde_json::from_slice(&fs::read(results.path())?)?;
    Ok(SIZES.into_iter().zip(outcomes).flat_map(|(size, it)| figures(size, it)).collect())
}

fn figures(size: usize, [ours, theirs]: [Outcome; 2]) -> Vec<Figure> {
    let mut figures = Vec::new();
    let mut add = |what: &str, value, unit, target| {
        figures
            .push(Figure { target, ..Figure::new(format!("{size} viewers, {what}"), value, unit) });
    };
    for (name, outcome, judged) in [("Janus", &theirs, false), ("Sightline", &ours, true)] {
        let [median, p99] = outcome.delays;
        add(&format!("{name}: CPU per packet"), outcome.microseconds_per_packet, "µs", None);
        add(&format!("{name}: memory"), outcome.megabytes, "MB", None);
        add(&format!("{name}: pictures lost"), outcome.percent_lost, "%", judged.then_some(0.1));
        add(&format!("{name}: delay, median"), median, "ms", None);
        add(&format!("{name}: delay, p99"), p99, "ms", (judged && size == SIZES[1]).then_some(5.0));
    }
    let processor = ours.microseconds_per_packet / theirs.microseconds_per_packet;
    add("CPU against Janus", processor, "times", Some(0.7));
    add("memory against Janus", ours.megabytes / theirs.megabytes, "times", Some(1.0));
    figures
}

fn measure_all() -> Result<Vec<[Outcome; 2]>> {
    let runtime =
        tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
    let outcomes = SIZES.into_iter().map(|size| {
        let site = gateway::site(size)?;
        let theirs = measure(runtime.block_on(janus::stage(size))?).context("Janus")?;
        let ours =
            measure(runtime.block_on(gateway::stage(&site, size))?.0).context("Sightline")?;
        Ok([ours, theirs])
    });
    outcomes.collect()
}

fn measure(mut stage: Stage) -> Result<Outcome> {
    let mut clip = Clip::new(GOP_SECONDS)?;
    let measured = PICTURES[0]..PICTURES[0] + PICTURES[1];
    let (mut sent, mut delays, mut packets) = (Vec::new(), Vec::new(), 0_u64);
    let (start, mut spent) = (Instant::now(), 0.0);
    let sleep_until = |time: Duration| thread::sleep(time.saturating_sub(start.elapsed()));
    for number in 0..measured.end {
        sleep_until(Clip::PAUSE * number);
        if number == measured.start {
            (spent, packets) = (processor_seconds(&stage.process)?, 0);
        }
        let mut last = SystemTime::now();
        for packet in clip.next_picture(true) {
            last = SystemTime::now();
            stage.socket.send_to(&packet, stage.input)?;
        }
        sent.push(last);
        sleep_until(Clip::PAUSE * number + Clip::PAUSE / 2);
        // The last picture gets time to arrive, however slow the server is.
        if number + 1 == measured.end {
            thread::sleep(Clip::PAUSE * 3);
        }
        for viewer in &mut stage.viewers {
            viewer.sweep(|packet| {
                packets += 1;
                let picture = packet.marker.then(|| Clip::number(packet.payload)).flatten();
                if let Some(picture) = picture.filter(|it| measured.contains(it)) {
                    let delay = packet.at.duration_since(sent[picture as usize]);
                    delays.push(delay.unwrap_or_default().as_secs_f64() * 1e3);
                }
            })?;
        }
    }
    spent = processor_seconds(&stage.process)? - spent;
    ensure!(!delays.is_empty(), "no viewer got a picture");
    stage.process.silence();
    Ok(Outcome {
        microseconds_per_packet: spent * 1e6 / packets as f64,
        megabytes: resident_megabytes(&stage.process)?,
        percent_lost: 100.0
            - 100.0 * delays.len() as f64 / (measured.len() * stage.viewers.len()) as f64,
        delays: [50, 99].map(|percent| percentile(&delays, percent)),
    })
}

/// User and system time of all its threads, by the scheduler's exact count.
fn processor_seconds(process: &Process) -> Result<f64> {
    let clock =
        nix::time::clock_getcpuclockid(nix::unistd::Pid::from_raw(process.id().try_into()?))?;
    Ok(Duration::from(clock.now()?).as_secs_f64())
}

/// Its resident memory.
fn resident_megabytes(process: &Process) -> Result<f64> {
    let status = fs::read_to_string(format!("/proc/{}/status", process.id()))?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmRSS:")).context("no VmRSS")?;
    Ok(line.trim_end_matches("kB").trim().parse::<f64>()? * 1024.0 / 1e6)
}
