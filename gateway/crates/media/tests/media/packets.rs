use bytes::Bytes;
use proptest::collection::vec;
use proptest::prelude::*;
use sightline_media::*;

use crate::support::*;

#[test]
fn rtp_sources_extension_and_padding_are_stripped() {
    let header = [0xb1, 0xe0, 0xff, 0xfa, 0, 0, 0, 9, 0, 0, 0, 7];
    let rest = [1, 1, 1, 1, 0xbe, 0xde, 0, 1, 2, 2, 2, 2, b'h', b'i', 0, 2];
    let parsed = RtpPacket::parse([&header[..], &rest].concat().into());
    assert_eq!(parsed, Ok(packet(7, 65_530, 9, Bytes::from_static(b"hi"))));
    for length in 0..24 {
        assert!(RtpPacket::parse([&header[..], &rest].concat()[..length].to_vec().into()).is_err());
    }
}

#[test]
fn feedback_has_the_layout_of_rfc_4585_and_rfc_5104() {
    let (sender, media) = (Ssrc(1), Ssrc(2));
    let parts = [
        Rtcp::Nack { sender, media, lost: vec![65_535, 0, 15, 16] },
        Rtcp::Pli { sender, media },
        Rtcp::Fir { sender, media, sequence: 9 },
    ];
    let words: [&[u32]; 3] = [
        &[0x81cd_0004, 1, 2, 0xffff_8001, 0x0010_0000],
        &[0x81ce_0002, 1, 2],
        &[0x84ce_0004, 1, 0, 2, 0x0900_0000],
    ];
    let wire: Vec<u8> = words.concat().into_iter().flat_map(u32::to_be_bytes).collect();
    assert_eq!(Rtcp::compound(&parts), wire);
    assert_eq!(Rtcp::parse(&wire).unwrap(), parts);
}

#[test]
fn the_latch_follows_nat_once_and_the_named_address_always_wins() {
    let at = |text: &str| text.parse().unwrap();
    let mut latch = Latch::new(at("192.0.2.1:4000"));
    assert!(!latch.accept(at("192.0.2.2:4000")));
    assert!(latch.accept(at("192.0.2.1:5000")));
    latch.configure(at("192.0.2.1:4000"));
    assert!(!latch.accept(at("192.0.2.1:6000")));
    assert_eq!(latch.target(), at("192.0.2.1:5000"));
    assert!(latch.accept(at("192.0.2.1:4000")));
    assert!(!latch.accept(at("192.0.2.1:5000")));
    latch.configure(at("192.0.2.1:4002"));
    assert!(latch.accept(at("192.0.2.1:6000")));
}

proptest! {
    #![proptest_config(seeded(256))]

    #[test]
    fn sequence_numbers_extend_across_wraps(near in 1u64 << 16..1 << 48, step: i16) {
        let sequence = near.wrapping_add_signed(step.into());
        prop_assert_eq!(extend_sequence(near, sequence as u16), sequence);
    }

    #[test]
    fn whatever_parses_as_rtp_survives_a_round_trip(
        first in 0x80u8..0xc0,
        rest in vec(prop_oneof![0u8..3, any::<u8>()], 0..90),
    ) {
        if let Ok(packet) = RtpPacket::parse([&[first][..], &rest].concat().into()) {
            prop_assert_eq!(RtpPacket::parse(packet.to_bytes()), Ok(packet));
        }
    }

    #[test]
    fn reports_round_trip_and_damage_never_panics(
        n: u32,
        cname in vec(any::<u8>(), 0..20),
        damage in vec(any::<(prop::sample::Index, u8)>(), 1..4),
    ) {
        let ssrc = Ssrc(n);
        let sent = Some(SenderInfo { ntp: u64::from(n) << 20, timestamp: !n, packets: 1, octets: 2 });
        let block = ReportBlock {
            ssrc, fraction_lost: 3, lost: n >> 8, highest_sequence: 4, jitter: 5, last_report: 6, delay: 7,
        };
        let parts = vec![
            Rtcp::Report { ssrc, sent, blocks: vec![block] },
            Rtcp::Report { ssrc, sent: None, blocks: vec![block; 2] },
            Rtcp::Description { ssrc, cname: cname.into() },
            Rtcp::Nack { sender: ssrc, media: ssrc, lost: vec![n as u16] },
            Rtcp::Fir { sender: ssrc, media: ssrc, sequence: 1 },
        ];
        let mut wire = Rtcp::compound(&parts).to_vec();
        prop_assert_eq!(Rtcp::parse(&wire), Ok(parts));
        for (place, byte) in damage {
            *place.get_mut(&mut wire) = byte;
            let _ = Rtcp::parse(&wire);
        }
    }
}
