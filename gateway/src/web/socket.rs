//! The console's WebSocket: checks what comes up, and passes on what goes down.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use axum::{
    Extension,
    extract::{
        State,
        ws::{Message, WebSocket, WebSocketUpgrade, rejection::WebSocketUpgradeRejection},
    },
    http::HeaderMap,
    response::Response,
};
use sightline_shared::{CloseReason, Command, Event};
use tokio::{
    sync::mpsc,
    task::JoinSet,
    time::{interval_at, timeout},
};

use super::{
    Backend, Web, api,
    connection::Ends,
    counters::{Counter, Counters},
    refusal::Refusal,
    roaming,
    sessions::Key,
    sign_in,
};
use crate::store::Store;

/// Bytes in a message. A browser's WebRTC offer is the largest by far.
const MAX_MESSAGE: usize = 256 * 1024;

/// Each message uses up this much of the allowance, which refills with time: 50 a second.
const MESSAGE_COST: Duration = Duration::from_millis(20);

/// A WebRTC offer costs the gateway a key pair and a handshake: 2 a second.
const OFFER_COST: Duration = Duration::from_millis(500);

/// The most allowance that can be saved up: 100 messages.
const BURST: Duration = Duration::from_secs(2);

/// The time between pings. Browsers answer them even while the page's timers are suspended.
const PING_PERIOD: Duration = Duration::from_secs(5);

/// How long a browser may be silent, or leave a message unread, before its socket is closed.
const PATIENCE: Duration = Duration::from_secs(15);

/// How long a browser has to read the last event and agree to the close.
const LINGER: Duration = Duration::from_secs(1);

/// Characters of a parser's error that are sent back, since it may quote the input.
const MAX_QUOTE: usize = 300;

/// How often a socket's API token is looked at again.
const RECHECK: Duration = Duration::from_secs(1);

/// Upgrades a request that comes from the console's page with a good cookie, or has an API token.
pub async fn open<B: Backend>(
    State(web): State<Arc<Web<B>>>,
    Extension(ends): Extension<Ends>,
    headers: HeaderMap,
    upgrade: Result<WebSocketUpgrade, WebSocketUpgradeRejection>,
) -> Result<Response, Refusal> {
    if let Some(token) = api::bearer(&headers) {
        sign_in::refuse_foreign_page(&web, &headers)?;
        let user = api::token_user(&web, token).await?;
        api::admit_socket(web.backend.api(), &user).await?;
        let token = token.to_owned();
        return Ok(limited(upgrade)?.on_upgrade(move |socket| async move {
            let (commands, events) = web.backend.api().consoles.join(&user, ends.local);
            let mut link = Link { socket, allowance: Allowance(Instant::now()) };
            // In a task of its own, so that no connection to the store waits for a slow socket.
            let mut lapsed = JoinSet::new();
            lapsed.spawn(lapse(web.backend.api().store.clone(), token));
            let last = link.run(commands, events, lapsed.join_next(), &web.counters).await;
            drop(lapsed);
            let _ = timeout(LINGER, link.close(last)).await;
        }));
    }
    if !web.origins.admit(&headers) {
        web.counters.add(Counter::ForeignOrigin);
        return Err(Refusal::ForeignOrigin);
    }
    let key = Key::from_request(&headers).ok_or(Refusal::NoSession)?;
    let (account, mut session) = roaming::touch(&web, key).await.ok_or(Refusal::NoSession)?;
    roaming::share(&web, key, &account);
    Ok(limited(upgrade)?.on_upgrade(move |socket| async move {
        let (commands, events) = web.backend.attach(account, ends.local);
        let mut link = Link { socket, allowance: Allowance(Instant::now()) };
        let last = link.run(commands, events, session.changed(), &web.counters).await;
        if last == Some(Event::Closed { reason: CloseReason::SignedOut }) {
            roaming::end(&web, key);
        } else {
            web.sessions.touch(key, Instant::now());
        }
        drop(session);
        let _ = timeout(LINGER, link.close(last)).await;
    }))
}

fn limited(
    upgrade: Result<WebSocketUpgrade, WebSocketUpgradeRejection>,
) -> Result<WebSocketUpgrade, Refusal> {
    let upgrade = upgrade.map_err(|error| Refusal::Malformed(error.status(), error.body_text()))?;
    Ok(upgrade.max_message_size(MAX_MESSAGE).max_frame_size(MAX_MESSAGE).read_buffer_size(8192))
}

/// Ends when a token is no longer valid. A store that fails must not cut off emergencies.
async fn lapse(store: Store, token: String) {
    while !matches!(store.use_token(&token).await, Ok(None)) {
        tokio::time::sleep(RECHECK).await;
    }
}

/// A rate limit: the time up to which the allowance is spent.
struct Allowance(Instant);

impl Allowance {
    fn spend(&mut self, cost: Duration, now: Instant) -> bool {
        self.0 = self.0.max(now) + cost;
        self.0 <= now + BURST
    }
}

struct Link {
    socket: WebSocket,
    allowance: Allowance,
}

impl Link {
    /// Carries messages until the socket has to close, and gives the event that says why, if any.
    async fn run(
        &mut self,
        commands: mpsc::Sender<Command>,
        mut events: mpsc::Receiver<Box<Event>>,
        end: impl Future,
        counters: &Counters,
    ) -> Option<Event> {
        let mut last_heard = Instant::now();
        let mut pings = interval_at((last_heard + PING_PERIOD).into(), PING_PERIOD);
        let (mut greeted, mut end) = (false, std::pin::pin!(end));
        loop {
            let event = tokio::select! {
                () = async { _ = end.as_mut().await } => Event::Closed { reason: CloseReason::SignedOut },
                event = events.recv() => *event?,
                // Nothing is read, and so nothing answered, ahead of the snapshot.
                message = self.socket.recv(), if greeted => {
                    last_heard = Instant::now();
                    match self.read(message?, last_heard) {
                        Ok(None) => continue,
                        Ok(Some(Command::Ping)) => Event::Pong,
                        Ok(Some(command)) => {
                            commands.send_timeout(command, PATIENCE).await.ok()?;
                            continue;
                        }
                        Err(Fault { message, fatal }) => {
                            counters.add(Counter::BadMessage);
                            if fatal {
                                return Some(Event::Error { message });
                            }
                            Event::Error { message }
                        }
                    }
                }
                _ = pings.tick() => {
                    (last_heard.elapsed() < PATIENCE).then_some(())?;
                    self.write(Message::Ping(Default::default())).await?;
                    continue;
                }
            };
            if matches!(event, Event::Closed { .. }) {
                return Some(event);
            }
            self.send(&event).await?;
            greeted = true;
        }
    }

    fn read(
        &mut self,
        message: Result<Message, axum::Error>,
        now: Instant,
    ) -> Result<Option<Command>, Fault> {
        let command = match message {
            Ok(Message::Text(text)) => parse(&text).map(Some),
            Ok(Message::Binary(_)) => Err("Commands are JSON in text frames, not binary.".into()),
            Ok(Message::Ping(_) | Message::Pong(_) | Message::Close(_)) => Ok(None),
            Err(error) => {
                let message = format!("The message cannot be read: {error}.");
                return Err(Fault { message, fatal: true });
            }
        };
        let is_offer = matches!(command, Ok(Some(Command::MediaOffer { .. })));
        if !self.allowance.spend(if is_offer { OFFER_COST } else { MESSAGE_COST }, now) {
            // Skipping a command could leave a camera on. After a close, the console catches up.
            let message = "Too many messages: the limit is 50 a second.".into();
            return Err(Fault { message, fatal: true });
        }
        command.map_err(|message| Fault { message, fatal: false })
    }

    async fn send(&mut self, event: &Event) -> Option<()> {
        self.write(Message::text(serde_json::to_string(event).ok()?)).await
    }

    async fn write(&mut self, message: Message) -> Option<()> {
        timeout(PATIENCE, self.socket.send(message)).await.ok()?.ok()
    }

    async fn close(mut self, last: Option<Event>) {
        if let Some(event) = last {
            self.send(&event).await;
        }
        self.write(Message::Close(None)).await;
        // Closing over unread input would reset the connection, and could lose the last event.
        while let Some(Ok(_)) = self.socket.recv().await {}
    }
}

/// What is wrong with a message, and whether the socket must close for it.
struct Fault {
    message: String,
    fatal: bool,
}

fn parse(text: &str) -> Result<Command, String> {
    serde_json::from_str(text).map_err(|error| {
        let cause: String = error.to_string().chars().take(MAX_QUOTE).collect();
        format!("The command is not understood: {cause}.")
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_burst_and_a_steady_rate_pass_but_a_flood_does_not() {
        let start = Instant::now();
        let mut allowance = Allowance(start);
        assert!((0..100).all(|_| allowance.spend(MESSAGE_COST, start)));
        assert!((1..=500).all(|step| allowance.spend(MESSAGE_COST, start + MESSAGE_COST * step)));
        assert!(!allowance.spend(MESSAGE_COST, start + MESSAGE_COST * 500));
    }

    #[test]
    fn an_error_names_its_cause_without_echoing_a_long_input() {
        assert!(parse(r#"{"type":"answer"}"#).unwrap_err().contains("missing field `call`"));
        let long = format!(r#"{{"type":"{}"}}"#, "é".repeat(10_000));
        assert!(parse(&long).unwrap_err().len() < 1000);
    }
}
