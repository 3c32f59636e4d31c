//! Users, their rights and their passwords.

use std::collections::{BTreeMap, BTreeSet};

use leptos::prelude::*;
use serde_json::{Value, json};
use sightline_shared::admin::{Directory, RIGHTS, User, change_role};

use super::{
    Admin, Outcome,
    form::{Form, column, confirmed, export_link, part, tick},
    list::{self, Listing, Row},
    path,
    picker::Picker,
};
use crate::http;

const ROLES: [(&str, &str); 4] = [
    ("unit", "Unit"),
    ("dispatcher", "Dispatcher"),
    ("supervisor", "Supervisor"),
    ("admin", "Administrator"),
];

pub fn section() -> AnyView {
    let headings = ["Role", "Groups", "State"];
    list::section(Listing { nouns: ["user", "users"], headings, rows, editor })
}

fn group_names(directory: &Directory) -> BTreeMap<String, String> {
    directory.groups.iter().map(|it| (it.id.clone(), it.name.clone())).collect()
}

fn rows(directory: &Directory) -> Vec<Row> {
    let names = group_names(directory);
    let row = |user: &User| {
        let role = ROLES.iter().find(|it| it.0 == user.role).map_or("", |it| it.1);
        let usual = directory.roles.get(&user.role) == Some(&user.rights);
        let role = format!("{role}{}", if usual { "" } else { ", own rights" });
        let groups: Vec<&str> =
            user.groups.iter().map(|it| &**names.get(it).unwrap_or(it)).collect();
        let state = match (user.disabled, user.has_password) {
            (true, _) => "Disabled",
            (false, false) => "No password",
            (false, true) => "",
        };
        let cells = [role, groups.join(", "), state.into()];
        Row { id: user.id.clone(), name: user.name.clone(), cells }
    };
    directory.users.iter().map(row).collect()
}

fn editor(directory: &Directory, id: &str) -> Option<AnyView> {
    let roles = directory.roles.clone();
    let user = match id {
        "" => User { role: "unit".into(), rights: roles.get("unit")?.clone(), ..User::default() },
        id => directory.users.iter().find(|it| it.id == id)?.clone(),
    };
    let mut value = json!(user);
    value["password"] = "".into();
    let form = Form::new(value);
    let follow_role = move |old: &str, new: &str| {
        let (Some(old), Some(new)) = (roles.get(old), roles.get(new)) else { return };
        form.update("/rights", |value| {
            let mut rights: BTreeSet<String> =
                serde_json::from_value(value.take()).unwrap_or_default();
            change_role(&mut rights, old, new);
            *value = json!(rights);
        });
    };
    let (password, hint) = match id {
        "" => ("Password", "Empty: one is made up"),
        _ if user.has_password => ("New password", "Empty: it stays as it is"),
        _ => ("New password", "This user has none yet"),
    };
    let account = vec![
        form.input("ID", "/id", "id", "Such as engine7"),
        form.input("Display name", "/name", "text", ""),
        form.choice(("Role", "/role"), &ROLES, follow_role),
        form.input(password, "/password", "password", hint),
        form.flag("Disabled: cannot sign in or be called", None, "/disabled".into()),
    ];
    let callees = Picker::of_users(directory, "/private_call_list", true);
    let (names, Picker { headings, settings, .. }) = (group_names(directory), &callees);
    let groups = Picker {
        noun: "groups",
        at: "/groups",
        names,
        foreign: false,
        headings,
        settings: *settings,
    };
    let about =
        "Without the right to call anyone, only these can be called. An empty list sets no limit.";
    let about = view! { <p class="detail">{about}</p> }.into_any();
    let rights = RIGHTS.map(|(heading, rights)| {
        part(heading, rights.iter().map(|&(name, words)| right(form, name, words)).collect())
    });
    let columns = vec![
        column(vec![part("Account", account)]),
        column(rights.into()),
        column(vec![
            part("Groups", vec![groups.show(form)]),
            part("Private call list", vec![about, callees.show(form)]),
        ]),
    ];
    Some(form.editor(["user", "users"], (export_link(id), reset(&user)).into_any(), columns))
}

fn right(form: Form, name: &'static str, words: &'static str) -> AnyView {
    let on = Signal::derive(move || form.has("/rights", name));
    let flip = Box::new(move || form.toggle("/rights", name, &Value::Null));
    tick(view! { <span title=name>{words}</span> }.into_any(), None, on, flip)
}

fn reset(user: &User) -> AnyView {
    let (admin, path) = (Admin::current(), path("users", &user.id) + "/password");
    let done = format!("Reset the password of {}.", user.name);
    let act = move || {
        let done = done.clone();
        admin.ask(("POST", path.clone(), http::json(&json!({}))), move |answer: Value| {
            let password = answer["password"].as_str().unwrap_or_default();
            admin.outcome.set(Some(Outcome::Password(done, password.into())));
        });
    };
    let question =
        "Make up a new password? The user is signed out, and their devices need the new one.";
    confirmed("Reset password", question.into(), act)
}
