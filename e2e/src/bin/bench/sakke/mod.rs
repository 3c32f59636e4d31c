//! SAKKE beside the system's wolfSSL. Both keep tables for a receiver that they meet often, so new
//! receivers and a repeated one are timed apart. Only our times hold the ECCSI signature as well.

use std::{fs, path::Path, process::Command, time::Duration};

use anyhow::{Context, Result, ensure};
use nix::time::ClockId;
use sightline_security::{Keyring, Kms, Purpose, TrafficKey};

use crate::{Figure, percentile};

/// The two take turns, so that both meet the same load.
const TURNS: u8 = 5;
const ROUNDS_A_TURN: u8 = 20;
/// Any time will do.
const NOW: u64 = 1_900_000_000;

/// Milliseconds of CPU time to encapsulate, and to decapsulate.
type Round = [f64; 2];

/// The medians of a hundred keys each.
pub fn run() -> Result<Vec<Figure>> {
    let folder = tempfile::tempdir()?;
    let (source, program) = (folder.path().join("wolfssl.c"), folder.path().join("wolfssl"));
    fs::write(&source, include_str!("wolfssl.c"))?;
    output(Command::new("cc").args(["-O2", "-o"]).args([&program, &source]).arg("-lwolfssl"))?;

    let kms = Kms::generate("kms.a.example", 2_592_000, [1; 32]);
    let keyring = |name: &str| kms.keyring(&format!("sip:{name}@a.example"), &[], NOW, [2; 32]);
    let (sender, mut figures) = (keyring("sender"), Vec::new());
    for receivers in ["new", "same"] {
        let (mut ours, mut theirs, mut receiver) = (Vec::new(), Vec::new(), keyring("same"));
        for turn in 0..TURNS {
            theirs.extend(wolfssl(&program, receivers)?);
            for round in (0..ROUNDS_A_TURN).map(|it| turn * ROUNDS_A_TURN + it) {
                if receivers == "new" {
                    receiver = keyring(&round.to_string());
                }
                ours.push(exchange(&sender, &receiver, round)?);
            }
        }
        for (index, step) in ["encapsulation", "decapsulation"].into_iter().enumerate() {
            let [ours, theirs] = [&ours, &theirs].map(|rounds| {
                percentile(&rounds.iter().map(|it| it[index]).collect::<Vec<_>>(), 50)
            });
            let what = |whose| format!("SAKKE {step}, {receivers} receiver, {whose}");
            figures.push(Figure::new(what("wolfSSL"), theirs, "ms"));
            figures.push(Figure::new(what("ours"), ours, "ms").under((theirs * 1e2).floor() / 1e2));
        }
    }
    Ok(figures)
}

fn exchange(from: &Keyring, to: &Keyring, seed: u8) -> Result<Round> {
    let key = TrafficKey::generate(Purpose::Private, |it| it.fill(seed));
    let spent = || ClockId::CLOCK_THREAD_CPUTIME_ID.now().map(Duration::from);
    let start = spent()?;
    let message = from.seal(to.user(), &key, None, NOW, [seed; 32])?;
    let sealed = spent()?;
    ensure!(to.open(&message, from.user(), Purpose::Private, NOW)?.key == key, "the key changed");
    Ok([sealed - start, spent()? - sealed].map(|it| it.as_secs_f64() * 1e3))
}

fn wolfssl(program: &Path, receivers: &str) -> Result<Vec<Round>> {
    let round = |line: &str| {
        let (encapsulation, decapsulation) = line.split_once(' ').context("not two times")?;
        Ok([encapsulation.parse()?, decapsulation.parse()?])
    };
    output(Command::new(program).arg(receivers))?.lines().map(round).collect()
}

fn output(command: &mut Command) -> Result<String> {
    let output = command.output().with_context(|| format!("cannot run {command:?}"))?;
    ensure!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    Ok(String::from_utf8(output.stdout)?)
}
