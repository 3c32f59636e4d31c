//! A tile's bit rate, frame rate, loss and delay.

use leptos::{prelude::*, task::spawn_local};
use sightline_shared::model::Reading;

use crate::console::Console;

/// How many readings are kept, a second apart. The figures span them all.
const READINGS: usize = 4;

/// The figures of the slot with this `index`. Nothing is measured unless they are shown.
#[component]
pub fn Figures(index: u8) -> impl IntoView {
    let console = Console::current();
    let readings = RwSignal::new(Vec::<Reading>::new());
    let second = Memo::new(move |_| console.now.get() / 1000);
    Effect::new(move || {
        console.measure(second.get());
        spawn_local(async move {
            let Some(reading) = console.rtc.reading(index).await else { return };
            let sender =
                console.measurements.read_value().iter().find(|it| it.slot == index).copied();
            readings.try_update(|readings| {
                readings.drain(..readings.len().saturating_sub(READINGS - 1));
                // The gateway's first reply comes after the first reading.
                readings.iter_mut().for_each(|it| it.sender = it.sender.or(sender));
                readings.push(Reading { sender, ..reading });
            });
        });
    });
    let rows = move || {
        let [first, last] = readings.with(|it| [it.first(), it.last()].map(Option::<&_>::copied));
        let figures = last.unwrap_or_default().figures_since(&first.unwrap_or_default());
        figures
            .into_iter()
            .map(|(name, text)| view! { <dt>{name}</dt> <dd>{text}</dd> })
            .collect_view()
    };
    view! { <dl class="figures">{rows}</dl> }
}
