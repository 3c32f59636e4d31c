//! Agreeing on who refreshes a session, and how often (RFC 4028).

use std::time::Duration;

use sightline_wire::sip::{Headers, Params, Response, Status};

/// The shortest interval that the RFC allows, in seconds.
const MIN_SE: u32 = 90;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct SessionTimer {
    pub seconds: u32,
    pub we_refresh: bool,
}

impl SessionTimer {
    /// The 422 for a request whose interval is too short, if its sender can act on one.
    pub fn refuse(request: &Headers) -> Option<Response> {
        let short = request.number("Session-Expires").is_some_and(|it| it < MIN_SE);
        (short && request.has_token("Supported", "timer"))
            .then(|| Response::new(Status::SESSION_INTERVAL_TOO_SMALL).with("Min-SE", MIN_SE))
    }

    /// Section 9: decides as the UAS, and says so in the 2xx. `prefer_us` settles who refreshes
    /// when the request leaves that open.
    pub fn grant(request: &Headers, longest: u32, prefer_us: bool, response: &mut Headers) -> Self {
        let floor = request.number("Min-SE").unwrap_or(MIN_SE).max(MIN_SE);
        let seconds = request.number("Session-Expires").unwrap_or(longest).min(longest).max(floor);
        let supported =
            request.has_token("Supported", "timer") || request.has_token("Require", "timer");
        let we_refresh = !supported || refresher_is(request, "uas").unwrap_or(prefer_us);
        response.push(
            "Session-Expires",
            format_args!("{seconds};refresher={}", if we_refresh { "uas" } else { "uac" }),
        );
        if supported {
            response.push("Require", "timer");
        }
        Self { seconds, we_refresh }
    }

    /// Section 7.2: reads a 2xx as the UAC. If the peer knows no timers, we refresh by ourselves.
    pub fn granted(response: &Headers, asked: u32) -> Self {
        Self {
            seconds: response
                .number("Session-Expires")
                .unwrap_or(asked)
                .clamp(MIN_SE, asked.max(MIN_SE)),
            we_refresh: refresher_is(response, "uac").unwrap_or(true),
        }
    }

    /// Section 10: when to refresh, or to give up on the peer's refresh.
    pub fn delay(self) -> Duration {
        let seconds = if self.we_refresh {
            self.seconds / 2
        } else {
            self.seconds - (self.seconds / 3).min(32)
        };
        Duration::from_secs(seconds.into())
    }
}

fn refresher_is(headers: &Headers, role: &str) -> Option<bool> {
    Some(
        Params::split_off(headers.get("Session-Expires")?)
            .1
            .get("refresher")?
            .eq_ignore_ascii_case(role),
    )
}
