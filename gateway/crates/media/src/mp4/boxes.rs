//! The boxes of a fragmented MP4 file (ISO/IEC 14496-12 8.8) with FLAC sound and H.264 video.

use std::{num::NonZeroU32, time::Duration};

use shiguredo_mp4::{
    Decode, Encode, SampleFlags, TrackKind,
    bitstream::h264::{H264SampleEntryConfig, LengthSize, build_avc1_box},
    boxes::{
        FtypBox, MehdBox, MfhdBox, MoofBox, MoovBox, SampleEntry, TfdtBox, TfhdBox, TrafBox,
        TrunBox, TrunSample,
    },
    mux::{self, Fmp4SegmentMuxer},
};

use super::flac;
use crate::{Picture, SPEECH_CLOCK, VIDEO_CLOCK, h264::NalKind};

/// The clock of each track, in the order of their IDs.
const CLOCKS: [u32; 2] = [SPEECH_CLOCK, VIDEO_CLOCK];

/// The size and type in front of a box.
const BOX_HEAD: usize = 8;

/// One picture, or one frame of sound. Times are on its track's clock.
pub(super) struct Sample {
    pub start: u64,
    pub duration: u32,
    pub keyframe: bool,
    pub data: Vec<u8>,
}

/// A picture's NAL units, each behind its length. Parameter sets stay in, so its size may change.
pub(super) fn picture_data(picture: &Picture) -> Vec<u8> {
    let mut data = Vec::with_capacity(picture.nals.iter().map(|it| it.len() + 4).sum());
    for nal in &picture.nals {
        data.extend((nal.len() as u32).to_be_bytes());
        data.extend_from_slice(nal);
    }
    data
}

/// `None` if a keyframe's parameter sets do not parse.
pub(super) fn video_entry(keyframe: &Picture) -> Option<SampleEntry> {
    let sets = |kind: NalKind| -> Vec<Vec<u8>> {
        keyframe.nals.iter().filter(|it| NalKind::of(it) == kind).map(|it| it.to_vec()).collect()
    };
    let config = H264SampleEntryConfig { length_size: LengthSize::FourBytes };
    let entry = build_avc1_box(&sets(NalKind::Sps), &sets(NalKind::Pps), &config).ok()?;
    // A track's header holds its size in 15 bits.
    (entry.visual.width.max(entry.visual.height) < 1 << 15).then_some(SampleEntry::Avc1(entry))
}

/// What precedes the fragments. Its length does not depend on `duration`.
pub(super) fn header(video: Option<&(SampleEntry, u8)>, duration: Duration) -> Option<Vec<u8>> {
    let entries = [(TrackKind::Audio, flac::entry())].into_iter();
    let entries = entries.chain(video.map(|it| (TrackKind::Video, it.0.clone())));
    // The muxer learns its tracks from samples. It cannot leave gaps, so it writes no fragment.
    let samples = entries.zip(CLOCKS).map(|((track_kind, entry), clock)| {
        Some(mux::Sample {
            track_kind,
            sample_entry: Some(entry),
            keyframe: true,
            timescale: NonZeroU32::new(clock)?,
            duration: 1,
            composition_time_offset: None,
            data_offset: 0,
            data_size: 0,
        })
    });
    let mut muxer = Fmp4SegmentMuxer::new().ok()?;
    muxer.create_media_segment_metadata(&samples.collect::<Option<Vec<_>>>()?).ok()?;
    let mut bytes = muxer.init_segment_bytes().ok()?;
    let movie = bytes.split_off(FtypBox::decode(&bytes).ok()?.1);
    let (mut movie, _) = MoovBox::decode(&movie).ok()?;
    let fragment_duration = duration.as_millis().min(u32::MAX.into()) as u64;
    movie.mvex_box.as_mut()?.mehd_box = Some(MehdBox { fragment_duration });
    if let Some((track, &(_, quarters))) = movie.trak_boxes.get_mut(1).zip(video) {
        let (cosine, sine) = [(1, 0), (0, 1), (-1, 0), (0, -1)][usize::from(quarters % 4)];
        let [a, b, c, d] = [cosine, sine, -sine, cosine].map(|it: i32| it << 16);
        track.tkhd_box.matrix = [a, b, 0, c, d, 0, 0, 0, 1 << 30];
    }
    bytes.extend(movie.encode_to_vec().ok()?);
    Some(bytes)
}

/// A `moof` and its `mdat`, with these samples of sound and of video.
pub(super) fn fragment(sequence_number: u32, tracks: [&[Sample]; 2]) -> Option<Vec<u8>> {
    let moof = |mut offset: usize| {
        let runs = (1..).zip(tracks).filter_map(|(track_id, samples)| {
            let data_offset = offset as i32;
            offset += samples.iter().map(|it| it.data.len()).sum::<usize>();
            run(track_id, data_offset, samples)
        });
        let (mfhd_box, traf_boxes) = (MfhdBox { sequence_number }, runs.collect());
        MoofBox { mfhd_box, traf_boxes, unknown_boxes: Vec::new() }.encode_to_vec().ok()
    };
    let mut bytes = moof(moof(0)?.len() + BOX_HEAD)?;
    let size = tracks.iter().copied().flatten().map(|it| it.data.len()).sum::<usize>() + BOX_HEAD;
    bytes.reserve_exact(size);
    bytes.extend(u32::try_from(size).ok()?.to_be_bytes());
    bytes.extend(b"mdat");
    tracks.iter().copied().flatten().for_each(|it| bytes.extend_from_slice(&it.data));
    Some(bytes)
}

fn run(track_id: u32, data_offset: i32, samples: &[Sample]) -> Option<TrafBox> {
    let entry = |sample: &Sample| TrunSample {
        duration: Some(sample.duration),
        size: Some(sample.data.len() as u32),
        flags: Some(match sample.keyframe {
            true => SampleFlags::from_fields(0, 2, 0, 0, 0, false, 0),
            false => SampleFlags::from_fields(0, 1, 0, 0, 0, true, 0),
        }),
        composition_time_offset: None,
    };
    Some(TrafBox {
        tfhd_box: TfhdBox {
            track_id,
            base_data_offset: None,
            sample_description_index: None,
            default_sample_duration: None,
            default_sample_size: None,
            default_sample_flags: None,
            duration_is_empty: false,
            default_base_is_moof: true,
        },
        tfdt_box: Some(TfdtBox { version: 1, base_media_decode_time: samples.first()?.start }),
        trun_boxes: vec![TrunBox {
            data_offset: Some(data_offset),
            first_sample_flags: None,
            samples: samples.iter().map(entry).collect(),
        }],
        unknown_boxes: Vec::new(),
    })
}

/// How far into its file one of our fragments plays. `moof` starts with that whole box.
pub fn fragment_end(moof: &[u8]) -> Option<Duration> {
    let end = |track: &TrafBox| {
        let clock = CLOCKS.get((track.tfhd_box.track_id as usize).checked_sub(1)?)?;
        let samples = track.trun_boxes.iter().flat_map(|it| &it.samples);
        let length: u64 = samples.filter_map(|it| it.duration).map(u64::from).sum();
        let ticks = track.tfdt_box.as_ref()?.base_media_decode_time.checked_add(length)?;
        Some(Duration::from_millis(ticks / u64::from(clock / 1000)))
    };
    MoofBox::decode(moof).ok()?.0.traf_boxes.iter().filter_map(end).max()
}
