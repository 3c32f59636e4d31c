//! The WebSocket to the gateway, kept alive.

use leptos::prelude::*;
use sightline_shared::{
    CONSOLE_PATH, Command, Event,
    model::{Beat, Heartbeat, retry_delay},
};
use wasm_bindgen::{JsCast, prelude::Closure};
use web_sys::{MessageEvent, WebSocket};

use crate::browser;

/// What became of the socket.
pub enum Report {
    /// The gateway said something.
    Event(Box<Event>),
    /// It closed, or fell silent. Another will be opened.
    Lost,
}

/// One socket. Dropping it closes it, without a report.
struct Open {
    socket: WebSocket,
    heartbeat: Heartbeat,
    _on_message: Closure<dyn Fn(MessageEvent)>,
}

impl Drop for Open {
    fn drop(&mut self) {
        self.socket.set_onmessage(None);
        let _ = self.socket.close();
    }
}

enum State {
    Stopped,
    Waiting { until: u64 },
    Open(Open),
}

/// Keeps one socket open between [`Socket::start`] and [`Socket::stop`].
#[derive(Clone, Copy)]
pub struct Socket {
    state: StoredValue<State, LocalStorage>,
    /// Sockets in a row that were lost before they brought anything.
    failures: StoredValue<u32>,
}

impl Socket {
    /// A stopped socket.
    pub fn new() -> Self {
        Self { state: StoredValue::new_local(State::Stopped), failures: StoredValue::new(0) }
    }

    /// Connects at the next [`Socket::tick`].
    pub fn start(self) {
        self.state.set_value(State::Waiting { until: 0 });
    }

    /// Closes the socket for good.
    pub fn stop(self) {
        self.state.set_value(State::Stopped);
    }

    /// Sends a command, unless the socket is down. None is kept: it would be stale by then.
    pub fn send(self, command: &Command) {
        if let State::Open(open) = &*self.state.read_value()
            && open.socket.ready_state() == WebSocket::OPEN
            && let Ok(json) = serde_json::to_string(command)
        {
            let _ = open.socket.send_with_str(&json);
        }
    }

    /// Connects, pings or gives up, as is due.
    pub fn tick(self, now: u64, report: impl Fn(Report) + Copy + 'static) {
        let beat = match &mut *self.state.write_value() {
            State::Open(open) if open.socket.ready_state() >= WebSocket::CLOSING => Beat::Dead,
            State::Open(open) => open.heartbeat.poll(now),
            state => {
                if matches!(state, State::Waiting { until } if *until <= now) {
                    self.open(now, report).map_or(Beat::Dead, |open| {
                        *state = State::Open(open);
                        Beat::Wait
                    })
                } else {
                    Beat::Wait
                }
            }
        };
        match beat {
            Beat::Wait => {}
            Beat::Ping => self.send(&Command::Ping),
            Beat::Dead => {
                let failures = self.failures.get_value();
                self.failures.set_value(failures.saturating_add(1));
                self.state.set_value(State::Waiting { until: now + retry_delay(failures) });
                report(Report::Lost);
            }
        }
    }

    fn open(self, now: u64, report: impl Fn(Report) + 'static) -> Option<Open> {
        let origin = window().location().origin().ok()?.replacen("http", "ws", 1);
        let socket = WebSocket::new(&format!("{origin}{CONSOLE_PATH}")).ok()?;
        let on_message = Closure::<dyn Fn(_)>::new(move |message: MessageEvent| {
            self.failures.set_value(0);
            if let State::Open(open) = &mut *self.state.write_value() {
                open.heartbeat.heard(browser::now());
            }
            // A newer gateway may send events that this console does not know.
            if let Ok(event) = serde_json::from_str(&message.data().as_string().unwrap_or_default())
            {
                report(Report::Event(Box::new(event)));
            }
        });
        socket.set_onmessage(Some(on_message.as_ref().unchecked_ref()));
        Some(Open { socket, heartbeat: Heartbeat::new(now), _on_message: on_message })
    }
}
