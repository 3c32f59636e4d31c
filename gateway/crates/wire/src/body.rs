//! Message bodies: one part, or several as `multipart/mixed` (RFC 2046 5.1).

use std::{borrow::Cow, sync::Arc};

use memchr::memmem;

use crate::sip::{Headers, Params, parse_fields, split_head};

/// The most parts in a body.
const MAX_PARTS: usize = 16;

/// A body or a part of one that cannot be read.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("bad {what}: {cause}")]
pub struct BodyError {
    what: &'static str,
    cause: String,
}

/// A type that travels as one part of a body.
pub trait Content: Sized {
    /// Its media type.
    const TYPE: &'static str;
    /// Its Content-Disposition, if it needs one.
    const DISPOSITION: Option<&'static str> = None;

    /// Reads it, or says what is wrong.
    fn decode(bytes: &[u8]) -> Result<Self, String>;

    /// Writes it.
    fn encode(&self) -> String;
}

/// The parts of a body. Those that nobody asks for are passed on as they came.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Body(pub(crate) Vec<Arc<Part>>);

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Part {
    pub headers: Headers,
    pub content: Vec<u8>,
}

impl Part {
    fn is_multipart(&self) -> bool {
        self.headers.get("Content-Type").is_some_and(is_multipart)
    }

    pub fn is(&self, media_type: &str) -> bool {
        let own = self.headers.get("Content-Type").unwrap_or_default();
        own.trim_start().split_at_checked(media_type.len()).is_some_and(|(start, rest)| {
            start.eq_ignore_ascii_case(media_type)
                && matches!(rest.trim_start().bytes().next(), None | Some(b';'))
        })
    }
}

impl Body {
    /// Whether there is no part.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The first part of type `T`, unread.
    pub fn raw<T: Content>(&self) -> Option<&[u8]> {
        self.0.iter().find(|part| part.is(T::TYPE)).map(|part| part.content.as_slice())
    }

    /// Reads the first part of type `T`.
    pub fn get<T: Content>(&self) -> Result<Option<T>, BodyError> {
        self.raw::<T>()
            .map(T::decode)
            .transpose()
            .map_err(|cause| BodyError { what: T::TYPE, cause })
    }

    /// Puts `content` in place of all parts of its type, or at the end.
    pub fn set<T: Content>(&mut self, content: &T) {
        let mut headers = Headers::default();
        headers.push("Content-Type", T::TYPE);
        if let Some(disposition) = T::DISPOSITION {
            headers.push("Content-Disposition", disposition);
        }
        let index = self.0.iter().position(|part| part.is(T::TYPE)).unwrap_or(self.0.len());
        self.remove::<T>();
        self.0.insert(index, Arc::new(Part { headers, content: content.encode().into_bytes() }));
    }

    /// As [`Self::set`].
    pub fn with<T: Content>(mut self, content: &T) -> Self {
        self.set(content);
        self
    }

    /// Removes all parts of type `T`.
    pub fn remove<T: Content>(&mut self) {
        self.0.retain(|part| !part.is(T::TYPE));
    }

    /// A body of the first part of type `T` alone.
    pub fn only<T: Content>(&self) -> Self {
        Self(self.0.iter().find(|part| part.is(T::TYPE)).cloned().into_iter().collect())
    }

    pub(crate) fn decode(message: &Headers, content: &[u8]) -> Result<Self, BodyError> {
        if content.trim_ascii().is_empty() {
            return Ok(Self::default());
        }
        let fail = |cause: &str| BodyError { what: "body", cause: cause.to_owned() };
        let (media_type, params) =
            Params::split_off(message.get("Content-Type").ok_or_else(|| fail("no Content-Type"))?);
        if !is_multipart(media_type) {
            let mut headers = Headers::default();
            headers.copy(message, &["Content-Type"]);
            return Ok(Self(vec![Arc::new(Part { headers, content: content.to_vec() })]));
        }
        let boundary = params
            .get("boundary")
            .filter(|it| !it.is_empty())
            .ok_or_else(|| fail("no multipart boundary"))?;
        split_parts(content, &boundary).map(Self).map_err(fail)
    }

    /// The header fields that describe the body, and its bytes.
    pub(crate) fn encode(&self) -> (Headers, Cow<'_, [u8]>) {
        let mut headers = Headers::default();
        match &self.0[..] {
            [] => (headers, Cow::Borrowed(&[])),
            // Alone, a nested multipart would be read as the body itself.
            [part] if !part.is_multipart() => {
                headers.copy(&part.headers, &["Content-Type", "Content-Disposition", "Content-ID"]);
                (headers, Cow::Borrowed(&part.content))
            }
            parts => {
                let boundary = free_boundary(parts);
                let mut out = Vec::new();
                for part in parts {
                    out.extend_from_slice(format!("--{boundary}\r\n").as_bytes());
                    part.headers.write(&mut out);
                    [b"\r\n", &part.content[..], b"\r\n"]
                        .iter()
                        .for_each(|it| out.extend_from_slice(it));
                }
                out.extend_from_slice(format!("--{boundary}--\r\n").as_bytes());
                headers.push("Content-Type", format_args!("multipart/mixed;boundary={boundary}"));
                (headers, Cow::Owned(out))
            }
        }
    }
}

impl<T: Content> From<&T> for Body {
    fn from(content: &T) -> Self {
        Self::default().with(content)
    }
}

fn is_multipart(media_type: &str) -> bool {
    media_type.to_ascii_lowercase().starts_with("multipart/")
}

/// A boundary that no part contains, so that a sender's text cannot become a part of its own.
fn free_boundary(parts: &[Arc<Part>]) -> String {
    const STEM: &str = "sightline-";
    let taken: std::collections::HashSet<&[u8]> = parts
        .iter()
        .flat_map(|part| {
            memmem::find_iter(&part.content, STEM)
                .filter_map(|at| part.content.get(at + STEM.len()..at + STEM.len() + 5))
        })
        .collect();
    let free =
        (0_u32..).map(|number| format!("{number:05}")).find(|it| !taken.contains(it.as_bytes()));
    format!("{STEM}{}", free.unwrap_or_default())
}

fn split_parts(content: &[u8], boundary: &str) -> Result<Vec<Arc<Part>>, &'static str> {
    let delimiter = format!("--{boundary}");
    let mut parts = Vec::new();
    let mut open: Option<usize> = None;
    let mut offset = 0;
    for line in content.split_inclusive(|&it| it == b'\n') {
        let end = offset;
        offset += line.len();
        let Some(tail @ (b"" | b"--")) = line.trim_ascii_end().strip_prefix(delimiter.as_bytes())
        else {
            continue;
        };
        if let Some(start) = open.replace(offset) {
            if parts.len() == MAX_PARTS {
                return Err("more than 16 parts");
            }
            parts.push(Arc::new(read_part(&content[start..end])?));
        }
        if !tail.is_empty() {
            return Ok(parts);
        }
    }
    Err("the closing multipart boundary is missing")
}

fn read_part(bytes: &[u8]) -> Result<Part, &'static str> {
    let headless = bytes.strip_prefix(b"\r\n").or_else(|| bytes.strip_prefix(b"\n"));
    let (head, content) = match headless {
        Some(content) => (&[][..], content),
        None => split_head(bytes).ok_or("a part has no empty line after its header")?,
    };
    let fields =
        parse_fields(&String::from_utf8_lossy(head)).map_err(|_| "a part has a bad header")?;
    let mut headers = Headers::default();
    headers.copy(
        &fields,
        &["Content-Type", "Content-Disposition", "Content-ID", "Content-Transfer-Encoding"],
    );
    // RFC 2046 5.1.
    if headers.get("Content-Type").is_none() {
        headers.push("Content-Type", "text/plain");
    }
    // The line break before a boundary belongs to the boundary.
    let content =
        content.strip_suffix(b"\r\n").or_else(|| content.strip_suffix(b"\n")).unwrap_or(content);
    Ok(Part { headers, content: content.to_vec() })
}
