//! Who is behind a request, and what they may do.

use std::{sync::Arc, time::SystemTime};

use axum::{
    extract::{Request, State},
    middleware::Next,
    response::Response,
};
use sightline_shared::Right;
use sightline_wire::McVideoId;

use crate::{
    store::{AuditEntry, RightSet, Store},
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
        let entry = AuditEntry {
            at: SystemTime::now(),
            actor: self.id.to_string(),
            action: action.into(),
            target: target.into(),
            allowed: self.rights.has(right),
            status: None,
            warning: None,
        };
        self.store.record(&entry).await?;
        self.require(right)
    }
}

/// Lets through the requests of a live session from the console's page or from a script.
pub(super) async fn identify<B: Backend>(
    State(web): State<Arc<Web<B>>>,
    mut request: Request,
    next: Next,
) -> Result<Response, Refusal> {
    sign_in::refuse_foreign_page(&web, request.headers())?;
    let key = Key::from_request(request.headers()).ok_or(Refusal::NoSession)?;
    let (account, _) = roaming::touch(&web, key).await.ok_or(Refusal::NoSession)?;
    // This brings the roster up to date, so a right counts as soon as it is stored.
    let current = web.backend.account(&account.id).await;
    current.filter(|it| it.revoked_ms == account.revoked_ms).ok_or(Refusal::NoSession)?;
    let api = web.backend.api();
    let rights = api.roster.user(&account.id).ok_or(Refusal::NoSession)?.rights;
    request.extensions_mut().insert(Caller { id: account.id, rights, store: api.store.clone() });
    Ok(next.run(request).await)
}
