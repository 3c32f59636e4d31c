//! The top bar: how the console stands, and the user's own settings.

use leptos::prelude::*;
use sightline_shared::{AnswerMode, Command, model::Model};

use super::{
    aliases::AliasMenu,
    controls::brand,
    icon::{self, icon},
    settings::Settings,
};
use crate::{browser, capture::Opened, console::Console, keys::Keys, rtc::MediaState};

/// The top bar.
#[component]
pub fn Header(keys: Keys) -> impl IntoView {
    let console = Console::current();
    let standing = console.watch(move |model| {
        let in_service = model.me.as_ref().is_some_and(|me| me.in_service);
        match (console.is_offline(), in_service, console.rtc.state.get()) {
            (true, ..) => ("warn", "Reconnecting"),
            (_, false, _) => ("warn", "Not in service"),
            (.., MediaState::Connecting) => ("wait", "Starting video"),
            (.., MediaState::Failed | MediaState::Unsupported) => ("warn", "No video link"),
            (.., MediaState::Connected) => ("good", "Connected"),
        }
    });
    let on_network = console.watch(Model::is_on_network);
    view! {
        <header class="top">
            {brand()}
            <p class="standing" role="status" data-tone=move || standing.get().0>
                <span class="dot"></span>
                {move || standing.get().1}
            </p>
            <Show
                when=move || on_network.get()
                fallback=|| view! { <p class="badge mode">{icon(icon::BROADCAST)} "Off-network: no server"</p> }
            >
                <AliasMenu />
                <AnswerSetting />
            </Show>
            <LiveIndicator />
            <time class="clock">{move || browser::time_of_day(console.gateway_time())}</time>
            <div class="me"><Settings /></div>
            <button class="button quiet" title="Keys" on:click=move |_| keys.show_help()>
                {icon(icon::KEYBOARD)} "Keys"
            </button>
            <button class="button quiet" title="Sign out" on:click=move |_| console.sign_out()>
                {icon(icon::LEAVE)} "Sign out"
            </button>
        </header>
    }
}

#[component]
fn AnswerSetting() -> impl IntoView {
    let console = Console::current();
    let mode = console.watch(|model| model.me.as_ref().map(|me| me.answer_mode));
    // The buttons show what the gateway confirmed, never what was only asked for.
    let choice = move |label: &'static str, choice: AnswerMode| {
        view! {
            <button
                aria-pressed=move || (mode.get() == Some(choice)).to_string()
                disabled=move || console.is_offline()
                on:click=move |_| console.send(Command::SetAnswerMode { mode: choice })
            >
                {label}
            </button>
        }
    };
    view! {
        <div class="setting" role="group" aria-labelledby="answer-mode">
            <span id="answer-mode">"My answer mode"</span>
            <div class="segments">
                {choice("Manual", AnswerMode::Manual)} {choice("Automatic", AnswerMode::Automatic)}
            </div>
        </div>
    }
}

/// Shows whenever the camera or microphone is on, whether or not it is sent.
#[component]
fn LiveIndicator() -> impl IntoView {
    let console = Console::current();
    let sending = console.watch(Model::may_send);
    let indicator = move || {
        let devices = console.capture.opened.read().as_ref().map(Opened::description)?;
        let (class, text) = match sending.get() {
            true => ("on-air sending", format!("LIVE · {devices}")),
            false => ("on-air", format!("{devices} on, not sent")),
        };
        Some(view! { <p class=class><span class="dot"></span> {text}</p> })
    };
    view! { <div class="indicator" role="status">{indicator}</div> }
}
