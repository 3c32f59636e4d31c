//! Groups, their settings and their members.

use leptos::prelude::*;
use serde_json::json;
use sightline_shared::admin::{Directory, Group};

use super::{
    form::{Form, column, export_link, part},
    list::{self, Listing, Row},
    picker::Picker,
};

/// Each switch of a group, and its words.
const STATES: [(&str, &str); 3] = [
    ("encrypted", "Encrypted from end to end"),
    ("broadcast", "Broadcast: only the caller transmits"),
    ("disabled", "Disabled: every call is refused"),
];
const CALLS: [(&str, &str); 3] = [
    ("automatic_reception", "Send all video to everyone unasked"),
    ("unconfirmed_start", "Start before automatic answers arrive"),
    ("ends_with_caller", "End a call when its caller leaves"),
];
const EMERGENCIES: [(&str, &str); 3] = [
    ("emergency_calls", "Allow emergency calls"),
    ("imminent_peril_calls", "Allow imminent peril calls"),
    ("alerts", "Allow emergency alerts"),
];
/// Each number, its words, its range, and whether it may be left empty.
const LIMITS: [(&str, &str, [u32; 2], bool); 6] = [
    ("max_transmitters", "Transmitting at one time", [1, 10_000], false),
    ("max_participants", "Most participants", [2, 10_000], true),
    ("minimum_to_start", "Answers needed to start", [1, 10_000], false),
    ("max_call_seconds", "Longest call, s", [1, 86_400], true),
    ("max_transmission_seconds", "Longest transmission, s", [1, 65_535], true),
    ("wait_seconds", "Wait for required members, s", [1, 86_400], false),
];
/// A member's switches, and the headings over those and the priority.
const MEMBER: [&str; 5] = ["affiliated", "required", "receive_only", "may_initiate", "may_join"];
const HEADINGS: [&str; 6] =
    ["Always affiliated", "Required", "Receives only", "May start", "May join", "Priority"];

pub fn section() -> AnyView {
    let headings = ["Kind", "Members", "State"];
    list::section(Listing { nouns: ["group", "groups"], headings, rows, editor })
}

fn rows(directory: &Directory) -> Vec<Row> {
    let row = |Group { id, name, settings, members }: &Group| {
        let is = |key: &str| settings.get(key).is_some_and(|it| it == true);
        let chat = settings.get("kind").is_some_and(|it| it == "chat");
        let states =
            STATES.iter().filter(|it| is(it.0)).filter_map(|it| it.1.split([' ', ':']).next());
        let cells = [
            if chat { "Chat" } else { "Prearranged" }.into(),
            members.len().to_string(),
            states.collect::<Vec<&str>>().join(", "),
        ];
        Row { id: id.clone(), name: name.clone(), cells }
    };
    directory.groups.iter().map(row).collect()
}

fn editor(directory: &Directory, id: &str) -> Option<AnyView> {
    let form = Form::new(match id {
        "" => json!(Group { settings: directory.new_group.clone(), ..Group::default() }),
        id => json!(directory.groups.iter().find(|it| it.id == id)?),
    });
    let flags = |all: [(&str, &str); 3]| -> Vec<AnyView> {
        all.map(|(key, words)| form.flag(words, None, format!("/settings/{key}"))).into()
    };
    let kinds = [
        ("prearranged", "Prearranged: members are invited"),
        ("chat", "Chat: members join by themselves"),
    ];
    let mut group = vec![
        form.input("ID", "/id", "id", "Such as fire"),
        form.input("Display name", "/name", "text", ""),
        form.choice(("Kind", "/settings/kind"), &kinds, |_, _| ()),
    ];
    group.extend(flags(STATES));
    let mut limits = Vec::from(LIMITS.map(|(key, words, range, optional)| {
        let field = form.number(words.into(), format!("/settings/{key}"), range, optional);
        view! { <label class="limit">{words} {field}</label> }.into_any()
    }));
    let then = [("proceed", "Go ahead"), ("abandon", "Abandon the call")];
    limits.push(form.choice(("If one is still missing", "/settings/after_wait"), &then, |_, _| ()));
    let members = Picker {
        headings: &HEADINGS,
        settings: member,
        ..Picker::of_users(directory, "/members", true)
    };
    let columns = vec![
        column(vec![
            part("Group", group),
            part("Emergencies", flags(EMERGENCIES)),
            part("Calls", flags(CALLS)),
            part("Limits", limits),
        ]),
        column(vec![part("Members", vec![members.show(form)])]),
    ];
    Some(form.editor(["group", "groups"], export_link(id), columns))
}

fn member(form: Form, id: &str, name: &str) -> AnyView {
    let at = format!("/members/{}", id.replace('~', "~0").replace('/', "~1"));
    let flags = MEMBER.iter().zip(HEADINGS).map(|(key, heading)| {
        form.flag("", Some(format!("{heading}: {name}")), format!("{at}/{key}"))
    });
    let priority =
        form.number(format!("Priority: {name}"), format!("{at}/priority"), [0, 255], false);
    flags.chain([priority]).collect::<Vec<AnyView>>().into_any()
}
