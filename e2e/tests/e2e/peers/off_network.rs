//! `sightline unit --off-network`, against itself and against datagrams of our own making.

use std::{fs, io::IoSliceMut, net::UdpSocket, os::fd::AsRawFd, process::Command};

use anyhow::{Context, Result, ensure};
use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg, setsockopt, sockopt};
use sightline_e2e::{
    Process, Site, binary,
    sip::bodies,
    wait::{self, PATIENCE},
};

use crate::access::serve;

/// A unit, and its MONP address.
fn unit(site: &Site, name: &str, rest: &str) -> Result<(Process, String)> {
    let line = format!("unit --id {name}@demo.example --off-network {rest}");
    let mut unit = Process::spawn(&mut site.command(&line)?)?;
    let address = unit.line_after("off-network on ")?;
    Ok((unit, address))
}

#[test]
fn a_scripted_caller_is_answered_with_a_time_to_live_of_255_after_noise() -> Result<()> {
    let site = Site::new()?;
    let (mut ben, address) =
        unit(&site, "ben", "[::]:0 --receive-only --answer manual --pick-up-after 0")?;
    let port: u16 = address.rsplit(':').next().context("no port")?.parse()?;
    let value = |text: &str| [&(text.len() as u16).to_be_bytes(), text.as_bytes()].concat();
    for (host, name) in [("127.0.0.1", "ann"), ("::1", "cat")] {
        let socket = UdpSocket::bind((host, 0))?;
        socket.connect((host, port))?;
        socket.set_read_timeout(Some(PATIENCE))?;
        match name {
            "ann" => setsockopt(&socket, sockopt::Ipv4RecvTtl, &true)?,
            _ => setsockopt(&socket, sockopt::Ipv6RecvHopLimit, &true)?,
        }
        let users = [value(&bodies::id(name)), value(&bodies::id("ben"))].concat();
        let message = |head: &[u8], tail: &[u8]| [b"\x16", head, &users, tail].concat();
        let expect = |head: &[u8]| -> Result<()> {
            loop {
                let (mut bytes, mut extras) = ([0; 2048], nix::cmsg_space!(u32));
                let mut parts = [IoSliceMut::new(&mut bytes)];
                let got = recvmsg::<()>(
                    socket.as_raw_fd(),
                    &mut parts,
                    Some(&mut extras),
                    MsgFlags::empty(),
                )?;
                let life = got.cmsgs()?.next();
                ensure!(
                    matches!(
                        life,
                        Some(
                            ControlMessageOwned::Ipv4Ttl(255)
                                | ControlMessageOwned::Ipv6HopLimit(255)
                        )
                    ),
                    "{life:?}"
                );
                if bytes.starts_with(&message(head, b"")) {
                    return Ok(());
                }
            }
        };
        let setup = message(b"\x88\0\x07\x01\x05", &value(&bodies::sdp(host, "9", "9", "").text));
        for noise in [&setup[..20], b"\x16\x81", b"", &message(b"\x8d\0\x07", b"")] {
            socket.send(noise)?;
        }
        socket.send(&setup)?;
        expect(b"\x89\0\x07")?;
        expect(b"\x8a\0\x07")?;
        socket.send(&message(b"\x8e\0\x07", b""))?;
        socket.send(&message(b"\x8c\0\x07", b""))?;
        expect(b"\x8d\0\x07")?;
        ben.line_after(&format!("{}: ended by the other side", bodies::id(name)))?;
    }
    ben.line_after("have been dropped count=8").map(drop)
}

#[test]
fn keys_that_were_fetched_earlier_encrypt_a_call_and_another_systems_are_rejected() -> Result<()> {
    let sites = [Site::new()?, Site::new()?];
    for (site, names) in sites.iter().zip([&["ann", "ben"][..], &["ann"]]) {
        names.iter().try_for_each(|name| site.add_user(name, "unit"))?;
        let (_service, http, sip) = serve(site)?;
        for name in names {
            let line = format!(
                "unit --id {name}@demo.example --password {} --server {sip} --receive-only \
                 --kms http://{http} --token-url http://{http}/idms/token --keys {name}.keys",
                Site::PASSWORD
            );
            Process::spawn(&mut site.command(&line)?)?.line_after("has its keys")?;
        }
    }
    let (mut ben, address) = unit(
        &sites[0],
        "ben",
        "[::1]:0 --keys ben.keys --encryption required --receive-only --save seen",
    )?;
    let call = format!("[::1]:0 --keys ann.keys --peer ben={address} --call ben --location 50,10");
    let (mut ann, _) = unit(&sites[0], "ann", &call)?;
    ben.line_after(": off-network, from 50.0000,10.0000")?;
    ben.line_after(": encrypted")?;
    wait::blocking("saved video", || {
        Ok(fs::metadata(sites[0].file("seen/ann-1.h264")).ok().filter(|it| it.len() > 5000))
    })?;
    ann.signal("TERM")?;
    assert!(ann.wait()?.success());
    ben.line_after(": ended by the other side")?;

    let (mut forger, _) = unit(&sites[1], "ann", &call)?;
    forger.line_after("rejected: E2E SECURITY CONTEXT FAILURE")?;
    ben.line_after("bad signature")?;
    let output = sites[0]
        .command("unit --id ben@demo.example --off-network ::1 --keys ann.keys")?
        .output()?;
    assert!(String::from_utf8(output.stderr)?.contains("they are another user's"));
    Ok(())
}

/// Runs in a network namespace of its own, and puts the callee into another.
const TWO_HOSTS: &str = r#"
    set -e; PATH=$PATH:/usr/sbin:/sbin
    unshare --net sh -c 'touch apart; until ip link show far >/dev/null 2>&1; do sleep 0.05; done
        ip address add 192.0.2.2/24 dev far; ip link set far up
        exec timeout 60 "$0" unit --id ben@demo.example --off-network 0.0.0.0 --save by-ben' "$0" >ben.log 2>&1 &
    callee=$!
    trap 'kill $callee $capture $caller 2>/dev/null || true' EXIT
    until [ -e apart ]; do sleep 0.05; done
    ip link add near type veth peer name far netns $callee
    ip address add 192.0.2.1/24 dev near; ip link set near up
    dumpcap -q -i near -a duration:60 -w - >link.pcapng 2>capture.log & capture=$!
    until grep -q 'File: ' capture.log && grep -q 'in service' ben.log; do sleep 0.05; done
    timeout 60 "$0" unit --id ann@demo.example --off-network 192.0.2.1 --peer ben=192.0.2.2 --call ben --save by-ann & caller=$!
    until [ "$(find by-ann by-ben -name '*.h264' -size +20k 2>/dev/null | wc -l)" = 2 ]; do sleep 0.05; done
    until [ "$(wc -c <link.pcapng)" -gt 60000 ]; do sleep 0.05; done
    kill $caller
    until grep -q 'ended by the other side' ben.log; do sleep 0.05; done
    kill $capture; wait $capture || true
"#;

#[test]
fn two_hosts_hold_a_call_with_no_sip_on_the_link() -> Result<()> {
    let (folder, mut command) = (tempfile::tempdir()?, Command::new("timeout"));
    command
        .args(["60", "unshare", "--map-root-user", "--net", "sh", "-c", TWO_HOSTS])
        .arg(binary()?);
    ensure!(Process::spawn(command.current_dir(&folder))?.wait()?.success(), "the call failed");

    let mut tshark = Command::new("tshark");
    tshark.current_dir(&folder).args([
        "-nr",
        "link.pcapng",
        "-Y",
        "(udp && !icmp) || tcp",
        "-Tfields",
    ]);
    let output = tshark.args(["-eudp.dstport", "-eip.ttl", "-eudp.payload"]).output()?;
    let text = String::from_utf8(output.stdout)?;
    let packets: Vec<Vec<&str>> = text.lines().map(|it| it.split('\t').collect()).collect();
    let (monp, media): (Vec<_>, Vec<_>) = packets.iter().partition(|it| it[0] == "8809");
    for kind in ["1688", "168a", "168e"] {
        assert!(monp.iter().any(|it| it[2].starts_with(kind)), "{kind}");
    }
    assert!(monp.iter().all(|it| it[1] == "255"));
    // All the rest is RTP or RTCP, of version 2.
    assert!(media.len() > 20 && media.iter().all(|it| it[2].starts_with(['8', '9'])));
    Ok(())
}
