//! Who is behind a request, and what they may do.

use std::{sync::Arc, time::SystemTime};

use axum::{
    extract::{Request, State},
    http::{HeaderMap, header},
    middleware::Next,
    response::Response,
};
use sightline_shared::Right;
use sightline_wire::McVideoId;

use crate::{
    store::{AuditEntry, RightSet, Store, tokens},
    web::{Backend, Refusal, Web, roaming, sessions::Key, sign_in},
};

/// A signed-in user, with their rights as of this request. Handlers take it as an `Extension`.
#[derive(Clone)]
pub struct Caller {
    pub id: McVideoId,
    pub rights: RightSet,
    store: Store,
}

impl Caller {
    /// Refuses a caller who lacks `right`.
    pub fn require(&self, right: Right) -> Result<(), Refusal> {
        self.rights.has(right).then_some(()).ok_or(Refusal::NoRight(right))
    }

    /// The same, with an entry in the audit log either way. What cannot be audited is not done.
    pub async fn audit(&self, right: Right, action: &str, target: &str) -> Result<(), Refusal> {
        self.record(action, target, self.rights.has(right)).await?;
        self.require(right)
    }

    /// Adds an entry to the audit log.
    pub(super) async fn record(
        &self,
        action: &str,
        target: &str,
        allowed: bool,
    ) -> Result<(), Refusal> {
        let entry = AuditEntry {
            at: SystemTime::now(),
            actor: self.id.to_string(),
            action: action.into(),
            target: target.into(),
            allowed,
            status: None,
            warning: None,
        };
        Ok(self.store.record(&entry).await?)
    }
}

/// Lets through the requests that have an API token or a live session, unless a foreign page sent them.
pub(super) async fn identify<B: Backend>(
    State(web): State<Arc<Web<B>>>,
    mut request: Request,
    next: Next,
) -> Result<Response, Refusal> {
    sign_in::refuse_foreign_page(&web, request.headers())?;
    let id = match bearer(request.headers()) {
        Some(token) => token_user(&web, token).await?,
        None => session_user(&web, request.headers()).await.ok_or(Refusal::NoSession)?,
    };
    let api = web.backend.api();
    let rights = api.roster.user(&id).ok_or(Refusal::NoSession)?.rights;
    request.extensions_mut().insert(Caller { id, rights, store: api.store.clone() });
    Ok(next.run(request).await)
}

/// A request's API token. Any other `Authorization` may be meant for a proxy, and is passed over.
pub fn bearer(headers: &HeaderMap) -> Option<&str> {
    let (scheme, token) = headers.get(header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    Some(token.trim())
        .filter(|it| scheme.eq_ignore_ascii_case("Bearer") && it.starts_with(tokens::PREFIX))
}

/// The user as whom a valid token acts.
pub(in crate::web) async fn token_user<B: Backend>(
    web: &Web<B>,
    token: &str,
) -> Result<McVideoId, Refusal> {
    let id = web.backend.api().store.use_token(token).await?.ok_or(Refusal::BadToken)?;
    Ok(web.backend.account(&id).await.ok_or(Refusal::BadToken)?.id)
}

async fn session_user<B: Backend>(web: &Web<B>, headers: &HeaderMap) -> Option<McVideoId> {
    let (account, _) = roaming::touch(web, Key::from_request(headers)?).await?;
    // This brings the roster up to date, so a right counts as soon as it is stored.
    let current = web.backend.account(&account.id).await?;
    (current.revoked_ms == account.revoked_ms).then_some(account.id)
}
