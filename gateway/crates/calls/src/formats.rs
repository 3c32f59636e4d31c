//! The formats of speech and video that go into an offer or an answer.

use sightline_wire::sdp::{AmrWb, H264, Media, Sdp};

/// Constrained Baseline, level 3.1, which every browser can send.
const PROFILE_LEVEL: u32 = 0x42e01f;
/// The number that we offer for the header extension of video orientation.
const ORIENTATION_ID: u8 = 4;

/// The most wanted first.
#[derive(Debug, Clone)]
pub(crate) struct Formats {
    pub speech: Vec<AmrWb>,
    pub pictures: Vec<H264>,
}

impl Formats {
    /// Both AMR-WB framings, and H.264 in both packetization modes.
    pub fn ours() -> Self {
        let speech = [(98, true), (97, false)].map(|(payload_type, octet_aligned)| AmrWb {
            payload_type,
            octet_aligned,
            modes: Vec::new(),
        });
        let pictures = [(99, false), (100, true)].map(|(payload_type, single_nal)| H264 {
            payload_type,
            profile_level: Some(PROFILE_LEVEL),
            single_nal,
            parameter_sets: Vec::new(),
            nack: true,
            pli: true,
            fir: true,
            tmmbr: true,
            orientation_id: Some(ORIENTATION_ID),
        });
        Self { speech: speech.into(), pictures: pictures.into() }
    }

    /// Those of one party, to be put to another. Feedback ends at the relay, which has every kind.
    pub fn of(description: &Sdp) -> Self {
        let pictures = description.video().into_iter().flat_map(|it| it.codecs.clone());
        let pictures =
            pictures.map(|it| H264 { nack: true, pli: true, fir: true, tmmbr: true, ..it });
        let speech = description.audio().map(|it| it.codecs.clone()).unwrap_or_default();
        Self { speech, pictures: pictures.collect() }
    }

    /// The one of each kind that a group's call is held to, if `offer` starts it.
    pub fn for_group(offer: &Sdp) -> Self {
        let mut narrowed = offer.clone();
        Self::answering(offer, None).impose(&mut narrowed);
        let mut formats = Self::of(&narrowed);
        formats.pictures.extend(Self::ours().pictures);
        formats.pictures.truncate(1);
        formats
    }

    /// At most one of each kind, for the answer to `offer`: of its own, or else of those `fixed`.
    pub fn answering(offer: &Sdp, fixed: Option<&Self>) -> Self {
        let sounds = offer.audio().map_or(&[][..], |it| &it.codecs);
        let pictures = offer.video().map_or(&[][..], |it| &it.codecs);
        // Mode 1 keeps packets under the MTU, whatever the camera's slices.
        let best = pictures.iter().min_by_key(|it| it.single_nal);
        let Some(fixed) = fixed else {
            let best = best.map(|it| H264 { parameter_sets: Vec::new(), ..it.clone() });
            return Self {
                speech: sounds.iter().take(1).cloned().collect(),
                pictures: Vec::from_iter(best),
            };
        };
        let speech = fixed
            .speech
            .iter()
            .find(|it| sounds.iter().any(|offered| offered.octet_aligned == it.octet_aligned));
        let video = best.and_then(|offered| {
            let taken = fixed.pictures.iter().filter(|it| it.single_nal || !offered.single_nal);
            let it = taken.min_by_key(|it| it.single_nal)?;
            let orientation_id =
                it.orientation_id.filter(|_| it.orientation_id == offered.orientation_id);
            let H264 { nack, pli, fir, tmmbr, .. } = *offered;
            Some(H264 { nack, pli, fir, tmmbr, orientation_id, ..it.clone() })
        });
        Self { speech: Vec::from_iter(speech.cloned()), pictures: Vec::from_iter(video) }
    }

    /// Whether a party with this description uses our numbers and framing for all that it has.
    pub fn are_in(&self, description: &Sdp) -> bool {
        let Self { speech, pictures } = Self::of(description);
        let sound = |it: &AmrWb| (it.payload_type, it.octet_aligned);
        self.speech.iter().any(|own| speech.iter().any(|it| sound(it) == sound(own)))
            && pictures
                .iter()
                .all(|it| self.pictures.iter().any(|own| own.payload_type == it.payload_type))
    }

    /// Puts these in the place of a description's own.
    pub fn impose(&self, description: &mut Sdp) {
        for line in &mut description.media {
            match line {
                Media::Audio(audio) => audio.codecs.clone_from(&self.speech),
                Media::Video(video) => video.codecs.clone_from(&self.pictures),
                _ => {}
            }
        }
    }
}
