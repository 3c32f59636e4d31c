//! The `fmtp` parameters of transmission control (TS 24.581 clause 12).

use std::fmt;

use crate::sip::Params;

/// What `a=fmtp:MCVideo` says.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct ControlParams {
    /// `mc_queueing`
    pub queueing: bool,
    /// `mc_priority`
    pub priority: Option<u8>,
    /// `mc_reception_priority`
    pub reception_priority: Option<u8>,
    /// `mc_implicit_request`
    pub implicit_request: bool,
    /// `mc_granted`
    pub granted: bool,
    /// `mc_audio_ssrc`
    pub audio_ssrc: Option<u32>,
    /// `mc_video_ssrc`
    pub video_ssrc: Option<u32>,
    /// `mc_transmission_ssrc`: the header SSRC that the description's author wants to receive.
    pub transmission_ssrc: Option<u32>,
}

impl ControlParams {
    /// The standard's grammar separates with a colon, and its example with a semicolon.
    pub(super) fn read(text: &str) -> Self {
        let params = Params::from_pieces(text.split([';', ':']));
        Self {
            queueing: params.has("mc_queueing"),
            priority: params.parsed("mc_priority"),
            reception_priority: params.parsed("mc_reception_priority"),
            implicit_request: params.has("mc_implicit_request"),
            granted: params.has("mc_granted"),
            audio_ssrc: params.parsed("mc_audio_ssrc"),
            video_ssrc: params.parsed("mc_video_ssrc"),
            transmission_ssrc: params.parsed("mc_transmission_ssrc"),
        }
    }
}

impl fmt::Display for ControlParams {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let flag = |name: &str, on: bool| on.then(|| name.to_owned());
        let number = |name: &str, value: Option<u32>| value.map(|it| format!("{name}={it}"));
        let params = [
            flag("mc_queueing", self.queueing),
            number("mc_priority", self.priority.map(u32::from)),
            number("mc_reception_priority", self.reception_priority.map(u32::from)),
            flag("mc_granted", self.granted),
            flag("mc_implicit_request", self.implicit_request),
            number("mc_audio_ssrc", self.audio_ssrc),
            number("mc_video_ssrc", self.video_ssrc),
            number("mc_transmission_ssrc", self.transmission_ssrc),
        ];
        f.write_str(&params.into_iter().flatten().collect::<Vec<String>>().join(";"))
    }
}
