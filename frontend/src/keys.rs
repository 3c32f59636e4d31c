//! The keyboard.

use leptos::{ev, html, prelude::*};
use sightline_shared::{
    Command,
    model::{Grip, Model, TransmitButton},
};
use wasm_bindgen::JsCast;
use web_sys::{HtmlInputElement, KeyboardEvent};

use crate::{
    browser,
    console::{Console, Page},
};

/// Each key, and what it does.
pub const KEYS: [(&str, &str); 15] = [
    ("Space", "Hold to transmit in the selected call"),
    ("Shift + L", "Start or stop transmitting hands-free"),
    ("E", "Acknowledge the first emergency that sounds the alarm"),
    ("W", "Watch the emergency whose button shows this key"),
    ("C", "Cancel that emergency, after a question"),
    ("A", "Pick up the call that has rung longest"),
    ("D", "Turn down the call that has rung longest"),
    ("Shift + H", "End the selected call"),
    ("1 … 9", "Select a call"),
    ("F", "Show or hide bit rate, frame rate, loss and delay on all tiles"),
    ("/", "Search groups and people"),
    ("Tab", "Move to the next control"),
    ("Enter", "Use the control that has the focus"),
    ("Esc", "Leave the search, shrink a tile, or close this list"),
    ("?", "Show this list"),
];

/// What the keys act on, beside the console.
#[derive(Clone, Copy)]
pub struct Keys {
    /// The search field.
    pub search: NodeRef<html::Input>,
    /// The list of keys.
    pub help: NodeRef<html::Dialog>,
    /// Set when the user has turned character shortcuts off (WCAG 2.1.4).
    pub shortcuts_off: RwSignal<Option<String>>,
    /// Whether Space went down as the transmit key. It then stays that until it comes up, even if
    /// the call ends, so that it never clicks the button that has the focus.
    space_held: StoredValue<bool>,
    console: Console,
}

impl Keys {
    /// Listens for as long as the calling component is shown.
    pub fn listen(console: Console) -> Self {
        let keys = Self {
            search: NodeRef::new(),
            help: NodeRef::new(),
            shortcuts_off: browser::remembered("shortcuts-off"),
            space_held: StoredValue::new(false),
            console,
        };
        let listeners = [
            window_event_listener(ev::keydown, move |event| keys.down(&event)),
            window_event_listener(ev::keyup, move |event| {
                if event.key() == " " && keys.space_held.get_value() {
                    event.prevent_default();
                    keys.let_go();
                }
            }),
            window_event_listener(ev::blur, move |_| keys.let_go()),
            window_event_listener(ev::click, move |_| console.sound.unblock()),
        ];
        on_cleanup(move || listeners.into_iter().for_each(WindowListenerHandle::remove));
        keys
    }

    /// Opens the list of keys.
    pub fn show_help(self) {
        let _ = self.help.get_untracked().map(|dialog| dialog.show_modal());
    }

    fn let_go(self) {
        self.space_held.set_value(false);
        self.console.act(Model::let_go);
    }

    fn down(self, event: &KeyboardEvent) {
        self.console.sound.unblock();
        let field = event.target().and_then(|it| it.dyn_into::<HtmlInputElement>().ok());
        // Nothing is typed into a volume slider, so every key works from there.
        let field = field.filter(|field| field.type_() != "range");
        let key = event.key();
        let handled = if event.ctrl_key() || event.meta_key() || event.alt_key() {
            false
        } else if key == " " {
            self.space(event.repeat(), field.is_some_and(|field| !field.value().is_empty()))
        } else if key == "Escape" {
            self.console.enlarged.set(None);
            let _ = field.map(|field| field.blur());
            false
        } else {
            field.is_none()
                && !event.repeat()
                && self.shortcuts_off.read_untracked().is_none()
                && self.shortcut(&key.to_ascii_lowercase(), event.shift_key())
        };
        if handled {
            event.prevent_default();
        }
    }

    /// A pedal must work wherever the focus was left, so Space transmits whenever it can.
    fn space(self, repeat: bool, typing: bool) -> bool {
        let button = self.console.model.with_untracked(Model::transmit_button);
        if !repeat && !typing && button != TransmitButton::Unavailable {
            self.space_held.set_value(true);
            if !self.console.is_offline() {
                self.console.act(|model| model.start_transmitting(Grip::Held));
            }
        }
        self.space_held.get_value()
    }

    fn shortcut(self, key: &str, shift: bool) -> bool {
        let console = self.console;
        let (ringing, selected, numbered) = console.model.with_untracked(|model| {
            let ringing = model.calls().iter().find(|call| call.awaits_answer());
            let mut listed = model.calls().iter().filter(|call| !call.awaits_answer());
            let index = key.parse::<usize>().ok().and_then(|number| number.checked_sub(1));
            [ringing, model.selected(), index.and_then(|index| listed.nth(index))]
                .map(|call| call.map(|call| call.id))
                .into()
        });
        match (key, shift, ringing, selected, numbered) {
            ("?", ..) => self.show_help(),
            ("/", ..) => {
                // The directory is hidden while a tile is enlarged, and beside a wide page.
                console.enlarged.set(None);
                if console.page.get_untracked() != Page::Map {
                    console.page.set(Page::Wall);
                }
                let search = self.search.get_untracked();
                request_animation_frame(move || drop(search.map(|search| search.focus())));
            }
            ("f", ..) => console.figures.update(|shown| *shown = !*shown),
            ("e" | "w" | "c", ..) => return self.respond(key).is_some(),
            ("l", true, ..) if !console.is_offline() => console.act(Model::toggle_hands_free),
            ("a", false, Some(call), ..) => console.act(|model| model.answer(call)),
            ("d", false, Some(call), ..) => console.send(Command::Decline { call }),
            ("h", true, _, Some(call), _) => console.send(Command::HangUp { call }),
            (.., Some(call)) => console.act(|model| model.select(call)),
            _ => return false,
        }
        true
    }

    /// The keys of the emergency queue. `None` if there is nothing for the key to do.
    fn respond(self, key: &str) -> Option<()> {
        let console = self.console;
        let pick = if key == "e" { Model::unacknowledged } else { Model::incident_at_hand };
        let id = console.model.with_untracked(pick)?.id;
        match key {
            "e" => console.act(|model| model.acknowledge(&id)),
            _ if console.is_offline() || console.cancelling.read_untracked().is_some() => {
                return None;
            }
            "w" => console.watch_incident(&id),
            _ => console.cancelling.set(Some(id)),
        }
        Some(())
    }
}
