//! The two codecs of MCVideo (TS 26.281), with their format parameters.

use std::fmt;

use base64::{
    Engine, alphabet,
    engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig},
};

use crate::sip::Params;

/// Cameras often leave the padding out.
const BASE64: GeneralPurpose = GeneralPurpose::new(
    &alphabet::STANDARD,
    GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent),
);
/// The most NAL units that are kept from `sprop-parameter-sets`.
const MAX_PARAMETER_SETS: usize = 8;
/// The header extension that says how to turn a picture (TS 26.114 6.2.3.3).
pub const VIDEO_ORIENTATION: &str = "urn:3gpp:video-orientation";

/// The number that one of these `a=extmap` values gives [`VIDEO_ORIENTATION`] (RFC 8285 8).
pub fn orientation_id<'a>(extensions: impl IntoIterator<Item = &'a str>) -> Option<u8> {
    extensions.into_iter().find_map(|value| {
        let mut words = value.split_whitespace();
        let (entry, uri) = (words.next()?, words.next()?);
        let (id, direction) = entry.split_once('/').unwrap_or((entry, ""));
        let wanted = uri.eq_ignore_ascii_case(VIDEO_ORIENTATION) && direction != "inactive";
        id.parse().ok().filter(|&id| wanted && id > 0)
    })
}

/// One payload type of a media line, with the attributes that name it.
pub(super) struct Format<'a> {
    pub payload_type: u8,
    pub rtpmap: &'a str,
    pub params: Params,
    pub feedback: Vec<&'a str>,
    /// The values of `a=extmap` that hold for its line.
    pub extensions: Vec<&'a str>,
}

/// A codec that writes its own attribute lines.
pub(super) trait Codec: Sized + fmt::Display {
    fn read(format: &Format<'_>) -> Option<Self>;
    fn payload_type(&self) -> u8;
    fn orientation_id(&self) -> Option<u8> {
        None
    }
}

/// AMR-WB (RFC 4867).
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct AmrWb {
    /// Its RTP payload type.
    pub payload_type: u8,
    /// `octet-align=1`
    pub octet_aligned: bool,
    /// `mode-set`. Empty allows every mode.
    pub modes: Vec<u8>,
}

impl Codec for AmrWb {
    fn read(format: &Format<'_>) -> Option<Self> {
        let named = ["AMR-WB/16000", "AMR-WB/16000/1"]
            .iter()
            .any(|it| it.eq_ignore_ascii_case(format.rtpmap));
        let on = |name: &str| format.params.parsed::<u8>(name) == Some(1);
        let other_framing = on("crc") || on("robust-sorting") || format.params.has("interleaving");
        let listed = format.params.get("mode-set").unwrap_or_default();
        (named && !other_framing).then(|| Self {
            payload_type: format.payload_type,
            octet_aligned: on("octet-align"),
            modes: (0..=8)
                .filter(|&mode| listed.split(',').any(|it| it.trim().parse() == Ok(mode)))
                .collect(),
        })
    }

    fn payload_type(&self) -> u8 {
        self.payload_type
    }
}

impl fmt::Display for AmrWb {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let pt = self.payload_type;
        write!(
            f,
            "a=rtpmap:{pt} AMR-WB/16000\r\na=fmtp:{pt} octet-align={}",
            u8::from(self.octet_aligned)
        )?;
        for (index, mode) in self.modes.iter().enumerate() {
            write!(f, "{}{mode}", if index == 0 { ";mode-set=" } else { "," })?;
        }
        f.write_str("\r\n")
    }
}

/// H.264 (RFC 6184), with the feedback named for it (RFC 4585).
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct H264 {
    /// Its RTP payload type.
    pub payload_type: u8,
    /// `profile-level-id`
    pub profile_level: Option<u32>,
    /// `packetization-mode` is 0, or missing.
    pub single_nal: bool,
    /// `sprop-parameter-sets`
    pub parameter_sets: Vec<Vec<u8>>,
    /// `a=rtcp-fb … nack`
    pub nack: bool,
    /// `a=rtcp-fb … nack pli`
    pub pli: bool,
    /// `a=rtcp-fb … ccm fir`
    pub fir: bool,
    /// `a=rtcp-fb … ccm tmmbr`
    pub tmmbr: bool,
    /// The line's number for [`VIDEO_ORIENTATION`]. It is written for the first format only.
    pub orientation_id: Option<u8>,
}

impl Codec for H264 {
    fn read(format: &Format<'_>) -> Option<Self> {
        let mode: u8 = format.params.parsed("packetization-mode").unwrap_or(0);
        let feedback = |name: &str| format.feedback.iter().any(|it| it.eq_ignore_ascii_case(name));
        let sets = format.params.get("sprop-parameter-sets").unwrap_or_default();
        let profile_level = format.params.get("profile-level-id").filter(|it| it.len() == 6);
        (format.rtpmap.eq_ignore_ascii_case("H264/90000") && mode < 2).then(|| Self {
            payload_type: format.payload_type,
            profile_level: profile_level.and_then(|it| u32::from_str_radix(&it, 16).ok()),
            single_nal: mode == 0,
            parameter_sets: sets
                .split(',')
                .filter_map(|it| BASE64.decode(it.trim()).ok().filter(|it| !it.is_empty()))
                .take(MAX_PARAMETER_SETS)
                .collect(),
            nack: feedback("nack"),
            pli: feedback("nack pli"),
            fir: feedback("ccm fir"),
            tmmbr: format.feedback.iter().any(|it| it.split(' ').take(2).eq(["ccm", "tmmbr"])),
            orientation_id: orientation_id(format.extensions.iter().copied()),
        })
    }

    fn orientation_id(&self) -> Option<u8> {
        self.orientation_id
    }

    fn payload_type(&self) -> u8 {
        self.payload_type
    }
}

impl fmt::Display for H264 {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let pt = self.payload_type;
        write!(f, "a=rtpmap:{pt} H264/90000\r\na=fmtp:{pt} ")?;
        if let Some(profile_level) = self.profile_level {
            write!(f, "profile-level-id={profile_level:06x};")?;
        }
        write!(f, "packetization-mode={}", u8::from(!self.single_nal))?;
        for (index, set) in self.parameter_sets.iter().enumerate() {
            write!(
                f,
                "{}{}",
                if index == 0 { ";sprop-parameter-sets=" } else { "," },
                BASE64.encode(set)
            )?;
        }
        f.write_str("\r\n")?;
        [
            (self.nack, "nack"),
            (self.pli, "nack pli"),
            (self.fir, "ccm fir"),
            (self.tmmbr, "ccm tmmbr"),
        ]
        .iter()
        .filter(|(on, _)| *on)
        .try_for_each(|(_, name)| write!(f, "a=rtcp-fb:{pt} {name}\r\n"))
    }
}
