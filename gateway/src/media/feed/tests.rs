use bytes::Bytes;
use sightline_media::Picture;
use sightline_media::{SPEECH_SAMPLES, Speech};

use super::*;

fn picture(timestamp: u64, keyframe: bool) -> Frame {
    Frame::Picture(Picture::new(vec![Bytes::from_static(b"nal")], timestamp, keyframe))
}

fn drain(viewer: &mut Viewer) -> Vec<Frame> {
    std::iter::from_fn(|| viewer.try_recv()).collect()
}

#[test]
fn a_late_viewer_starts_with_the_whole_current_gop() {
    let feed = Feed::new();
    let gop: Vec<_> = (0..400).map(|n| picture(10 + n, n == 0)).collect();
    feed.publish(picture(0, true));
    gop[..399].iter().for_each(|frame| feed.publish(frame.clone()));
    let mut viewer = feed.subscribe();
    feed.publish(gop[399].clone());
    assert_eq!(drain(&mut viewer), gop);
    assert!(!feed.take_keyframe_request());
}

#[test]
fn an_overlong_gop_is_not_replayed() {
    let feed = Feed::new();
    (0..=CACHED_PICTURES as u64 + 1).for_each(|n| feed.publish(picture(n, n == 0)));
    assert_eq!(drain(&mut feed.subscribe()), []);
    assert!(feed.take_keyframe_request());
}

#[test]
fn a_live_viewer_gets_nothing_older_and_asks_for_a_keyframe() {
    let feed = Feed::new();
    let speech = Frame::Speech(Speech { samples: Box::new([1; SPEECH_SAMPLES]), timestamp: 0 });
    feed.publish(picture(0, true));
    let mut viewer = feed.subscribe_live();
    assert!(feed.take_keyframe_request());
    for frame in [picture(1, false), speech.clone(), picture(2, true)] {
        feed.publish(frame);
    }
    assert_eq!(drain(&mut viewer), [speech, picture(2, true)]);
}

#[test]
fn a_slow_viewer_skips_to_the_next_keyframe_and_holds_nobody_up() {
    let feed = Feed::new();
    let (mut slow, mut quick) = (feed.subscribe(), feed.subscribe());
    for n in 0..300 {
        feed.publish(picture(n, n == 0));
        assert_eq!(quick.try_recv(), Some(picture(n, n == 0)));
    }
    assert!(feed.take_keyframe_request());
    feed.publish(picture(300, true));
    assert_eq!(drain(&mut slow), [picture(300, true)]);
}

#[tokio::test]
async fn the_producer_wakes_for_a_viewer_and_the_viewer_sees_the_end() {
    let feed = Feed::new();
    assert!(!feed.is_watched());
    let producing = feed.clone();
    tokio::spawn(async move {
        producing.watched().await;
        producing.keyframe_requested().await;
        producing.publish(picture(7, true));
    });
    tokio::task::yield_now().await;
    drop(feed.subscribe());
    assert!(!feed.is_watched());
    let mut viewer = feed.subscribe();
    drop(feed);
    assert_eq!(viewer.recv().await, Some(picture(7, true)));
    assert_eq!(viewer.recv().await, None);
}

#[test]
fn a_recorder_has_no_say_in_the_bit_rate_and_can_do_without_pictures() {
    let feed = Feed::new();
    let mut recorder = feed.subscribe_live().without_pictures().uncounted();
    let speech = Frame::Speech(Speech { samples: [0; SPEECH_SAMPLES].into(), timestamp: 0 });
    [picture(0, true), speech.clone(), picture(1, false)]
        .into_iter()
        .for_each(|it| feed.publish(it));
    assert_eq!((drain(&mut recorder), feed.viewers()), (vec![speech], 0));
}
