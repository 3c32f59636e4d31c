//! With no room for ordinary calls, emergencies get in and running calls go on.

use sightline_calls::*;
use sightline_wire::sip::Commencement::*;

use crate::sim::*;

fn emergency(to: &str) -> PrivateCall {
    PrivateCall { emergency: true, transmit: true, ..PrivateCall::new(id(to), Automatic) }
}

#[test]
fn an_overloaded_server_refuses_only_new_ordinary_calls() {
    let mut sim = Sim::fire(&["ann", "ben"], |_| {}).and(&["cat", "dan", "eve", "fay"]);
    sim.call("cat", "dan", Automatic);
    sim.server.set_overloaded(true);
    sim.call("eve", "fay", Automatic);
    sim.call_fire("ann");
    assert_eq!([sim.refusal("eve"), sim.refusal("ann")], [(500, None); 2]);

    sim.transmit("cat", true);
    sim.call_with("eve", emergency("fay"));
    sim.raise("ann", Priority::Emergency);
    assert_eq!(
        (sim.active().len(), sim.watches("dan"), sim.watches("fay")),
        (6, vec!["cat".into()], vec!["eve".into()])
    );
    sim.server.set_overloaded(false);
    sim.call("dan", "ben", Automatic);
    assert_eq!(sim.units["ben"].calls.len(), 2);
}

#[test]
fn a_call_that_is_shed_keeps_no_state_and_a_false_emergency_gains_nothing() {
    let mut sim = Sim::of(&["ben", "eve"]);
    sim.edit("eve", |it| it.rights.emergency_private_call = false);
    let mut pat = sim.phone("pat");
    sim.run(secs(33));
    sim.server.set_overloaded(true);
    let before = sim.server.stats().transactions;
    let invite = private_invite(&pat, "ben");
    let response = pat.ask(&mut sim, invite);
    assert_eq!((response.status.0, response.headers.number("Retry-After")), (500, Some(5)));
    assert_eq!(sim.server.stats().transactions, before);
    sim.call_with("eve", emergency("ben"));
    assert_eq!((sim.refusal("eve"), sim.active().len()), ((500, None), 0));
}

#[test]
fn the_last_tenth_of_the_media_ports_is_kept_for_emergencies() {
    let mut sim = Sim::with(0, |it| it.max_parties = 20);
    let names: Vec<String> = (0..20).map(|it| format!("u{it}")).collect();
    sim = sim.and(&names.iter().map(String::as_str).collect::<Vec<_>>());
    names.chunks(2).for_each(|pair| sim.call(&pair[0], &pair[1], Automatic));
    assert_eq!((sim.refusal("u18"), sim.active().len()), ((500, None), 18));
    sim.call_with("u18", emergency("u19"));
    assert_eq!(sim.active().len(), 20);
}

#[test]
fn a_server_that_is_behind_still_takes_a_supervisors_forced_call() {
    let mut sim = Sim::of(&["boss", "ann", "ben"]);
    sim.server.set_overloaded(true);
    sim.call("ann", "ben", Forced);
    sim.call("boss", "ben", Forced);
    assert_eq!((sim.refusal("ann"), sim.active()), ((403, Some(143)), vec!["ben", "boss"]));
}
