//! What happened in a call, as plain sentences.

use sightline_calls::{CallState, Ending, Failure, Phase, Release};
use sightline_wire::sip::{Commencement, Status, Warning};

use super::journal::Line;

/// For a call that has just appeared. `peer` is the other party's display name.
pub fn began(state: &CallState, peer: &str) -> Line {
    Line::news(match (state.incoming, state.commencement, state.phase) {
        (false, Commencement::Forced, _) => format!("Forced call to {peer}."),
        (false, ..) => format!("Calling {peer}."),
        (true, Commencement::Forced, _) => format!("Forced call from {peer}."),
        (true, _, Phase::Active) => format!("Call from {peer}, answered automatically."),
        (true, ..) => format!("Call from {peer}."),
    })
}

pub fn answered(peer: &str) -> Line {
    Line::news(format!("Connected to {peer}."))
}

pub fn ended(state: &CallState, ending: Ending, peer: &str) -> Line {
    let problem =
        |cause: &str| Line::problem(format!("The call with {peer} ended: {cause}."), None);
    match ending {
        Ending::Local if state.phase == Phase::Active => {
            Line::news(format!("You ended the call with {peer}."))
        }
        Ending::Local if state.incoming => {
            Line::news(format!("You declined the call from {peer}."))
        }
        Ending::Local => Line::news(format!("You cancelled the call to {peer}.")),
        Ending::Missed => Line::problem(format!("Missed call from {peer}."), None),
        Ending::Refused(failure) => Line::problem(refusal(&failure, peer), Some(failure)),
        Ending::Remote(None) => Line::news(format!("{peer} ended the call.")),
        Ending::Remote(Some(Release::PeerLost)) => problem("contact was lost"),
        Ending::Remote(Some(Release::MaximumDuration)) => problem("it reached its time limit"),
        Ending::Remote(Some(Release::Inactivity)) => {
            Line { problem: false, ..problem("nobody was transmitting") }
        }
        Ending::Remote(Some(Release::NoMedia)) => problem("the two sides have no codec in common"),
        Ending::Remote(Some(Release::Shutdown)) => problem("the server is stopping"),
        Ending::Lost => problem("the server stopped responding"),
    }
}

fn refusal(failure: &Failure, peer: &str) -> String {
    match (failure.warning, failure.status) {
        (Some(Warning::DECLINED), _) | (_, Status::DECLINE) => format!("{peer} declined the call."),
        (Some(Warning::NO_PRIVATE_CALLS), _) => {
            "You are not authorised to make private calls.".into()
        }
        (Some(Warning::NO_AUTOMATIC_COMMENCEMENT), _) => {
            "You are not authorised to ask for an automatic answer.".into()
        }
        (Some(Warning::NO_MANUAL_COMMENCEMENT), _) => {
            "You are not authorised to make a call that rings.".into()
        }
        (Some(Warning::NO_FORCED_ANSWER), _) => {
            format!("You are not authorised to force {peer} to answer.")
        }
        (Some(Warning::NOT_THIS_USER), _) => format!("You are not authorised to call {peer}."),
        (Some(Warning::NOT_TO_BE_CALLED), _) => {
            format!("{peer} is not authorised to take private calls.")
        }
        (Some(Warning::USER_UNKNOWN), _) => {
            "The server does not know you at the moment. Try again.".into()
        }
        (Some(Warning::NO_CONTROLLING_FUNCTION), _) => {
            "This system does not offer that kind of call.".into()
        }
        (Some(Warning::NO_SERVICE_SETTINGS), _) | (None, Status::NOT_FOUND) => {
            format!("{peer} is offline or unknown.")
        }
        (None, Status::TEMPORARILY_UNAVAILABLE) => format!("{peer} is not available."),
        (None, Status::BUSY_HERE) => format!("{peer} is busy."),
        (None, Status::REQUEST_TIMEOUT) => format!("{peer} did not answer."),
        (None, Status::NOT_ACCEPTABLE_HERE) => {
            format!("{peer} has no codec in common with this console.")
        }
        (None, Status::SERVER_INTERNAL_ERROR | Status::SERVICE_UNAVAILABLE) => {
            "The system is overloaded. Try again in a moment.".into()
        }
        _ => format!("The call to {peer} was refused: {failure}."),
    }
}
