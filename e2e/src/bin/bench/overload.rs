//! Emergencies and a running call, while SIPp offers more calls than the gateway can take.

use std::{
    thread,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use sightline_e2e::{
    Site,
    control::{Kind, Packet},
    sip::{Dialog, Phone, bodies},
};

use crate::{Figure, percentile, system::System};

const USERS: usize = 1000;
const RATE: usize = 5000;
const SECONDS: usize = 10;

/// Three scripted phones work beside the flood.
pub fn run() -> Result<Vec<Figure>> {
    let system = System::start(USERS)?;
    ["ann", "ben"].iter().try_for_each(|name| system.site.add_user(name, "unit"))?;
    system.site.run("groups add crew")?;
    system.site.run("groups member crew ann ben --affiliated")?;
    system.fleet.sign_on()?;
    let phone = |name: &str| Phone::switch_on_with(system.sip, name, Site::PASSWORD);
    // The service reads a changed directory within a second.
    thread::sleep(Duration::from_secs(2));
    let (mut ann, mut ben, mut caller) = (phone("ann")?, phone("ben")?, phone("pattern")?);
    let (answer, _) = ann.start_group_call("crew", &mut ben)?;
    ann.media.control.connect(&answer)?;

    caller.agent.repeats = true;
    let mut running = [system.fleet.answer()?, system.fleet.call(RATE * SECONDS, RATE, 0)?];
    running[1].silence();
    let info =
        format!("<session-type>private</session-type>{}", bodies::flag("emergency-ind", true));
    let emergency = bodies::call(caller.media.sdp()?, &info, "u1");
    let (mut grants, mut setups, start) = (Vec::new(), Vec::new(), Instant::now());
    while start.elapsed().as_secs() < SECONDS as u64 {
        let asked = Instant::now();
        ann.media.control.send(&Packet::new(Kind::TRANSMISSION_REQUEST))?;
        ann.media.control.skip_to(Kind::TRANSMISSION_GRANTED)?;
        grants.push(asked.elapsed().as_secs_f64() * 1e3);
        ann.media.control.send(&Packet::new(Kind::TRANSMISSION_END_REQUEST))?;
        ann.media.control.skip_to(Kind::TRANSMISSION_END_RESPONSE)?;

        let dialled = Instant::now();
        let answer = caller.invite("", &emergency)?;
        ensure!(answer.status() == Some(200), "an emergency was refused: {answer:?}");
        setups.push(dialled.elapsed().as_secs_f64() * 1e3);
        caller.hang_up(&Dialog::of_answer(&answer))?;
        thread::sleep(Duration::from_millis(50));
    }
    let per_second = |name: &str| system.metric(name).unwrap_or_default() / SECONDS as f64;
    Ok(vec![
        Figure::new(
            format!("Of {RATE} calls offered a second, admitted"),
            per_second("calls_total"),
            "calls",
        ),
        Figure::new("Refused with 500", per_second("call_refusals_total{status=\"500\"}"), "calls"),
        Figure::new(
            format!("Slowest of {} emergency calls, all admitted", setups.len()),
            percentile(&setups, 100),
            "ms",
        )
        .under(2000.0),
        Figure::new("Slowest grant in a running call", percentile(&grants, 100), "ms").under(300.0),
    ])
}
