//! Reject causes in the user's words.

use sightline_wire::control::{Cause, Fields};

/// Why something was refused or ended.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Reason {
    /// The number in the Reject Cause field, if the server gave one.
    pub cause: Option<u16>,
    /// A plain sentence. It may quote the server.
    pub sentence: String,
}

impl Reason {
    pub(super) fn plain(sentence: &str) -> Self {
        Self { cause: None, sentence: sentence.to_owned() }
    }

    pub(super) fn no_answer() -> Self {
        Self::plain("The server did not answer.")
    }

    /// From a Transmission Rejected.
    pub(super) fn rejected(fields: &Fields) -> Self {
        let known = [
            (Cause::TRANSMISSION_LIMIT, "Too many others are transmitting."),
            (Cause::INTERNAL_ERROR, "The server had an internal error."),
            (Cause::ONLY_ONE_PARTICIPANT, "Nobody else is in the call."),
            (Cause::RETRY_AFTER, "It is too soon to transmit again."),
            (Cause::RECEIVE_ONLY, "You may only receive in this call."),
            (Cause::NO_RESOURCES, "The server has no capacity left."),
        ];
        Self::look_up(fields, &known, "The server refused the transmission")
    }

    /// From a Transmission Revoked or a Transmission End Request.
    pub(super) fn revoked(fields: &Fields) -> Self {
        let known = [
            (Cause::ONLY_ONE_CLIENT, "Nobody else is left in the call."),
            (Cause::BURST_TOO_LONG, "The transmission reached its time limit."),
            (Cause::NO_PERMISSION, "You have no permission to transmit."),
            (Cause::PRE_EMPTED, "A transmission with a higher priority took over."),
            (Cause::NO_RESOURCES, "The server has no capacity left."),
            (Cause::NO_RECEIVER, "Nobody was receiving the transmission."),
        ];
        Self::look_up(fields, &known, "The server ended the transmission")
    }

    /// From a Receive Media Response.
    pub(super) fn not_received(fields: &Fields) -> Self {
        let known = [
            (Cause::INTERNAL_ERROR, "The server had an internal error."),
            (Cause::RETRY_AFTER, "It is too soon to ask again."),
            (Cause::SEND_ONLY, "You may only transmit in this call."),
            (Cause::NO_RESOURCES, "The server has no capacity left."),
            (Cause::STREAM_LIMIT, "You are receiving as many streams as you may."),
        ];
        Self::look_up(fields, &known, "The server refused the stream")
    }

    /// From a Remote Transmission Cancel Response.
    pub(super) fn not_cancelled(fields: &Fields) -> Self {
        Self::look_up(fields, &[], "The server did not end the transmission")
    }

    fn look_up(fields: &Fields, known: &[(u16, &str)], otherwise: &str) -> Self {
        let cause = fields.cause.as_ref().map(|it| it.code);
        let phrase = fields.cause.as_ref().map_or("", |it| it.phrase.trim_end_matches('.'));
        let sentence = match known.iter().find(|(code, _)| Some(*code) == cause) {
            Some((_, sentence)) => (*sentence).to_owned(),
            None if phrase.is_empty() => format!("{otherwise}."),
            None => format!("{otherwise}: {}.", phrase.replace(char::is_control, " ")),
        };
        Self { cause, sentence }
    }
}
