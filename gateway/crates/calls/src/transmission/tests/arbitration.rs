//! The server's transmission control (6.3.4, 6.3.5).

use Kind::*;
use sightline_media::{MemberId, RelayEvent};
use sightline_wire::control::{QueueInfo, Source};

use super::{controller::Controller, *};

/// Members 1 to 4, of whom 1 transmits with priority 5.
fn taken() -> Controller {
    let mut call = Controller::new(4, |_| {});
    call.request(1, 5);
    call.it.handle_media(call.now, RelayEvent::Sending(MemberId(1)));
    call.clear();
    call
}

fn positions(call: &mut Controller, to: u64) -> Vec<u8> {
    call.all(to, QueuePositionInfo).iter().map(|it| it.queue_info.unwrap().position).collect()
}

#[test]
fn a_request_below_the_limit_is_granted_and_announced() {
    let mut call = Controller::new(2, |it| it.max_duration = Some(SECOND * 60));
    call.request(1, 200);
    let granted =
        Fields { duration: Some(60), priority: Some(10), transmitting_user: None, ..stream(1) };
    assert_eq!(call.all(1, TransmissionGranted), [granted]);
    let notification = Fields {
        sequence: Some(2),
        may_request: Some(true),
        reception_mode: Some(ReceptionMode::Manual),
        ..stream(1)
    };
    assert_eq!(call.all(2, MediaTransmissionNotification), [notification]);
    assert_eq!((call.permitted(), call.routes()), (vec![1], vec![]));
    assert_eq!(call.it.transmitters().collect::<Vec<_>>(), [(MemberId(1), &user(1))]);
}

#[test]
fn a_lone_member_is_rejected_unless_the_request_is_implicit() {
    let mut call = Controller::new(1, |_| {});
    call.request(1, 0);
    assert_eq!(call.causes(1, TransmissionRejected), [3]);
    let admission = call.it.request_implicitly(call.now, MemberId(1));
    assert_eq!(admission, Some(Admission { sources: sources(1), granted: true }));
    call.request(1, 0);
    assert_eq!(call.kinds(1), [TransmissionGranted; 2]);
}

#[test]
fn receive_only_members_and_broadcast_listeners_are_rejected() {
    let mut call = Controller::new(1, |_| {});
    call.join(2, |it| it.receive_only = true);
    for mut call in [call, Controller::new(2, |it| it.broadcaster = Some(MemberId(1)))] {
        call.request(2, 0);
        assert_eq!(call.causes(2, TransmissionRejected), [5]);
        call.request(1, 0);
        assert_eq!(call.all(2, MediaTransmissionNotification)[0].may_request, Some(false));
    }
}

#[test]
fn a_repeated_request_repeats_only_the_grant() {
    let mut call = taken();
    call.request(1, 5);
    assert_eq!((call.kinds(1), call.clear()), (vec![TransmissionGranted], 0));
}

#[test]
fn colliding_ssrcs_are_replaced() {
    let mut call = Controller::new(1, |_| {});
    let given = call.join(2, |it| it.audio_ssrc = Some(sources(1).video)).sources;
    assert!(![sources(1).audio, sources(1).video].contains(&given.audio));
    assert_eq!(given.video, sources(2).video);
}

#[test]
fn at_the_limit_a_member_without_queueing_is_rejected() {
    let mut call = taken();
    let admission =
        call.join(5, |it| (it.queueing, it.implicit_request, it.priority) = (false, true, 5));
    assert_eq!((admission.granted, call.causes(5, TransmissionRejected)), (false, vec![1]));
}

#[test]
fn the_queue_is_ordered_by_priority_then_arrival_and_its_members_are_kept_informed() {
    let mut call = taken();
    [(2, 1), (3, 1), (4, 5), (2, 1)]
        .into_iter()
        .for_each(|(n, priority)| call.request(n, priority));
    assert_eq!([2, 3, 4].map(|n| positions(&mut call, n)), [vec![1, 2, 2], vec![2, 3], vec![1]]);
    for (ending, next) in [(1, 4), (4, 2), (2, 3)] {
        call.hear(ending, TransmissionEndRequest, none());
        assert_eq!(call.permitted(), [next]);
    }
    assert!(call.all(1, TransmissionIdle).is_empty());
}

#[test]
fn a_queued_member_can_ask_for_its_place_and_withdraw() {
    let mut call = taken();
    call.request(2, 0);
    call.hear(2, QueuePositionRequest, none());
    assert_eq!(positions(&mut call, 2), [1, 1]);
    call.hear(2, TransmissionEndRequest, none());
    assert_eq!(call.kinds(2), [TransmissionEndResponse]);
    call.hear(2, QueuePositionRequest, none());
    assert_eq!(positions(&mut call, 2), [QueueInfo::NOT_QUEUED]);
}

#[test]
fn a_higher_priority_pre_empts_the_weakest_sender_once() {
    let mut call = Controller::new(3, |it| it.max_transmitters = 2);
    [(1, 4), (2, 3), (3, 5), (3, 5)]
        .into_iter()
        .for_each(|(n, priority)| call.request(n, priority));
    assert_eq!([1, 2].map(|n| call.causes(n, TransmissionRevoked)), [vec![], vec![4]]);
    assert_eq!(call.permitted(), [1, 2]);
    call.hear(2, TransmissionEndResponse, none());
    assert_eq!(call.permitted(), [1, 3]);
}

#[test]
fn a_pre_empted_sender_that_does_not_answer_is_cut_off_before_c100_runs_out() {
    let mut call = taken();
    call.join(5, |it| it.queueing = false);
    call.clear();
    call.request(5, 6);
    call.request(1, 10);
    assert_eq!(
        (call.kinds(1), call.kinds(5)),
        (vec![TransmissionRevoked, TransmissionRejected], vec![])
    );
    call.wait(2);
    assert_eq!(call.permitted(), [5]);
}

#[test]
fn whoever_raises_the_call_outranks_every_priority() {
    let mut call = taken();
    call.it.set_priority(call.now, CallPriority::ImminentPeril, Some(MemberId(5)));
    call.join(5, |it| (it.priority, it.implicit_request) = (0, true));
    call.wait(2);
    call.request(2, 10);
    call.wait(9);
    assert_eq!(call.permitted(), [5]);
    call.it.set_priority(call.now, CallPriority::Emergency, Some(MemberId(3)));
    call.request(3, 0);
    call.wait(2);
    assert_eq!(call.permitted(), [3]);
    call.it.set_priority(call.now, CallPriority::Normal, None);
    call.wait(2);
    assert_eq!(call.permitted(), [2]);
}

#[test]
fn the_last_end_is_answered_notified_and_followed_by_idle_up_to_c2() {
    let mut call = taken();
    call.hear(1, TransmissionEndRequest, none());
    assert_eq!(call.kinds(1), [TransmissionEndResponse, TransmissionIdle]);
    assert_eq!(call.kinds(2), [TransmissionEndNotify, TransmissionIdle]);
    call.wait(20);
    assert_eq!((call.kinds(2), call.permitted()), (vec![TransmissionIdle; 9], vec![]));
}

#[test]
fn a_sender_that_leaves_or_releases_makes_way() {
    let (mut left, mut released) = (taken(), taken());
    left.request(2, 0);
    left.it.leave(left.now, MemberId(1));
    released.request(2, 0);
    released.hear(1, TransmissionRelease, none());
    for mut call in [left, released] {
        assert_eq!(call.kinds(3), [TransmissionEndNotify, MediaTransmissionNotification]);
        assert_eq!(call.permitted(), [2]);
    }
}

#[test]
fn t1_runs_only_while_nobody_transmits() {
    let mut call = taken();
    call.wait(100);
    call.hear(1, TransmissionEndRequest, none());
    call.wait(29);
    assert_eq!(call.inactive, 0);
    call.wait(1);
    assert_eq!(call.inactive, 1);
}

#[test]
fn t4_repeats_the_grant_up_to_c4_unless_rtp_arrives() {
    let mut call = Controller::new(2, |it| it.max_transmitters = 2);
    call.request(1, 0);
    call.request(2, 0);
    call.it.handle_media(call.now, RelayEvent::Sending(MemberId(2)));
    call.wait(9);
    assert_eq!([1, 2].map(|n| call.all(n, TransmissionGranted).len()), [3, 1]);
    assert_eq!(call.permitted(), [1, 2]);
}

#[test]
fn an_overlong_transmission_is_revoked_and_cut_off_when_t3_has_run_out() {
    let mut call = Controller::new(2, |it| it.max_duration = Some(SECOND * 60));
    call.request(1, 0);
    call.wait(64);
    assert_eq!((call.causes(1, TransmissionRevoked), call.permitted()), (vec![2; 5], vec![1]));
    call.wait(1);
    assert_eq!(call.permitted(), []);
}

#[test]
fn media_without_a_grant_draws_a_revocation_unless_it_trails_a_transmission() {
    let mut call = taken();
    call.hear(1, TransmissionEndRequest, none());
    for expected in [vec![], vec![3]] {
        call.it.handle_media(call.now, RelayEvent::SendingUnpermitted(MemberId(1)));
        assert_eq!(call.causes(1, TransmissionRevoked), expected);
        call.wait(1);
    }
}

#[test]
fn a_sender_that_falls_silent_loses_its_place() {
    let mut call = taken();
    call.it.handle_media(call.now, RelayEvent::Silent(MemberId(1)));
    call.wait(5);
    assert_eq!(call.permitted(), []);
}

#[test]
fn a_user_transmits_from_one_device_at_a_time() {
    let mut call = taken();
    call.join(5, |it| (it.user, it.implicit_request) = (user(1), true));
    assert_eq!(call.causes(5, TransmissionRejected), [255]);
}

#[test]
fn only_a_supervisor_ends_the_transmissions_and_requests_of_others() {
    let mut call = taken();
    call.join(5, |it| it.may_revoke = true);
    call.request(2, 0);
    call.clear();
    for (from, target, allowed, told) in [
        (3, 1, false, vec![]),
        (5, 2, true, vec![TransmissionCancelRequestNotify]),
        (5, 1, true, vec![TransmissionRevoked]),
    ] {
        call.hear(
            from,
            RemoteTransmissionCancelRequest,
            Fields { user: Some(user(target)), ..none() },
        );
        assert_eq!(call.all(from, RemoteTransmissionCancelResponse)[0].result, Some(allowed));
        assert_eq!(call.kinds(target), told);
    }
    call.wait(5);
    assert_eq!(call.permitted(), []);
}

#[test]
fn a_remote_transmission_request_is_acknowledged_and_refused() {
    let mut call = taken();
    let request = encode(RemoteTransmissionRequest, true, none());
    call.it.handle_datagram(call.now, MemberId(2), &request).unwrap();
    let [ack, response] = call.sent(2).try_into().unwrap();
    assert_eq!(ack.fields.source, Some(Source::Controlling));
    assert_eq!((response.kind, response.fields.result), (RemoteTransmissionResponse, Some(false)));
}

#[test]
fn strangers_and_broken_datagrams_change_nothing() {
    let mut call = taken();
    call.request(9, 10);
    assert!(call.it.handle_datagram(call.now, MemberId(1), b"hello").is_err());
    assert_eq!((call.clear(), call.permitted()), (0, vec![1]));
}

#[test]
fn joining_and_resync_tell_the_present_state() {
    let mut idle = Controller::new(0, |_| {});
    idle.join(1, |it| it.peer_ssrc = Some(Ssrc(77)));
    idle.it.resync(idle.now, MemberId(1));
    let headers: Vec<_> = idle.sent(1).iter().map(|it| (it.kind, it.ssrc)).collect();
    assert_eq!(headers, [(TransmissionIdle, 77); 2]);

    let mut call = taken();
    call.join(5, |it| (it.implicit_request, it.priority) = (true, 0));
    assert_eq!(call.kinds(5), [MediaTransmissionNotification, QueuePositionInfo]);
    [1, 5].into_iter().for_each(|n| call.it.resync(call.now, MemberId(n)));
    assert_eq!(call.kinds(5), [MediaTransmissionNotification, QueuePositionInfo]);
    assert_eq!(call.kinds(1), [TransmissionGranted]);
}
