//! A frame on its way to many viewers.

use std::sync::{Arc, OnceLock};
use std::time::Instant;

use sightline_media::{Frame, Payloads, Picture};

use super::past::Kept;

/// A published frame, with the work that its viewers have in common.
pub struct Parcel {
    pub frame: Frame,
    /// When it was published, which is when its last packet had been read.
    pub published: Instant,
    /// In packetization modes 1 and 0.
    payloads: [OnceLock<Payloads>; 2],
    /// Its copy for replays.
    pub(super) kept: OnceLock<Arc<Kept>>,
}

impl Parcel {
    pub(super) fn new(frame: Frame) -> Self {
        Self {
            frame,
            published: crate::media::now(),
            payloads: Default::default(),
            kept: OnceLock::new(),
        }
    }

    /// Its frame, if that is a picture.
    pub fn picture(&self) -> Option<&Picture> {
        if let Frame::Picture(picture) = &self.frame { Some(picture) } else { None }
    }

    /// A picture's RTP payloads. The first viewer to ask cuts them for all.
    pub fn payloads(&self, single_nal: bool) -> Option<&Payloads> {
        let picture = self.picture()?;
        Some(
            self.payloads[usize::from(single_nal)]
                .get_or_init(|| Payloads::cut(picture, single_nal)),
        )
    }
}
