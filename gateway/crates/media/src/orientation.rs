//! Coordination of video orientation (TS 26.114 7.4.5), an RTP header extension (RFC 8285).

use bytes::BufMut;

use crate::Picture;

/// Bytes that the extension adds to a packet.
pub(crate) const EXTENSION_BYTES: usize = 8;
const ONE_BYTE_FORM: u16 = 0xbede;
const TWO_BYTE_FORM: u16 = 0x1000;

/// How a picture must be turned for display, and which camera took it. The default is upright.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Orientation(u8);

impl Orientation {
    /// To be turned clockwise by so many right angles.
    pub fn turned(quarters: u8) -> Self {
        Self(quarters % 4)
    }

    /// The right angles by which to turn it, clockwise.
    pub(crate) fn quarters(self) -> u8 {
        self.0 % 4
    }
}

/// An [`Orientation`] as one packet carries it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct OrientationTag {
    /// The leg's `a=extmap` number for it.
    pub id: u8,
    /// What it says.
    pub value: Orientation,
}

impl OrientationTag {
    /// Looks for element `id` in a header extension of either form.
    pub(crate) fn find(id: u8, profile: u16, mut elements: &[u8]) -> Option<Self> {
        loop {
            let (found, length, rest) = match (profile, elements) {
                (_, [0, rest @ ..]) => (0, 0, rest),
                (ONE_BYTE_FORM, [head @ 1..0xf0, rest @ ..]) => {
                    (head >> 4, (head & 0x0f) + 1, rest)
                }
                (_, [id, length, rest @ ..]) if profile & 0xfff0 == TWO_BYTE_FORM => {
                    (*id, *length, rest)
                }
                _ => return None,
            };
            let data;
            (data, elements) = rest.split_at_checked(length.into())?;
            if found == id {
                return Some(Self { id, value: Orientation(data.first()? & 0x0f) });
            }
        }
    }

    /// Writes a header extension that holds only this.
    pub(crate) fn write(self, out: &mut impl BufMut) {
        let Self { id, value: Orientation(value) } = self;
        let (profile, element) = match id {
            ..15 => (ONE_BYTE_FORM, [id << 4, value, 0, 0]),
            _ => (TWO_BYTE_FORM, [id, 1, value, 0]),
        };
        out.put_u16(profile);
        out.put_u16(1);
        out.put_slice(&element);
    }
}

/// Decides which pictures of a stream carry their orientation.
#[derive(Debug, Default)]
pub(crate) struct Tagger {
    /// The negotiated number. Without one, none does.
    pub id: Option<u8>,
    last: Orientation,
}

impl Tagger {
    /// For the picture's last packet. The standard wants it on keyframes and changes, and browsers
    /// take its absence for upright.
    pub fn tag(&mut self, picture: &Picture) -> Option<OrientationTag> {
        let value = picture.orientation;
        let changed = std::mem::replace(&mut self.last, value) != value;
        let due = picture.keyframe || changed || value != Orientation::default();
        self.id.filter(|_| due).map(|id| OrientationTag { id, value })
    }
}
