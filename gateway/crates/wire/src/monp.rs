//! The private call messages of the off-network protocol, MONP (TS 24.281 17; TS 24.379 15).

use crate::McVideoId;

/// Where MONP is sent and received.
pub const PORT: u16 = 8809;

const CARRIER: u8 = 0x16;
const SETUP_REQUEST: u8 = 0x88;
const RINGING: u8 = 0x89;
const ACCEPT: u8 = 0x8A;
const REJECT: u8 = 0x8B;
const RELEASE: u8 = 0x8C;
const RELEASE_ACK: u8 = 0x8D;
const ACCEPT_ACK: u8 = 0x8E;
/// The call types: a private call, and MCPTT's emergency private call, which is read as one.
const PRIVATE: [u8; 2] = [5, 6];
/// The identifier of the user location, and how one implementation has misread it.
const LOCATION: [u8; 2] = [0x78, 0x4E];

/// One message. Caller and callee are those of the call, whichever sends it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Monp {
    /// The call identifier.
    pub call: u16,
    /// Who called.
    pub caller: McVideoId,
    /// Who was called.
    pub callee: McVideoId,
    /// Which message it is.
    pub kind: Kind,
}

/// What follows PRIVATE CALL in a message's name.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Kind {
    /// SETUP REQUEST
    Setup {
        /// The commencement mode.
        manual: bool,
        /// The SDP, unread.
        offer: Vec<u8>,
        /// The caller's location, unread.
        location: Option<Vec<u8>>,
    },
    /// RINGING
    Ringing,
    /// ACCEPT, with the SDP answer.
    Accept(Vec<u8>),
    /// REJECT
    Reject(Reason),
    /// RELEASE
    Release,
    /// RELEASE ACK
    ReleaseAck,
    /// ACCEPT ACK
    AcceptAck,
}

/// Why a call is rejected.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Reason {
    /// The user declined.
    Reject = 0,
    /// The offer cannot be used.
    MediaFailure = 1,
    /// The user is in other calls.
    Busy = 2,
    /// The key was refused.
    SecurityFailure = 3,
    /// Nobody answered, or the reason is withheld.
    Failed = 4,
}

impl Reason {
    const ALL: [Self; 5] =
        [Self::Reject, Self::MediaFailure, Self::Busy, Self::SecurityFailure, Self::Failed];

    /// Its name in the standard.
    pub fn name(self) -> &'static str {
        ["REJECT", "MEDIA FAILURE", "BUSY", "E2E SECURITY CONTEXT FAILURE", "FAILED"][self as usize]
    }
}

struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    fn octet(&mut self) -> Option<u8> {
        self.0.split_off_first().copied()
    }

    fn number(&mut self) -> Option<u16> {
        Some(u16::from_be_bytes([self.octet()?, self.octet()?]))
    }

    /// The format LV-E.
    fn value(&mut self) -> Option<&'a [u8]> {
        let length = usize::from(self.number()?);
        self.0.split_off(..length)
    }

    fn user(&mut self) -> Option<McVideoId> {
        std::str::from_utf8(self.value()?).ok()?.parse().ok()
    }
}

impl Monp {
    /// Reads a datagram, with its carrier or without. `None` if it is cut short, another message,
    /// or holds an undefined value. Whatever follows the known elements is ignored.
    pub fn decode(datagram: &[u8]) -> Option<Self> {
        let mut reader = Reader(datagram.strip_prefix(&[CARRIER]).unwrap_or(datagram));
        let (code, call) = (reader.octet()?, reader.number()?);
        let detail = if matches!(code, SETUP_REQUEST | REJECT) { reader.octet()? } else { 0 };
        if code == SETUP_REQUEST && (detail > 1 || !PRIVATE.contains(&reader.octet()?)) {
            return None;
        }
        let (caller, callee) = (reader.user()?, reader.user()?);
        let kind = match code {
            SETUP_REQUEST => {
                let offer = reader.value()?.into();
                let location =
                    reader.octet().filter(|it| LOCATION.contains(it)).and_then(|_| reader.value());
                Kind::Setup { manual: detail == 1, offer, location: location.map(Vec::from) }
            }
            RINGING => Kind::Ringing,
            ACCEPT => Kind::Accept(reader.value()?.into()),
            REJECT => Kind::Reject(*Reason::ALL.get(usize::from(detail))?),
            RELEASE => Kind::Release,
            RELEASE_ACK => Kind::ReleaseAck,
            ACCEPT_ACK => Kind::AcceptAck,
            _ => return None,
        };
        Some(Self { call, caller, callee, kind })
    }

    /// The datagram, with its carrier.
    pub fn encode(&self) -> Vec<u8> {
        let value = |bytes: &[u8]| {
            let length = u16::try_from(bytes.len()).unwrap_or(u16::MAX);
            [&length.to_be_bytes(), &bytes[..length.into()]].concat()
        };
        let (code, before, after) = match &self.kind {
            Kind::Setup { manual, offer, location } => {
                let location = location.iter().flat_map(|it| [vec![LOCATION[0]], value(it)]);
                let after = [value(offer)].into_iter().chain(location).flatten().collect();
                (SETUP_REQUEST, vec![u8::from(*manual), PRIVATE[0]], after)
            }
            Kind::Ringing => (RINGING, vec![], vec![]),
            Kind::Accept(answer) => (ACCEPT, vec![], value(answer)),
            Kind::Reject(reason) => (REJECT, vec![*reason as u8], vec![]),
            Kind::Release => (RELEASE, vec![], vec![]),
            Kind::ReleaseAck => (RELEASE_ACK, vec![], vec![]),
            Kind::AcceptAck => (ACCEPT_ACK, vec![], vec![]),
        };
        let [caller, callee] = [&self.caller, &self.callee].map(|it| value(it.as_str().as_bytes()));
        [vec![CARRIER, code], self.call.to_be_bytes().into(), before, caller, callee, after]
            .concat()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::{damaged, seeded};

    fn message(kind: Kind) -> Monp {
        let [caller, callee] = ["sip:a@x", "sip:b@x"].map(|it| it.parse().unwrap());
        Monp { call: 0x1234, caller, callee, kind }
    }

    fn setup(location: Option<Vec<u8>>) -> Monp {
        message(Kind::Setup { manual: true, offer: b"v=0\r\n".into(), location })
    }

    #[test]
    fn each_message_has_the_standards_octets_and_none_is_read_when_cut_short() {
        let users = &b"\0\x07sip:a@x\0\x07sip:b@x"[..];
        for (message, head, tail) in [
            (setup(None), &b"\x88\x12\x34\x01\x05"[..], &b"\0\x05v=0\r\n"[..]),
            (message(Kind::Ringing), b"\x89\x12\x34", b""),
            (message(Kind::Accept(b"v".into())), b"\x8a\x12\x34", b"\0\x01v"),
            (message(Kind::Reject(Reason::Busy)), b"\x8b\x12\x34\x02", b""),
            (message(Kind::Release), b"\x8c\x12\x34", b""),
            (message(Kind::ReleaseAck), b"\x8d\x12\x34", b""),
            (message(Kind::AcceptAck), b"\x8e\x12\x34", b""),
        ] {
            let datagram = [b"\x16", head, users, tail].concat();
            assert_eq!(message.encode(), datagram);
            for form in [&datagram, &datagram[1..], &[&datagram, &b"\x7fmore"[..]].concat()] {
                assert_eq!(Monp::decode(form).as_ref(), Some(&message));
            }
            assert!((0..datagram.len()).all(|end| Monp::decode(&datagram[..end]).is_none()));
        }
        for identifier in LOCATION {
            let datagram = [setup(None).encode(), vec![identifier, 0, 1, 9]].concat();
            assert_eq!(Monp::decode(&datagram), Some(setup(Some(vec![9]))));
        }
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn a_damaged_message_is_refused_or_can_be_written_again(bytes in damaged(setup(Some(vec![1, 2])).encode())) {
            if let Some(message) = Monp::decode(&bytes) {
                prop_assert_eq!(Monp::decode(&message.encode()), Some(message));
            }
        }
    }
}
