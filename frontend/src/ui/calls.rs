//! The list of calls.

use leptos::prelude::*;
use sightline_shared::{Call, Command, Commencement, Phase, model::stopwatch};

use super::{
    controls::forced_badge,
    icon::{self, icon},
};
use crate::console::Console;

/// The calls that the user placed or is in. One that is ringing for the user is a banner.
#[component]
pub fn Calls() -> impl IntoView {
    let console = Console::current();
    let calls = console.watch(|model| {
        model.calls().iter().filter(|call| !call.awaits_answer()).cloned().collect::<Vec<_>>()
    });
    let count = move || calls.read().len();
    view! {
        <section class="calls">
            <h2>"Calls" <span class="count">{count}</span></h2>
            <div class="scroll">
                <ul>
                    <For
                        each=move || calls.get()
                        key=|call| call.id
                        children=|call| view! { <Row call /> }
                    />
                </ul>
                {move || (count() == 0).then(|| view! { <p class="empty">"None at the moment."</p> })}
            </div>
        </section>
    }
}

#[component]
fn Row(call: Call) -> impl IntoView {
    let console = Console::current();
    let Call { id, peer, incoming, mode, transmission_control, .. } = call;
    let name = console.watch(move |model| model.people.display_name(&peer));
    let selected = console.watch(move |model| model.selected().is_some_and(|call| call.id == id));
    let progress = console.watch(move |model| model.call(id).map(|call| (call.phase, call.since)));
    let forced = mode == Commencement::Forced;
    let detail = move || {
        let (phase, since) = progress.get()?;
        let time = stopwatch(console.gateway_time().saturating_sub(since));
        let phase = match (phase, incoming) {
            (Phase::Calling, _) => "Calling",
            (Phase::Ringing, _) => "Ringing",
            (Phase::Active, _) if forced => return Some(time),
            (Phase::Active, true) => "Incoming",
            (Phase::Active, false) => "Outgoing",
        };
        Some(format!("{phase} · {time}"))
    };
    let name_id = format!("call-{}", id.0);
    view! {
        <li class="call" class:selected=selected>
            <button
                class="pick"
                aria-pressed=move || selected.get().to_string()
                on:click=move |_| console.act(|model| model.select(id))
            >
                {icon(if incoming { icon::INCOMING } else { icon::OUTGOING })}
                <span class="who">
                    <span class="name" id=name_id.clone()>{name}</span>
                    <span class="line detail">{forced.then(forced_badge)} {detail}</span>
                    {(!transmission_control)
                        .then(|| view! { <span class="detail">"No transmission control"</span> })}
                </span>
            </button>
            <button
                class="button"
                aria-describedby=name_id
                disabled=move || console.is_offline()
                on:click=move |_| console.send(Command::HangUp { call: id })
            >
                {icon(icon::HANG_UP)} "Hang up"
            </button>
        </li>
    }
}
