//! What happened in a call, as plain sentences.

use sightline_calls::{Attempt, CallState, Direction, Ending, Failure, Phase, Priority, Release};
use sightline_shared::EmergencyKind;
use sightline_wire::monp;
use sightline_wire::sip::{Commencement, Status, Warning};

use super::journal::Line;

/// Where an emergency is: in a group, or between this user and another.
pub struct Place {
    pub name: String,
    pub private: bool,
}

impl Place {
    /// Where the emergency of `user`, a display name, is aimed.
    fn seen_from(&self, user: &str) -> String {
        match self.private {
            true if self.name == user => "to you".into(),
            true => format!("to {}", self.name),
            false => self.to_string(),
        }
    }
}

impl std::fmt::Display for Place {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "in {}{}", if self.private { "your call with " } else { "" }, self.name)
    }
}

/// For a call that has just appeared. `peer` is the other party's display name.
pub fn began(state: &CallState, peer: &str) -> Line {
    let call = match (state.incoming, state.commencement, state.phase) {
        (false, ..) if !state.also.is_empty() => {
            format!(
                "Calling {peer} and {} more: the first to answer gets the call.",
                state.also.len()
            )
        }
        (false, Commencement::Forced, _) => format!("Forced call to {peer}."),
        (false, ..) => format!("Calling {peer}."),
        (true, Commencement::Forced, _) => format!("Forced call from {peer}."),
        (true, _, Phase::Active) => format!("Call from {peer}, answered automatically."),
        (true, ..) => format!("Call from {peer}."),
    };
    let way = match (state.direction, state.may_send()) {
        (Direction::Both, _) => "",
        (_, true) => " Only you send video.",
        (_, false) => " Only they send video.",
    };
    let place = state.location.as_ref().and_then(|it| it.point());
    let place = place.map(|it| format!(" They are at {:.4}, {:.4}.", it.latitude, it.longitude));
    Line::news(call + way + &place.unwrap_or_default())
}

pub fn alias(name: &str, holds: bool) -> Line {
    Line::news(format!("You are {} {name}.", if holds { "now" } else { "no longer" }))
}

pub fn designated(here: bool) -> Line {
    let device = if here { "this console" } else { "another of your devices" };
    Line::news(format!("Your calls now go to {device}."))
}

pub fn patched(group: &str, with: Option<String>) -> Line {
    Line::news(match with {
        Some(other) => format!("{group} is patched with {other}."),
        None => format!("{group} is no longer patched."),
    })
}

pub fn answered(peer: &str) -> Line {
    Line::news(format!("Connected to {peer}."))
}

/// Nothing is said when another leg has taken the call over.
pub fn ended(state: &CallState, ending: Ending, peer: &str) -> Option<Line> {
    let problem =
        |cause: &str| Line::problem(format!("The call with {peer} ended: {cause}."), None);
    let group = state.group.is_some();
    Some(match ending {
        Ending::Local if state.phase == Phase::Active && group => {
            Line::news(format!("You left the call with {peer}."))
        }
        Ending::Local if state.phase == Phase::Active => {
            Line::news(format!("You ended the call with {peer}."))
        }
        Ending::Local if state.incoming => {
            Line::news(format!("You declined the call from {peer}."))
        }
        Ending::Local => Line::news(format!("You cancelled the call to {peer}.")),
        Ending::Missed => {
            Line { problem: !group, ..Line::news(format!("Missed call from {peer}.")) }
        }
        Ending::Refused(failure) if group => {
            Line::problem(group_refusal(&failure, peer), Some(failure))
        }
        Ending::Refused(failure)
            if state.called_alias.as_ref() == Some(&state.peer)
                && failure.warning == Some(Warning::CALLED_PARTY_UNKNOWN) =>
        {
            Line::problem(format!("Nobody is {peer} at the moment."), Some(failure))
        }
        Ending::Refused(failure) => Line::problem(refusal(&failure, peer), Some(failure)),
        Ending::Remote(None) => Line::news(format!("{peer} ended the call.")),
        Ending::Remote(Some(Release::Replaced)) => return None,
        Ending::Remote(Some(Release::NotSelected)) => {
            Line::news(format!("Someone else took the call from {peer}."))
        }
        Ending::Remote(Some(Release::GroupCallOver)) => {
            Line::news(format!("The call with {peer} is over."))
        }
        Ending::Remote(Some(Release::Inactivity)) => {
            Line { problem: false, ..problem("nobody was transmitting") }
        }
        Ending::Remote(Some(Release::NotAffiliated)) => {
            Line { problem: false, ..problem("you are no longer affiliated") }
        }
        Ending::Remote(Some(Release::Preempted)) => {
            problem("it was full, and someone of higher priority came in")
        }
        Ending::Remote(Some(Release::PeerLost)) => problem("contact was lost"),
        Ending::Remote(Some(Release::MaximumDuration)) => problem("it reached its time limit"),
        Ending::Remote(Some(Release::NoMedia)) => problem("the two sides have no codec in common"),
        Ending::Remote(Some(Release::UserDisabled)) => problem("a party's account was disabled"),
        Ending::Remote(Some(Release::Unpatched)) => {
            Line { problem: false, ..problem("its patch was dissolved") }
        }
        Ending::Remote(Some(Release::Moved)) => {
            problem("a server of the cluster is gone. The console is calling again")
        }
        Ending::Remote(Some(Release::Shutdown)) => problem("the server is stopping"),
        Ending::Remote(Some(Release::ClearEmergency)) => {
            problem("someone without keys is in danger, so it starts again unencrypted")
        }
        Ending::Remote(Some(Release::NoKey)) => problem("the other side has no key for it"),
        Ending::Remote(Some(Release::Policy)) if state.encrypted => {
            problem("its group is no longer encrypted")
        }
        Ending::Remote(Some(Release::Policy)) => {
            problem("it was clear only for the sake of an emergency")
        }
        Ending::Unanswered => {
            Line::problem(format!("{peer} did not answer, or is out of reach."), None)
        }
        Ending::Rejected(reason) => Line::problem(rejection(reason, peer), None),
        Ending::NoKey(cause) => problem(&format!("it could not be encrypted ({cause})")),
        Ending::Lost => problem("the server stopped responding"),
    })
}

pub fn raised(kind: EmergencyKind, user: &str, place: &Place) -> Line {
    Line::news(format!("{} from {user} {}.", name(kind), place.seen_from(user)))
}

pub fn over(kind: EmergencyKind, user: &str, place: &Place) -> Line {
    Line::news(format!("{} from {user} {} is over.", name(kind), place.seen_from(user)))
}

/// `place` is the sender for a revocation, and the alias for an alias.
pub fn not_done(attempt: &Attempt, failure: Option<Failure>, place: &Place) -> Line {
    let about = &place.name;
    let what = match attempt {
        Attempt::Alias { held: true } => {
            return Line::problem(format!("Someone else is {about}. You can take it over."), None);
        }
        Attempt::Alias { held: false } => {
            let text = format!(
                "You cannot be {about}: it is not open to you, or you may not take it from its holder."
            );
            return Line::problem(text, None);
        }
        Attempt::Revoke(reason) => {
            return Line::problem(
                format!("The transmission of {about} was not ended. {reason}"),
                None,
            );
        }
        Attempt::Patch(_) | Attempt::Dissolve => {
            let what =
                if *attempt == Attempt::Dissolve { "is still patched" } else { "was not patched" };
            let cause = failure.as_ref().map(patch_refusal).unwrap_or_default();
            return Line::problem(format!("{about} {what}: {cause}."), failure);
        }
        Attempt::Affiliate => {
            return Line::problem(
                format!(
                    "You cannot be affiliated to {about}: it is not your group, or you have too many."
                ),
                None,
            );
        }
        Attempt::Raise { priority: Priority::Emergency, .. } => "declare an emergency",
        Attempt::Raise { .. } if failure.is_none() => {
            return Line::problem(
                format!("{about} has an emergency, which outranks imminent peril."),
                None,
            );
        }
        Attempt::Raise { .. } => "declare imminent peril",
        Attempt::Cancel(Priority::Emergency) => "cancel the emergency",
        Attempt::Cancel(_) => "cancel the imminent peril",
        Attempt::Alert => "send an alert",
        Attempt::CancelAlert(_) => "cancel that alert",
    };
    let text = match &failure {
        Some(it)
            if it.is_passing() && matches!(attempt, Attempt::Raise { .. } | Attempt::Alert) =>
        {
            format!(
                "The server has not taken your request to {what} {place} yet. It is being sent again."
            )
        }
        Some(it) if it.status != Status::FORBIDDEN || it.warning.is_some() => {
            format!(
                "You could not {what} {place}. {}",
                if place.private { refusal(it, about) } else { group_refusal(it, about) }
            )
        }
        _ => format!("You are not authorised to {what} {place}."),
    };
    Line::problem(text, failure)
}

fn name(kind: EmergencyKind) -> &'static str {
    match kind {
        EmergencyKind::Emergency => "Emergency",
        EmergencyKind::ImminentPeril => "Imminent peril",
        EmergencyKind::Alert => "Emergency alert",
    }
}

fn rejection(reason: monp::Reason, peer: &str) -> String {
    match reason {
        monp::Reason::Reject => format!("{peer} declined the call."),
        monp::Reason::MediaFailure => {
            format!("{peer} cannot use this call's media or its encryption.")
        }
        monp::Reason::Busy => format!("{peer} is busy."),
        monp::Reason::SecurityFailure => format!(
            "{peer} refused this call's key. A clock may be wrong, or a certificate missing."
        ),
        monp::Reason::Failed => format!("{peer} did not take the call."),
    }
}

fn patch_refusal(failure: &Failure) -> String {
    match (failure.warning, &failure.text) {
        (Some(Warning::MAY_NOT_REGROUP | Warning::MAY_NOT_END_REGROUP), _) => {
            "you are not authorised to change patches"
        }
        (Some(Warning::NOT_A_MEMBER), _) => "you must be a member of each group of this system",
        (Some(Warning::CHAT_GROUP), _) => "a chat group cannot be patched",
        (Some(Warning::NO_SUCH_GROUP | Warning::GROUP_DISABLED), _) => {
            "one of the groups is disabled or does not exist"
        }
        (Some(Warning::KEY_REFUSED), _) => {
            "the other system refused the key. A certificate may be missing"
        }
        _ if failure.is_passing() => "the server of the other group does not answer",
        (None, Some(text)) => text,
        _ => "the server refused",
    }
    .into()
}

fn group_refusal(failure: &Failure, group: &str) -> String {
    match (failure.warning, failure.status) {
        (Some(Warning::TOO_MANY_AFFILIATIONS), _) => {
            "You are affiliated to too many groups.".into()
        }
        (Some(Warning::TOO_MANY_GROUP_CALLS), _) => "You are in too many group calls.".into(),
        (Some(Warning::NO_PREARRANGED_CALLS | Warning::NO_CHAT_CALLS), _) => {
            "You are not authorised to make such group calls.".into()
        }
        (Some(Warning::ABANDONED), _) => format!("A required member of {group} did not answer."),
        (Some(Warning::NO_SUCH_GROUP), _) => format!("There is no group {group}."),
        (Some(Warning::GROUP_DISABLED), _) => format!("{group} is disabled."),
        (Some(Warning::NOT_A_MEMBER), _) => format!("You are not a member of {group}."),
        (Some(Warning::MAY_NOT_INITIATE), _) => {
            format!("You are not authorised to start a call with {group}.")
        }
        (Some(Warning::NOT_AFFILIATED), _) => format!("You are not affiliated to {group}."),
        (Some(Warning::MAY_NOT_JOIN), _) => {
            format!("You are not authorised to join the call with {group}.")
        }
        (Some(Warning::TOO_MANY_PARTICIPANTS), _) => format!("The call with {group} is full."),
        (_, Status::TEMPORARILY_UNAVAILABLE | Status::BUSY_HERE) => {
            format!("Too few members of {group} are available.")
        }
        (None, Status::REQUEST_TIMEOUT) => "There was no answer.".into(),
        _ => refusal(failure, group),
    }
}

fn refusal(failure: &Failure, peer: &str) -> String {
    match (failure.warning, failure.status) {
        (Some(Warning::DECLINED), _) | (_, Status::DECLINE) => format!("{peer} declined the call."),
        (Some(Warning::KEY_REFUSED), _) => {
            format!(
                "{peer} refused this call's key. A clock may be wrong, or the call tampered with."
            )
        }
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
        (Some(warning), _) if warning.is_about_protection() => {
            "The request was damaged on its way, or its key was not known. Try again.".into()
        }
        (Some(Warning::NO_CONTROLLING_FUNCTION), _) => {
            "This system does not offer that kind of call.".into()
        }
        (Some(Warning::NO_SERVICE_SETTINGS), _) | (None, Status::NOT_FOUND) => {
            format!("{peer} is offline or unknown.")
        }
        // TS 24.281 gives this refusal no warning code, so the server's text tells it.
        (None, Status::FORBIDDEN)
            if failure.text.as_deref() == Some("not authorised: emergency") =>
        {
            format!("You are not authorised to make an emergency call to {peer}.")
        }
        (None, Status::TEMPORARILY_UNAVAILABLE) => format!("{peer} is not available."),
        (None, Status::BUSY_HERE) => format!("{peer} is busy."),
        (None, Status::REQUEST_TIMEOUT) => format!("{peer} did not answer."),
        (None, Status::NOT_ACCEPTABLE_HERE) if failure.is_about_encryption() => {
            format!("The call must be encrypted, and {peer} cannot do that.")
        }
        (None, Status::NOT_ACCEPTABLE_HERE) => {
            format!("{peer} has no codec in common with this console.")
        }
        (None, Status::SERVER_INTERNAL_ERROR | Status::SERVICE_UNAVAILABLE) => {
            "The system is overloaded. Try again in a moment.".into()
        }
        _ => format!("The call to {peer} was refused: {failure}."),
    }
}
