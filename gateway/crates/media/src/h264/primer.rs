//! A made-up IDR picture, for decoders that start at nothing else.

use bytes::Bytes;
use h264_reader::nal::sps::{ChromaFormat, FrameMbsFlags, PicOrderCntType, SeqParameterSet};
use h264_reader::rbsp::{BitReader, decode_nal};

use super::NalKind;
use crate::Picture;

/// The identifier of its own PPS: the last, which encoders are the least likely to use.
const PPS_ID: u32 = 255;
/// Macroblocks in a picture at level 5.2.
const MAX_MACROBLOCKS: u32 = 36_864;
/// `I_16x16_2_0_0`, DC prediction of chroma, no change of the quantiser and no coefficient.
const GREY_MACROBLOCK: u32 = 0b0010_0111;

impl Picture {
    /// For a keyframe that is only a recovery point: a grey IDR picture to go before it.
    /// `None` for any other, and for video that is interlaced or not 4:2:0.
    pub fn primer(&self) -> Option<Self> {
        let of = |kind| self.nals.iter().rfind(|nal| NalKind::of(nal) == kind);
        if !self.keyframe || of(NalKind::Idr).is_some() {
            return None;
        }
        let bits = decode_nal(of(NalKind::Sps)?).ok()?;
        let sps = SeqParameterSet::from_bits(BitReader::new(&*bits)).ok()?;
        let sets = self.nals.iter().filter(|nal| NalKind::of(nal).is_parameter_set()).cloned();
        let nals = sets.chain([picture_parameters(&sps), grey_slice(&sps)?]).collect();
        Some(Self { nals, ..self.clone() })
    }
}

/// H.264 7.3.2.2: CAVLC, and every other choice at its first value.
fn picture_parameters(sps: &SeqParameterSet) -> Bytes {
    let mut out = Bits::default();
    out.code(PPS_ID).code(sps.id().id().into()).put(2, 0);
    out.code(0).code(0).code(0).put(3, 0);
    out.code(0).code(0).code(0).put(3, 0);
    out.nal(0x68)
}

/// H.264 7.3.3 to 7.3.5.
fn grey_slice(sps: &SeqParameterSet) -> Option<Bytes> {
    let (width, height) = (sps.pic_width_in_mbs_minus1, sps.pic_height_in_map_units_minus1);
    let count = width.checked_add(1)?.checked_mul(height.checked_add(1)?)?;
    if count > MAX_MACROBLOCKS
        || sps.frame_mbs_flags != FrameMbsFlags::Frames
        || sps.chroma_info.chroma_format != ChromaFormat::YUV420
    {
        return None;
    }
    let mut out = Bits::default();
    // The first macroblock, the type I, the PPS, `frame_num` and `idr_pic_id`.
    out.code(0).code(7).code(PPS_ID).put(sps.log2_max_frame_num().into(), 0).code(0);
    match sps.pic_order_cnt {
        PicOrderCntType::TypeZero { log2_max_pic_order_cnt_lsb_minus4: bits } => {
            out.put(u32::from(bits) + 4, 0);
        }
        PicOrderCntType::TypeOne { delta_pic_order_always_zero_flag: false, .. } => _ = out.code(0),
        _ => {}
    }
    // The two flags of reference marking, and `slice_qp_delta`.
    out.put(2, 0).code(0);
    (0..count).for_each(|_| _ = out.put(8, GREY_MACROBLOCK));
    Some(out.nal(0x65))
}

#[derive(Default)]
struct Bits(Vec<bool>);

impl Bits {
    fn put(&mut self, count: u32, value: u32) -> &mut Self {
        self.0.extend((0..count).rev().map(|n| value.unbounded_shr(n) & 1 == 1));
        self
    }

    /// An Exp-Golomb code (H.264 9.1). That of 0 is the same signed or not.
    fn code(&mut self, value: u32) -> &mut Self {
        self.put(2 * (value + 1).ilog2() + 1, value + 1)
    }

    /// Adds the stop bit, and keeps start codes out (H.264 7.4.1).
    fn nal(mut self, header: u8) -> Bytes {
        self.put(1, 1);
        let mut nal = vec![header];
        for bits in self.0.chunks(8) {
            let byte = (0..8).rev().zip(bits).map(|(n, &bit)| u8::from(bit) << n).sum();
            if byte <= 3 && nal.ends_with(&[0, 0]) {
                nal.push(3);
            }
            nal.push(byte);
        }
        nal.into()
    }
}
