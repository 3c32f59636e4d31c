//! Pictures, speech and feedback through a real connection.

use std::time::Instant;

use bytes::Bytes;
use sightline_media::{
    Frame, G722Sender, Picture, Rtcp, RtpPacket, Speech, Ssrc, VideoFormat, VideoReceiver,
    VideoSender,
};

use super::browser::{Browser, CAMERA, G722, H264, MICROPHONE};
use super::{bridge, join, metric};
use crate::media::Feed;

/// A picture of three packets or more, which `mark` tells from others.
fn picture(mark: u8, keyframe: bool) -> Picture {
    let sets = [&[0x67, 0x42, 0xe0, 0x1f, 0x8c][..], &[0x68, 0xce, 0x3c, 0x80]];
    let slice = [vec![if keyframe { 0x65 } else { 0x41 }, 0x88], vec![mark; 3000]].concat();
    let sets = sets.into_iter().filter(|_| keyframe).map(Bytes::from_static);
    let nals = sets.chain([slice.into()]).collect();
    Picture::new(nals, u64::from(mark) * 45_000, keyframe)
}

fn speech(number: u64) -> Speech {
    let square = |n| if n % 32 < 16 { 4000 } else { -4000 };
    Speech { samples: Box::new(std::array::from_fn(square)), timestamp: number * 320 }
}

/// A feed whose cached GOP has these marks.
fn feed(marks: &[u8]) -> Feed {
    let feed = Feed::new();
    marks.iter().for_each(|&mark| feed.publish(Frame::Picture(picture(mark, mark == marks[0]))));
    feed
}

/// The SSRC of a slot's speech, and of its video.
fn sources(answer: &str, slot: usize) -> (Ssrc, Ssrc) {
    let ssrcs = answer.lines().filter_map(|line| line.strip_prefix("a=ssrc:")?.split(' ').next());
    let ssrcs: Vec<_> = ssrcs.map(|ssrc| Ssrc(ssrc.parse().unwrap())).collect();
    (ssrcs[2 * slot], ssrcs[2 * slot + 1])
}

fn stream(browser: &Browser, ssrc: Ssrc) -> Vec<RtpPacket> {
    browser.rtp.iter().filter(|packet| packet.ssrc == ssrc).cloned().collect()
}

fn mark(picture: &Picture) -> u8 {
    *picture.nals.last().unwrap().last().unwrap()
}

/// The marks of the decodable pictures that have come on a stream.
fn seen(browser: &Browser, ssrc: Ssrc) -> Vec<u8> {
    let mut receiver = VideoReceiver::new(&VideoFormat::default());
    stream(browser, ssrc).into_iter().for_each(|it| receiver.handle_packet(Instant::now(), it));
    std::iter::from_fn(|| receiver.poll_picture()).map(|picture| mark(&picture)).collect()
}

#[tokio::test]
async fn a_feed_shown_before_the_connection_starts_with_its_cached_gop_and_goes_on_live() {
    let (bridge, feed) = (bridge(), feed(&[1, 2, 3]));
    let (mut browser, peer, answer) = join(&bridge, &Feed::new()).await;
    let (audio, video) = sources(&answer, 1);
    peer.show(1, Some(feed.clone()));
    peer.show(200, Some(feed.clone()));
    browser.until("the GOP", |it| seen(it, video) == [1, 2, 3]).await;
    assert!(!feed.take_keyframe_request());

    feed.publish(Frame::Speech(speech(0)));
    feed.publish(Frame::Picture(picture(4, false)));
    browser.until("a live picture", |it| seen(it, video) == [1, 2, 3, 4]).await;
    let sound = &stream(&browser, audio)[0];
    assert_eq!((sound.payload_type, sound.payload.len()), (G722, 160));
    assert!(browser.rtp.iter().all(|it| [audio, video].contains(&it.ssrc)));
    for source in [audio, video] {
        let is_report = |part: &Rtcp| matches!(part, Rtcp::Report { ssrc, sent: Some(_), .. } if *ssrc == source);
        browser.until("a sender report", |it| it.rtcp.iter().any(is_report)).await;
    }
}

#[tokio::test]
async fn switching_feeds_leaves_no_break_in_a_slots_stream() {
    let (bridge, first, second) = (bridge(), feed(&[200, 201]), feed(&[1, 2]));
    let (mut browser, peer, answer) = join(&bridge, &Feed::new()).await;
    let (_, video) = sources(&answer, 0);
    peer.show(0, Some(first.clone()));
    browser.until("the first feed", |it| seen(it, video) == [200, 201]).await;
    peer.show(0, Some(second.clone()));
    first.publish(Frame::Picture(picture(202, false)));
    browser.until("the second feed", |it| seen(it, video) == [200, 201, 1, 2]).await;
    assert!(!first.is_watched());
    for pair in stream(&browser, video).windows(2) {
        assert_eq!(pair[1].sequence, pair[0].sequence.wrapping_add(1));
        assert_eq!(pair[1].timestamp > pair[0].timestamp, pair[0].marker);
    }
    peer.show(0, None);
    browser.until("the slot to empty", |_| !second.is_watched()).await;
}

#[tokio::test]
async fn a_browser_gets_lost_packets_again_and_its_keyframe_request_reaches_the_source() {
    let (bridge, feed) = (bridge(), feed(&[1]));
    let (mut browser, peer, answer) = join(&bridge, &Feed::new()).await;
    let (_, media) = sources(&answer, 0);
    peer.show(0, Some(feed.clone()));
    browser.until("a picture", |it| seen(it, media) == [1]).await;

    let known = browser.rtp[1].sequence;
    browser.send_rtcp(Rtcp::Nack { sender: CAMERA, media, lost: vec![known, known ^ 0x4000] });
    browser.until("a retransmission", |_| metric(&bridge, "retransmissions_total") == 1).await;
    for request in
        [Rtcp::Pli { sender: CAMERA, media }, Rtcp::Fir { sender: CAMERA, media, sequence: 1 }]
    {
        browser.send_rtcp(request);
        browser.until("the source to be asked", |_| feed.take_keyframe_request()).await;
    }
}

#[tokio::test]
async fn the_cached_gop_stands_in_for_a_keyframe_that_the_source_never_sends() {
    let (bridge, feed) = (bridge(), feed(&[1, 2]));
    let (mut browser, peer, answer) = join(&bridge, &Feed::new()).await;
    let (_, media) = sources(&answer, 0);
    peer.show(0, Some(feed));
    browser.until("the GOP", |it| seen(it, media) == [1, 2]).await;
    let ask = |browser: &mut Browser| {
        browser.send_rtcp(Rtcp::Pli { sender: CAMERA, media });
        seen(browser, media) == [1, 2, 1, 2]
    };
    browser.until("the GOP again", ask).await;
}

#[tokio::test]
async fn a_browsers_camera_reaches_the_feed_repaired_and_is_asked_for_keyframes() {
    let (bridge, camera) = (bridge(), Feed::new());
    let (mut browser, _peer, _) = join(&bridge, &camera).await;
    let mut viewer = camera.subscribe();
    browser.until("keys", |it| it.connected && metric(&bridge, "\"connected\"}") == 1).await;

    let (now, mut video) = (Instant::now(), VideoSender::new(CAMERA, H264, false));
    let mut packets =
        [video.send(now, &picture(1, true)), video.send(now, &picture(2, false))].concat();
    let lost = packets.remove(packets.len() - 2);
    packets.extend(G722Sender::new(MICROPHONE, G722).send(now, &speech(0)));
    packets.iter().for_each(|packet| browser.send_rtp(packet));
    let is_nack = |part: &Rtcp| matches!(part, Rtcp::Nack { media: CAMERA, lost: it, .. } if *it == [lost.sequence]);
    browser.until("a NACK", |it| it.rtcp.iter().any(is_nack)).await;
    browser.send_rtp(&lost);

    let (mut pictures, mut loudest) = (Vec::new(), 0);
    let arrived = |_: &mut Browser| {
        match viewer.try_recv() {
            Some(Frame::Picture(picture)) => pictures.push(picture.nals),
            Some(Frame::Speech(speech)) => loudest = speech.samples.into_iter().max().unwrap(),
            None => {}
        }
        pictures.len() == 2
    };
    browser.until("both pictures", arrived).await;
    assert_eq!(pictures, [picture(1, true).nals, picture(2, false).nals]);
    assert!(loudest > 3000);

    browser.rtcp.clear();
    viewer.request_keyframe();
    video.send(now, &picture(3, false)).iter().for_each(|packet| browser.send_rtp(packet));
    let is_pli = |part: &Rtcp| matches!(part, Rtcp::Pli { media: CAMERA, .. });
    browser.until("a PLI", |it| it.rtcp.iter().any(is_pli)).await;
    browser.until("the stale GOP to go", |_| camera.subscribe().try_recv().is_none()).await;
}

#[tokio::test]
async fn browsers_share_the_port_and_a_stalled_one_holds_nobody_up() {
    let (bridge, feed) = (bridge(), feed(&[1]));
    let (mut stalled, stalled_peer, _) = join(&bridge, &Feed::new()).await;
    stalled_peer.show(0, Some(feed.clone()));
    stalled.until("a packet", |it| !it.rtp.is_empty()).await;

    let (mut browser, peer, answer) = join(&bridge, &Feed::new()).await;
    peer.show(0, Some(feed.clone()));
    for count in 1..=100 {
        browser
            .until("a picture", |it| it.rtp.iter().filter(|it| it.marker).count() == count)
            .await;
        feed.publish(Frame::Picture(picture(count as u8 + 1, false)));
    }
    assert_eq!(seen(&browser, sources(&answer, 0).1), Vec::from_iter(1..=100));
    assert_eq!(metric(&bridge, "peers"), 2);
}

#[tokio::test]
async fn dropping_the_peer_closes_the_connection_and_lets_go_of_its_feeds() {
    let (bridge, feed) = (bridge(), feed(&[1]));
    let (mut browser, peer, _) = join(&bridge, &Feed::new()).await;
    peer.show(0, Some(feed.clone()));
    browser.until("a packet", |it| !it.rtp.is_empty()).await;
    drop(peer);
    browser.until("the end", |_| metric(&bridge, "peers") == 0).await;
    assert!(!feed.is_watched());
}
