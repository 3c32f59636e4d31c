//! Each subclause of 10.3.2.4, with `ann`'s client against a scripted `ben`. The tests' names end
//! in their numbers.

use std::{cell::RefCell, rc::Rc, time::Duration};

use sightline_wire::{Content, sdp::Sdp};

use super::*;

/// TFP1, TFP3 and TFP4.
const REPEAT: Duration = Duration::from_millis(200);
const TFP2: Duration = Duration::from_secs(30);
const TFP7: Duration = Duration::from_secs(5);

struct Rig {
    sim: Sim,
    sent: Rc<RefCell<Vec<Monp>>>,
    /// The call that `ben` speaks of.
    call: Monp,
}

impl Rig {
    fn new(adjust: impl Fn(&mut ClientConfig)) -> Self {
        let mut sim = direct(Sim::new(), &["ann", "ben"], |_, it| adjust(it));
        let (sent, ben) = (Rc::<RefCell<Vec<Monp>>>::default(), sim.units["ben"].ip());
        let kept = sent.clone();
        sim.network.fault = Some(Box::new(move |packet| {
            kept.borrow_mut()
                .extend(Monp::decode(&packet.bytes).filter(|_| packet.to.port() == monp::PORT));
            packet.to.ip() == ben
        }));
        Self {
            sim,
            sent,
            call: Monp { call: 7, caller: id("ben"), callee: id("ann"), kind: Kind::Ringing },
        }
    }

    /// In P2, just after the first SETUP REQUEST.
    fn calling(commencement: Commencement) -> Self {
        let mut rig = Self::new(|_| {});
        rig.act(|client, now| client.call(now, wish("ben", commencement)).map(drop));
        rig.call = rig.sent.borrow_mut().remove(0);
        rig
    }

    /// In P5, with what it has sent since.
    fn called(manual: bool) -> Self {
        let mut rig = Self::new(|_| {});
        assert!(rig.hear(Kind::Setup { manual, offer: rig.description(), location: None }));
        rig
    }

    /// In P5, just after its ACCEPT.
    fn accepting(manual: bool) -> Self {
        let mut rig = Self::called(manual);
        if manual {
            rig.in_call(Client::answer);
        }
        assert!(matches!(rig.after(secs(0)).last(), Some(Kind::Accept(_))));
        rig
    }

    fn in_p4() -> Self {
        let mut rig = Self::accepting(false);
        assert!(rig.hear(Kind::AcceptAck));
        rig
    }

    fn in_p3() -> Self {
        let mut rig = Self::in_p4();
        rig.in_call(Client::hang_up);
        assert_eq!(rig.after(secs(0)), [Kind::Release]);
        rig
    }

    fn description(&self) -> Vec<u8> {
        sdp(self.sim.units["ben"].ip(), "").encode().into()
    }

    fn act(
        &mut self,
        action: impl FnOnce(&mut Client<Sessions>, std::time::Instant) -> Result<(), ActionError>,
    ) {
        let now = self.sim.now;
        action(&mut self.sim.unit("ann").client, now).unwrap();
        self.sim.run(secs(0));
    }

    fn in_call(
        &mut self,
        action: fn(&mut Client<Sessions>, std::time::Instant, CallId) -> Result<(), ActionError>,
    ) {
        let call = self.sim.state("ann").id;
        self.act(|client, now| action(client, now, call));
    }

    /// Whether `ann` takes the message.
    fn hear(&mut self, kind: Kind) -> bool {
        let (now, from) = (self.sim.now, address(&self.sim, "ben"));
        let taken =
            self.sim.unit("ann").client.handle_monp(now, from, Monp { kind, ..self.call.clone() });
        self.sim.run(secs(0));
        taken
    }

    /// What has been sent by then.
    fn after(&mut self, time: Duration) -> Vec<Kind> {
        self.sim.run(time);
        self.sent.take().into_iter().map(|it| it.kind).collect()
    }

    fn phase(&self) -> Option<Phase> {
        self.sim.units["ann"].calls.values().next().map(|it| it.phase)
    }

    /// It has ended like this just now, and is silent until TFP7 takes it to P0.
    #[track_caller]
    fn assert_in_p1(&mut self, ending: Option<Ending>) {
        assert_eq!(self.sim.units["ann"].endings.last(), ending.as_ref());
        let due = self.sim.now + TFP7;
        assert_eq!(self.sim.unit("ann").client.poll_timeout(), Some(due));
        assert_eq!(self.after(TFP7), []);
        assert_in_p0(&mut self.sim);
    }
}

#[test]
fn a_call_starts_with_a_setup_request_that_has_an_offer_and_a_place_2_1() {
    let place = sightline_wire::xml::Location::report(sightline_wire::xml::Point {
        latitude: 50.0,
        longitude: 10.0,
    });
    let mut rig = Rig::new(|it| it.location = place.clone());
    rig.act(|client, now| client.call(now, wish("ben", Manual)).map(drop));
    let [Monp { caller, callee, kind: Kind::Setup { manual: true, offer, location }, .. }] =
        &rig.sent.take()[..]
    else {
        panic!("no request")
    };
    let offer = Sdp::decode(offer).unwrap();
    assert_eq!((caller, callee, rig.phase()), (&id("ann"), &id("ben"), Some(Phase::Calling)));
    assert!(offer.audio().is_some() && offer.video().is_some() && offer.control().is_some());
    assert_eq!(*location, place.map(|it| it.encode().into()));
}

#[test]
fn an_automatic_request_is_repeated_up_to_cfp1_and_then_given_up_2_2_and_2_4() {
    let mut rig = Rig::calling(Automatic);
    assert_eq!(rig.after(REPEAT), [rig.call.kind.clone()]);
    assert_eq!(rig.after(REPEAT * 9).len(), 8);
    rig.assert_in_p1(Some(Ending::Unanswered));
}

#[test]
fn ringing_is_shown_and_leaves_tfp1_running_2_3() {
    let mut rig = Rig::calling(Manual);
    assert!(rig.hear(Kind::Ringing));
    assert_eq!((rig.phase(), rig.after(REPEAT).len()), (Some(Phase::Ringing), 1));
}

#[test]
fn a_manual_request_then_waits_for_tfp2_2_5_and_2_6() {
    let mut rig = Rig::calling(Manual);
    assert_eq!((rig.after(REPEAT * 10).len(), rig.phase()), (9, Some(Phase::Calling)));
    assert_eq!(rig.after(TFP2), []);
    rig.assert_in_p1(Some(Ending::Unanswered));
}

#[test]
fn a_reject_ends_the_call_with_its_reason_2_7() {
    let mut rig = Rig::calling(Manual);
    assert!(rig.hear(Kind::Reject(Reason::Busy)));
    rig.assert_in_p1(Some(Ending::Rejected(Reason::Busy)));
}

#[test]
fn each_accept_is_acknowledged_and_the_first_starts_the_call_2_8() {
    let mut rig = Rig::calling(Automatic);
    for _ in 0..2 {
        assert!(rig.hear(Kind::Accept(rig.description())));
        assert_eq!((rig.after(secs(3)), rig.phase()), (vec![Kind::AcceptAck], Some(Phase::Active)));
    }
}

#[test]
fn a_cancel_stops_the_requests_and_sends_a_release_2_9() {
    let mut rig = Rig::calling(Manual);
    rig.in_call(Client::hang_up);
    assert_eq!(rig.after(REPEAT * 10), vec![Kind::Release; 10]);
    rig.assert_in_p1(Some(Ending::Local));
}

#[test]
fn unusable_media_is_rejected_with_the_reason_unless_that_is_restricted_3_1() {
    for (restricted, reason) in [(false, Reason::MediaFailure), (true, Reason::Failed)] {
        let mut rig = Rig::new(|it| it.failure_restriction = restricted);
        for _ in 0..2 {
            assert!(rig.hear(Kind::Setup {
                manual: false,
                offer: b"v=0\r\n".into(),
                location: None
            }));
            assert_eq!(rig.after(secs(0)), [Kind::Reject(reason)]);
        }
        rig.assert_in_p1(None);
    }
}

#[test]
fn an_automatic_request_is_accepted_at_once_also_with_video_alone_3_2() {
    let mut rig = Rig::new(|_| {});
    let offer =
        "v=0\nc=IN IP4 203.0.113.9\nm=video 10002 RTP/AVP 96\na=rtpmap:96 H264/90000\n".into();
    assert!(rig.hear(Kind::Setup { manual: false, offer, location: None }));
    let [Kind::Accept(answer)] = &rig.after(secs(0))[..] else { panic!("no answer") };
    assert_eq!((Sdp::decode(answer).unwrap().media.len(), rig.phase()), (1, Some(Phase::Active)));

    // Media goes to the caller, whatever address it names.
    let ben = rig.sim.units["ben"].ip();
    rig.sim.network.fault = Some(Box::new(move |packet| {
        assert_eq!(packet.to.ip(), ben);
        true
    }));
    rig.sim.transmit("ann", true);
}

#[test]
fn an_accept_is_repeated_up_to_cfp4_and_then_given_up_3_3_3_5_4_4_and_4_6() {
    for manual in [false, true] {
        let mut rig = Rig::accepting(manual);
        let again = rig.after(REPEAT * 10);
        assert!(again.len() == 9 && again.iter().all(|it| matches!(it, Kind::Accept(_))));
        rig.assert_in_p1(Some(Ending::Remote(Some(Release::PeerLost))));
    }
}

#[test]
fn an_accept_ack_or_the_callers_rtp_establishes_the_call_3_4_and_4_5() {
    for (manual, by_rtp) in [(false, false), (false, true), (true, false), (true, true)] {
        let mut rig = Rig::accepting(manual);
        if by_rtp {
            let offer = Sdp::decode(&rig.description()).unwrap();
            let (video, now) = (offer.video().unwrap(), rig.sim.now);
            let packet =
                [&[0x80, video.codecs[0].payload_type][..], b"sqtimessrc\x41\x88"].concat();
            let session = rig.sim.unit("ann").client.media().sessions.values_mut().next().unwrap();
            session.handle_datagram(
                now,
                sightline_media::Port::VideoRtp,
                video.address,
                packet.into(),
            );
        } else {
            assert!(rig.hear(Kind::AcceptAck));
        }
        assert_eq!((rig.after(secs(5)), rig.phase()), (vec![], Some(Phase::Active)));
    }
}

#[test]
fn a_manual_request_rings_until_tfp2_and_is_then_rejected_4_1_and_4_2() {
    let mut rig = Rig::called(true);
    assert_eq!((rig.after(secs(0)), rig.phase()), (vec![Kind::Ringing], Some(Phase::Ringing)));
    assert!(!rig.hear(Kind::AcceptAck));
    assert_eq!(rig.after(TFP2), [Kind::Reject(Reason::Failed)]);
    rig.assert_in_p1(Some(Ending::Missed));
}

#[test]
fn the_user_accepts_which_stops_tfp2_4_3() {
    let mut rig = Rig::accepting(true);
    assert!(rig.hear(Kind::AcceptAck));
    assert_eq!((rig.after(TFP2 * 2), rig.phase()), (vec![], Some(Phase::Active)));
}

#[test]
fn the_user_rejects_4_7() {
    let mut rig = Rig::called(true);
    rig.in_call(Client::decline);
    assert_eq!(rig.after(secs(0)), [Kind::Ringing, Kind::Reject(Reason::Reject)]);
    rig.assert_in_p1(Some(Ending::Local));
}

#[test]
fn a_release_is_acknowledged_while_ringing_in_the_call_and_afterwards_4_8_and_5_4() {
    for (mut rig, ending) in
        [(Rig::called(true), Ending::Missed), (Rig::in_p4(), Ending::Remote(None))]
    {
        rig.after(secs(0));
        for _ in 0..2 {
            assert!(rig.hear(Kind::Release));
            assert_eq!(rig.after(secs(0)), [Kind::ReleaseAck]);
        }
        rig.assert_in_p1(Some(ending));
    }
}

#[test]
fn a_release_is_repeated_up_to_cfp3_5_1_to_5_3() {
    let mut rig = Rig::in_p3();
    assert_eq!(rig.sim.unit("ann").client.media().legs.len(), 0);
    assert_eq!(rig.after(REPEAT * 10), vec![Kind::Release; 9]);
    rig.assert_in_p1(Some(Ending::Local));
}

#[test]
fn a_release_ack_or_a_crossing_release_ends_the_wait_5_5() {
    for (kind, reply) in [(Kind::ReleaseAck, None), (Kind::Release, Some(Kind::ReleaseAck))] {
        let mut rig = Rig::in_p3();
        assert!(rig.hear(kind));
        assert_eq!(rig.after(secs(0)), Vec::from_iter(reply));
        rig.assert_in_p1(Some(Ending::Local));
    }
}

#[test]
fn tfp5_ends_the_call_without_a_message_5_6() {
    let mut rig = Rig::in_p4();
    assert_eq!(rig.after(secs(3600)), []);
    rig.assert_in_p1(Some(Ending::Remote(Some(Release::MaximumDuration))));
}

#[test]
fn the_same_identifier_is_ignored_until_tfp7_5_7() {
    let mut rig = Rig::in_p3();
    assert!(rig.hear(Kind::ReleaseAck));
    let setup = Kind::Setup { manual: true, offer: rig.description(), location: None };
    rig.hear(setup.clone());
    assert_eq!((rig.after(TFP7), rig.phase()), (vec![], None));
    assert!(rig.hear(setup));
    assert_eq!(rig.phase(), Some(Phase::Ringing));
}

#[test]
fn there_is_no_emergency_to_ask_for_or_to_cancel_5_8_and_5_9() {
    let mut rig = Rig::in_p4();
    let (now, call) = (rig.sim.now, rig.sim.state("ann").id);
    let client = &mut rig.sim.unit("ann").client;
    assert!(matches!(client.upgrade(now, call, false), Err(ActionError::OffNetwork(_))));
    assert_eq!(client.cancel_priority(now, &id("ben")), Err(ActionError::NothingToCancel));
    assert_eq!((rig.after(secs(5)), rig.phase()), (vec![], Some(Phase::Active)));
}

#[test]
fn unexpected_messages_indications_and_timers_change_nothing_6_1_to_6_3() {
    let mut rig = Rig::in_p4();
    for kind in [
        Kind::Ringing,
        Kind::Reject(Reason::Busy),
        Kind::ReleaseAck,
        Kind::Accept(rig.description()),
    ] {
        assert!(!rig.hear(kind));
    }
    let (now, call, stranger) =
        (rig.sim.now, rig.sim.state("ann").id, "203.0.113.9:8809".parse().unwrap());
    let (release, ben) =
        (Monp { kind: Kind::Release, ..rig.call.clone() }, address(&rig.sim, "ben"));
    let client = &mut rig.sim.unit("ann").client;
    assert!(!client.handle_monp(now, stranger, release.clone()));
    assert!(!client.handle_monp(now, ben, Monp { call: 8, ..release.clone() }));
    assert!(!client.handle_monp(now, ben, Monp { callee: id("cat"), ..release }));
    assert_eq!(
        [client.answer(now, call), client.decline(now, call)],
        [const { Err(ActionError::NotRinging) }; 2]
    );
    assert!(client.call(now, wish("ben", Manual)).is_err());
    client.handle_timeout(now);
    assert_eq!((rig.after(TFP2 * 2), rig.phase()), (vec![], Some(Phase::Active)));
}
