//! The activity log.

use leptos::prelude::*;
use sightline_shared::{Activity, model::refusal_code};

use super::{
    controls::code,
    icon::{self, icon},
};
use crate::{browser, console::Console};

/// What happened, newest first.
#[component]
pub fn ActivityLog() -> impl IntoView {
    let lines = Console::current().watch(|model| model.activity().cloned().collect::<Vec<_>>());
    view! {
        <section class="activity">
            <h2 id="activity">"Activity"</h2>
            <div class="scroll" role="log" aria-labelledby="activity" tabindex="0">
                <ol>
                    <For each=move || lines.get() key=|line| (line.number, line.at) children=line />
                </ol>
                {move || {
                    lines.read().is_empty().then(|| view! { <p class="empty">"Nothing yet."</p> })
                }}
            </div>
        </section>
    }
}

fn line(line: Activity) -> impl IntoView {
    view! {
        <li class:problem=line.problem>
            <time>{browser::time_of_day(line.at)}</time>
            <p>
                {line.problem.then(|| icon(icon::WARNING))} {line.text}
                {code(refusal_code(line.status, line.warning))}
            </p>
        </li>
    }
}
