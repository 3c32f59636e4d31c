//! Requests and responses.

use std::fmt;

use rsipstack::sip::StatusCode;

use super::{Headers, Method};
use crate::Body;

/// A response's status code.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Status(pub u16);

#[allow(missing_docs, reason = "the names are those of the RFCs")]
impl Status {
    pub const TRYING: Self = Self(100);
    pub const RINGING: Self = Self(180);
    pub const SESSION_PROGRESS: Self = Self(183);
    pub const OK: Self = Self(200);
    pub const ACCEPTED: Self = Self(202);
    pub const MULTIPLE_CHOICES: Self = Self(300);
    pub const MOVED_TEMPORARILY: Self = Self(302);
    pub const BAD_REQUEST: Self = Self(400);
    pub const UNAUTHORIZED: Self = Self(401);
    pub const FORBIDDEN: Self = Self(403);
    pub const NOT_FOUND: Self = Self(404);
    pub const METHOD_NOT_ALLOWED: Self = Self(405);
    pub const PROXY_AUTHENTICATION_REQUIRED: Self = Self(407);
    pub const REQUEST_TIMEOUT: Self = Self(408);
    pub const CONDITIONAL_REQUEST_FAILED: Self = Self(412);
    pub const BAD_EXTENSION: Self = Self(420);
    pub const EXTENSION_REQUIRED: Self = Self(421);
    pub const SESSION_INTERVAL_TOO_SMALL: Self = Self(422);
    pub const INTERVAL_TOO_BRIEF: Self = Self(423);
    pub const TEMPORARILY_UNAVAILABLE: Self = Self(480);
    pub const DOES_NOT_EXIST: Self = Self(481);
    pub const TOO_MANY_HOPS: Self = Self(483);
    pub const BUSY_HERE: Self = Self(486);
    pub const REQUEST_TERMINATED: Self = Self(487);
    pub const NOT_ACCEPTABLE_HERE: Self = Self(488);
    pub const BAD_EVENT: Self = Self(489);
    pub const REQUEST_PENDING: Self = Self(491);
    pub const SERVER_INTERNAL_ERROR: Self = Self(500);
    pub const NOT_IMPLEMENTED: Self = Self(501);
    pub const SERVICE_UNAVAILABLE: Self = Self(503);
    pub const MESSAGE_TOO_LARGE: Self = Self(513);
    pub const DECLINE: Self = Self(603);

    /// Anything but 1xx.
    pub fn is_final(self) -> bool {
        self.0 >= 200
    }

    /// 2xx.
    pub fn is_success(self) -> bool {
        (200..300).contains(&self.0)
    }
}

impl fmt::Display for Status {
    /// The code and its reason phrase.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.0, StatusCode::from(self.0).text())
    }
}

/// A SIP request. Content-Type and Content-Length belong to the body.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Request {
    /// Its method.
    pub method: Method,
    /// Its Request-URI.
    pub uri: String,
    /// Its header fields.
    pub headers: Headers,
    /// Its body.
    pub body: Body,
}

/// A SIP response. Content-Type and Content-Length belong to the body.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Response {
    /// Its status.
    pub status: Status,
    /// Its header fields.
    pub headers: Headers,
    /// Its body.
    pub body: Body,
}

/// Either of the two.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Message {
    /// A request.
    Request(Request),
    /// A response.
    Response(Response),
}

impl Request {
    /// A request with no header fields yet.
    pub fn new(method: Method, uri: impl fmt::Display) -> Self {
        Self { method, uri: uri.to_string(), headers: Headers::default(), body: Body::default() }
    }

    /// Adds a header field.
    pub fn with(mut self, name: &'static str, value: impl fmt::Display) -> Self {
        self.headers.push(name, value);
        self
    }

    /// Sets the body.
    pub fn with_body(self, body: impl Into<Body>) -> Self {
        Self { body: body.into(), ..self }
    }
}

impl Response {
    /// A response with no header fields yet.
    pub fn new(status: Status) -> Self {
        Self { status, headers: Headers::default(), body: Body::default() }
    }

    /// Adds a header field.
    pub fn with(mut self, name: &'static str, value: impl fmt::Display) -> Self {
        self.headers.push(name, value);
        self
    }

    /// Sets the body.
    pub fn with_body(self, body: impl Into<Body>) -> Self {
        Self { body: body.into(), ..self }
    }
}

impl Message {
    /// The message as it goes on the wire.
    pub fn to_bytes(&self) -> Vec<u8> {
        let (start, headers, body) = match self {
            Self::Request(it) => {
                (format!("{} {} SIP/2.0\r\n", it.method, it.uri), &it.headers, &it.body)
            }
            Self::Response(it) => (format!("SIP/2.0 {}\r\n", it.status), &it.headers, &it.body),
        };
        let (mut content_headers, content) = body.encode();
        content_headers.push("Content-Length", content.len());
        let mut out = Vec::with_capacity(1024 + content.len());
        out.extend_from_slice(start.as_bytes());
        headers.write(&mut out);
        content_headers.write(&mut out);
        out.extend_from_slice(b"\r\n");
        out.extend_from_slice(&content);
        out
    }
}
