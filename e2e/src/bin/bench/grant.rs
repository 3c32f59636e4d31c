//! From a Transmission Request to its Transmission Granted, in a group call on loopback.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use sightline_e2e::{
    Demo,
    api::Socket,
    control::{Channel, Kind, Packet},
    sip::Phone,
};
use sightline_shared::{Command, Event, Phase};

use crate::{Figure, percentile};

/// Requests that are timed, the first included.
const REQUESTS: usize = 1000;

/// Encrypted calls that are set up beside the second round: fewer than a socket may send at once.
const CALLS: usize = 60;

/// One phone asks and ends, again and again, while another is told of it: first alone, and then
/// while the gateway seals and opens one call's key after another.
pub fn run() -> Result<Vec<Figure>> {
    let mut demo = Demo::start(1)?;
    let (mut sender, mut listener) =
        (Phone::switch_on(demo.sip, "phone1")?, Phone::switch_on(demo.sip, "phone2")?);
    sender.affiliate(&["drill"])?;
    listener.affiliate(&["drill"])?;
    let (answer, invite) = sender.start_group_call("drill", &mut listener)?;
    let (sender, listener) = (&mut sender.media.control, &mut listener.media.control);
    sender.connect(&answer)?;
    listener.connect(&invite)?;

    let quiet = (0..REQUESTS).map(|_| grant(sender, listener)).collect::<Result<Vec<f64>>>()?;
    let (http, mut busy) = (demo.http, Vec::new());
    let caller = std::thread::spawn(move || call_again_and_again(http));
    while !caller.is_finished() {
        busy.push(grant(sender, listener)?);
        std::thread::sleep(Duration::from_millis(1));
    }
    caller.join().map_err(|_| anyhow::anyhow!("the caller panicked"))??;
    demo.process.silence();
    let figure = |which: &str, times: &[f64], percent| {
        Figure::new(format!("Request to Granted, {which}"), percentile(times, percent), "ms")
    };
    Ok(vec![
        figure("median", &quiet, 50),
        figure(&format!("p99 of {REQUESTS}"), &quiet, 99).under(10.0),
        figure(&format!("p99 of {} beside pairings", busy.len()), &busy, 99).under(10.0),
    ])
}

/// In milliseconds.
fn grant(sender: &Channel, listener: &Channel) -> Result<f64> {
    let start = Instant::now();
    sender.send(&Packet::new(Kind::TRANSMISSION_REQUEST))?;
    sender.skip_to(Kind::TRANSMISSION_GRANTED)?;
    let time = start.elapsed();
    listener.skip_to(Kind::MEDIA_TRANSMISSION_NOTIFICATION)?;
    sender.send(&Packet::new(Kind::TRANSMISSION_END_REQUEST))?;
    sender.skip_to(Kind::TRANSMISSION_END_RESPONSE)?;
    listener.skip_to(Kind::TRANSMISSION_END_NOTIFY)?;
    Ok(time.as_secs_f64() * 1e3)
}

/// Makes unit1 ring, and hangs up.
#[tokio::main(flavor = "current_thread")]
async fn call_again_and_again(http: std::net::SocketAddr) -> Result<()> {
    let mut socket = Socket::signed_in(http, "supervisor").await?;
    let mut last = None;
    for _ in 0..CALLS {
        socket.send_raw(r#"{"type":"call","to":"unit1","mode":"manual"}"#).await?;
        let ringing = socket.until(|event| match event {
            Event::Call(call) if call.phase == Phase::Ringing && Some(call.id) != last => {
                Some(call)
            }
            _ => None,
        });
        let call = ringing.await?;
        ensure!(call.encrypted, "the call is clear");
        last = Some(call.id);
        socket.send(&Command::HangUp { call: call.id }).await?;
    }
    Ok(())
}
