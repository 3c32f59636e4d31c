//! Fetches one document (RFC 4825 7.3).

use std::time::Instant;

use anyhow::{Context, Result, anyhow};
use bytes::Bytes;
use hyper::{Method, Response, StatusCode, header};
use sightline_wire::{Content, xml::Document};

use super::Outside;
use crate::identity::{Scope, Tokens};

/// Bytes in a document: a group of over 10,000 members.
const MAX_DOCUMENT: usize = 4 << 20;
/// Bytes in an entity tag that is kept.
const MAX_TAG: usize = 256;

/// A document as it was last seen.
pub struct Held<T> {
    pub content: T,
    pub path: String,
    /// As the ETag field spelled it.
    tag: Option<String>,
    pub checked: Instant,
}

/// The server can be reached, but does not give the document, or gives a bad one.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Withheld(String);

impl<T> Held<T> {
    /// Whether it has the entity tag that a NOTIFY tells.
    pub fn has_tag(&self, told: Option<&str>) -> bool {
        told.is_some() && self.tag.as_deref().map(|it| it.trim_matches('"')) == told
    }
}

impl Outside {
    /// Brings `held` up to date. True if it has changed.
    pub(super) async fn fetch<T: Content + PartialEq + Send + 'static>(
        &self,
        tokens: &Tokens,
        document: &Document,
        held: &mut Option<Held<T>>,
    ) -> Result<bool> {
        let mut paths = held.as_ref().map_or_else(|| document.paths(), |it| vec![it.path.clone()]);
        let tag = held.as_ref().and_then(|it| it.tag.clone());
        let (path, response) = loop {
            let path = paths.remove(0);
            let mut response = self.get(tokens, document, &path, tag.as_deref()).await?;
            if response.status() == StatusCode::UNAUTHORIZED {
                tokens.renew(Scope::of(document)).await?;
                response = self.get(tokens, document, &path, tag.as_deref()).await?;
            }
            if response.status() != StatusCode::NOT_FOUND || paths.is_empty() {
                break (path, response);
            }
        };
        match (response.status(), &mut *held) {
            (StatusCode::NOT_MODIFIED, Some(held)) => {
                held.checked = Instant::now();
                return Ok(false);
            }
            (StatusCode::OK, _) => {}
            (status, _) if status.is_server_error() => {
                return Err(anyhow!("{path} gives {status}"));
            }
            (status, _) => return Err(Withheld(format!("{path} gives {status}")).into()),
        }
        let tag = response.headers().get(header::ETAG).and_then(|it| it.to_str().ok());
        let tag = tag.filter(|it| it.len() <= MAX_TAG).map(str::to_owned);
        let content = tokio::task::spawn_blocking(move || T::decode(response.body())).await?;
        let content = content.map_err(|cause| Withheld(format!("{path} is bad: {cause}")))?;
        let changed = held.as_ref().is_none_or(|it| it.content != content);
        *held = Some(Held { content, path, tag, checked: Instant::now() });
        Ok(changed)
    }

    async fn get(
        &self,
        tokens: &Tokens,
        document: &Document,
        path: &str,
        tag: Option<&str>,
    ) -> Result<Response<Bytes>> {
        let of_groups =
            self.config.groups_url.as_ref().filter(|_| matches!(document, Document::Group(_)));
        let mut url = of_groups.unwrap_or(&self.config.xcap_url).clone();
        url.set_path(&format!("{}/{path}", url.path().trim_end_matches('/')));
        let bearer = format!("Bearer {}", tokens.get(Scope::of(document)).await?);
        let mut headers = vec![("Authorization", &*bearer), ("Accept", document.media_type())];
        headers.extend(tag.map(|it| ("If-None-Match", it)));
        let http = self.http().taking(MAX_DOCUMENT);
        http.request(Method::GET, &url, &headers, Bytes::new())
            .await
            .context("cannot fetch a document")
    }
}
