//! From a group call's first INVITE, challenge included, until the caller has its 200 and every
//! other member has the ACK of theirs.

use std::{net::UdpSocket, sync::mpsc, thread, time::Instant};

use anyhow::{Context, Result, ensure};
use sightline_e2e::{
    Site,
    sip::{
        Dialog, Phone,
        bodies::{FEATURES, id},
    },
    wait::PATIENCE,
};

use crate::{Figure, percentile};

/// Members of each group, with the caller.
const SIZES: [usize; 4] = [20, 50, 100, 200];
const LARGEST: usize = SIZES[SIZES.len() - 1];
/// Calls that are timed for each size, the first included.
const CALLS: usize = 20;

/// What a member reports of a call.
enum Step {
    Acknowledged(Instant),
    Released,
}

/// Calls each group again and again.
pub fn run() -> Result<Vec<Figure>> {
    let site = Site::new()?;
    let names: Vec<_> = (1..=LARGEST).map(|number| format!("member{number}")).collect();
    names.iter().try_for_each(|name| site.add_user(name, "unit"))?;
    for size in SIZES {
        site.run(&format!("groups add group{size} --ends-with-caller"))?;
        site.run(&format!("groups member group{size} {} --affiliated", names[..size].join(" ")))?;
    }
    let (mut service, server) = site.serve()?;
    let mut caller = Phone::switch_on_with(server, &names[0], Site::PASSWORD)?;
    let (report, steps) = mpsc::channel();
    for name in &names[1..] {
        let (phone, report) =
            (Phone::switch_on_with(server, name, Site::PASSWORD)?, report.clone());
        thread::spawn(move || answer_calls(&phone, &report));
    }

    let (mut figures, mut per_member) = (Vec::new(), Vec::new());
    for size in SIZES {
        let times = (0..CALLS).map(|_| time_call(&mut caller, size, &steps));
        let times = times.collect::<Result<Vec<_>>>()?;
        let figure = |which: &str, percent, target| Figure {
            what: format!("Group call set-up, {size} members, {which}"),
            value: percentile(&times, percent),
            unit: "ms",
            target,
        };
        figures.push(figure("median", 50, None));
        figures
            .extend((size == LARGEST).then(|| figure(&format!("p95 of {CALLS}"), 95, Some(300.0))));
        per_member.push(percentile(&times, 50) / size as f64);
    }
    service.silence();
    figures.push(Figure {
        what: format!("Set-up time per member, at {LARGEST} against {}", SIZES[0]),
        value: per_member[SIZES.len() - 1] / per_member[0],
        unit: "times",
        target: None,
    });
    Ok(figures)
}

/// Sets a call up and releases it. Gives the milliseconds of the set-up.
fn time_call(caller: &mut Phone, size: usize, steps: &mpsc::Receiver<Step>) -> Result<f64> {
    let next = || steps.recv_timeout(PATIENCE).context("a member was left out");
    let start = Instant::now();
    let answer = caller.call_group(&id("mcvideo"), &format!("group{size}"))?;
    let mut end = Instant::now();
    ensure!(answer.status() == Some(200), "{answer:?}");
    for _ in 1..size {
        let Step::Acknowledged(at) = next()? else { anyhow::bail!("a member was released early") };
        end = end.max(at);
    }
    caller.hang_up(&Dialog::of_answer(&answer))?;
    for _ in 1..size {
        ensure!(matches!(next()?, Step::Released), "a member was invited twice");
    }
    Ok((end - start).as_secs_f64() * 1e3)
}

/// Says 200 to every request. It does not parse them, since the members share the gateway's cores.
fn answer_calls(phone: &Phone, report: &mpsc::Sender<Step>) -> Result<()> {
    let socket: &UdpSocket = phone.agent.socket();
    socket.set_read_timeout(None)?;
    let sdp = phone.media.sdp()?.text.replace('\n', "\r\n");
    let answer = format!(
        "Contact: <sip:script@{}>{FEATURES}\r\nContent-Type: application/sdp\r\nContent-Length: {}\r\n\r\n{sdp}",
        socket.local_addr()?,
        sdp.len()
    );
    let (mut buffer, mut in_call) = (vec![0; 65_535], false);
    loop {
        let (length, from) = socket.recv_from(&mut buffer)?;
        let request = str::from_utf8(&buffer[..length])?;
        if request.starts_with("ACK ") {
            if !std::mem::replace(&mut in_call, true) {
                report.send(Step::Acknowledged(Instant::now()))?;
            }
            continue;
        }
        let mut response = String::from("SIP/2.0 200 OK\r\n");
        for line in request.lines().take_while(|line| !line.is_empty()) {
            match line.split_once(':') {
                Some(("To", to)) if !to.contains(";tag=") => {
                    response.extend([line, ";tag=script\r\n"])
                }
                Some(("Via" | "From" | "To" | "Call-ID" | "CSeq", _)) => {
                    response.extend([line, "\r\n"])
                }
                _ => {}
            }
        }
        response +=
            if request.starts_with("INVITE ") { &answer } else { "Content-Length: 0\r\n\r\n" };
        socket.send_to(response.as_bytes(), from)?;
        if request.starts_with("BYE ") && std::mem::take(&mut in_call) {
            report.send(Step::Released)?;
        }
    }
}
