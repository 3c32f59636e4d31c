//! SIPp as the controlling function of a partner's temporary group, known by its address.

use std::net::{Ipv4Addr, SocketAddr, UdpSocket};

use anyhow::Result;
use sightline_e2e::{
    Process, Site,
    sip::bodies::{Body, info, multipart, uri},
    sipp::{Scenario, Sipp},
    wait,
};

const PARTNER: Ipv4Addr = Ipv4Addr::new(127, 0, 0, 2);
const ROLE: &str = "mcvideo-non-controlling";

/// A system with `unit1` in the shared group `fire`, and the unit's process.
fn system(site: &Site, more: &str) -> Result<(Process, Process, SocketAddr)> {
    site.add_user("unit1", "unit")?;
    site.run("groups add fire")?;
    site.run("groups add medics")?;
    site.run("groups member fire unit1 sip:bob@b.example --affiliated")?;
    // The port is never opened, so the probes go nowhere.
    let section = format!(
        "[[partners]]\ndomain = 'b.example'\naddress = '{PARTNER}:9'\ntransport = 'udp'\nshares = ['fire']\n{more}\n#"
    );
    site.configure("# [[partners]]", &section)?;
    let (service, sip) = site.serve()?;
    let line = format!("unit --id unit1@demo.example --password {} --server {sip}", Site::PASSWORD);
    let mut unit = Process::spawn_with_input(&mut site.command(&line)?)?;
    unit.line_after("in service")?;
    Ok((service, unit, sip))
}

fn partner(server: SocketAddr) -> Result<Sipp> {
    let mut sipp = Sipp::new(server, "focus", false)?;
    sipp.address.set_ip(PARTNER.into());
    sipp.sink = UdpSocket::bind((PARTNER, 0))?;
    Ok(sipp)
}

/// An `mcvideo-info` about our `group`, from the partner's `user`, with `more` elements.
fn about(group: &str, user: &str, more: &str) -> Body {
    let theirs = format!("{}{more}", uri("mcvideo-calling-user-id", user)).replace("demo.", "b.");
    info(&format!(
        "<session-type>prearranged</session-type>{}{theirs}",
        uri("mcvideo-request-uri", group)
    ))
}

fn invitation(sipp: &Sipp, group: &str) -> Body {
    let temporary = uri("mcvideo-calling-group-id", "incident");
    multipart(&[sipp.description("mc_queueing"), about(group, "bob", &temporary)])
}

#[test]
fn the_non_controlling_function_checks_an_initiator_and_invites_its_members() -> Result<()> {
    let site = Site::new()?;
    let (_service, mut unit, server) = system(&site, "")?;
    let sipp = partner(server)?;
    let check = |scenario: Scenario, group: &str, user: &str| {
        scenario.as_focus("OPTIONS", ROLE, &about(group, user, ""))
    };
    let mut steps =
        check(Scenario::default(), "fire", "bob").response(200, &["Warning: 399 [^ ]* .147 "]);
    steps = check(steps, "fire", "eve").response(403, &["Warning: 399 [^ ]* .119 "]);
    steps = check(steps, "police", "bob").response(404, &["Warning: 399 [^ ]* .113 "]);
    sipp.play(
        steps
            .as_focus("INVITE", ROLE, &invitation(&sipp, "medics"))
            .response(403, &["Warning: 399 [^ ]* .128 "])
            .ack_refusal()
            .as_focus("INVITE", ROLE, &invitation(&sipp, "fire"))
            .response(200, &["isfocus", "udp MCVideo"])
            .within("ACK", &Body::NONE)
            .within("BYE", &Body::NONE)
            .response(200, &[]),
    )?;
    unit.line_after("connected")?;
    wait::blocking("the audit entry", || {
        Ok(site.output("audit --json")?.contains("sip:incident@b.example").then_some(()))
    })?;

    let stranger = Sipp::new(server, "focus", false)?;
    stranger.play(
        check(Scenario::default(), "fire", "bob").response(403, &["only for partner systems"]),
    )
}

#[test]
fn a_system_that_hosts_no_patches_names_its_members() -> Result<()> {
    let site = Site::new()?;
    let (_service, _unit, server) = system(&site, "hosts_patches = false")?;
    let sipp = partner(server)?;
    let refusal = ["Warning: 399 [^ ]* .128 ", "P-Refused-URI-List", "sip:unit1@demo.example"];
    sipp.play(
        Scenario::default()
            .as_focus("INVITE", ROLE, &invitation(&sipp, "fire"))
            .response(403, &refusal)
            .ack_refusal(),
    )
}
