//! What needs the user's attention, above the wall.

use leptos::prelude::*;
use sightline_shared::{
    Call, Command, Commencement, Direction, GroupCall, OutsideSystem, Priority,
    model::{Notice, age, stopwatch},
};

use super::{
    controls::{broadcast_badge, code, encryption_badge, off_network_badge, priority_badge, role},
    icon::{self, icon},
};
use crate::{
    console::{Console, Link},
    rtc::MediaState,
};

/// The banners, most urgent first.
#[component]
pub fn Banners() -> impl IntoView {
    let console = Console::current();
    let calls = |wanted: fn(&Call) -> bool| {
        console.watch(move |model| {
            model.calls().iter().filter(|call| wanted(call)).cloned().collect::<Vec<_>>()
        })
    };
    let ringing = calls(Call::awaits_answer);
    let forced = calls(|call| call.incoming && call.mode == Commencement::Forced);
    let pulls = console.watch(|model| {
        model.calls().iter().filter(|call| model.awaits_camera(call)).cloned().collect::<Vec<_>>()
    });
    let notices = console.watch(|model| model.notices.shown().to_vec());
    view! {
        <div class="banners">
            <BlockedSound />
            <For each=move || ringing.get() key=|call| call.id children=incoming_call />
            <For each=move || forced.get() key=|call| call.id children=forced_call />
            <For each=move || pulls.get() key=|call| call.id children=pull />
            <Reconnecting />
            <CallsElsewhere />
            <Conditions />
            <For each=move || notices.get() key=|notice| notice.number children=notice />
        </div>
    }
}

fn incoming_call(call: Call) -> impl IntoView {
    let console = Console::current();
    let Call { id, peer, since, group, direction, called_alias, .. } = call;
    let who = group.as_ref().and_then(|it| it.caller.clone()).unwrap_or_else(|| peer.clone());
    let alias = console.watch(move |model| model.role_in(model.call(id)?, &who));
    let called = console
        .watch(move |model| Some(format!("to you as {} ", model.name_of(called_alias.as_ref()?))));
    let wish = match direction {
        Direction::Both => None,
        Direction::Pull => Some("They ask to see your camera. Nothing is sent until you transmit."),
        Direction::Push => Some("They want to show you their video. Your camera stays off."),
    };
    let name = console.watch(move |model| model.name_of(&peer));
    let priority =
        console.watch(move |model| model.call(id).map(|it| model.priority(it)).unwrap_or_default());
    let opening = if group.is_some() { "Incoming call to " } else { "Incoming call from " };
    let GroupCall { caller, broadcast, .. } = group.unwrap_or_default();
    let caller =
        console.watch(move |model| Some(format!(" from {}", model.name_of(caller.as_ref()?))));
    let name_id = format!("caller-{}", id.0);
    view! {
        <div class="banner incoming" class:urgent=move || priority.get() == Priority::Emergency>
            {icon(icon::BELL)}
            <p role="alert" id=name_id.clone()>
                <span class="detail">{opening}</span>
                <strong>{name}</strong>
                <span class="detail">{caller} " "</span>
                {role(alias)}
                <span class="detail">" " {called}</span>
                {move || priority_badge(priority.get())}
                {broadcast.then(broadcast_badge)}
                {encryption_badge(id)}
                {off_network_badge(id)}
                {wish.map(|text| view! { <span class="wish">{text}</span> })}
            </p>
            <time>{move || stopwatch(console.gateway_time().saturating_sub(since))}</time>
            <button
                class="button accept"
                aria-describedby=name_id.clone()
                disabled=move || console.is_offline()
                on:click=move |_| console.act(|model| model.answer(id))
            >
                {icon(icon::CAMERA)} "Answer"
            </button>
            <button
                class="button"
                aria-describedby=name_id
                disabled=move || console.is_offline()
                on:click=move |_| console.send(Command::Decline { call: id })
            >
                {icon(icon::HANG_UP)} "Decline"
            </button>
        </div>
    }
}

fn forced_call(call: Call) -> impl IntoView {
    let name = Console::current().watch(move |model| model.name_of(&call.peer));
    view! {
        <div class="banner forced" role="alert">
            {icon(icon::BOLT)}
            <p>
                <strong>"Forced call from " {name} "."</strong>
                " It was answered for you. Nothing is sent until you transmit."
            </p>
        </div>
    }
}

fn pull(call: Call) -> impl IntoView {
    let console = Console::current();
    let id = call.id;
    let name = console.watch(move |model| model.name_of(&call.peer));
    view! {
        <div class="banner pull">
            {icon(icon::CAMERA)}
            <p role="alert">
                <strong>{name} " asks to see your camera."</strong>
                " Nothing is sent until you transmit."
            </p>
            <button
                class="button primary"
                disabled=move || console.is_offline()
                on:click=move |_| console.act(|model| model.show_camera(id))
            >
                "Send my camera"
            </button>
        </div>
    }
}

#[component]
fn CallsElsewhere() -> impl IntoView {
    let console = Console::current();
    let elsewhere = console.watch(|model| {
        model.me.as_ref().is_some_and(|me| me.calls_elsewhere && me.other_devices > 0)
    });
    view! {
        <Show when=move || elsewhere.get()>
            <div class="banner">
                {icon(icon::OUTGOING)}
                <p role="alert"><strong>"Your private calls go to another of your devices."</strong></p>
                <button
                    class="button"
                    disabled=move || console.is_offline()
                    on:click=move |_| console.send(Command::Designate { here: true })
                >
                    "Take them here"
                </button>
            </div>
        </Show>
    }
}

fn notice(notice: Notice) -> impl IntoView {
    let console = Console::current();
    view! {
        <div class="banner notice" role="alert">
            {icon(icon::WARNING)}
            <p>{notice.text} {code(notice.code)}</p>
            <button
                class="tool"
                aria-label="Dismiss"
                on:click=move |_| console.act(|model| model.notices.dismiss(notice.number))
            >
                {icon(icon::CLOSE)}
            </button>
        </div>
    }
}

#[component]
fn Reconnecting() -> impl IntoView {
    let console = Console::current();
    move || {
        let Link::Reconnecting { since } = console.link.get() else { return None };
        Some(view! {
            <div class="banner">
                {icon(icon::WARNING)}
                <p role="alert">
                    <strong>"Reconnecting to the gateway."</strong>
                    " Your calls are kept for 30 s. The lists may be out of date."
                </p>
                <time>{move || age(console.now.get().saturating_sub(since) / 1000)}</time>
            </div>
        })
    }
}

#[component]
fn BlockedSound() -> impl IntoView {
    let console = Console::current();
    let blocked = Memo::new(move |_| console.sound.is_blocked());
    view! {
        <Show when=move || blocked.get()>
            <div class="banner" role="alert">
                {icon(icon::SPEAKER_OFF)}
                <p>
                    <strong>"The browser is blocking sound."</strong>
                    " You will not hear emergency alarms or calls."
                </p>
                <button class="button" on:click=move |_| console.sound.unblock()>
                    "Turn sound on"
                </button>
            </div>
        </Show>
    }
}

/// Faults that last until their cause is gone.
#[component]
fn Conditions() -> impl IntoView {
    let console = Console::current();
    let condition = |holds: Memo<bool>, headline: &'static str, advice: &'static str| {
        move || {
            holds.get().then(|| {
                view! {
                    <div class="banner" role="alert">
                        {icon(icon::WARNING)} <p><strong>{headline}</strong> " " {advice}</p>
                    </div>
                }
            })
        }
    };
    let media_is = |state| Memo::new(move |_| console.rtc.state.get() == state);
    let outside = |holds: fn(OutsideSystem) -> bool| {
        console.watch(move |model| model.me.as_ref().and_then(|me| me.outside).is_some_and(holds))
    };
    let unrecorded = console.watch(|model| model.me.as_ref()?.recording_fault.clone());
    let alarm = move |fault: String| {
        view! {
            <div class="banner" role="alert">
                {icon(icon::WARNING)}
                <p>
                    <strong>"Calls are not being recorded."</strong>
                    " " {fault} " The calls themselves go on. Tell the operator."
                </p>
            </div>
        }
    };
    view! {
        {move || unrecorded.get().map(alarm)}
        {condition(
            outside(|it| it.away),
            "The outside system does not answer.",
            "You cannot make or take new calls, and you will not hear of emergencies. Trying again.",
        )}
        {condition(
            outside(|it| it.refuses),
            "The outside system refuses to register you.",
            "You cannot make or take new calls, and you will not hear of emergencies. Tell its operator.",
        )}
        {condition(
            outside(|it| it.lists_stale),
            "The outside system's lists cannot be read.",
            "People and groups may be out of date. Trying again.",
        )}
        {condition(
            console.watch(|model| model.me.as_ref().is_some_and(|me| me.database_away)),
            "The system's database is out of reach.",
            "Calls and emergencies go on, but who is online may be out of date, and some people and \
             groups may not be reachable. A gateway that fails now is not replaced. Tell the operator.",
        )}
        {condition(
            media_is(MediaState::Failed),
            "Video and sound cannot reach this browser.",
            "Trying again. Check that the gateway's media port is open and that its \
             media.advertised_address setting is an address that this computer can reach.",
        )}
        {condition(
            media_is(MediaState::Unsupported),
            "This browser has WebRTC turned off.",
            "Calls will have no video or sound. Turn it on, or use another browser.",
        )}
        {condition(
            Memo::new(move |_| console.rtc.lacks_h264.get()),
            "This browser cannot play H.264 video.",
            "Calls will have no picture. Use a browser with H.264, such as Chrome or Edge.",
        )}
    }
}
