//! Icons, as outlines on a grid of 24 by 24.

use leptos::prelude::*;

pub const LOGO: &str =
    "M3 8V4h5M16 4h5v4M21 16v4h-5M8 20H3v-4M8.5 12a3.5 3.5 0 1 0 7 0a3.5 3.5 0 1 0-7 0M12 12h.01";
pub const CAMERA: &str = "M3 7h12v10H3zM15 11l6-3.5v9L15 13";
pub const CAMERA_OFF: &str = "M3 7h12v10H3zM15 11l6-3.5v9L15 13M3 21L19 3";
pub const MICROPHONE: &str = "M9 6a3 3 0 0 1 6 0v5a3 3 0 0 1-6 0zM6 11a6 6 0 0 0 12 0M12 17v4";
pub const BOLT: &str = "M14 3L6 13.5h5.5L10 21l8-10.5h-5.5z";
pub const HANG_UP: &str = "M3 12c5-4.5 13-4.5 18 0l-1.5 3.5-4-1V12c-2-.8-5-.8-7 0v2.5l-4 1z";
pub const BELL: &str = "M5 17l1.5-3v-4a5.5 5.5 0 0 1 11 0v4l1.5 3zM10.5 20.5h3";
pub const INCOMING: &str = "M18 6L7 17M7 9v8h8";
pub const OUTGOING: &str = "M6 18L17 7M9 7h8v8";
pub const SEARCH: &str = "M4 10.5a6.5 6.5 0 1 0 13 0a6.5 6.5 0 1 0-13 0M15.5 15.5L20 20";
pub const WARNING: &str = "M12 4l9.5 16h-19zM12 10.5v4M12 17.3h.01";
pub const CLOSE: &str = "M6 6l12 12M18 6L6 18";
pub const PLUS: &str = "M12 5v14M5 12h14";
pub const FIGURES: &str = "M6 19v-6M12 19V5M18 19V9";
pub const PIN: &str = "M8 4h8M9.5 4v6L6 14.5h12L14.5 10V4M12 14.5V21";
pub const ENLARGE: &str = "M14 4h6v6M20 4l-6 6M10 20H4v-6M4 20l6-6";
pub const SPEAKER: &str =
    "M4 9.5h3.5L12 5.5v13l-4.5-4H4zM16 9c1.5 1.8 1.5 4.2 0 6M19 6.5c2.7 3.3 2.7 7.7 0 11";
pub const SPEAKER_OFF: &str = "M4 9.5h3.5L12 5.5v13l-4.5-4H4zM16 9.5l5 5M21 9.5l-5 5";
pub const LOCK: &str = "M6 11h12v9H6zM8.5 11V8a3.5 3.5 0 0 1 7 0v3";
pub const UNLOCKED: &str = "M4 11h12v9H4zM13 11V7a3.5 3.5 0 0 1 7 0v2";
pub const LADDER: &str = "M4 3v18M20 3v18M4 8h12M13 5l3 3-3 3M20 16H8M11 13l-3 3 3 3";
pub const CLOCK: &str = "M3.5 12a8.5 8.5 0 1 0 17 0a8.5 8.5 0 1 0-17 0M12 7.5V12l3 2";
pub const KEYBOARD: &str = "M2.5 6.5h19v11h-19zM7 10.5h.01M12 10.5h.01M17 10.5h.01M8 14h8";
pub const LEAVE: &str = "M10 4H5v16h5M10 12h10M16.5 8l4 4-4 4";
pub const SIREN: &str =
    "M7 17v-4a5 5 0 0 1 10 0v4M5 17h14v3.5H5zM12 2.5v2M4.5 5.5L6 7M19.5 5.5L18 7M12 13v4";
pub const BROADCAST: &str = "M12 12h.01M8.5 8.5a5 5 0 0 0 0 7M15.5 8.5a5 5 0 0 1 0 7M5.5 5.5a9.2 9.2 0 0 0 0 13M18.5 5.5a9.2 9.2 0 0 1 0 13";
pub const GROUP: &str = "M6 8a3 3 0 1 0 6 0a3 3 0 1 0-6 0M3 19a6 5 0 0 1 12 0M15.5 5.2a3 3 0 0 1 0 5.6M17.5 14.5c2 .8 3.5 2.4 3.5 4.5";
pub const PLACE: &str =
    "M12 21c-4-4.5-6.5-7.5-6.5-11a6.5 6.5 0 0 1 13 0c0 3.5-2.5 6.5-6.5 11zM12 10h.01";
pub const REVOKE: &str = "M3.5 12a8.5 8.5 0 1 0 17 0a8.5 8.5 0 1 0-17 0M6 6l12 12";
pub const PERSON: &str = "M8.5 8a3.5 3.5 0 1 0 7 0a3.5 3.5 0 1 0-7 0M5 20a7 5.5 0 0 1 14 0";
pub const ROLE: &str = "M12 3l7.5 3v6c0 4.5-3 7.5-7.5 9c-4.5-1.5-7.5-4.5-7.5-9V6z";
pub const PULL: &str = "M12 4v11M7.5 10.5L12 15l4.5-4.5M5 20h14";
pub const PUSH: &str = "M12 15V4M7.5 8.5L12 4l4.5 4.5M5 20h14";
pub const LINK: &str = "M10 8H7a4 4 0 0 0 0 8h3M14 8h3a4 4 0 0 1 0 8h-3M8.5 12h7";
pub const RECORD: &str = "M3.5 12a8.5 8.5 0 1 0 17 0a8.5 8.5 0 1 0-17 0M9 12a3 3 0 1 0 6 0a3 3 0 1 0-6 0M11 12a1 1 0 1 0 2 0a1 1 0 1 0-2 0";
pub const REPLAY: &str = "M4 12a8 8 0 1 0 2.5-5.8M6 2.5v4h4M10.5 9v6l4.5-3z";
pub const STILL: &str = "M3 8h4l2-3h6l2 3h4v11H3zM8.5 13a3.5 3.5 0 1 0 7 0a3.5 3.5 0 1 0-7 0";
pub const PLAY: &str = "M8 5v14l11-7z";
pub const CHECK: &str = "M5 12.5l4.5 4.5L19 7.5";
pub const CHEVRON: &str = "M6.5 9.5L12 15l5.5-5.5";

/// An icon. It always stands beside a word or inside a named control, so readers skip it.
pub fn icon(outline: &'static str) -> AnyView {
    view! {
        <svg class="icon" viewBox="0 0 24 24" aria-hidden="true">
            <path d=outline />
        </svg>
    }
    .into_any()
}
