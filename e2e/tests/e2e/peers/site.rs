//! Groups that an operator has made, with `sightline unit` as their members.

use std::net::SocketAddr;

use anyhow::Result;
use sightline_e2e::{
    Process, Site,
    sip::{Phone, bodies::id},
};

use super::{schemas::validate, steered_unit};

/// A site whose users `ann`, `ben` and `cy` are affiliated to the group `crew` from the start.
pub fn site(settings: &str) -> Result<Site> {
    let site = Site::new()?;
    ["ann", "ben", "cy"].iter().try_for_each(|name| site.add_user(name, "dispatcher"))?;
    site.run(&format!("groups add crew {settings}"))?;
    site.run("groups member crew ann ben cy --affiliated")?;
    Ok(site)
}

pub fn in_service(server: SocketAddr, name: &str, flags: &[&str]) -> Result<Process> {
    let mut unit = steered_unit(server, name, &[&["--password", Site::PASSWORD], flags].concat())?;
    unit.line_after("in service")?;
    Ok(unit)
}

#[test]
fn a_chat_group_invites_nobody_and_its_members_come_and_go() -> Result<()> {
    let site = site("--kind chat")?;
    let (_service, server) = site.serve()?;
    let mut ben = in_service(server, "ben", &["--receive-only"])?;
    let mut cy = in_service(server, "cy", &["--receive-only"])?;
    let mut ann = in_service(server, "ann", &["--receive-only", "--group", "crew"])?;
    let connected = format!("with {}: connected", id("crew"));
    ann.next_line(&connected)?;

    ben.tell("call crew")?;
    ben.next_line(&connected)?;
    ann.tell("transmit")?;
    assert_eq!(ben.next_line(": receiving ")?, id("ann"));
    ben.tell("hang-up")?;
    ben.next_line(": ended here")?;

    assert!(!cy.log().contains("call "), "cy was invited");
    cy.tell("call crew")?;
    cy.next_line(&connected)?;
    assert!(!ann.log().contains(": ended"), "the call ended while ann was in it");
    Ok(())
}

#[test]
fn in_a_broadcast_group_only_the_caller_transmits() -> Result<()> {
    let site = site("--broadcast --max-transmitters 3")?;
    let (_service, server) = site.serve()?;
    let mut listeners = [
        in_service(server, "ben", &["--receive-only"])?,
        in_service(server, "cy", &["--receive-only"])?,
    ];
    let mut ann = in_service(server, "ann", &["--group", "crew"])?;
    for listener in &mut listeners {
        assert_eq!(listener.next_line(": receiving ")?, id("ann"));
    }
    listeners[0].tell("transmit")?;
    listeners[0].next_line("not transmitting")?;

    ann.tell("hang-up")?;
    for listener in &mut listeners {
        listener.next_line(": ended by the")?;
        assert_eq!(listener.log().matches(": receiving ").count(), 1);
    }
    Ok(())
}

#[test]
fn an_emergency_and_an_alert_outlast_a_killed_service() -> Result<()> {
    let site = site("")?;
    let (mut service, server) = site.serve()?;
    let mut ben = in_service(server, "ben", &["--receive-only"])?;
    let mut ann = in_service(server, "ann", &["--receive-only", "--location", "50,10"])?;
    ann.tell("emergency crew")?;
    ben.next_line("MVEG 2: in-progress")?;
    ann.tell("alert crew")?;
    ann.next_line("MVEA 3: emergency-alert-initiated")?;
    site.await_outstanding(2)?;
    service.signal("KILL")?;
    service.wait()?;
    drop((ann, ben));

    let (_service, server) = site.serve()?;
    let mut ben = in_service(server, "ben", &["--receive-only"])?;
    ben.next_line(&format!("group {}: MVEG 2: in-progress", id("crew")))?;
    let mut cy = Phone::switch_on_with(server, "cy", Site::PASSWORD)?;
    let (emergency, alert) = (cy.agent.accept("MESSAGE")?, cy.agent.accept("MESSAGE")?);
    assert_eq!([emergency.value("emergency-ind")?, alert.value("alert-ind")?], ["true"; 2]);
    for told in [&emergency, &alert] {
        assert_eq!(told.value("mcvideo-calling-user-id")?, id("ann"));
    }
    let location = alert.part("location-info")?;
    assert!(location.contains(">4660337<") && location.contains(">466033<"), "{location}");

    ben.tell("cancel crew")?;
    assert_eq!(cy.agent.accept("MESSAGE")?.value("emergency-ind")?, "false");
    ben.tell("cancel-alert crew ann")?;
    assert_eq!(cy.agent.accept("MESSAGE")?.value("alert-ind")?, "false");
    site.await_outstanding(0)?;
    validate(&cy.agent.history).map(drop)
}

#[test]
fn a_full_service_refuses_an_ordinary_call_admits_an_emergency_and_counts_both() -> Result<()> {
    let site = site("")?;
    site.configure("max_calls = 2000", "max_calls = 1")?;
    let (mut service, server) = site.serve()?;
    let http = service.line_after("Console: http://")?.trim_end_matches('/').parse()?;
    let mut ben = in_service(server, "ben", &["--receive-only"])?;
    let _ann = in_service(server, "ann", &["--call", "ben"])?;
    assert_eq!(ben.next_line(": receiving ")?, id("ann"));
    let mut cy = in_service(server, "cy", &[])?;
    cy.tell("private ben")?;
    assert!(cy.next_line(": ended with ")?.starts_with("500"));
    cy.tell("private-emergency ben")?;
    assert_eq!(ben.next_line(": receiving ")?, id("cy"));
    assert!(!ben.log().contains(": ended"));
    for (series, value) in
        [("calls_total", 2.0), ("call_refusals_total{status=\"500\"}", 1.0), ("congested", 1.0)]
    {
        assert_eq!(sightline_e2e::api::metric(http, &format!("sightline_{series}"))?, value);
    }
    Ok(())
}
