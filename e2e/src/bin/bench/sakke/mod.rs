//! SAKKE beside the system's wolfSSL. Our times also hold the message's ECCSI signature and, when
//! sealing, the recipient's point; wolfSSL's hold neither.

use std::{fs, path::Path, process::Command, time::Instant};

use anyhow::{Context, Result, ensure};
use sightline_security::{Keyring, Kms, Purpose, TrafficKey};

use crate::{Figure, percentile};

/// The two take turns, so that both meet the same load.
const TURNS: u8 = 10;
const ROUNDS_A_TURN: u8 = 10;
/// Any time will do.
const NOW: u64 = 1_900_000_000;

/// Milliseconds to encapsulate, and to decapsulate.
type Round = [f64; 2];

/// The medians of a hundred keys each.
pub fn run() -> Result<Vec<Figure>> {
    let folder = tempfile::tempdir()?;
    let (source, program) = (folder.path().join("wolfssl.c"), folder.path().join("wolfssl"));
    fs::write(&source, include_str!("wolfssl.c"))?;
    output(Command::new("cc").args(["-O2", "-o"]).args([&program, &source]).arg("-lwolfssl"))?;

    let kms = Kms::generate("kms.a.example", 2_592_000, [1; 32]);
    let [ann, bob] =
        ["sip:ann@a.example", "sip:bob@a.example"].map(|it| kms.keyring(it, &[], NOW, [2; 32]));
    let (mut ours, mut theirs) = (Vec::new(), Vec::new());
    for turn in 0..TURNS {
        theirs.extend(wolfssl(&program)?);
        for round in 0..ROUNDS_A_TURN {
            ours.push(exchange(&ann, &bob, turn * ROUNDS_A_TURN + round)?);
        }
    }
    let steps = [("encapsulation", "with the signature"), ("decapsulation", "with verification")];
    let figures = steps.into_iter().enumerate().flat_map(|(index, (step, extra))| {
        let [ours, theirs] = [&ours, &theirs]
            .map(|rounds| percentile(&rounds.iter().map(|it| it[index]).collect::<Vec<_>>(), 50));
        [
            Figure::new(format!("SAKKE {step}, wolfSSL"), theirs, "ms"),
            Figure::new(format!("SAKKE {step}, ours, {extra}"), ours, "ms")
                .under((theirs * 100.0).floor() / 100.0),
        ]
    });
    Ok(figures.collect())
}

fn exchange(from: &Keyring, to: &Keyring, seed: u8) -> Result<Round> {
    let key = TrafficKey::generate(Purpose::Private, |it| it.fill(seed));
    let start = Instant::now();
    let message = from.seal(to.user(), &key, None, NOW, [seed; 32])?;
    let sealed = start.elapsed();
    ensure!(to.open(&message, from.user(), Purpose::Private, NOW)?.key == key, "the key changed");
    Ok([sealed, start.elapsed() - sealed].map(|it| it.as_secs_f64() * 1e3))
}

fn wolfssl(program: &Path) -> Result<Vec<Round>> {
    let round = |line: &str| {
        let (encapsulation, decapsulation) = line.split_once(' ').context("not two times")?;
        Ok([encapsulation.parse()?, decapsulation.parse()?])
    };
    output(Command::new(program).arg(ROUNDS_A_TURN.to_string()))?.lines().map(round).collect()
}

fn output(command: &mut Command) -> Result<String> {
    let output = command.output().with_context(|| format!("cannot run {command:?}"))?;
    ensure!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    Ok(String::from_utf8(output.stdout)?)
}
