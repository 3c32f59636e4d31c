//! Functional aliases, and who may hold each.

use leptos::prelude::*;
use serde_json::json;
use sightline_shared::admin::{Alias, Directory};

use super::{
    form::{Form, column, part},
    list::{self, Listing, Row},
    picker::Picker,
    short,
};

pub fn section() -> AnyView {
    let headings = ["Users", "May be held by", "Taking over"];
    list::section(Listing { nouns: ["alias", "aliases"], headings, rows, editor })
}

fn rows(directory: &Directory) -> Vec<Row> {
    let row = |Alias { id, name, take_over, users }: &Alias| {
        let holders: Vec<&str> = users.iter().map(|it| short(directory, it)).collect();
        let take_over = if *take_over { "Allowed" } else { "Refused" };
        let cells = [users.len().to_string(), holders.join(", "), take_over.into()];
        Row { id: id.clone(), name: name.clone(), cells }
    };
    directory.aliases.iter().map(row).collect()
}

fn editor(directory: &Directory, id: &str) -> Option<AnyView> {
    let form = Form::new(match id {
        "" => json!(Alias { take_over: true, ..Alias::default() }),
        id => json!(directory.aliases.iter().find(|it| it.id == id)?),
    });
    let about = "A role that one user holds at a time. A call to it reaches whoever holds it.";
    let alias = vec![
        view! { <p class="detail">{about}</p> }.into_any(),
        form.input("ID", "/id", "id", "Such as commander"),
        form.input("Display name", "/name", "text", ""),
        form.flag("Can be taken from its holder", None, "/take_over".into()),
    ];
    let users = Picker::of_users(directory, "/users", false).show(form);
    let columns =
        vec![column(vec![part("Alias", alias)]), column(vec![part("May be held by", vec![users])])];
    Some(form.editor(["alias", "aliases"], ().into_any(), columns))
}
