//! Speech as FLAC (RFC 9639). Browsers cannot play AMR-WB, and FLAC keeps its samples exactly.

use std::{num::NonZeroU16, sync::LazyLock};

use flacenc::{
    bitsink::ByteSink,
    component::{BitRepr, StreamInfo},
    config,
    error::{Verified, Verify},
    source::{Fill, FrameBuf},
};
use shiguredo_mp4::{
    FixedPointNumber, Uint,
    boxes::{AudioSampleEntryFields, DflaBox, FlacBox, FlacMetadataBlock, SampleEntry},
};

use crate::{SPEECH_CLOCK, SPEECH_SAMPLES};

const BITS: u16 = 16;

/// Fixed predictors only, which cost a fraction of the search for better ones.
static SETTINGS: LazyLock<Option<Verified<config::Encoder>>> = LazyLock::new(|| {
    let mut settings = config::Encoder::default();
    settings.subframe_coding.use_lpc = false;
    settings.into_verified().ok()
});

/// The frame that has this place in its stream.
pub(super) fn encode(number: u64, samples: &[i16; SPEECH_SAMPLES]) -> Option<Vec<u8>> {
    let stream = StreamInfo::new(SPEECH_CLOCK as usize, 1, BITS.into()).ok()?;
    let mut buffer = FrameBuf::with_size(1, SPEECH_SAMPLES).ok()?;
    buffer.fill_interleaved(&samples.map(i32::from)).ok()?;
    let frame =
        flacenc::encode_fixed_size_frame(SETTINGS.as_ref()?, &buffer, number as usize, &stream);
    let mut sink = ByteSink::new();
    frame.ok()?.write(&mut sink).ok()?;
    Some(sink.into_inner())
}

/// The track's description, with a STREAMINFO (RFC 9639 8.2) that leaves sizes and length unknown.
pub(super) fn entry() -> SampleEntry {
    let block = (SPEECH_SAMPLES as u16).to_be_bytes();
    let format = (u64::from(SPEECH_CLOCK) << 44 | u64::from(BITS - 1) << 36).to_be_bytes();
    let info = FlacMetadataBlock {
        last_metadata_block_flag: Uint::new(1),
        block_type: Uint::new(0),
        block_data: [&block[..], &block, &[0; 6], &format, &[0; 16]].concat(),
    };
    SampleEntry::Flac(FlacBox {
        audio: AudioSampleEntryFields {
            data_reference_index: NonZeroU16::MIN,
            channelcount: 1,
            samplesize: BITS,
            samplerate: FixedPointNumber::new(SPEECH_CLOCK as u16, 0),
        },
        dfla_box: DflaBox { metadata_blocks: vec![info] },
        unknown_boxes: Vec::new(),
    })
}
