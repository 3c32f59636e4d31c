//! The video track of an MP4 or QuickTime file (ISO/IEC 14496-12 and -15), plain or fragmented.
//!
//! `shiguredo_mp4` reads the boxes. Its own demuxer is not used, because it refuses the fragments
//! that ffmpeg writes by default, and a whole file for the sake of a track that we do not want.

use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use bytes::Bytes;
use shiguredo_mp4::aux::SampleTableAccessor;
use shiguredo_mp4::boxes::{Avc1Box, MoofBox, MvexBox, SampleEntry, TrakBox};
use shiguredo_mp4::{BoxHeader, BoxType, Decode};
use sightline_media::{Orientation, Picture};

/// Samples in the track: nine hours at 30 a second.
const MAX_SAMPLES: usize = 1_000_000;
/// NAL units in all of them.
const MAX_NALS: usize = 8 * MAX_SAMPLES;

struct Sample {
    offset: u64,
    size: u32,
    /// On the track's clock.
    duration: u32,
    /// Which of the track's sample entries describes it, from 0.
    entry: usize,
}

/// One box: its type, where it starts, all of it, and what follows its header.
struct Atom<'a> {
    kind: BoxType,
    offset: usize,
    whole: &'a [u8],
    body: &'a [u8],
}

pub(super) fn is_mp4(content: &[u8]) -> bool {
    matches!(content.get(4..8), Some(b"ftyp" | b"moov" | b"mdat" | b"free" | b"wide"))
}

/// The pictures of the first video track, each with how long it is shown. The error is the rest of
/// a sentence about the file.
pub(super) fn read(content: &Bytes) -> Result<Vec<(Picture, Duration)>> {
    let movie = named(content, b"moov").next().context(
        "is cut short, or its recording was never finished: it has no whole index (moov box)",
    )?;
    let track = named(movie.body, b"trak").find(is_video).context("has no video track")?;
    let track: TrakBox = decode(track.whole)?;
    let (table, rate) = (&track.mdia_box.minf_box.stbl_box, track.mdia_box.mdhd_box.timescale);
    let entries = table.stsd_box.entries.iter().map(h264).collect::<Result<Vec<_>>>()?;

    let table = SampleTableAccessor::new(table).map_err(|error| anyhow!("is damaged: {error}"))?;
    let listed = table.samples().take(MAX_SAMPLES + 1).map(|sample| Sample {
        offset: sample.data_offset(),
        size: sample.data_size(),
        duration: sample.duration(),
        entry: sample.chunk().sample_entry_index(),
    });
    let mut samples: Vec<_> = listed.collect();
    if let Some(defaults) = named(movie.body, b"mvex").next() {
        let defaults = decode(defaults.whole)?;
        // A recording that was cut off plays up to its last whole fragment.
        let fragments = atoms(content).zip(atoms(content).skip(1)).map(|(atom, _)| atom);
        for fragment in fragments.filter(|atom| atom.kind == BoxType::Normal(*b"moof")) {
            add_fragment(&fragment, &defaults, track.tkhd_box.track_id, &mut samples)?;
        }
    }
    ensure!(samples.len() <= MAX_SAMPLES, "has more than {MAX_SAMPLES} pictures");
    let bytes: u64 = samples.iter().map(|sample| u64::from(sample.size)).sum();
    ensure!(bytes <= content.len() as u64, "is cut short: its pictures are larger than the file");

    let (mut units, mut described, mut room) = (Vec::new(), None, MAX_NALS);
    for (number, sample) in (0..).zip(&samples) {
        let damaged = || format!("is cut short or damaged at picture {}", number + 1);
        let setup = &entries.get(sample.entry).with_context(damaged)?.avcc_box;
        let changed = described.replace(sample.entry) != Some(sample.entry);
        let sets = setup.sps_list.iter().chain(&setup.pps_list).filter(|_| changed);
        let mut nals: Vec<_> = sets.map(|set| Bytes::copy_from_slice(set)).collect();
        let width = usize::from(setup.length_size_minus_one.get()) + 1;
        split(content, sample, width, room, &mut nals).with_context(damaged)?;
        room = room.checked_sub(nals.len()).with_context(damaged)?;
        units.push((number, nals));
    }
    let orientation = orientation(track.tkhd_box.matrix);
    let timed = Picture::from_units(units).into_iter().filter_map(|picture| {
        let ticks = samples.get(picture.timestamp as usize)?.duration;
        Some((Picture { orientation, ..picture }, Duration::from_secs(ticks.into()) / rate.get()))
    });
    Ok(timed.collect())
}

/// The boxes that follow each other in `bytes`, up to the first that is not whole.
fn atoms(bytes: &[u8]) -> impl Iterator<Item = Atom<'_>> {
    let at = |offset: usize| {
        let rest = bytes.get(offset..)?;
        let (header, body) = BoxHeader::decode_header_and_payload(rest).ok()?;
        let whole = rest.get(..header.external_size() + body.len())?;
        Some(Atom { kind: header.box_type, offset, whole, body })
    };
    std::iter::successors(at(0), move |atom| at(atom.offset + atom.whole.len()))
}

fn named<'a>(bytes: &'a [u8], kind: &'a [u8; 4]) -> impl Iterator<Item = Atom<'a>> {
    atoms(bytes).filter(|atom| atom.kind == BoxType::Normal(*kind))
}

fn is_video(track: &Atom<'_>) -> bool {
    let mut handlers = named(track.body, b"mdia").flat_map(|media| named(media.body, b"hdlr"));
    handlers.any(|handler| handler.body.get(8..12) == Some(b"vide"))
}

fn decode<T: Decode>(bytes: &[u8]) -> Result<T> {
    Ok(T::decode(bytes).map_err(|error| anyhow!("is damaged: {}", error.reason))?.0)
}

fn h264(entry: &SampleEntry) -> Result<Avc1Box> {
    let name = match entry {
        SampleEntry::Avc1(entry) => return Ok(entry.clone()),
        // The same box under another name, whose parameter sets may be among the samples.
        SampleEntry::Unknown(entry) if entry.box_type == BoxType::Normal(*b"avc3") => {
            let size = u32::try_from(entry.payload.len() + 8)?.to_be_bytes();
            return decode(&[&size[..], b"avc1", &entry.payload].concat());
        }
        SampleEntry::Hev1(_) | SampleEntry::Hvc1(_) => "H.265".into(),
        SampleEntry::Vp08(_) => "VP8".into(),
        SampleEntry::Vp09(_) => "VP9".into(),
        SampleEntry::Av01(_) => "AV1".into(),
        SampleEntry::Unknown(entry) => format!("\"{}\"", entry.box_type.as_bytes().escape_ascii()),
        _ => "unknown".into(),
    };
    bail!("holds {name} video, not H.264")
}

/// Adds the samples of `track` in one movie fragment (14496-12 8.8.7, 8.8.8).
fn add_fragment(
    atom: &Atom<'_>,
    defaults: &MvexBox,
    track: u32,
    samples: &mut Vec<Sample>,
) -> Result<()> {
    let mut offset = atom.offset as u64;
    for part in decode::<MoofBox>(atom.whole)?.traf_boxes {
        let header = part.tfhd_box;
        let usual = defaults.trex_boxes.iter().find(|it| it.track_id == header.track_id);
        let usual = usual.context("is damaged: a fragment belongs to no track")?;
        let implied = if header.default_base_is_moof { atom.offset as u64 } else { offset };
        let base = header.base_data_offset.unwrap_or(implied);
        let entry =
            header.sample_description_index.unwrap_or(usual.default_sample_description_index);
        offset = base;
        for run in part.trun_boxes {
            offset = run.data_offset.map_or(offset, |it| base.saturating_add_signed(it.into()));
            for sample in run.samples {
                let size = sample.size.or(header.default_sample_size);
                let size = size.unwrap_or(usual.default_sample_size);
                let duration = sample.duration.or(header.default_sample_duration);
                let duration = duration.unwrap_or(usual.default_sample_duration);
                if header.track_id == track && samples.len() <= MAX_SAMPLES {
                    let entry = entry.saturating_sub(1) as usize;
                    samples.push(Sample { offset, size, duration, entry });
                }
                offset = offset.saturating_add(size.into());
            }
        }
    }
    Ok(())
}

/// Adds a sample's NAL units, each of which follows its length in `width` bytes.
fn split(
    content: &Bytes,
    sample: &Sample,
    width: usize,
    limit: usize,
    nals: &mut Vec<Bytes>,
) -> Option<()> {
    let start = usize::try_from(sample.offset).ok()?;
    let mut rest = content.get(start..)?.get(..sample.size as usize)?;
    while !rest.is_empty() && nals.len() <= limit {
        let (length, after) = rest.split_at_checked(width)?;
        let nal;
        (nal, rest) =
            after.split_at_checked(length.iter().fold(0, |n, &byte| n << 8 | usize::from(byte)))?;
        nals.extend((!nal.is_empty()).then(|| content.slice_ref(nal)));
    }
    Some(())
}

/// Phones record sideways, and note the turn in the track's matrix.
fn orientation([a, b, _, _, d, ..]: [i32; 9]) -> Orientation {
    Orientation::turned(match (a.signum(), b.signum(), d.signum()) {
        (0, 1, 0) => 1,
        (-1, 0, -1) => 2,
        (0, -1, 0) => 3,
        _ => 0,
    })
}
