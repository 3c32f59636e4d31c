use proptest::prelude::*;

use super::*;
use crate::testing::*;

const OFFER: &str = "v=0\no=x 12 3 IN IP4 192.0.2.1\ns=-\nc=IN IP4 192.0.2.1\nt=0 0\n\
    m=text 4000 RTP/AVP 100\n\
    m=audio 6000 RTP/AVP 0 97 98\na=rtpmap:97 amr-wb/16000/1\na=fmtp:97 mode-set=2,0; octet-align=1\n\
    a=rtpmap:98 AMR-WB/16000\na=fmtp:98 octet-align=1;crc=1\na=sendonly\n\
    m=video 0 RTP/AVP 96\n\
    m=video 6002 RTP/AVPF 96 99\nc=IN IP6 2001:db8::1\na=rtpmap:96 H264/90000\na=rtcp:7000\n\
    a=extmap:2 urn:3gpp:video-orientation:6\na=extmap:7/sendrecv urn:3gpp:video-orientation\n\
    a=rtcp-fb:* ccm fir\na=rtpmap:99 H264/90000\na=rtcp-fb:99 nack pli\n\
    a=fmtp:99 packetization-mode=1;profile-level-id=42E01F;sprop-parameter-sets=Z0I,aM4=\n\
    m=application 6004 udp MCVideo\na=fmtp:MCVideo mc_queueing:mc_priority=7;mc_new;mc_implicit_request\n";

#[test]
fn an_offer_keeps_its_line_order_and_only_the_formats_that_we_know() {
    let sdp = Sdp::decode(OFFER.as_bytes()).unwrap();
    let audio = sdp.audio().unwrap();
    assert_eq!(audio.codecs, [AmrWb { payload_type: 97, octet_aligned: true, modes: vec![0, 2] }]);
    assert_eq!((audio.sends, audio.receives, audio.rtcp().port()), (true, false, 6001));
    let video = sdp.video().unwrap();
    assert_eq!(video.rtcp(), "[2001:db8::1]:7000".parse().unwrap());
    let [bare, full] = &video.codecs[..] else { panic!("two formats") };
    assert!(bare.single_nal && bare.fir && !bare.pli);
    assert!(!full.single_nal && full.fir && full.pli && !full.nack);
    assert_eq!(full.parameter_sets, [[0x67, 0x42], [0x68, 0xce]]);
    assert_eq!(full.orientation_id, Some(7));
    let params = ControlParams {
        queueing: true,
        priority: Some(7),
        implicit_request: true,
        ..Default::default()
    };
    assert_eq!(sdp.control().unwrap().params, params);

    let text = sdp.encode();
    let lines: Vec<_> = text.lines().filter_map(|it| it.strip_prefix("m=")).collect();
    let expected = [
        "text 0 RTP/AVP 100",
        "audio 6000 RTP/AVP 97",
        "video 0 RTP/AVP 96",
        "video 6002 RTP/AVPF 96 99",
        "application 6004 udp MCVideo",
    ];
    assert_eq!(lines, expected);
}

#[test]
fn a_bad_description_names_its_fault() {
    for (from, to, cause) in [
        ("v=0", "hello", "it does not start with v=0"),
        ("audio 6000", "audio 70000", "a media line has a bad port"),
        ("c=IN IP4 192.0.2.1\n", "", "a media line has no connection address"),
        ("c=IN IP4 192.0.2.1", "c=IN IP4 224.0.0.1/3", "a connection address is multicast"),
        ("t=0 0\n", &"m=a 0 b c\n".repeat(17), "more than 16 media lines"),
    ] {
        assert_eq!(Sdp::decode(OFFER.replace(from, to).as_bytes()).unwrap_err(), cause);
    }
}

const CAMERA: &str = "v=0\nc=IN IP4 192.0.2.1\nm=audio 5002 RTP/AVP 0\nm=video 5004 RTP/AVP 97\n\
    a=rtpmap:97 H264/90000\na=fmtp:97 packetization-mode=1; sprop-parameter-sets=Z0I,aM4=\n";

#[test]
fn a_cameras_description_means_the_same_however_it_was_typed_or_saved() {
    let plain = Announcement::read(CAMERA.as_bytes()).unwrap();
    assert_eq!((plain.host.as_deref(), plain.port), (Some("192.0.2.1"), 5004));
    assert_eq!((plain.codec.payload_type, plain.codec.parameter_sets.len()), (97, 2));
    for (from, to) in [
        ("v=0", "SDP:\nv=0"),
        ("v=0\n", "\u{feff}"),
        ("\n", "\r"),
        ("\n", " \r\n\r\n\t"),
        (" ", "\u{a0} "),
        ("a=rtpmap:97 H", "A = RTPMAP: 97 h"),
        ("m=audio 5002 RTP/AVP 0", "m=video 5002 RTP/AVP 26"),
    ] {
        assert_eq!(Announcement::read(CAMERA.replace(from, to).as_bytes()).as_ref(), Ok(&plain));
    }
    for unit in [u16::to_le_bytes, u16::to_be_bytes] {
        let wide: Vec<u8> = format!("\u{feff}{CAMERA}").encode_utf16().flat_map(unit).collect();
        assert_eq!(Announcement::read(&wide).as_ref(), Ok(&plain));
    }
}

#[test]
fn a_camera_that_cannot_be_used_is_told_why() {
    for (from, to, cause) in [
        ("H264", "H265", "its video is H265, not H.264"),
        ("AVP 97", "AVP 96", "no line a=rtpmap:96"),
        ("AVP 97", "SAVP 97", "encrypted"),
        ("mode=1", "mode=2", "packetization-mode 0 or 1"),
        ("5004", "port", "has the port \"port\""),
        ("m=video", "m=text", "no m=video line"),
        ("m=", "", "not SDP"),
    ] {
        let refusal = Announcement::read(CAMERA.replace(from, to).as_bytes()).unwrap_err();
        assert!(refusal.contains(cause), "{refusal}");
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn a_damaged_announcement_is_refused_or_has_a_payload_type(bytes in damaged(CAMERA.into())) {
        prop_assert!(Announcement::read(&bytes).ok().is_none_or(|it| it.codec.payload_type < 128));
    }

    #[test]
    fn a_damaged_description_is_refused_or_keeps_its_codecs_when_written_again(bytes in damaged(OFFER.into())) {
        if let Ok(first) = Sdp::decode(&bytes) {
            let again = Sdp::decode(first.encode().as_bytes()).unwrap();
            prop_assert_eq!(again.media.len(), first.media.len());
            prop_assert_eq!(again.audio().map(|it| &it.codecs), first.audio().map(|it| &it.codecs));
            prop_assert_eq!(again.video().map(|it| &it.codecs), first.video().map(|it| &it.codecs));
            prop_assert_eq!(again.control(), first.control());
        }
    }
}
