//! The CPU time of a whole private call, beside Kamailio as a bare stateful relay.

use std::{fs, net::SocketAddr, process::Command};

use anyhow::Result;
use sightline_e2e::{
    Process, Usage,
    fleet::Fleet,
    free_ports,
    sip::{Agent, bodies::Body},
    wait,
};

use crate::{Figure, system::System};

const USERS: usize = 1000;
const RATE: usize = 500;
const CALLS: usize = 10_000;

/// SIPp plays the same calls through each.
pub fn run() -> Result<Vec<Figure>> {
    let system = System::start(USERS)?;
    system.fleet.sign_on()?;
    let (ours, failed) = measure(&system.fleet, || system.usage())?;
    drop(system);

    let address = SocketAddr::from(([127, 0, 0, 1], free_ports()?));
    let mut fleet = Fleet::new(address, USERS)?;
    fleet.challenged = false;
    let kamailio = Kamailio::start(address, fleet.callees.address)?;
    let (theirs, their_failed) = measure(&fleet, || Usage::of(kamailio.0.id()))?;
    Ok(vec![
        Figure::new("CPU for a private call, Sightline", ours, "ms"),
        Figure::new("CPU for a private call, Kamailio", theirs, "ms"),
        Figure::new("Sightline against Kamailio", ours / theirs, "times").under(3.0),
        Figure::new(format!("Failed of {CALLS} calls at {RATE} a second"), failed, "calls")
            .under(1.0),
        Figure::new("The same for Kamailio", their_failed, "calls"),
    ])
}

/// Milliseconds for a call, and the calls that failed.
fn measure(fleet: &Fleet, usage: impl Fn() -> Result<Usage>) -> Result<(f64, f64)> {
    let (_callees, before) = (fleet.answer()?, usage()?);
    let failed = Fleet::failures(fleet.call(CALLS, RATE, 0)?)?;
    Ok(((usage()?.cpu - before.cpu) * 1e3 / CALLS as f64, failed as f64))
}

struct Kamailio(Process);

impl Kamailio {
    fn start(address: SocketAddr, callees: SocketAddr) -> Result<Self> {
        let folder = tempfile::tempdir()?;
        let config = format!(
            "#!KAMAILIO\nchildren=2\ndisable_tcp=yes\nauto_aliases=no\ndns=no\nrev_dns=no\n\
             listen=udp:{address}\nloadmodule \"tm.so\"\nloadmodule \"sl.so\"\nloadmodule \"pv.so\"\n\
             request_route {{\n if ($rm == \"OPTIONS\") {{ sl_send_reply(\"200\", \"OK\"); exit; }}\n\
             $du = \"sip:{callees}\";\n t_relay();\n}}\n"
        );
        fs::write(folder.path().join("relay.cfg"), config)?;
        let mut command = Command::new("kamailio");
        command.args(["-DD", "-E", "-m", "512", "-Y"]).arg(folder.path()).arg("-f");
        let mut kamailio = Self(Process::spawn(command.arg(folder.path().join("relay.cfg")))?);
        kamailio.0.line_after("Listening on")?;
        let row = format!("0100007F:{:04X} ", address.port());
        wait::blocking("Kamailio to listen", || {
            Ok(fs::read_to_string("/proc/net/udp")?.contains(&row).then_some(()))
        })?;
        let mut agent = Agent::new(Some(address))?;
        let dialog = agent.dialog("sip:demo.example", "sip:u0@demo.example", "sip:demo.example");
        agent.ask(&dialog, "OPTIONS", "", &Body::NONE)?;
        kamailio.0.silence();
        Ok(kamailio)
    }
}

impl Drop for Kamailio {
    /// Killed, it would leave its children behind.
    fn drop(&mut self) {
        let _ = self.0.signal("TERM").and_then(|()| self.0.wait());
    }
}
