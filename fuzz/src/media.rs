//! RTP, RTCP, H.264 and AMR-WB, through the relay and a client's session.

use std::{
    net::SocketAddr,
    time::{Duration, Instant},
};

use bytes::Bytes;
use sightline_media::*;

const SOURCES: Sources = Sources { audio: Ssrc(1), video: Ssrc(2) };

/// The first byte chooses the formats. Then each datagram has a byte for its port, its sender and
/// the time before it, and a byte for its length. The whole is also read as an Annex B file.
pub fn rtp(input: &[u8]) {
    Picture::from_annex_b(&Bytes::copy_from_slice(input), 3600);
    let Some((&formats, mut rest)) = input.split_first() else { return };
    let (mut now, members) = (Instant::now(), [MemberId(0), MemberId(1)]);
    let (mut relay, mut session) = (Relay::new(now, Ssrc(3)), Session::new(now, Ssrc(4)));
    for command in [
        RelayCommand::Configure(members[0], leg(formats)),
        RelayCommand::Configure(members[1], leg(formats >> 4)),
        RelayCommand::Permit(members[0], SOURCES),
        RelayCommand::Connect { sender: members[0], receiver: members[1] },
    ] {
        relay.handle_command(now, command);
    }
    session.handle_command(now, SessionCommand::Configure(leg(formats)));
    session.handle_command(
        now,
        SessionCommand::StartReceiving { id: ReceptionId(1), audio: None, video: None },
    );
    session.set_listening(ReceptionId(1), true);
    while let [how, length, more @ ..] = rest {
        let (datagram, later) = more.split_at(usize::from(*length).min(more.len()));
        let (port, datagram) = (Port::ALL[usize::from(how & 3)], Bytes::copy_from_slice(datagram));
        (rest, now) = (later, now + Duration::from_millis(u64::from(how >> 3).pow(2)));
        relay.handle_timeout(now);
        session.handle_timeout(now);
        relay.handle_datagram(
            now,
            members[usize::from(how >> 2 & 1)],
            port,
            address(port),
            datagram.clone(),
        );
        session.handle_datagram(now, port, address(port), datagram);
        while let Some((_, Transmit { payload, .. })) = relay.poll_transmit() {
            assert!(if is_rtcp(&payload) {
                Rtcp::parse(&payload).is_ok()
            } else {
                RtpPacket::parse(payload).is_ok()
            });
        }
        while session.poll_transmit().is_some() || session.poll_frame().is_some() {}
    }
}

fn address(port: Port) -> SocketAddr {
    SocketAddr::from(([192, 0, 2, 9], 4000 + port as u16))
}

/// Audio has the payload type 97, and video 96.
fn leg(bits: u8) -> LegMedia {
    fn stream<F>([rtp, rtcp]: [Port; 2], kind: u8, format: F) -> Option<Stream<F>> {
        let (rtp, rtcp) = (address(rtp), address(rtcp));
        Some(Stream {
            rtp,
            rtcp,
            send_payload_type: kind,
            receive_payload_type: kind,
            send: true,
            receive: true,
            format,
        })
    }
    let bit = |number: u8| bits >> number & 1 == 1;
    let feedback = Feedback { nack: bit(2), pli: bit(3), fir: true, tmmbr: true };
    LegMedia {
        audio: stream(
            [Port::AudioRtp, Port::AudioRtcp],
            97,
            SpeechFormat { octet_aligned: bit(0), highest_mode: 8 },
        ),
        video: stream(
            [Port::VideoRtp, Port::VideoRtcp],
            96,
            VideoFormat { single_nal: bit(1), feedback, ..VideoFormat::default() },
        ),
    }
}
