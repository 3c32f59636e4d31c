//! From a datagram to the procedures, in the simulated system.

use std::{cell::RefCell, net::SocketAddr, rc::Rc};

use sightline_calls::*;
use sightline_wire::sip::Commencement;

use crate::sim::*;

/// Stands between two datagrams in an input of [`server`].
pub(crate) const SEPARATOR: u8 = 0xFF;
const USERS: [&str; 3] = ["ann", "ben", "boss"];
/// What a user can do in [`system`].
pub(crate) const ACTIONS: u8 = 20;

/// The server, with two phones that never answer.
pub(crate) fn silent_phones() -> Sim {
    let mut sim = Sim::with(0, |it| it.session_expires = 90);
    sim.group("fire", &USERS, |_| {});
    sim.alias("chief", &USERS);
    USERS[..2].iter().for_each(|name| _ = sim.ready_phone(name));
    sim
}

/// A trusted peer, who can speak for anyone, sends these datagrams and falls silent. Nothing of its
/// calls may be left afterwards.
pub fn server(input: &[u8]) {
    let mut sim = silent_phones();
    let (local, remote) = (SocketAddr::new(SERVER, 5060), SocketAddr::new(TRUSTED, 5060));
    for datagram in input.split(|it| *it == SEPARATOR).take(16) {
        sim.server.handle_sip(sim.now, Flow { transport: Transport::Udp, local, remote }, datagram);
        sim.run(secs(1) / 5);
    }
    sim.run(secs(200));
    sim.assert_idle();
}

/// Real clients, whose users and network the input steers. Each step has four bytes. It is an
/// action, or it replaces a stretch of a later datagram with the input's next bytes.
pub fn system(input: &[u8]) {
    play(input, |_| {});
}

/// As [`system`], and shows each datagram to `watch`.
pub(crate) fn play(mut input: &[u8], mut watch: impl FnMut(&Packet) + 'static) {
    let mut sim = Sim::new();
    let held: Rc<RefCell<(Option<u8>, Option<Packet>)>> = Rc::default();
    let trap = held.clone();
    sim.network.fault = Some(Box::new(move |packet| {
        watch(packet);
        let (countdown, caught) = &mut *trap.borrow_mut();
        let hit = *countdown == Some(0);
        *countdown = countdown.and_then(|it| it.checked_sub(1));
        hit && caught.replace(packet.clone()).is_none()
    }));
    sim.alias("chief", &USERS);
    sim = sim.and_fire(&USERS, |_| {});
    let mut damage: Option<(usize, usize, &[u8])> = None;
    for _ in 0..24 {
        let [kind, a, b, c, rest @ ..] = input else { break };
        input = rest;
        if *kind >= 128 {
            let text;
            (text, input) = input.split_at(usize::from(kind & 31).min(input.len()));
            let at = usize::from(*b) << 4 | usize::from(c >> 4);
            (held.borrow_mut().0, damage) = (Some(a % 32), Some((at, usize::from(c & 15), text)));
            continue;
        }
        act(&mut sim, kind % ACTIONS, *a, *b);
        let until = sim.now + secs(1) * u32::from(*c % 32 + 1) / 64;
        while sim.run_until(until - sim.now, |_| held.borrow().1.is_some()) {
            let mut packet = held.borrow_mut().1.take().unwrap();
            if let Some((at, length, text)) = damage.take() {
                let at = at % (packet.bytes.len() + 1);
                packet
                    .bytes
                    .splice(at..(at + length).min(packet.bytes.len()), text.iter().copied());
            }
            sim.network.send(sim.now, packet);
        }
    }
}

fn act(sim: &mut Sim, action: u8, who: u8, whom: u8) {
    let (now, flag) = (sim.now, whom & 4 != 0);
    let [user, peer] = [who, whom].map(|it| USERS[usize::from(it) % USERS.len()]);
    let unit = sim.unit(user);
    let (call, client) = (unit.calls.keys().last().copied().unwrap_or(CallId(0)), &mut unit.client);
    let private = PrivateCall {
        transmit: flag,
        alert: flag,
        ..PrivateCall::new(id(peer), Commencement::Automatic)
    };
    let (group, target) = (GroupCall::new(id("fire")), id(if flag { peer } else { "fire" }));
    let _ = match action {
        0 => client.call(now, private).map(drop),
        1 => client.call(now, PrivateCall { emergency: true, ..private }).map(drop),
        2 => client
            .call(
                now,
                PrivateCall {
                    commencement: Commencement::Forced,
                    direction: Direction::Pull,
                    ..private
                },
            )
            .map(drop),
        3 => client.call(now, PrivateCall { also: vec![id("boss")], ..private }).map(drop),
        4 => client.call(now, PrivateCall { to: id("chief"), to_alias: true, ..private }).map(drop),
        5 => {
            client.call_group(now, GroupCall { broadcast: flag, transmit: flag, ..group }).map(drop)
        }
        6 => client
            .call_group(now, GroupCall { priority: Priority::ImminentPeril, ..group })
            .map(drop),
        7 => client.upgrade(now, call, flag),
        8 => client.cancel_priority(now, &target),
        9 => client.alert(now, &id("fire")),
        10 => client.cancel_alert(now, &target, &id(peer)),
        11 => client.answer(now, call),
        12 => client.hang_up(now, call),
        13 => client.set_sending(now, call, flag),
        14 => client.set_receiving(now, call, &id(peer), flag),
        15 => client.revoke(now, call, &id(peer)),
        16 => client.affiliate(now, &id("fire"), flag),
        17 => client.set_alias(now, &id("chief"), flag, true),
        18 => return client.pre_establish(now, flag),
        _ => return client.designate(now, flag),
    };
}
