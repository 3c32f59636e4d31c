//! Those who can be called without a server.

use leptos::prelude::*;
use sightline_shared::{Peer, model::CallOptions};

use crate::console::Console;

/// The off-network peers who match `query`. Nothing is drawn if the gateway has no such calls.
#[component]
pub fn Peers(query: RwSignal<String>, options: RwSignal<CallOptions>) -> impl IntoView {
    let console = Console::current();
    let found = console.watch(move |model| {
        let wanted = query.read().trim().to_lowercase();
        let matches = |it: &&Peer| {
            [&it.name, &it.display_name].iter().any(|it| it.to_lowercase().contains(&wanted))
        };
        Some(model.off_network.as_ref()?.peers.iter().filter(matches).cloned().collect::<Vec<_>>())
    });
    let row = move |Peer { id, name, display_name, address }: Peer| {
        let to = id.clone();
        view! {
            <li class="peer">
                <div class="row">
                    <div class="who" title=id>
                        <span class="name">{display_name}</span>
                        <span class="detail">{address}</span>
                    </div>
                    <button
                        class="button"
                        aria-label=format!("Call {name} off-network")
                        disabled=move || console.is_offline()
                        on:click=move |_| {
                            console.act(|model| model.dial(&to, CallOptions { off_network: true, ..options.get() }))
                        }
                    >
                        "Call"
                    </button>
                </div>
            </li>
        }
    };
    move || {
        let peers = found.get()?;
        let remark =
            if query.read().is_empty() { "No peer is configured." } else { "Nobody matches." };
        Some(view! {
            <section class="peers">
                <h2>"Off-network"</h2>
                {peers.is_empty().then(|| view! { <p class="empty">{remark}</p> })}
                <ul>{peers.into_iter().map(row).collect_view()}</ul>
            </section>
        })
    }
}
