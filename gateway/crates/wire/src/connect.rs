//! How the outcome of a REFER reaches the client of a pre-established session.
//!
//! TS 24.581 defines nothing for it, so this is our own extension. It borrows MCPTT's Connect,
//! Disconnect and Acknowledge (TS 24.380 8.3): RTCP APP packets named MCPC, on the control port.

const NAME: &[u8] = b"MCPC";
const ACK_WANTED: u8 = 0x10;
const SESSION_IDENTITY: u8 = 1;
const WARNING_TEXT: u8 = 2;
const REASON_CODE: u8 = 6;
const REASON_CAUSE: u8 = 7;
const INVITED_USER: u8 = 8;

/// Which of the three a message is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Step {
    /// The call is answered.
    Connect = 0,
    /// It was refused, or is over.
    Disconnect = 1,
    /// The client has one of the two.
    Acknowledge = 2,
}

/// One message. A text is cut to the 254 bytes that a field holds.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Connection {
    /// Which.
    pub step: Step,
    /// Session Identity: the `cid` URL in the call's REFER. An Acknowledge repeats it.
    pub call: String,
    /// Reason Cause, in a Disconnect and its Acknowledge: the SIP status, or 200 for a release.
    pub status: Option<u16>,
    /// Warning Text: that of the refusal, or the reason for the release.
    pub text: Option<String>,
    /// Invited User: who answered.
    pub user: Option<String>,
}

impl Connection {
    /// A message with nothing more to say.
    pub fn new(step: Step, call: &str) -> Self {
        Self { step, call: call.to_owned(), status: None, text: None, user: None }
    }

    /// The Acknowledge of this message.
    pub fn acknowledgement(&self) -> Self {
        Self { status: self.status, ..Self::new(Step::Acknowledge, &self.call) }
    }

    /// `None` if the datagram is anything else.
    pub fn decode(datagram: &[u8]) -> Option<Self> {
        let (header, mut fields) = datagram.split_first_chunk::<12>()?;
        (header[0] & 0xE0 == 0x80 && header[1] == 204 && &header[8..] == NAME).then_some(())?;
        let step = [Step::Connect, Step::Disconnect, Step::Acknowledge]
            .into_iter()
            .find(|it| *it as u8 == header[0] & 0x0F)?;
        let mut message = Self::new(step, "");
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        while let [id, length, rest @ ..] = fields {
            match (*id, rest.get(..usize::from(*length))?) {
                (SESSION_IDENTITY, [_session_type, uri @ ..]) => message.call = text(uri),
                (REASON_CAUSE, &[high, low]) => {
                    message.status = Some(u16::from_be_bytes([high, low]))
                }
                (WARNING_TEXT, value) => message.text = Some(text(value)),
                (INVITED_USER, value) => message.user = Some(text(value)),
                _ => {}
            }
            fields =
                fields.get((2 + usize::from(*length)).next_multiple_of(4)..).unwrap_or_default();
        }
        Some(message)
    }

    /// The datagram, with `ssrc` in its header.
    pub fn encode(&self, ssrc: u32) -> Vec<u8> {
        let acknowledges = self.step == Step::Acknowledge;
        let cut = |text: &str| text.as_bytes()[..text.floor_char_boundary(254)].to_vec();
        let fields = [
            (SESSION_IDENTITY, Some([vec![0], cut(&self.call)].concat())),
            (REASON_CODE, acknowledges.then(|| vec![0, 0])),
            (REASON_CAUSE, self.status.map(|it| it.to_be_bytes().to_vec())),
            (WARNING_TEXT, self.text.as_deref().map(cut)),
            (INVITED_USER, self.user.as_deref().map(cut)),
        ];
        let mut out = [
            &[0x80 | self.step as u8 | if acknowledges { 0 } else { ACK_WANTED }, 204, 0, 0],
            &ssrc.to_be_bytes(),
            NAME,
        ]
        .concat();
        for (id, value) in fields.into_iter().filter_map(|(id, value)| Some((id, value?))) {
            out.extend([id, value.len() as u8].into_iter().chain(value));
            out.resize(out.len().next_multiple_of(4), 0);
        }
        let words = (out.len() / 4 - 1) as u16;
        out[2..4].copy_from_slice(&words.to_be_bytes());
        out
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::{damaged, seeded};

    fn refusal() -> Connection {
        Connection {
            status: Some(480),
            text: Some("110 no".into()),
            ..Connection::new(Step::Disconnect, "cid:1")
        }
    }

    #[test]
    fn a_disconnect_has_mcptts_framing() {
        let bytes = b"\x91\xcc\0\x07\0\0\0\x09MCPC\x01\x06\0cid:1\x07\x02\x01\xe0\x02\x06110 no";
        assert_eq!(
            (refusal().encode(9), Connection::decode(bytes)),
            (bytes.to_vec(), Some(refusal()))
        );
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn a_damaged_message_is_dropped_or_can_be_written_again(bytes in damaged(refusal().encode(9))) {
            if let Some(message) = Connection::decode(&bytes) {
                prop_assert_eq!(Connection::decode(&message.encode(9)), Some(message));
            }
        }
    }
}
