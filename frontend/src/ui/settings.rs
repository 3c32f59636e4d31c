//! The user's own menu: where their calls go, and the pre-established session.

use leptos::prelude::*;
use sightline_shared::{Command, Me};

use super::{controls::Switch, icon, menu::Menu};
use crate::console::Console;

/// The menu under the user's name. Its switches show what the gateway confirmed.
#[component]
pub fn Settings() -> impl IntoView {
    let console = Console::current();
    let text = move |part: fn(&Me) -> String| {
        console.watch(move |model| model.me.as_ref().map(part).unwrap_or_default())
    };
    let flag = move |part: fn(&Me) -> bool| {
        console.watch(move |model| model.me.as_ref().is_some_and(part))
    };
    let (name, id) = (text(|me| me.display_name.clone()), text(|me| me.id.clone()));
    let (alone, here) = (flag(|me| me.other_devices == 0), flag(|me| !me.calls_elsewhere));
    let devices = text(|me| {
        let place = if me.calls_elsewhere { "another one" } else { "this console" };
        let count = u16::from(me.other_devices) + 1;
        format!("You have {count} devices in service. Private calls go to {place}.")
    });
    let wanted = flag(|me| me.wants_pre_established);
    let session = text(|me| {
        match (me.wants_pre_established, me.pre_established) {
            (true, true) => "Ready. Private calls and broadcasts use it while it is free.",
            (true, false) => "Not set up yet. Calls are made without it meanwhile.",
            (false, _) => "Off. Each call sets up its own media.",
        }
        .into()
    });
    let designate = Callback::new(move |()| console.send(Command::Designate { here: !here.get() }));
    let keep =
        Callback::new(move |()| console.send(Command::PreEstablish { wanted: !wanted.get() }));
    view! {
        <Menu id="settings" name="Settings" outline=icon::PERSON value=name>
            <p class="detail">{id}</p>
            <div class="entry" hidden=alone>
                <Switch label="Take private calls here" on=here.into() toggle=designate />
                <p class="detail" role="status">{devices}</p>
            </div>
            <div class="entry">
                <Switch label="Pre-established session" on=wanted.into() toggle=keep />
                <p class="detail" role="status">{session}</p>
            </div>
        </Menu>
    }
}
