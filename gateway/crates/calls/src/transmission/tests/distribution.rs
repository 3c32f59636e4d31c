//! The server's reception control (6.3.6, 6.3.7).

use Kind::*;
use sightline_media::{MemberId, RelayEvent};
use sightline_wire::control::Indicator;

use super::{controller::Controller, *};

/// Members 1 to 4, of whom 1 transmits.
fn call(change: impl FnOnce(&mut ServerConfig)) -> Controller {
    let mut call = Controller::new(4, |it| {
        it.max_transmitters = 3;
        change(it);
    });
    call.request(1, 5);
    call
}

fn ask(call: &mut Controller, receiver: u64, sender: u64, priority: u8) {
    let fields = Fields { reception_priority: Some(priority), ..stream(sender) };
    call.hear(receiver, ReceiveMediaRequest, fields);
}

fn modes(call: &mut Controller, to: u64) -> Vec<ReceptionMode> {
    call.all(to, MediaTransmissionNotification).iter().filter_map(|it| it.reception_mode).collect()
}

#[test]
fn media_is_forwarded_from_the_request_to_its_end() {
    let mut call = call(|_| {});
    ask(&mut call, 2, 1, 0);
    ask(&mut call, 2, 1, 0);
    assert!(call.all(2, ReceiveMediaResponse).iter().map(|it| it.result).eq([Some(true); 2]));
    let told = call.all(1, MediaReceptionNotification);
    assert!(told.into_iter().map(|it| it.user).eq([Some(user(2))]));
    assert_eq!(call.routes(), [(1, 2)]);
    call.hear(2, MediaReceptionEndRequest, stream(1));
    call.hear(2, MediaReceptionEndRequest, stream(1));
    assert_eq!(call.kinds(2), [MediaReceptionEndResponse; 2]);
    assert_eq!(call.routes(), []);
}

#[test]
fn a_request_may_name_its_stream_by_one_ssrc_by_user_id_or_not_at_all() {
    let mut call = call(|_| {});
    call.hear(3, ReceiveMediaRequest, none());
    call.request(2, 0);
    call.hear(4, ReceiveMediaRequest, none());
    assert_eq!(call.routes(), [(1, 3)]);
    call.hear(4, ReceiveMediaRequest, Fields { audio_ssrc: stream(2).audio_ssrc, ..none() });
    call.hear(4, ReceiveMediaRequest, Fields { user: Some(user(1)), ..none() });
    call.hear(3, MediaReceptionEndRequest, none());
    assert_eq!(call.routes(), [(1, 4), (2, 4)]);
}

#[test]
fn a_request_for_a_stream_that_is_over_is_refused_and_told_of_the_end() {
    let mut call = call(|_| {});
    call.clear();
    ask(&mut call, 2, 3, 0);
    assert_eq!(call.kinds(2), [ReceiveMediaResponse, TransmissionEndNotify]);
    ask(&mut call, 1, 1, 0);
    assert_eq!((call.causes(1, ReceiveMediaResponse), call.routes()), (vec![255], vec![]));
}

#[test]
fn automatic_and_broadcast_calls_reach_everyone_at_once_even_latecomers() {
    let automatic =
        call(|it| (it.reception, it.max_receptions) = (ReceptionMode::Automatic, Some(1)));
    for mut call in [automatic, call(|it| it.broadcaster = Some(MemberId(1)))] {
        call.join(5, |_| {});
        assert_eq!([2, 5].map(|n| modes(&mut call, n)), [[ReceptionMode::Automatic]; 2]);
        assert_eq!(call.routes(), [(1, 2), (1, 3), (1, 4), (1, 5)]);
    }
}

#[test]
fn raising_the_call_connects_running_streams_and_lowering_it_keeps_them() {
    for (priority, bits) in [
        (CallPriority::Emergency, Indicator::EMERGENCY),
        (CallPriority::ImminentPeril, Indicator::IMMINENT_PERIL),
    ] {
        let mut call = call(|_| {});
        call.clear();
        call.it.set_priority(call.now, priority, Some(MemberId(2)));
        assert_eq!(call.all(3, MediaTransmissionNotification)[0].indicator, Some(Indicator(bits)));
        call.it.set_priority(call.now, CallPriority::Normal, None);
        call.request(2, 0);
        assert_eq!(call.routes(), [(1, 2), (1, 3), (1, 4)]);
    }
}

#[test]
fn over_c9_a_stream_is_refused_unless_it_outranks_one_being_received() {
    let mut call = call(|_| {});
    call.join(5, |it| it.max_streams = 1);
    call.request(2, 5);
    call.request(3, 6);
    ask(&mut call, 5, 1, 0);
    ask(&mut call, 5, 2, 0);
    assert_eq!(call.causes(5, ReceiveMediaResponse), [7]);
    ask(&mut call, 5, 3, 0);
    let [told] = call.all(5, MediaReceptionOverrideNotification).try_into().unwrap();
    assert_eq!((told.overriding, told.overridden), (Some(user(3)), Some(user(1))));
    assert_eq!(call.routes(), [(3, 5)]);
}

#[test]
fn an_emergency_reaches_a_member_whose_streams_are_all_taken() {
    let mut call = call(|it| it.reception = ReceptionMode::Automatic);
    call.join(5, |it| it.max_streams = 1);
    call.request(2, 0);
    assert_eq!(modes(&mut call, 5), [ReceptionMode::Automatic, ReceptionMode::Manual]);
    call.it.set_priority(call.now, CallPriority::Emergency, Some(MemberId(2)));
    assert_eq!(call.routes().into_iter().filter(|it| it.1 == 5).collect::<Vec<_>>(), [(2, 5)]);
}

#[test]
fn over_c7_or_c11_only_a_higher_reception_priority_gets_in() {
    for mut call in [call(|it| it.max_receptions = Some(2)), call(|it| it.max_receivers = Some(2))]
    {
        ask(&mut call, 2, 1, 10);
        ask(&mut call, 3, 1, 1);
        ask(&mut call, 4, 1, 1);
        assert_eq!(call.causes(4, ReceiveMediaResponse), [6]);
        ask(&mut call, 4, 1, 10);
        assert_eq!(call.all(3, MediaReceptionOverrideNotification).len(), 1);
        // More than was negotiated counts for no more.
        ask(&mut call, 3, 1, 200);
        assert_eq!(call.routes(), [(1, 2), (1, 4)]);
    }
}

#[test]
fn t11_ends_a_stream_ten_seconds_after_its_last_receiver_left() {
    let mut call = call(|it| it.end_unwatched = true);
    call.wait(9);
    ask(&mut call, 2, 1, 0);
    call.wait(60);
    call.it.leave(call.now, MemberId(2));
    call.wait(9);
    assert_eq!(call.causes(1, TransmissionRevoked), []);
    call.wait(1);
    assert_eq!(call.causes(1, TransmissionRevoked), [8]);
}

#[test]
fn t11_runs_neither_unasked_nor_in_an_emergency() {
    let mut emergency = call(|it| it.end_unwatched = true);
    emergency.it.set_priority(emergency.now, CallPriority::Emergency, None);
    (2..=4).for_each(|n| emergency.it.leave(emergency.now, MemberId(n)));
    for mut call in [call(|_| {}), emergency] {
        call.wait(60);
        assert_eq!(call.permitted(), [1]);
    }
}

#[test]
fn t5_runs_only_while_nobody_receives() {
    let mut call = call(|it| it.reception_inactivity = Some(SECOND * 30));
    ask(&mut call, 2, 1, 0);
    call.wait(60);
    call.hear(2, MediaReceptionEndRequest, stream(1));
    call.wait(29);
    assert_eq!(call.inactive, 0);
    call.wait(1);
    assert_eq!(call.inactive, 1);
}

#[test]
fn t6_repeats_a_granted_response_up_to_c6_unless_it_is_acknowledged() {
    for (acking, sends) in [(false, 3), (true, 1)] {
        let mut call = call(|_| {});
        call.acking = acking;
        ask(&mut call, 2, 1, 0);
        call.wait(20);
        assert_eq!((call.all(2, ReceiveMediaResponse).len(), call.routes()), (sends, vec![(1, 2)]));
    }
}

#[test]
fn an_announcement_goes_out_5_times_or_30_to_a_member_known_to_acknowledge() {
    let mut call = call(|_| {});
    call.acking = false;
    call.hear(3, Ack, Fields { message_type: Some(6), ..none() });
    call.wait(1);
    call.hear(1, TransmissionEndRequest, none());
    call.wait(60);
    let mut count = |to| {
        let kinds = call.kinds(to);
        [MediaTransmissionNotification, TransmissionEndNotify]
            .map(|kind| kinds.iter().filter(|it| **it == kind).count())
    };
    assert_eq!([count(2), count(3)], [[2, 5], [1, 30]]);
}

#[test]
fn a_member_without_control_gets_every_stream_and_is_announced_while_it_sends() {
    let mut call = call(|it| it.max_transmitters = 1);
    call.join(5, |it| it.has_control = false);
    assert_eq!((call.permitted(), call.routes()), (vec![1, 5], vec![(1, 5)]));
    assert_eq!(call.sent(5), []);
    call.clear();
    for _ in 0..2 {
        call.it.handle_media(call.now, RelayEvent::Sending(MemberId(5)));
        call.it.handle_media(call.now, RelayEvent::Silent(MemberId(5)));
        assert_eq!(call.kinds(2), [MediaTransmissionNotification, TransmissionEndNotify]);
        assert_eq!(call.permitted(), [1, 5]);
    }
    call.join(6, |it| (it.has_control, it.receive_only) = (false, true));
    call.it.leave(call.now, MemberId(5));
    assert_eq!((call.permitted(), call.routes()), (vec![1], vec![(1, 6)]));
}

#[test]
fn a_transmission_to_200_members_costs_each_of_them_three_messages() {
    let mut call = Controller::new(200, |it| it.reception = ReceptionMode::Automatic);
    call.request(1, 0);
    assert_eq!(call.routes().len(), 199);
    call.hear(1, TransmissionEndRequest, none());
    assert_eq!((call.clear(), call.routes()), (600, vec![]));
}
