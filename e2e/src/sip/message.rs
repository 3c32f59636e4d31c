//! A SIP message that Sightline sent, as a second parser reads it.

use anyhow::{Context, Result};
use rsip::{SipMessage, prelude::HasHeaders};

/// A request or a response.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Message(SipMessage);

impl Message {
    pub(super) fn parse(bytes: &[u8]) -> Result<Self> {
        let parsed = SipMessage::try_from(bytes);
        parsed
            .map(Self)
            .with_context(|| format!("rsip cannot read\n{}", String::from_utf8_lossy(bytes)))
    }

    /// The method, if this is a request.
    pub fn method(&self) -> Option<String> {
        match &self.0 {
            SipMessage::Request(request) => Some(request.method.to_string()),
            SipMessage::Response(_) => None,
        }
    }

    /// The status, if this is a response.
    pub fn status(&self) -> Option<u16> {
        match &self.0 {
            SipMessage::Request(_) => None,
            SipMessage::Response(response) => Some(response.status_code.code()),
        }
    }

    /// The values of the fields of that name, joined by commas.
    pub fn header(&self, name: &str) -> String {
        let lines = self.0.headers().iter().map(ToString::to_string);
        let values = lines.filter_map(|line| {
            let (field, value) = line.split_once(':')?;
            field.eq_ignore_ascii_case(name).then(|| value.trim().to_owned())
        });
        values.collect::<Vec<String>>().join(", ")
    }

    /// The URI in the Contact field.
    pub fn contact(&self) -> String {
        self.header("Contact").split(['<', '>']).nth(1).unwrap_or_default().to_owned()
    }

    /// The text within an element of the `mcvideo-info`, whatever wraps it.
    pub fn value(&self, element: &str) -> Result<String> {
        let xml = self.part("mcvideo-info")?;
        let mut tags = xml.split('<').skip_while(|it| it.split([' ', '>']).next() != Some(element));
        let text =
            tags.find_map(|it| Some(it.split_once('>')?.1.trim()).filter(|it| !it.is_empty()));
        Ok(text.with_context(|| format!("no {element} in {xml}"))?.into())
    }

    /// Each part of the body, with its content type.
    pub fn parts(&self) -> Vec<(String, String)> {
        let (kind, body) = (self.header("Content-Type"), String::from_utf8_lossy(self.0.body()));
        let Some((_, boundary)) = kind.split_once("boundary=") else {
            return vec![(kind, body.into_owned())];
        };
        let part = |text: &str| {
            let (head, content) = text.split_once("\r\n\r\n")?;
            let kind = head.lines().find_map(|it| it.strip_prefix("Content-Type: "))?;
            Some((kind.to_owned(), content.to_owned()))
        };
        body.split(&format!("--{}", boundary.trim_matches('"'))).filter_map(part).collect()
    }

    /// The part whose content type holds `kind`.
    pub fn part(&self, kind: &str) -> Result<String> {
        let found = self.parts().into_iter().find(|it| it.0.contains(kind));
        found.map(|it| it.1).with_context(|| format!("no {kind} in\n{}", self.0))
    }

    /// The port of the SDP's media line of that type.
    pub fn port(&self, media: &str) -> Result<u16> {
        let sdp = self.part("sdp")?;
        let line = sdp.split_once(&format!("m={media} ")).and_then(|it| it.1.split(' ').next());
        Ok(line.with_context(|| format!("no m={media} in\n{sdp}"))?.parse()?)
    }
}
