//! The header fields that mark a request as MCVideo, and that say how to answer it.

use super::{Headers, Params};

/// The IMS communication service identifier of MCVideo.
pub const ICSI: &str = "urn:urn-7:3gpp-service.ims.icsi.mcvideo";

/// The two media feature tags, as Contact parameters.
pub const FEATURE_TAGS: &str =
    ";+g.3gpp.mcvideo;+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mcvideo\"";

/// How the callee is asked to answer (RFC 5373).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Commencement {
    /// `Answer-Mode: Auto`
    Automatic,
    /// `Answer-Mode: Manual`
    Manual,
    /// `Priv-Answer-Mode: Auto`
    Forced,
}

impl Headers {
    /// Adds the two Accept-Contact fields that ask for an MCVideo client.
    pub fn ask_for_mcvideo(&mut self) {
        for tag in FEATURE_TAGS.split(';').skip(1) {
            self.push("Accept-Contact", format_args!("*;{tag};require;explicit"));
        }
    }

    /// Whether Accept-Contact has both feature tags, in one field or two.
    pub fn asks_for_mcvideo(&self) -> bool {
        let names_icsi = |list: String| {
            list.to_ascii_lowercase().replace("%3a", ":").split(',').any(|it| it.trim() == ICSI)
        };
        let preferences = || self.list("Accept-Contact").map(|it| Params::split_off(it).1);
        preferences().any(|it| it.has("+g.3gpp.mcvideo"))
            && preferences().any(|it| it.get("+g.3gpp.icsi-ref").is_some_and(names_icsi))
    }

    /// Whether Contact has the `isfocus` feature tag, outside the URI or inside it.
    pub fn has_focus(&self) -> bool {
        self.address("Contact").is_some_and(|it| {
            it.params.has("isfocus") || Params::split_off(&it.uri).1.has("isfocus")
        })
    }

    /// What Answer-Mode alone asks for.
    pub fn answer_mode(&self) -> Option<Commencement> {
        [("Manual", Commencement::Manual), ("Auto", Commencement::Automatic)]
            .into_iter()
            .find_map(|(token, mode)| self.has_token("Answer-Mode", token).then_some(mode))
    }

    /// What Priv-Answer-Mode and Answer-Mode ask for together.
    pub fn commencement(&self) -> Option<Commencement> {
        if self.has_token("Priv-Answer-Mode", "Auto") {
            Some(Commencement::Forced)
        } else if self.has_token("Priv-Answer-Mode", "Manual") {
            Some(Commencement::Manual)
        } else {
            self.answer_mode()
        }
    }

    /// Adds the field that asks for `commencement`.
    pub fn request_commencement(&mut self, commencement: Commencement) {
        match commencement {
            Commencement::Automatic => self.push("Answer-Mode", "Auto"),
            Commencement::Manual => self.push("Answer-Mode", "Manual"),
            Commencement::Forced => self.push("Priv-Answer-Mode", "Auto"),
        }
    }
}
