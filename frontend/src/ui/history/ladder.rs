//! A call's SIP messages as arrows between its parties, with the chosen one's text beside them.

use leptos::{html, prelude::*, task::spawn_local};
use sightline_shared::history::{Ladder, PastCall, Rung};
use wasm_bindgen::JsCast;
use web_sys::HtmlElement;

use super::{note, rows, trouble};
use crate::{
    browser,
    console::Console,
    http,
    ui::icon::{self, icon},
};

/// The call `id`, until `chosen` is cleared.
pub fn ladder(id: String, chosen: RwSignal<Option<String>>) -> AnyView {
    let reply = RwSignal::new(None::<Result<Ladder, String>>);
    let (url, opener) = (format!("/api/history/calls/{id}"), format!("call-{id}"));
    spawn_local(async move { _ = reply.try_set(Some(http::ask("GET", &url, None).await)) });
    let back = NodeRef::<html::Button>::new();
    back.on_load(|button| request_animation_frame(move || drop(button.focus())));
    let close = move |_| {
        let opener = document().get_element_by_id(&opener).and_then(|it| it.dyn_into().ok());
        chosen.set(None);
        request_animation_frame(move || drop(opener.map(|it: HtmlElement| it.focus())));
    };
    let head = move || reply.with(|it| Some(summary(&it.as_ref()?.as_ref().ok()?.call)));
    let body = move || {
        reply.get().map(|reply| match reply {
            Err(text) => trouble(text),
            Ok(ladder) if ladder.messages.is_empty() => {
                note("Its SIP messages are not kept.".into())
            }
            Ok(ladder) => diagram(ladder),
        })
    };
    view! {
        <div class="bar about">
            <button class="button" node_ref=back on:click=close>"Back to calls"</button>
            {head}
        </div>
        {body}
    }
    .into_any()
}

fn summary(call: &PastCall) -> AnyView {
    let name = |it: &String| view! { <span class="name" title=it.clone()>{it.clone()}</span> };
    let when = browser::date_and_time(call.started);
    let detail = [when.as_str(), &call.id, &call.reason].join(" · ");
    view! {
        <div class="who">
            <h2>{name(&call.caller_name)} " to " {name(&call.target_name)}</h2>
            <span class="detail">{detail.trim_end_matches([' ', '·']).to_owned()}</span>
        </div>
        {rows::kind(call)}
        {rows::outcome(call)}
    }
    .into_any()
}

fn diagram(Ladder { call, messages, omitted }: Ladder) -> AnyView {
    // In the order of their first messages, so the caller is on the left.
    let mut lanes: Vec<String> = Vec::new();
    let mut lane = |name: &String| {
        lanes.iter().position(|it| it == name).unwrap_or_else(|| {
            lanes.push(name.clone());
            lanes.len() - 1
        })
    };
    let ends = |it: &Rung| match it.sent {
        true => (lane(&it.node), lane(&it.peer)),
        false => (lane(&it.peer), lane(&it.node)),
    };
    let ends: Vec<_> = messages.iter().map(ends).collect();
    let names: Vec<_> = lanes.iter().map(|it| lane_name(it, &call)).collect();
    let shown = RwSignal::new(messages.iter().rposition(Rung::is_failure).unwrap_or(0));
    let start = messages.first().map_or(0, |it| it.at);
    let rungs = messages.iter().zip(&ends).enumerate().map(|(index, (rung, &(from, to)))| {
        let way = format!("from {} to {}", names[from], names[to]);
        arrow(rung, (from, to), way, rung.at.saturating_sub(start), (index, shown))
    });
    let rungs = rungs.collect_view();
    let heads = names
        .into_iter()
        .map(|it| view! { <span class="name" title=it.clone()>{it.clone()}</span> });
    let more = (omitted > 0).then(|| note(format!("{omitted} more were left out for a limit.")));
    view! {
        <div class="trace">
            <div class="scroll">
                <div class="ladder" style=("--lanes", lanes.len().to_string())>
                    <div class="lanes"><span class="detail">"Seconds"</span> {heads.collect_view()}</div>
                    <ol aria-label="SIP messages">{rungs}</ol>
                </div>
                {more}
            </div>
            {move || messages.get(shown.get()).map(text)}
        </div>
    }
    .into_any()
}

fn lane_name(lane: &str, call: &PastCall) -> String {
    match lane {
        "" => "Server".into(),
        id if id == call.caller => call.caller_name.clone(),
        id if id == call.target => call.target_name.clone(),
        id => {
            let model = Console::current().model.read_untracked();
            let me = model.me.as_ref().filter(|it| it.id == id);
            me.map_or_else(|| model.people.display_name(id), |it| it.display_name.clone())
        }
    }
}

fn arrow(
    rung: &Rung,
    (from, to): (usize, usize),
    way: String,
    after: u64,
    (index, shown): (usize, RwSignal<usize>),
) -> AnyView {
    let words =
        rung.cause().map_or(rung.title().to_owned(), |it| format!("{} · {it}", rung.title()));
    // Each lane has two columns, with its line between them.
    let columns = format!("{} / {}", 2 * from.min(to) + 3, 2 * from.max(to) + 3);
    let (label, failed) = (format!("{words}, {way}"), rung.is_failure());
    view! {
        <li>
            <button title=label aria-current=move || (shown.get() == index).then_some("true") on:click=move |_| shown.set(index)>
                <span class="detail">{format!("{}.{:03}", after / 1000, after % 1000)}</span>
                <span class="arrow" class:left={to < from} class:failed=failed style=("grid-column", columns)>
                    {failed.then(|| icon(icon::WARNING))} <span>{words}</span>
                </span>
            </button>
        </li>
    }
    .into_any()
}

fn text(rung: &Rung) -> AnyView {
    let (way, time) =
        (if rung.sent { "Sent to" } else { "Received from" }, browser::time_of_day(rung.at));
    let head = format!("{way} {} at {time}.{:03}", rung.address, rung.at % 1000);
    view! {
        <div class="scroll sip" tabindex="0" role="group" aria-label="The chosen message">
            <p class="detail">{head}</p>
            <pre>{rung.text.clone()}</pre>
        </div>
    }
    .into_any()
}
