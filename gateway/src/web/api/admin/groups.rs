//! Adding, changing and removing groups and aliases.

use std::{collections::BTreeMap, sync::Arc};

use axum::{
    Extension, Json,
    extract::{Path, State},
    http::StatusCode,
};
use serde::Deserialize;
use serde_json::{Map, Value, json};
use sightline_wire::McVideoId;

use super::{Api, Body, Caller, Refusal, admin, new_id, refuse_id};
use crate::admin::{
    Draft, Fault,
    listing::refuse_stale,
    settings::{GroupFlags, MemberFlags},
};

/// What is left out stays as it is, and a member who is `null` is removed.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct GroupEdit {
    id: Option<String>,
    name: Option<String>,
    settings: GroupFlags,
    members: BTreeMap<String, Option<MemberFlags>>,
    was: Map<String, Value>,
}

/// What is left out stays as it is.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct AliasEdit {
    id: Option<String>,
    name: Option<String>,
    take_over: Option<bool>,
    users: Option<Vec<String>>,
    #[serde(default)]
    was: Map<String, Value>,
}

impl GroupEdit {
    fn apply(&self, draft: &mut Draft, id: McVideoId) -> Result<McVideoId, Fault> {
        refuse_stale(draft, &id, &self.was)?;
        let group = draft.group(&id)?;
        group.name = self.name.as_deref().unwrap_or(&group.name).trim().into();
        self.settings.apply(group)?;
        for (user, flags) in &self.members {
            draft.set_member(&id, &draft.id(user)?, flags.as_ref())?;
        }
        Ok(id)
    }
}

impl AliasEdit {
    fn apply(&self, draft: &mut Draft, id: McVideoId) -> Result<McVideoId, Fault> {
        refuse_stale(draft, &id, &self.was)?;
        let users = self.users.as_deref().map(|it| draft.ids(it)).transpose()?;
        let alias = draft.alias(&id)?;
        alias.name = self.name.as_deref().unwrap_or(&alias.name).trim().into();
        alias.allow_takeover = self.take_over.unwrap_or(alias.allow_takeover);
        alias.users = users.unwrap_or_else(|| alias.users.clone());
        Ok(id)
    }
}

fn created(id: McVideoId) -> (StatusCode, Json<Value>) {
    (StatusCode::CREATED, Json(json!({ "id": id.as_str() })))
}

pub async fn add(
    State(api): State<Arc<Api>>,
    Extension(caller): Extension<Caller>,
    body: Body<GroupEdit>,
) -> Result<(StatusCode, Json<Value>), Refusal> {
    let edit = body?;
    let add = |draft: &mut Draft| {
        let id = draft.add_group(&draft.id(new_id(&edit.id)?)?)?.id.clone();
        edit.apply(draft, id)
    };
    Ok(created(admin(&api, &caller).amend(add).await?))
}

pub async fn change(
    State(api): State<Arc<Api>>,
    Extension(caller): Extension<Caller>,
    Path(id): Path<String>,
    body: Body<GroupEdit>,
) -> Result<StatusCode, Refusal> {
    let edit = body?;
    refuse_id(&edit.id)?;
    admin(&api, &caller).amend(|draft| edit.apply(draft, draft.id(&id)?)).await?;
    Ok(StatusCode::NO_CONTENT)
}

pub async fn remove(
    State(api): State<Arc<Api>>,
    Extension(caller): Extension<Caller>,
    Path(id): Path<String>,
) -> Result<StatusCode, Refusal> {
    admin(&api, &caller).amend(|draft| draft.remove_group(&id)).await?;
    Ok(StatusCode::NO_CONTENT)
}

pub async fn add_alias(
    State(api): State<Arc<Api>>,
    Extension(caller): Extension<Caller>,
    body: Body<AliasEdit>,
) -> Result<(StatusCode, Json<Value>), Refusal> {
    let edit = body?;
    let add = |draft: &mut Draft| {
        let id = draft.add_alias(&draft.id(new_id(&edit.id)?)?)?.id.clone();
        edit.apply(draft, id)
    };
    Ok(created(admin(&api, &caller).amend(add).await?))
}

pub async fn change_alias(
    State(api): State<Arc<Api>>,
    Extension(caller): Extension<Caller>,
    Path(id): Path<String>,
    body: Body<AliasEdit>,
) -> Result<StatusCode, Refusal> {
    let edit = body?;
    refuse_id(&edit.id)?;
    admin(&api, &caller).amend(|draft| edit.apply(draft, draft.id(&id)?)).await?;
    Ok(StatusCode::NO_CONTENT)
}

pub async fn remove_alias(
    State(api): State<Arc<Api>>,
    Extension(caller): Extension<Caller>,
    Path(id): Path<String>,
) -> Result<StatusCode, Refusal> {
    admin(&api, &caller).amend(|draft| draft.remove_alias(&id)).await?;
    Ok(StatusCode::NO_CONTENT)
}
