//! The SPS and PPS in force, which every keyframe needs in front of it.

use bytes::Bytes;

use super::NalKind;

/// Sets kept of each kind. The oldest gives way.
const MAX_SETS: usize = 16;
/// Bytes in one set. A longer one is ignored.
const MAX_SET_BYTES: usize = 1024;

#[derive(Debug, Clone, Default)]
pub(crate) struct ParameterSets {
    sequence: Sets,
    picture: Sets,
    /// Whether the stream has carried a set, after which the SDP has no say.
    in_band: bool,
}

#[derive(Debug, Clone, Default)]
struct Sets {
    by_id: Vec<(u32, Bytes)>,
    /// Whether the next set replaces all of these, and not only its namesake.
    superseded: bool,
}

impl ParameterSets {
    /// Takes the sets from `sprop-parameter-sets`. Those in the stream win.
    pub fn offer(&mut self, nals: &[Bytes]) {
        if !self.in_band && !nals.is_empty() {
            *self = Self::default();
            nals.iter().for_each(|nal| self.learn(nal));
            (self.sequence.superseded, self.picture.superseded, self.in_band) = (true, true, false);
        }
    }

    pub fn in_band(&self) -> bool {
        self.in_band
    }

    /// Keeps a NAL unit if it is a parameter set.
    pub fn learn(&mut self, nal: &[u8]) {
        // The identifier follows the header, and in an SPS also the profile and level.
        let (sets, id_at) = match NalKind::of(nal) {
            _ if nal.len() > MAX_SET_BYTES => return,
            NalKind::Sps => {
                self.picture.superseded |= self.sequence.superseded;
                (&mut self.sequence, 4)
            }
            NalKind::Pps => (&mut self.picture, 1),
            _ => return,
        };
        self.in_band = true;
        let id = leading_code(nal.get(id_at..).unwrap_or_default());
        let superseded = std::mem::take(&mut sets.superseded);
        sets.by_id.retain(|(known, _)| !superseded && *known != id);
        if sets.by_id.len() == MAX_SETS {
            sets.by_id.remove(0);
        }
        sets.by_id.push((id, Bytes::copy_from_slice(nal)));
    }

    /// The sets for a keyframe, if both kinds are known. The next SPS begins a new collection.
    pub fn for_keyframe(&mut self) -> Option<Vec<Bytes>> {
        self.sequence.superseded = true;
        let (sequence, picture) = (&self.sequence.by_id, &self.picture.by_id);
        (!sequence.is_empty() && !picture.is_empty())
            .then(|| sequence.iter().chain(picture).map(|(_, nal)| nal.clone()).collect())
    }

    /// A keyframe's NAL units with each set once, at the front.
    pub fn lead(&mut self, keyframe: Vec<Bytes>) -> Option<Vec<Bytes>> {
        let mut nals = self.for_keyframe()?;
        nals.extend(keyframe.into_iter().filter(|nal| !NalKind::of(nal).is_parameter_set()));
        Some(nals)
    }
}

/// The Exp-Golomb code (H.264 9.1) that `bytes` start with, undecoded: it is only compared.
fn leading_code(bytes: &[u8]) -> u32 {
    let word = u32::from_be_bytes(std::array::from_fn(|n| bytes.get(n).copied().unwrap_or(0)));
    word >> 31u32.saturating_sub(2 * word.leading_zeros())
}
