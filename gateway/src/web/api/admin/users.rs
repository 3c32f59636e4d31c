//! Adding, changing and removing users.

use std::sync::Arc;

use axum::{
    Extension, Json,
    extract::{Path, State},
    http::StatusCode,
};
use serde::Deserialize;
use serde_json::{Map, Value, json};
use sightline_wire::McVideoId;

use super::{Api, Body, Caller, Refusal, admin, new_id, refuse_id};
use crate::{
    admin::{Draft, Fault, listing::refuse_stale, read_role},
    store::{RightSet, Role, random_password},
};

/// What is left out stays as it is.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Edit {
    id: Option<String>,
    name: Option<String>,
    role: Option<String>,
    groups: Option<Vec<String>>,
    rights: Option<Vec<String>>,
    private_call_list: Option<Vec<String>>,
    disabled: Option<bool>,
    password: Option<String>,
    #[serde(default)]
    was: Map<String, Value>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct NewPassword {
    password: Option<String>,
}

impl Edit {
    fn apply(&self, draft: &mut Draft, id: McVideoId) -> Result<McVideoId, Fault> {
        refuse_stale(draft, &id, &self.was)?;
        let user = draft.user(&id)?;
        user.name = self.name.as_deref().unwrap_or(&user.name).trim().into();
        user.set_role(self.role.as_deref().map_or(Ok(user.role), read_role)?);
        user.set_disabled(self.disabled.unwrap_or(user.disabled));
        if let Some(rights) = &self.rights {
            let known =
                |it: &str| user.rights.allows(it) || RightSet::names().any(|name| name == it);
            if let Some(name) = rights.iter().find(|it| !known(it)) {
                return Err(Fault::Invalid(format!("there is no right {name:.60}")));
            }
            user.rights = rights.iter().map(String::as_str).collect();
        }
        if let Some(list) = &self.private_call_list {
            draft.set_callees(&id, list)?;
        }
        if let Some(groups) = &self.groups {
            draft.set_groups(&[(id.clone(), draft.ids(groups)?)].into())?;
        }
        Ok(id)
    }
}

/// Gives the user's ID, and the password if it was made up.
async fn with_password(
    (api, caller): (&Api, &Caller),
    chosen: &Option<String>,
    edit: impl Fn(&mut Draft) -> Result<McVideoId, Fault>,
) -> Result<Json<Value>, Refusal> {
    let password = chosen.clone().unwrap_or_else(random_password);
    let id = admin(api, caller).amend_with_password(&password, edit).await?;
    Ok(Json(json!({ "id": id.as_str(), "password": chosen.is_none().then_some(password) })))
}

pub async fn add(
    State(api): State<Arc<Api>>,
    Extension(caller): Extension<Caller>,
    body: Body<Edit>,
) -> Result<(StatusCode, Json<Value>), Refusal> {
    let edit = body?;
    let add = |draft: &mut Draft| {
        let id = draft.add_user(&draft.id(new_id(&edit.id)?)?, Role::Unit)?.id.clone();
        edit.apply(draft, id)
    };
    Ok((StatusCode::CREATED, with_password((&api, &caller), &edit.password, add).await?))
}

pub async fn change(
    State(api): State<Arc<Api>>,
    Extension(caller): Extension<Caller>,
    Path(id): Path<String>,
    body: Body<Edit>,
) -> Result<StatusCode, Refusal> {
    let (edit, admin) = (body?, admin(&api, &caller));
    refuse_id(&edit.id)?;
    let change = |draft: &mut Draft| edit.apply(draft, draft.id(&id)?);
    match &edit.password {
        Some(password) => admin.amend_with_password(password, change).await?,
        None => admin.amend(change).await?,
    };
    Ok(StatusCode::NO_CONTENT)
}

pub async fn remove(
    State(api): State<Arc<Api>>,
    Extension(caller): Extension<Caller>,
    Path(id): Path<String>,
) -> Result<StatusCode, Refusal> {
    admin(&api, &caller).amend(|draft| draft.remove_user(&id)).await?;
    Ok(StatusCode::NO_CONTENT)
}

pub async fn set_password(
    State(api): State<Arc<Api>>,
    Extension(caller): Extension<Caller>,
    Path(id): Path<String>,
    body: Body<NewPassword>,
) -> Result<Json<Value>, Refusal> {
    let Json(NewPassword { password }) = body?;
    let whose = |draft: &mut Draft| match draft.id(&id)? {
        // The change ends the session, which could close the page before it has shown the password.
        own if own == caller.id && password.is_none() => {
            Err(Fault::Invalid("your own password is not made up; type one".into()))
        }
        other => Ok(other),
    };
    with_password((&api, &caller), &password, whose).await
}
