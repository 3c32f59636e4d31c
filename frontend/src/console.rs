//! The console's state, joined to the browser.

use std::time::Duration;

use leptos::{prelude::*, task::spawn_local};
use sightline_shared::{
    CloseReason, Command, Event, Measurement, Right,
    model::{IncidentId, Model, Output, TileId, TransmitButton},
};

use crate::{
    browser,
    capture::{Capture, Trouble},
    rtc::Rtc,
    session,
    socket::{Report, Socket},
    sound::Sound,
};

/// How often timers are looked at and clocks redrawn.
const TICK: Duration = Duration::from_millis(250);

const SESSION_ENDED: &str = "Your session has ended. Sign in again.";

/// How the console stands with the gateway.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Link {
    /// Waiting for the first snapshot.
    Starting,
    /// Nobody is signed in, with a sentence if the user did not ask for that.
    SignedOut(Option<&'static str>),
    /// Up to date.
    Connected,
    /// What is shown may be out of date.
    Reconnecting {
        /// When the socket was lost.
        since: u64,
    },
    /// Another window has taken over.
    Replaced,
}

/// What the middle of the screen shows. Live video stays in sight, as a strip, on every page.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Page {
    Wall,
    Map,
    Recordings,
    History,
    Admin,
}

/// Everything that the components share. It lives as long as the page.
#[derive(Clone, Copy)]
pub struct Console {
    /// Change it through [`Console::act`].
    pub model: RwSignal<Model>,
    /// How the console stands with the gateway.
    pub link: RwSignal<Link>,
    /// [`browser::now`] at the last tick.
    pub now: RwSignal<u64>,
    /// The page that the user has chosen.
    pub page: RwSignal<Page>,
    /// The tile that fills the wall.
    pub enlarged: RwSignal<Option<TileId>>,
    /// The row of the queue that the user is asked about cancelling.
    pub cancelling: RwSignal<Option<IncidentId>>,
    /// Whether tiles show their figures. A tile's own tool overrides it until it changes.
    pub figures: RwSignal<bool>,
    /// The gateway's latest reply to [`Console::measure`].
    pub measurements: StoredValue<Vec<Measurement>>,
    /// The second in which it was last asked.
    measured: StoredValue<u64>,
    /// The WebRTC connection.
    pub rtc: Rtc,
    /// The camera and microphone.
    pub capture: Capture,
    /// The loudspeaker.
    pub sound: Sound,
    socket: Socket,
}

impl Console {
    /// Starts the console, and provides it to every component below the caller.
    pub fn provide() -> Self {
        let socket = Socket::new();
        let console = Self {
            model: RwSignal::default(),
            link: RwSignal::new(Link::Starting),
            now: RwSignal::new(browser::now()),
            page: RwSignal::new(Page::Wall),
            enlarged: RwSignal::new(None),
            cancelling: RwSignal::new(None),
            figures: RwSignal::new(false),
            measurements: StoredValue::default(),
            measured: StoredValue::default(),
            rtc: Rtc::new(socket),
            capture: Capture::new(),
            sound: Sound::new(),
            socket,
        };
        console.drive_devices();
        set_interval(move || console.tick(), TICK);
        spawn_local(async move {
            if session::is_over().await {
                console.stop(Link::SignedOut(None));
            } else {
                console.connect();
            }
        });
        provide_context(console);
        console
    }

    /// The console that a component is part of.
    pub fn current() -> Self {
        expect_context()
    }

    /// A part of the model, which wakes its readers only when that part changes.
    pub fn watch<T: PartialEq + Send + Sync + 'static>(
        self,
        part: impl Fn(&Model) -> T + Send + Sync + 'static,
    ) -> Memo<T> {
        Memo::new(move |_| self.model.with(&part))
    }

    /// Changes the model, and does what it then asks for.
    pub fn act(self, change: impl FnOnce(&mut Model)) {
        self.model.update(|model| {
            change(model);
            while let Some(output) = model.poll() {
                match output {
                    Output::Send(command) => self.socket.send(&command),
                    Output::Play(tone) => self.sound.play(tone),
                }
            }
        });
    }

    /// Sends a command that changes nothing until the gateway reports on it.
    pub fn send(self, command: Command) {
        self.socket.send(&command);
    }

    /// Asks the gateway about the senders' links, once in each `second` however many tiles want it.
    pub fn measure(self, second: u64) {
        if std::mem::replace(&mut *self.measured.write_value(), second) != second {
            self.send(Command::Measure);
        }
    }

    /// Brings up the video of a row of the queue, which no enlarged tile may cover.
    pub fn watch_incident(self, id: &IncidentId) {
        self.page.set(Page::Wall);
        self.enlarged.set(None);
        self.act(|model| model.watch_incident(id));
    }

    /// Whether to offer what needs `right`.
    pub fn may(self, right: Right) -> Memo<bool> {
        self.watch(move |model| model.me.as_ref().is_some_and(|me| me.may(right)))
    }

    /// Whether commands would be lost.
    pub fn is_offline(self) -> bool {
        self.link.get() != Link::Connected
    }

    /// The gateway's clock at the last tick.
    pub fn gateway_time(self) -> u64 {
        self.model.read().gateway_time(self.now.get())
    }

    /// Opens the socket, with the session that the browser holds.
    pub fn connect(self) {
        self.link.set(Link::Starting);
        self.sound.unblock();
        self.socket.start();
        self.tick();
    }

    /// Ends the session, and with it the user's calls.
    pub fn sign_out(self) {
        spawn_local(async move {
            match session::sign_out().await {
                Ok(()) => self.stop(Link::SignedOut(None)),
                Err(text) => self.warn(format!("You are still signed in. {text}")),
            }
        });
    }

    fn stop(self, link: Link) {
        self.socket.stop();
        self.rtc.close();
        self.model.set(Model::default());
        self.page.set(Page::Wall);
        self.enlarged.set(None);
        self.cancelling.set(None);
        self.link.set(link);
    }

    fn warn(self, text: String) {
        self.act(|model| model.notices.raise(text, None, browser::now()));
    }

    fn tick(self) {
        let now = browser::now();
        self.now.set(now);
        self.socket.tick(now, move |report| match report {
            Report::Event(event) => self.receive(*event),
            Report::Lost => self.lose_socket(),
        });
        if self.link.get_untracked() == Link::Connected {
            self.rtc.tick(now);
        }
        self.sound.tick(now, self.model.with_untracked(Model::ringing));
        self.model.maybe_update(|model| model.notices.expire(now));
        if self.capture.is_lost() {
            self.act(Model::stop_transmitting);
            self.warn("Your transmission ended: the camera or microphone was disconnected.".into());
        }
    }

    fn receive(self, event: Event) {
        match event {
            Event::Pong => {}
            Event::Measurements { slots } => self.measurements.set_value(slots),
            Event::MediaAnswer { sdp } => self.rtc.accept(&sdp),
            Event::Closed { reason: CloseReason::Replaced } => self.stop(Link::Replaced),
            Event::Closed { reason: CloseReason::SignedOut } => {
                self.stop(Link::SignedOut(Some(SESSION_ENDED)));
            }
            event => {
                // A later snapshot on the same socket must not interrupt the video.
                if matches!(event, Event::Snapshot(_))
                    && self.link.get_untracked() != Link::Connected
                {
                    self.link.set(Link::Connected);
                    self.rtc.offer();
                }
                self.act(|model| model.apply(event, browser::now()));
            }
        }
    }

    fn lose_socket(self) {
        self.act(|model| model.lose_socket(browser::now()));
        if !matches!(self.link.get_untracked(), Link::Reconnecting { .. }) {
            self.link.set(Link::Reconnecting { since: browser::now() });
        }
        // A browser does not tell why a WebSocket was refused, so ask.
        spawn_local(async move {
            if session::is_over().await
                && matches!(self.link.get_untracked(), Link::Reconnecting { .. })
            {
                self.stop(Link::SignedOut(Some(SESSION_ENDED)));
            }
        });
    }

    /// Opens, sends and closes the camera and microphone as the model says.
    fn drive_devices(self) {
        let capture = self.capture;
        let wanted = self.watch(Model::wants_devices);
        Effect::new(move || {
            if !wanted.get() {
                return capture.close();
            }
            capture.camera.chosen.track();
            capture.microphone.chosen.track();
            capture.open(move |Trouble { text, fatal }| {
                if fatal {
                    self.act(Model::stop_transmitting);
                }
                self.warn(text);
            });
        });

        let opening = self.watch(|model| model.transmit_button() == TransmitButton::Opening);
        Effect::new(move || {
            if opening.get() && capture.opened.read().is_some() {
                self.act(Model::devices_opened);
            }
        });

        let may_send = self.watch(Model::may_send);
        Effect::new(move || {
            let opened = capture.opened.read();
            self.rtc.send(opened.as_ref().filter(|_| may_send.get()).map(|opened| &opened.0));
        });
    }
}
