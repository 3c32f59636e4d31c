//! Several devices of one user (TS 23.281 7.2.2.3).

use sightline_calls::*;
use sightline_wire::sip::Commencement::*;

use crate::sim::*;

const BOTH: [&str; 2] = ["ben", "ben/2"];

/// Which of ben's devices a call reaches. Each has to know whether it is that one.
#[track_caller]
fn reached(sim: &mut Sim) -> &'static str {
    sim.call("ann", "ben", Automatic);
    let names: Vec<_> = BOTH.into_iter().filter(|it| sim.active().contains(it)).collect();
    sim.hang_up("ann");
    assert!(matches!(names[..], [name] if sim.units[name].devices.1), "{names:?}");
    names[0]
}

fn system() -> Sim {
    Sim::fire(&["ann", "ben"], |_| {}).and(&["ben/2"])
}

#[test]
fn calls_go_to_the_newest_device_until_the_user_chooses() {
    let mut sim = system();
    assert_eq!(reached(&mut sim), "ben/2");
    for (device, here, expected) in
        [("ben", true, "ben"), ("ben/2", true, "ben/2"), ("ben/2", false, "ben")]
    {
        sim.act(device, |client, now| client.designate(now, here));
        sim.run(secs(100));
        assert_eq!(reached(&mut sim), expected);
        assert_eq!(BOTH.map(|it| sim.units[it].devices), BOTH.map(|it| (2, it == expected)));
    }
}

#[test]
fn the_choice_outlasts_a_restart_and_yields_while_its_device_is_away() {
    let mut sim = system();
    sim.act("ben", |client, now| client.designate(now, true));
    sim.restart_server();
    sim.run(secs(35));
    assert_eq!(reached(&mut sim), "ben");
    let ip = sim.unit("ben").ip();
    sim.network.down.insert(ip);
    sim.run(secs(65));
    assert_eq!((reached(&mut sim), sim.units["ben/2"].devices), ("ben/2", (1, true)));
    sim.network.down.clear();
    sim.run(secs(65));
    assert_eq!(reached(&mut sim), "ben");
}

#[test]
fn any_device_can_call_and_logging_one_off_leaves_the_other() {
    let mut sim = system();
    sim.call("ben", "ann", Automatic);
    assert_eq!(sim.active(), ["ann", "ben"]);
    sim.hang_up("ben");
    sim.act("ben/2", Client::log_off);
    assert_eq!((reached(&mut sim), sim.affiliations("ben")), ("ben", vec!["fire"]));
}

#[test]
fn every_device_hears_of_an_emergency_and_of_its_end() {
    let mut sim = system();
    sim.call_fire("ann");
    assert_eq!(sim.active(), ["ann", "ben/2"]);
    sim.raise("ann", Priority::Emergency);
    let mut sim = sim.and(&["ben/3"]);
    sim.run(secs(1));
    assert!(
        ["ben", "ben/2", "ben/3"]
            .iter()
            .all(|it| sim.distress(it) == [(Distress::Emergency, "ann")])
    );
    sim.cancel("ben");
    assert!(["ann", "ben", "ben/2", "ben/3"].iter().all(|it| sim.distress(it).is_empty()));
}
