//! From bytes to a message: `rsipstack`'s parser, with the checks that it leaves out.

use memchr::memchr_iter;
use rsipstack::sip::{SipMessage, parser::parse_message};

use super::{Headers, Message, Method, Request, Response, Status, address::uri_host};
use crate::Body;

/// The largest message, in bytes: what a UDP datagram can carry.
pub const MAX_MESSAGE: usize = 65_535;
/// The most lines in a message's head.
const MAX_LINES: usize = 256;
/// Compact names that `rsipstack` leaves as they are.
const COMPACT: [(&str, &str); 4] = [
    ("a", "Accept-Contact"),
    ("j", "Reject-Contact"),
    ("d", "Request-Disposition"),
    ("u", "Allow-Events"),
];

/// Bytes that are no usable message.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{cause}")]
pub struct ParseError {
    /// What is wrong.
    pub cause: String,
    /// The status that says so.
    pub status: Status,
    /// The header fields, if this was a request that can be answered.
    pub request: Option<Headers>,
}

impl ParseError {
    pub(super) fn new(status: Status, cause: impl Into<String>) -> Self {
        Self { cause: cause.into(), status, request: None }
    }

    pub(super) fn bad(cause: impl Into<String>) -> Self {
        Self::new(Status::BAD_REQUEST, cause)
    }
}

impl Message {
    /// Reads one whole message. Without a Content-Length, the body is all that follows the head.
    pub fn parse(bytes: &[u8]) -> Result<Self, ParseError> {
        if bytes.len() > MAX_MESSAGE {
            return Err(ParseError::new(
                Status::MESSAGE_TOO_LARGE,
                "the message is over 65,535 bytes",
            ));
        }
        let bytes = bytes.trim_ascii_start();
        let (head, rest) = split_head(bytes).unwrap_or((bytes, &[]));
        let head = String::from_utf8_lossy(head);
        let (start, fields) = head.split_once('\n').unwrap_or((&head, ""));
        let mut headers = parse_fields(fields)?;
        let parsed = parse_start(start.trim()).and_then(|start| {
            check_mandatory(&headers, &start)?;
            Ok((start, parse_body(&headers, rest)?))
        });
        headers.remove("Content-Length");
        headers.remove("Content-Type");
        match parsed {
            Ok((Start::Request(method, uri), body)) => {
                Ok(Self::Request(Request { method, uri, headers, body }))
            }
            Ok((Start::Response(status), body)) => {
                Ok(Self::Response(Response { status, headers, body }))
            }
            Err(error) => {
                let answerable = !start.starts_with("SIP/")
                    && !start.starts_with("ACK ")
                    && headers.via().is_some();
                Err(ParseError { request: answerable.then_some(headers), ..error })
            }
        }
    }
}

enum Start {
    Request(Method, String),
    Response(Status),
}

/// Splits at the first empty line, whichever line ending is used.
pub(crate) fn split_head(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    memchr_iter(b'\n', bytes).find_map(|end| {
        let rest = &bytes[end + 1..];
        Some((&bytes[..end], rest.strip_prefix(b"\r\n").or_else(|| rest.strip_prefix(b"\n"))?))
    })
}

/// Reads header lines by themselves, so that a request with a bad first line can be answered.
pub(crate) fn parse_fields(fields: &str) -> Result<Headers, ParseError> {
    if fields.lines().count() > MAX_LINES {
        return Err(ParseError::bad("more than 256 header lines"));
    }
    // `rsipstack` would unfold them too, but it logs a warning for each fold of a long value.
    let mut text = String::with_capacity(fields.len() + 64) + "SIP/2.0 200 OK";
    for line in fields.trim().lines() {
        text.extend([if line.starts_with([' ', '\t']) { " " } else { "\r\n" }, line.trim()]);
    }
    text += "\r\n\r\n";
    let Ok(SipMessage::Response(parsed)) = parse_message(text.as_bytes()) else {
        return Err(ParseError::bad("unreadable header lines"));
    };
    let mut headers = Headers::default();
    for header in parsed.headers.iter() {
        match COMPACT.iter().find(|(short, _)| short.eq_ignore_ascii_case(header.name())) {
            Some(&(_, name)) => headers.push(name, header.value()),
            None if header.name().bytes().all(|it| it.is_ascii_graphic()) => {
                headers.push(header.name().to_owned(), header.value());
            }
            None => {}
        }
    }
    Ok(headers)
}

fn parse_start(line: &str) -> Result<Start, ParseError> {
    let words: Vec<&str> = line.split_ascii_whitespace().take(4).collect();
    match words[..] {
        ["SIP/2.0", code, ..] => match code.parse() {
            Ok(code @ 100..=699) => Ok(Start::Response(Status(code))),
            _ => Err(ParseError::bad("bad status code")),
        },
        [method, uri, "SIP/2.0"] => {
            let method = method
                .parse()
                .map_err(|_| ParseError::new(Status::NOT_IMPLEMENTED, "unknown method"))?;
            if uri_host(uri).is_none() {
                return Err(ParseError::bad("bad Request-URI"));
            }
            Ok(Start::Request(method, uri.to_owned()))
        }
        _ => Err(ParseError::bad("the first line is not SIP/2.0")),
    }
}

/// RFC 3261 8.1.1. Later layers rely on these fields.
fn check_mandatory(headers: &Headers, start: &Start) -> Result<(), ParseError> {
    let cseq_fits = |(_, named): (u32, Method)| match start {
        Start::Request(method, _) => named == *method,
        Start::Response(_) => true,
    };
    let checks = [
        ("Via", headers.via().is_some()),
        ("From", headers.get("From").and_then(super::Address::parse).is_some()),
        ("To", headers.get("To").and_then(super::Address::parse).is_some()),
        ("Call-ID", headers.get("Call-ID").is_some_and(|it| !it.is_empty())),
        ("CSeq", headers.cseq().is_some_and(cseq_fits)),
    ];
    match checks.iter().find(|(_, good)| !good) {
        Some((name, _)) => Err(ParseError::bad(format!("missing or bad {name}"))),
        None => Ok(()),
    }
}

pub(super) fn content_length(headers: &Headers) -> Result<Option<usize>, ParseError> {
    let mut lengths = headers.all("Content-Length").map(str::parse::<usize>);
    match lengths.next() {
        None => Ok(None),
        Some(Ok(length)) if lengths.all(|other| other == Ok(length)) => Ok(Some(length)),
        Some(_) => Err(ParseError::bad("bad Content-Length")),
    }
}

fn parse_body(headers: &Headers, rest: &[u8]) -> Result<Body, ParseError> {
    let content = match content_length(headers)? {
        Some(length) => rest
            .get(..length)
            .ok_or_else(|| ParseError::bad("the body is shorter than Content-Length"))?,
        None => rest,
    };
    Body::decode(headers, content).map_err(|error| ParseError::bad(error.to_string()))
}
