//! From a Transmission Request to its Transmission Granted, in a group call on loopback.

use std::time::Instant;

use anyhow::Result;
use sightline_e2e::{
    Demo,
    control::{Kind, Packet},
    sip::Phone,
};

use crate::{Figure, percentile};

/// Requests that are timed, the first included.
const REQUESTS: usize = 1000;

/// One phone asks and ends, again and again, while another is told of it.
pub fn run() -> Result<Vec<Figure>> {
    let mut demo = Demo::start(0)?;
    let (mut sender, mut listener) =
        (Phone::switch_on(demo.sip, "phone1")?, Phone::switch_on(demo.sip, "phone2")?);
    sender.affiliate(&["drill"])?;
    listener.affiliate(&["drill"])?;
    let (answer, invite) = sender.start_group_call("drill", &mut listener)?;
    let (sender, listener) = (&mut sender.media.control, &mut listener.media.control);
    sender.connect(&answer)?;
    listener.connect(&invite)?;

    let mut times = Vec::new();
    for _ in 0..REQUESTS {
        let start = Instant::now();
        sender.send(&Packet::new(Kind::TRANSMISSION_REQUEST))?;
        sender.skip_to(Kind::TRANSMISSION_GRANTED)?;
        times.push(start.elapsed().as_secs_f64() * 1e3);
        listener.skip_to(Kind::MEDIA_TRANSMISSION_NOTIFICATION)?;
        sender.send(&Packet::new(Kind::TRANSMISSION_END_REQUEST))?;
        sender.skip_to(Kind::TRANSMISSION_END_RESPONSE)?;
        listener.skip_to(Kind::TRANSMISSION_END_NOTIFY)?;
    }
    demo.process.silence();
    let figure = |which: &str, percent, target| Figure {
        what: format!("Transmission Request to Granted, {which}"),
        value: percentile(&times, percent),
        unit: "ms",
        target,
    };
    Ok(vec![figure("median", 50, None), figure(&format!("p99 of {REQUESTS}"), 99, Some(10.0))])
}
