//! The `poc-settings` body (RFC 4354, TS 24.281 7.2.2).

use super::{OURS, element::Element};
use crate::Content;

const NS: &str = "urn:oma:params:xml:ns:poc:poc-settings";

/// How a client answers calls that are not forced.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum AnswerMode {
    /// At once.
    Automatic,
    /// When its user says so.
    Manual,
}

/// A client's service settings.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ServiceSettings {
    /// The entity's ID: the MCVideo client ID.
    pub client_id: String,
    /// The Answer-Mode Indication.
    pub answer_mode: Option<AnswerMode>,
    /// Our own extension: the user wants their calls at this device from now on, or elsewhere.
    pub designated: Option<bool>,
}

impl Content for ServiceSettings {
    const TYPE: &'static str = "application/poc-settings+xml";

    fn decode(bytes: &[u8]) -> Result<Self, String> {
        let root = Element::parse(bytes, &["poc-settings"])?;
        let answer_mode =
            match root.find("answer-mode").map(|it| it.text.to_ascii_lowercase()).as_deref() {
                None => None,
                Some("automatic" | "auto-answer" | "auto") => Some(AnswerMode::Automatic),
                Some("manual" | "manual-answer") => Some(AnswerMode::Manual),
                Some(_) => return Err("<answer-mode> is neither automatic nor manual".into()),
            };
        let client_id =
            root.find("entity").and_then(|it| it.attribute("id")).unwrap_or_default().to_owned();
        Ok(Self {
            client_id,
            answer_mode,
            designated: root.find("designated").map(|it| it.text == "true"),
        })
    }

    fn encode(&self) -> String {
        let mode = self.answer_mode.map(|mode| {
            let text = if mode == AnswerMode::Automatic { "automatic" } else { "manual" };
            Element::new(NS, "am-settings")
                .with_children([Element::new(NS, "answer-mode").with_text(text)])
        });
        let entity = Element::new(NS, "entity")
            .with_attribute("id", &self.client_id)
            .with_children(mode)
            .with_children(
                self.designated.map(|it| Element::new(OURS, "designated").with_text(it)),
            );
        Element::new(NS, "poc-settings").with_children([entity]).to_document()
    }
}
