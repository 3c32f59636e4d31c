//! Saying no, with the status that the standard pairs with each warning.

use sightline_wire::{
    Body, BodyError,
    sdp::Sdp,
    sip::{Response, Status, Warning},
    xml::Info,
};

/// A final response other than 2xx, before it knows who sends it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Refusal {
    response: Response,
    text: Option<String>,
}

impl Refusal {
    /// With a Warning field that names the cause.
    pub fn new(status: Status, cause: impl ToString) -> Self {
        Self { response: Response::new(status), text: Some(cause.to_string()) }
    }

    /// For a lack of resources.
    pub fn congested(cause: impl ToString) -> Self {
        Self::new(Status::SERVER_INTERNAL_ERROR, cause).with("Retry-After", 5)
    }

    pub fn with(self, name: &'static str, value: impl std::fmt::Display) -> Self {
        Self { response: self.response.with(name, value), ..self }
    }

    /// Adds the indicators that say what was refused, or what still holds.
    pub fn with_info(mut self, info: &Info) -> Self {
        self.response.body.set(info);
        self
    }

    pub fn with_body(mut self, body: Body) -> Self {
        self.response.body = body;
        self
    }

    /// Its status and MCVideo warning.
    pub fn code(&self) -> (Status, Option<Warning>) {
        (self.response.status, self.clone().by("").headers.warnings().next())
    }

    /// The response, as `host` sends it.
    pub fn by(mut self, host: &str) -> Response {
        if let Some(text) = self.text {
            self.response.headers.warn(host, text);
        }
        self.response
    }
}

impl From<Status> for Refusal {
    fn from(status: Status) -> Self {
        Self { response: Response::new(status), text: None }
    }
}

impl From<Warning> for Refusal {
    fn from(warning: Warning) -> Self {
        let status = match warning {
            Warning::TOO_MANY_AFFILIATIONS
            | Warning::TOO_MANY_GROUP_CALLS
            | Warning::TOO_MANY_PARTICIPANTS => Status::BUSY_HERE,
            Warning::NO_SUCH_GROUP
            | Warning::PREARRANGED_GROUP
            | Warning::CHAT_GROUP
            | Warning::NO_SUCH_CALL
            | Warning::USER_UNKNOWN
            | Warning::NO_CONTROLLING_FUNCTION => Status::NOT_FOUND,
            Warning::NO_SUBSCRIPTION_TO_BROADCAST
            | Warning::ABANDONED
            | Warning::DECLINED
            | Warning::NO_SERVICE_SETTINGS => Status::TEMPORARILY_UNAVAILABLE,
            _ => Status::FORBIDDEN,
        };
        Self::new(status, warning)
    }
}

impl From<BodyError> for Refusal {
    fn from(error: BodyError) -> Self {
        Self::new(Status::BAD_REQUEST, error)
    }
}

/// The description in `body`, which must have the speech codec.
pub(crate) fn speech_offer(body: &Body) -> Result<Sdp, Refusal> {
    let offer = body.get::<Sdp>()?.filter(|it| it.audio().is_some());
    offer.ok_or_else(|| {
        Refusal::new(Status::NOT_ACCEPTABLE_HERE, "the offer has no AMR-WB over RTP")
    })
}
