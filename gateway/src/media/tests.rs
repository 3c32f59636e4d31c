use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::time::Duration;

use bytes::Bytes;
use sightline_media::*;
use tokio::sync::mpsc;
use tokio::time::timeout;

use super::*;

const LOOPBACK: IpAddr = IpAddr::V4(Ipv4Addr::LOCALHOST);
const PATIENCE: Duration = Duration::from_secs(30);

fn leg(ip: IpAddr, ports: LegPorts) -> LegMedia {
    fn stream<F>(ip: IpAddr, port: u16, format: F) -> Option<Stream<F>> {
        let (rtp, rtcp) = (SocketAddr::new(ip, port), SocketAddr::new(ip, port + 1));
        Some(Stream {
            rtp,
            rtcp,
            send_payload_type: 96,
            receive_payload_type: 96,
            send: true,
            receive: true,
            format,
        })
    }
    let feedback = Feedback { nack: true, pli: true, fir: false, tmmbr: true };
    LegMedia {
        audio: stream(ip, ports.audio, SpeechFormat { octet_aligned: false, highest_mode: 2 }),
        video: stream(ip, ports.video, VideoFormat { feedback, ..VideoFormat::default() }),
    }
}

fn keyframe() -> Picture {
    let slice = [&[0x65, 0x88][..], &[7; 50_000]].concat().into();
    let nals =
        vec![Bytes::from_static(&[0x67, 1, 2, 3, 0x80]), Bytes::from_static(&[0x68, 0x80]), slice];
    Picture::new(nals, 0, true)
}

async fn a_call_through_the_relay(ip: IpAddr) {
    let (pool, camera, screen) = (PortPool::new(None), Feed::new(), Feed::new());
    let (events, mut heard) = mpsc::unbounded_channel();
    let relay = RelayHandle::spawn(move |event| _ = events.send(event));
    let (sender, receiver) = (MemberId(1), MemberId(2));
    let [unit, console] =
        [(sender, camera.clone()), (receiver, Feed::new())].map(|(member, camera)| {
            let (client, server) = (pool.bind(ip).unwrap(), pool.bind(ip).unwrap());
            relay.add_member(member, server.media);
            relay.command(RelayCommand::Configure(member, leg(ip, client.ports)));
            let session = SessionHandle::spawn(client.media, camera, |_| {});
            session.command(SessionCommand::Configure(leg(ip, server.ports)));
            session
        });
    let sources = Sources { audio: Ssrc(1), video: Ssrc(2) };
    relay.command(RelayCommand::Permit(sender, sources));
    unit.command(SessionCommand::StartSending(sources));
    camera.keyframe_requested().await;
    camera.publish(Frame::Picture(keyframe()));
    assert_eq!(heard.recv().await, Some(RelayEvent::Sending(sender)));

    let mut viewer = screen.subscribe();
    relay.command(RelayCommand::Connect { sender, receiver });
    console.start_receiving(ReceptionId(1), Some(sources.audio), Some(sources.video), screen);
    assert!(
        matches!(viewer.recv().await, Some(Frame::Picture(got)) if got.nals == keyframe().nals)
    );
    camera.publish(Frame::Speech(Speech { samples: Box::new([0; SPEECH_SAMPLES]), timestamp: 0 }));
    assert!(matches!(viewer.recv().await, Some(Frame::Speech(_))));

    viewer.request_keyframe();
    camera.keyframe_requested().await;
    assert!(Counters::global().received() > 0 && Counters::global().sent() > 0);

    drop((relay, console));
    assert_eq!((heard.recv().await, viewer.recv().await), (None, None));
    unit.command(SessionCommand::StopSending);
    while camera.is_watched() {
        tokio::task::yield_now().await;
    }
}

#[tokio::test]
async fn frames_and_keyframe_requests_cross_the_relay_over_ipv4() {
    timeout(PATIENCE, a_call_through_the_relay(LOOPBACK)).await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn frames_and_keyframe_requests_cross_the_relay_over_ipv6() {
    if UdpSocket::bind((Ipv6Addr::LOCALHOST, 0)).is_err() {
        return eprintln!("skipped: this machine has no IPv6 loopback");
    }
    timeout(PATIENCE, a_call_through_the_relay(Ipv6Addr::LOCALHOST.into())).await.unwrap();
}

#[tokio::test]
async fn clients_in_this_process_share_one_reading_for_as_long_as_each_is_connected() {
    let (pool, camera, relay) = (PortPool::new(None), Feed::new(), RelayHandle::spawn(|_| {}));
    let (sender, sources) = (MemberId(0), Sources { audio: Ssrc(1), video: Ssrc(2) });
    let [unit, first, second] = [0, 1, 2].map(|member| {
        let (client, server) = (pool.bind(LOOPBACK).unwrap(), pool.bind(LOOPBACK).unwrap());
        relay.add_member(MemberId(member), server.media);
        relay.command(RelayCommand::Configure(MemberId(member), leg(LOOPBACK, client.ports)));
        let mut session = SessionHandle::spawn(client.media, camera.clone(), |_| {});
        session.accept_shares();
        session.command(SessionCommand::Configure(leg(LOOPBACK, server.ports)));
        session
    });
    let join = |member, session: &SessionHandle| {
        let screen = Feed::new();
        relay.command(RelayCommand::Connect { sender, receiver: MemberId(member) });
        session.start_receiving(ReceptionId(1), None, Some(sources.video), screen.clone());
        screen.subscribe()
    };
    let slice = async |viewer: &mut Viewer| match viewer.recv().await {
        Some(Frame::Picture(mut picture)) => picture.nals.pop().unwrap(),
        other => panic!("{other:?}"),
    };
    let steps = async {
        relay.command(RelayCommand::Permit(sender, sources));
        unit.command(SessionCommand::StartSending(sources));
        camera.keyframe_requested().await;
        let mut early = join(1, &first);
        camera.publish(Frame::Picture(keyframe()));
        let shown = slice(&mut early).await;
        let mut late = join(2, &second);
        assert_eq!(slice(&mut late).await.as_ptr(), shown.as_ptr());

        late.request_keyframe();
        camera.keyframe_requested().await;
        early.limit_rate(Some(100_000));
        late.limit_rate(Some(120_000));
        while camera.rate_limit() != Some(120_000) {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }

        relay.command(RelayCommand::Disconnect { sender, receiver: MemberId(1) });
        camera.publish(Frame::Picture(Picture { timestamp: 3000, ..keyframe() }));
        camera.publish(Frame::Speech(Speech {
            samples: Box::new([0; SPEECH_SAMPLES]),
            timestamp: 0,
        }));
        let frames = [late.recv().await, late.recv().await];
        assert!(frames.iter().any(|it| matches!(it, Some(Frame::Speech(_)))));
        assert_eq!(early.try_recv(), None);
    };
    timeout(PATIENCE, steps).await.unwrap();
}

#[tokio::test]
async fn noise_at_a_relay_port_is_counted() {
    let malformed =
        || Counters::global().dropped().find(|(cause, _)| *cause == "malformed").unwrap().1;
    let (sockets, relay, before) =
        (PortPool::new(None).bind(LOOPBACK).unwrap(), RelayHandle::spawn(|_| {}), malformed());
    let peer = PortPool::new(None).bind(LOOPBACK).unwrap();
    relay.add_member(MemberId(1), sockets.media);
    relay.command(RelayCommand::Configure(MemberId(1), leg(LOOPBACK, peer.ports)));
    peer.control.send_to(b"noise", (LOOPBACK, sockets.ports.video)).unwrap();
    let counted = async {
        while malformed() == before {
            tokio::task::yield_now().await;
        }
    };
    timeout(PATIENCE, counted).await.unwrap();
}

#[tokio::test]
async fn a_relay_reads_hundreds_of_ports_that_are_ready_at_once() {
    let (pool, (events, mut heard)) = (PortPool::new(None), mpsc::unbounded_channel());
    let (relay, peer) =
        (RelayHandle::spawn(move |it| _ = events.send(it)), pool.bind(LOOPBACK).unwrap());
    let members = (0..80).map(|member| {
        let sockets = pool.bind(LOOPBACK).unwrap();
        relay.add_member(MemberId(member), sockets.media);
        relay.command(RelayCommand::Configure(MemberId(member), leg(LOOPBACK, peer.ports)));
        sockets.ports
    });
    let members: Vec<_> = members.collect();
    for LegPorts { audio, video, .. } in &members {
        for port in [*audio, audio + 1, video + 1, *video].repeat(3) {
            peer.control.send_to(b"\x80\x60sqtimessrc\x41", (LOOPBACK, port)).unwrap();
        }
    }
    for _ in &members {
        let event = timeout(PATIENCE, heard.recv()).await.unwrap();
        assert!(matches!(event, Some(RelayEvent::SendingUnpermitted(_))));
    }
}

#[test]
fn a_range_gives_even_pairs_until_it_is_used_up_and_again_once_they_are_free() {
    // Below the ports that systems hand out by themselves, so no other test holds any.
    let range = 21_001..=21_040;
    let pool = PortPool::new(Some(range.clone()));
    let mut legs: Vec<_> = std::iter::from_fn(|| pool.bind(LOOPBACK).ok()).collect();
    assert!((1..=6).contains(&legs.len()));
    for LegSockets { ports, media, control } in &legs {
        let bound = media.0.each_ref().map(|socket| socket.local_addr().unwrap().port());
        assert_eq!(bound, [ports.audio, ports.audio + 1, ports.video, ports.video + 1]);
        assert_eq!((ports.audio % 2, ports.video % 2), (0, 0));
        assert!(bound.iter().chain([&ports.control]).all(|port| range.contains(port)));
        assert_eq!(control.local_addr().unwrap().port(), ports.control);
    }
    assert!(pool.bind(LOOPBACK).unwrap_err().to_string().contains("from 21001 to 21040"));
    legs.clear();
    // A child process that another test is just starting may hold the sockets a moment longer.
    let deadline = std::time::Instant::now() + PATIENCE;
    while pool.bind(LOOPBACK).is_err() {
        assert!(std::time::Instant::now() < deadline);
    }
}

#[test]
fn a_range_without_a_pair_is_exhausted_from_the_start() {
    for range in [0..=1, 21_101..=21_102, 65_535..=65_535] {
        assert!(matches!(
            PortPool::new(Some(range)).bind(LOOPBACK),
            Err(ports::PortError::Exhausted(_))
        ));
    }
}
