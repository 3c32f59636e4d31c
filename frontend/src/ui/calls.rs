//! The list of calls.

use leptos::prelude::*;
use sightline_shared::{
    Call, CallId, Command, Commencement, Phase,
    model::{FULL_VOLUME, stopwatch},
};

use super::{
    controls::{
        Disclosure, badge, broadcast_badge, direction_badge, encryption_badge, forced_badge,
        off_network_badge, priority_badge, recording_badge, role,
    },
    groups::UrgentActions,
    icon::{self, icon},
    private::Upgrade,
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
    let Call {
        id, peer, incoming, mode, transmission_control, group, direction, off_network, ..
    } = call;
    let (is_group, broadcast) = (group.is_some(), group.is_some_and(|group| group.broadcast));
    let peer = StoredValue::new(peer);
    let name = console
        .watch(move |model| model.call(id).map(|it| model.call_name(it)).unwrap_or_default());
    let alias = console.watch(move |model| {
        let call = model.call(id)?;
        let caller = call.group.as_ref().and_then(|group| group.caller.as_ref());
        model.role_in(call, caller.unwrap_or(&call.peer))
    });
    let called = console.watch(move |model| {
        let alias = model.call(id)?.called_alias.as_ref().filter(|_| incoming)?;
        Some(format!("To you as {}", model.name_of(alias)))
    });
    let pre_established =
        console.watch(move |model| model.call(id).is_some_and(|it| it.pre_established));
    let priority =
        console.watch(move |model| model.call(id).map(|it| model.priority(it)).unwrap_or_default());
    let present = console.watch(move |model| {
        Some(model.call(id)?.group.as_ref()?.participants.len()).filter(|count| *count > 0)
    });
    let caller = console.watch(move |model| {
        let caller = model.call(id)?.group.as_ref()?.caller.as_ref()?;
        Some(format!("From {}", model.name_of(caller)))
    });
    let selected = console.watch(move |model| model.selected().is_some_and(|call| call.id == id));
    let progress = console.watch(move |model| model.call(id).map(|call| (call.phase, call.since)));
    let forced = mode == Commencement::Forced;
    let detail = move || {
        let (phase, since) = progress.get()?;
        let time = stopwatch(console.gateway_time().saturating_sub(since));
        if let Some(count) = present.get() {
            return Some(format!("{count} in call · {time}"));
        }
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
    let outline = match (is_group, incoming) {
        (true, _) => icon::GROUP,
        (false, true) => icon::INCOMING,
        (false, false) => icon::OUTGOING,
    };
    let open = RwSignal::new(false);
    let disclosure = move || {
        let opening = if is_group { "Participants of" } else { "More for the call with" };
        (!off_network)
            .then(|| view! { <Disclosure label=format!("{opening} {}", name.get()) open /> })
    };
    let more = move || {
        open.get().then(|| match is_group {
            true => view! {
                <Participants call=id />
                <div class="actions"><UrgentActions group=peer.get_value() /></div>
            }
            .into_any(),
            false => view! { <Upgrade call=id name=name.get() /> }.into_any(),
        })
    };
    view! {
        <li class="call" class:selected=selected>
            <button
                class="pick"
                aria-pressed=move || selected.get().to_string()
                on:click=move |_| console.act(|model| model.select(id))
            >
                {icon(outline)}
                <span class="who">
                    <span class="line">
                        <span class="name" id=name_id.clone()>{name}</span>
                        {move || priority_badge(priority.get())}
                        {broadcast.then(broadcast_badge)}
                    </span>
                    <span class="line detail">{forced.then(forced_badge)} {direction_badge(direction)} {detail}</span>
                    {move || caller.get().map(|text| view! { <span class="detail">{text}</span> })}
                    {role(alias)}
                    {move || called.get().map(|text| view! { <span class="detail">{text}</span> })}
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
            <div class="line traits">
                {encryption_badge(id)}
                {recording_badge(console.watch(move |model| model.call(id).is_some_and(|it| it.recorded)))}
                {off_network_badge(id)}
                {move || pre_established.get().then(|| badge(icon::LINK, "Pre-established"))}
            </div>
            <div class="volume"><Volume call=id name /> {disclosure}</div>
            {more}
        </li>
    }
}

#[component]
fn Volume(call: CallId, name: Memo<String>) -> impl IntoView {
    let console = Console::current();
    let volume = console.watch(move |model| model.volume(call));
    let set = move |event: web_sys::Event| {
        if let Ok(percent) = event_target_value(&event).parse() {
            console.act(|model| model.set_volume(call, percent));
        }
    };
    view! {
        {move || icon(if volume.get() == 0 { icon::SPEAKER_OFF } else { icon::SPEAKER })}
        <input
            type="range"
            max=FULL_VOLUME
            step="5"
            aria-label=move || format!("Volume of {}", name.get())
            prop:value=move || volume.get().to_string()
            style=("--filled", move || format!("{}%", volume.get()))
            on:input=set
        />
        <span class="detail" aria-hidden="true">{volume} "%"</span>
    }
}

/// Everyone in a group call, with a camera beside those who transmit.
#[component]
fn Participants(call: CallId) -> impl IntoView {
    let everyone = Console::current().watch(move |model| {
        let Some(call) = model.call(call) else { return Vec::new() };
        let describe = |id: String| (model.name_of(&id), model.senders(call).any(|it| it == id));
        model.participants(call).into_iter().map(describe).collect()
    });
    let row = |(name, sending): (String, bool)| {
        let state =
            sending.then(|| view! { <span class="senders">{icon(icon::CAMERA)} "Live"</span> });
        view! { <li><span class="name">{name}</span> {state}</li> }
    };
    view! { <ul class="participants">{move || everyone.get().into_iter().map(row).collect_view()}</ul> }
}
