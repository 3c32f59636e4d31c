//! The bottom bar: the transmit button, and the devices that it sends.

use leptos::{ev, html, prelude::*};
use sightline_shared::{
    Call, Transmit,
    model::{Grip, Model, TransmitButton, stopwatch},
};

use super::icon::{self, icon};
use crate::{capture::Choice, console::Console};

/// The bottom bar.
#[component]
pub fn TransmitBar() -> impl IntoView {
    let console = Console::current();
    let target = console.watch(|model| model.selected().map(|call| model.call_name(call)));
    let receive_only = console.watch(|model| model.selected().is_some_and(Call::is_receive_only));
    let watching = console.watch(|model| {
        model.selected().is_some_and(|call| call.group.is_none() && call.is_receive_only())
    });
    let button = console.watch(Model::transmit_button);
    let hands_free = console.watch(Model::is_hands_free);
    let disabled = console.watch(move |model| {
        console.is_offline() || model.transmit_button() == TransmitButton::Unavailable
    });
    let press = move || console.act(|model| model.start_transmitting(Grip::Held));
    let let_go = move || console.act(Model::let_go);
    let element = NodeRef::<html::Button>::new();
    let pointer_down = move |event: ev::PointerEvent| {
        if event.button() == 0 && !disabled.get() {
            press();
            let _ = element.get().map(|element| element.set_pointer_capture(event.pointer_id()));
        }
    };
    let left = move || match button.get() {
        TransmitButton::Ready(Transmit::Granted { until: Some(until) }) => {
            Some(format!(" · {} left", stopwatch(until.saturating_sub(console.gateway_time()))))
        }
        _ => None,
    };
    view! {
        <footer class="transmit" data-state=move || look(&button.read()).0>
            <div class="target">
                <Preview />
                <p class="who">
                    <span class="detail">{move || if watching.get() { "Watching" } else { "Transmit to" }}</span>
                    <span class="name">{move || target.get().unwrap_or_else(|| "No call".into())}</span>
                </p>
            </div>
            <p class="watching" hidden=move || !watching.get()>
                "One-way call: your camera and microphone stay off"
            </p>
            <div class="talk" hidden=watching>
                <button
                    class="push"
                    node_ref=element
                    aria-describedby="transmit-state"
                    aria-keyshortcuts="Space"
                    disabled=disabled
                    on:pointerdown=pointer_down
                    on:pointerup=move |_| let_go()
                    on:pointercancel=move |_| let_go()
                    on:contextmenu=|event| event.prevent_default()
                    on:keydown=move |event| {
                        if event.key() == "Enter" && !event.repeat() {
                            press();
                        }
                    }
                    on:keyup=move |event| {
                        if event.key() == "Enter" {
                            let_go();
                        }
                    }
                    on:blur=move |_| let_go()
                >
                    {icon(icon::MICROPHONE)}
                    <span>{move || look(&button.read()).1}</span>
                    <kbd aria-hidden="true">"Space"</kbd>
                </button>
                <button
                    class="button latch"
                    aria-pressed=move || hands_free.get().to_string()
                    disabled=disabled
                    on:click=move |_| console.act(Model::toggle_hands_free)
                >
                    {icon(icon::PIN)} "Hands-free"
                </button>
                <p class="state" id="transmit-state">
                    <span role="status">{move || explanation(button.get(), receive_only.get())}</span>
                    {left}
                </p>
            </div>
            <div class="devices">
                <DevicePicker label="Camera" outline=icon::CAMERA choice=console.capture.camera />
                <DevicePicker
                    label="Microphone"
                    outline=icon::MICROPHONE
                    choice=console.capture.microphone
                />
            </div>
        </footer>
    }
}

/// The state's name in the style sheet, and the words on the button.
fn look(button: &TransmitButton) -> (&'static str, &'static str) {
    match button {
        TransmitButton::Unavailable => ("unavailable", "Hold to transmit"),
        TransmitButton::Opening => ("requesting", "Starting…"),
        TransmitButton::Ready(state) => match state {
            Transmit::Idle => ("idle", "Hold to transmit"),
            Transmit::Requesting => ("requesting", "Requesting…"),
            Transmit::Queued { .. } => ("queued", "Queued"),
            Transmit::Granted { .. } => ("granted", "Transmitting"),
            Transmit::Refused { .. } => ("refused", "Refused · try again"),
            Transmit::Revoked { .. } => ("revoked", "Revoked · try again"),
        },
    }
}

fn explanation(button: TransmitButton, receive_only: bool) -> String {
    match button {
        TransmitButton::Unavailable if receive_only => {
            "Only the caller transmits in a broadcast".into()
        }
        TransmitButton::Unavailable => String::new(),
        TransmitButton::Opening => "Opening camera and microphone".into(),
        TransmitButton::Ready(state) => match state {
            Transmit::Idle => "Not sending".into(),
            Transmit::Requesting => "Wait for the tone".into(),
            Transmit::Queued { position: Some(place) } => format!("Number {place} in the queue"),
            Transmit::Queued { position: None } => "Waiting for a turn".into(),
            Transmit::Granted { .. } => "Granted".into(),
            Transmit::Refused { reason } | Transmit::Revoked { reason } => reason,
        },
    }
}

/// The user's own picture, while the camera is on.
#[component]
fn Preview() -> impl IntoView {
    let opened = Console::current().capture.opened;
    let video = NodeRef::<html::Video>::new();
    let filming = Memo::new(move |_| {
        opened.read().as_ref().is_some_and(|opened| opened.0.get_video_tracks().length() > 0)
    });
    Effect::new(move || {
        if let Some(video) = video.get() {
            video.set_muted(true);
            video.set_src_object(opened.read().as_ref().map(|opened| &opened.0));
        }
    });
    let picture = move || match filming.get() {
        true => {
            view! { <video node_ref=video aria-label="Your picture" autoplay playsinline></video> }
                .into_any()
        }
        false => icon(icon::CAMERA_OFF),
    };
    view! { <div class="preview">{picture}</div> }
}

#[component]
fn DevicePicker(label: &'static str, outline: &'static str, choice: Choice) -> impl IntoView {
    let choose = move |event: ev::Event| {
        choice.chosen.set(Some(event_target_value(&event)).filter(|id| !id.is_empty()));
    };
    view! {
        <div class="device">
            {icon(outline)}
            <select aria-label=label on:change=choose>
                <option value="">"Default " {label.to_ascii_lowercase()}</option>
                <For each=move || choice.devices.get() key=Clone::clone let:device>
                    <option
                        value=device.id.clone()
                        selected=choice.chosen.read_untracked().as_ref() == Some(&device.id)
                    >
                        {device.label.clone()}
                    </option>
                </For>
            </select>
        </div>
    }
}
