//! The tokens with which programs use the API.

use leptos::{ev::SubmitEvent, html, prelude::*, task::spawn_local};
use sightline_shared::history::{ApiToken, NewToken};

use super::{
    Admin, Outcome,
    form::confirmed,
    list::{cell, head},
    short,
};
use crate::{
    browser, http,
    ui::icon::{self, icon},
};

const PATH: &str = "/api/tokens";

pub fn section() -> AnyView {
    let (admin, tokens) = (Admin::current(), RwSignal::new(None::<Vec<ApiToken>>));
    let load = move || {
        spawn_local(async move {
            match http::ask("GET", PATH, None).await {
                Ok(all) => _ = tokens.try_set(Some(all)),
                Err(text) => _ = admin.outcome.try_set(Some(Outcome::Failed(text))),
            }
        })
    };
    load();
    let done = move |outcome: Outcome| {
        admin.close(Some(outcome));
        load();
    };
    let rows = move || {
        tokens.get().map(|all| all.into_iter().map(|it| row(admin, it, done)).collect_view())
    };
    let none = move || {
        let text = "There are no tokens yet. A token lets a program, such as a dispatch system, act as a user.";
        tokens.read().as_ref().is_some_and(Vec::is_empty).then_some(text)
    };
    view! {
        <div class="listing tokens">
            {form(admin, done)}
            <div class="scroll">
                <table class="table">
                    {head(&["Name", "Acts as", "Last used", "Expires", "Actions"])} <tbody>{rows}</tbody>
                </table>
                <p class="empty">{none}</p>
            </div>
        </div>
    }
    .into_any()
}

fn form(admin: Admin, done: impl Fn(Outcome) + Copy + 'static) -> AnyView {
    let fields @ [name, user, days] = [(); 3].map(|()| NodeRef::<html::Input>::new());
    let add = move |event: SubmitEvent| {
        event.prevent_default();
        let text = |field: NodeRef<html::Input>| field.get_untracked().map(|it| it.value());
        let (Some(name), Some(user), Some(days)) = (text(name), text(user), text(days)) else {
            return;
        };
        // The field takes such forms as `1e2`.
        let days = days.parse::<f64>().ok().map(|it| it as u32);
        let body = http::json(&NewToken { user, name, days });
        admin.ask(("POST", PATH.into(), body), move |made: ApiToken| {
            fields.iter().filter_map(|it| it.try_get_untracked()?).for_each(|it| it.set_value(""));
            done(Outcome::Token(format!("Added {}.", made.name), made.token.unwrap_or_default()))
        });
    };
    let users = move || {
        let directory = admin.directory.read();
        let option = |it: &sightline_shared::admin::User| {
            view! { <option value=short(&directory, &it.id).to_owned()>{it.name.clone()}</option> }
        };
        directory.users.iter().map(option).collect_view()
    };
    view! {
        <form class="bar" aria-label="New token" on:submit=add>
            <label class="field"><span>"Name"</span> <input node_ref=name required maxlength="128" placeholder="What it is for" /></label>
            <label class="field"><span>"Acts as"</span> <input node_ref=user required list="token-users" autocomplete="off" placeholder="A user's ID" /></label>
            <datalist id="token-users">{users}</datalist>
            <label class="field"><span>"Days"</span> <input node_ref=days type="number" min="1" max="3650" placeholder="Until it is revoked" /></label>
            <button class="button primary end">{icon(icon::PLUS)} "Add token"</button>
        </form>
    }
    .into_any()
}

fn row(admin: Admin, token: ApiToken, done: impl Fn(Outcome) + Copy + 'static) -> AnyView {
    let ApiToken { id, name, user, expires, used, valid, .. } = token;
    let when = |at: Option<u64>| at.map_or("Never".into(), browser::date_and_time);
    let expires = if valid { when(expires) } else { "No longer valid".into() };
    let (question, gone) =
        (format!("Revoke {name} for good?"), Outcome::Done(format!("Revoked {name}.")));
    let revoke = move || {
        let gone = gone.clone();
        admin.ask(("DELETE", format!("{PATH}/{id}"), None), move |()| done(gone));
    };
    let user = short(&admin.directory.read(), &user).to_owned();
    view! {
        <tr class:lapsed=!valid>
            {[name, user, when(used), expires].map(cell)}
            <td class="actions">{confirmed("Revoke", question, revoke)}</td>
        </tr>
    }
    .into_any()
}
