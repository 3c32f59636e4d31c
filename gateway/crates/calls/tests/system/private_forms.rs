//! Pull, push and first-to-answer.

use sightline_calls::*;
use sightline_wire::sip::Commencement::*;

use crate::sim::*;

fn ring_all(names: &[&str]) -> PrivateCall {
    PrivateCall {
        also: names[1..].iter().map(|it| id(it)).collect(),
        ..PrivateCall::new(id(names[0]), Automatic)
    }
}

#[test]
fn video_goes_one_way_in_a_pull_and_in_a_push_whatever_the_other_party_tries() {
    for (direction, sender, watcher) in
        [(Direction::Pull, "ben", "ann"), (Direction::Push, "ann", "ben")]
    {
        for transmission_control in [true, false] {
            let mut sim = Sim::of(&["ann", "ben"]);
            sim.unit(watcher).client.media().defiant = true;
            sim.call_with(
                "ann",
                PrivateCall {
                    direction,
                    transmission_control,
                    transmit: true,
                    ..PrivateCall::new(id("ben"), Automatic)
                },
            );
            sim.transmit(sender, true);
            let call = sim.state(watcher).id;
            assert_eq!(
                sim.act(watcher, |client, now| client.set_sending(now, call, true)),
                Err(ActionError::OneWay)
            );
            assert_eq!((sim.watches(watcher), sim.watches(sender)), (vec![sender.into()], vec![]));
            assert_eq!(
                (sim.state("ben").direction, sim.state(sender).streams.len()),
                (direction, 0)
            );
            assert_eq!(sim.server.media().permitted.values().map(|it| it.len()).sum::<usize>(), 1);
        }
    }
}

#[test]
fn all_callees_ring_and_the_first_to_answer_gets_the_call() {
    let mut sim = Sim::of(&["ann", "ben", "cat", "dan"]);
    sim.call_with("ann", ring_all(&["ben", "cat", "dan", "offline"]));
    assert!(["ann", "ben", "cat", "dan"].iter().all(|it| sim.state(it).phase == Phase::Ringing));
    sim.in_call("ben", Client::decline);
    sim.in_call("dan", Client::answer);
    assert_eq!((sim.active(), &sim.state("ann").peer), (vec!["ann", "dan"], &id("dan")));
    assert_eq!(sim.units["cat"].endings, [Ending::Missed]);
    sim.transmit("dan", true);
    assert_eq!(sim.watches("ann"), ["dan"]);
}

#[test]
fn of_two_who_answer_together_one_is_released() {
    let mut sim = Sim::of(&["ann", "ben", "cat"]);
    sim.call_with("ann", ring_all(&["ben", "cat"]));
    let (now, call) = (sim.now, sim.state("ben").id);
    sim.unit("ben").client.answer(now, call).unwrap();
    sim.in_call("cat", Client::answer);
    assert_eq!((sim.active(), sim.units["cat"].endings.len()), (vec!["ann", "ben"], 1));
}

#[test]
fn the_caller_is_refused_when_the_last_declines_and_can_cancel_them_all() {
    let mut sim = Sim::of(&["ann", "ben", "cat"]);
    sim.call_with("ann", ring_all(&["ben", "cat"]));
    ["ben", "cat"].into_iter().for_each(|it| sim.in_call(it, Client::decline));
    assert_eq!(sim.refusal("ann"), (480, Some(110)));
    sim.call_with("ann", ring_all(&["ben", "cat"]));
    sim.hang_up("ann");
    sim.assert_idle();
}

#[test]
fn only_those_on_the_callers_list_ring_and_nobody_is_forced() {
    let mut sim = Sim::of(&["boss", "ben", "cat", "dan"]);
    sim.edit("boss", |it| it.private_call_list = vec![id("cat")]);
    sim.call_with("boss", ring_all(&["ben", "dan"]));
    assert_eq!(sim.refusal("boss"), (403, Some(144)));
    sim.call_with("boss", PrivateCall { commencement: Forced, ..ring_all(&["ben", "cat"]) });
    assert_eq!((sim.units["ben"].phases.len(), sim.state("cat").phase), (0, Phase::Ringing));
}

#[test]
fn when_ports_run_out_those_who_have_some_ring_and_nothing_is_left() {
    let mut sim = Sim::of(&["ann", "ben", "cat"]);
    sim.server.media().legs.capacity = 2;
    sim.call_with("ann", ring_all(&["ben", "cat"]));
    sim.in_call("ben", Client::answer);
    assert_eq!(sim.active(), ["ann", "ben"]);
    sim.hang_up("ann");
    sim.assert_idle();
}
