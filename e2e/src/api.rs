//! The gateway's HTTP routes and WebSocket, without a browser.

use std::net::SocketAddr;

use anyhow::{Context, Result, bail, ensure};
use futures_util::{SinkExt, StreamExt};
use sightline_shared::{CONSOLE_PATH, Command, Event, SESSION_PATH};
use tokio::{net::TcpStream, time::timeout};
use tokio_tungstenite::{
    MaybeTlsStream, WebSocketStream,
    tungstenite::{self, Message, client::IntoClientRequest},
};
use ureq::http::{Request, Response};

use crate::{PASSWORD, wait::PATIENCE};

/// Makes one request. The body comes back as it was sent, compressed or not.
pub fn request(
    server: SocketAddr,
    method: &str,
    path: &str,
    headers: &[(&str, &str)],
    body: &str,
) -> Result<Response<Vec<u8>>> {
    let config =
        ureq::config::Config::builder().http_status_as_error(false).proxy(None).max_redirects(0);
    let agent = config.timeout_global(Some(PATIENCE)).build().new_agent();
    let mut request = Request::builder().method(method).uri(format!("http://{server}{path}"));
    for &(name, value) in headers {
        request = request.header(name, value);
    }
    let response = match body {
        "" => agent.run(request.body(())?),
        body => agent.run(request.body(body)?),
    };
    let (head, mut body) = response?.into_parts();
    Ok(Response::from_parts(head, body.read_to_vec()?))
}

/// Tries to sign in.
pub fn try_sign_in(server: SocketAddr, user: &str, password: &str) -> Result<Response<Vec<u8>>> {
    let body = serde_json::json!({ "user": user, "password": password }).to_string();
    request(server, "POST", SESSION_PATH, &[("Content-Type", "application/json")], &body)
}

/// Signs in to a demo, and gives the value for a `Cookie` header.
pub fn sign_in(server: SocketAddr, user: &str) -> Result<String> {
    sign_in_with(server, user, PASSWORD)
}

/// The same, for an account that is not the demo's.
pub fn sign_in_with(server: SocketAddr, user: &str, password: &str) -> Result<String> {
    let response = try_sign_in(server, user, password)?;
    ensure!(response.status().is_success(), "signing in gave {}", response.status());
    let cookie = response.headers().get("set-cookie").context("no cookie")?.to_str()?;
    Ok(cookie.split(';').take(1).collect())
}

/// The console's WebSocket.
pub struct Socket(WebSocketStream<MaybeTlsStream<TcpStream>>);

impl Socket {
    /// Signs in to a demo, and waits until `user` can make calls.
    pub async fn signed_in(server: SocketAddr, user: &str) -> Result<Self> {
        Self::in_service(server, &sign_in(server, user)?).await
    }

    /// Opens a socket, and waits until its user can make calls.
    pub async fn in_service(server: SocketAddr, cookie: &str) -> Result<Self> {
        let mut socket = Self::resume(server, cookie).await?;
        socket
            .until(|event| match event {
                Event::Snapshot(snapshot) => snapshot.me.in_service.then_some(()),
                Event::Me(me) => me.in_service.then_some(()),
                _ => None,
            })
            .await?;
        Ok(socket)
    }

    /// Opens a socket as the console's page would.
    pub async fn resume(server: SocketAddr, cookie: &str) -> Result<Self> {
        let opened =
            Self::open(server, &[("Cookie", cookie), ("Origin", &format!("http://{server}"))])
                .await?;
        opened.or_else(|status| bail!("the WebSocket was refused with {status}"))
    }

    /// Opens a socket with just these headers, or gives the status that refused it.
    pub async fn open(
        server: SocketAddr,
        headers: &[(&'static str, &str)],
    ) -> Result<Result<Self, u16>> {
        let mut request = format!("ws://{server}{CONSOLE_PATH}").into_client_request()?;
        for &(name, value) in headers {
            request.headers_mut().insert(name, value.parse()?);
        }
        match tokio_tungstenite::connect_async(request).await {
            Ok((socket, _)) => Ok(Ok(Self(socket))),
            Err(tungstenite::Error::Http(response)) => Ok(Err(response.status().as_u16())),
            Err(error) => Err(error.into()),
        }
    }

    /// Sends a command.
    pub async fn send(&mut self, command: &Command) -> Result<()> {
        self.send_raw(serde_json::to_string(command)?).await
    }

    /// Sends a WebRTC offer, and gives the answer.
    pub async fn offer(&mut self, sdp: String) -> Result<String> {
        self.send(&Command::MediaOffer { sdp }).await?;
        self.until(|event| if let Event::MediaAnswer { sdp } = event { Some(sdp) } else { None })
            .await
    }

    /// Sends a text or a binary frame.
    pub async fn send_raw(&mut self, message: impl Into<Message>) -> Result<()> {
        Ok(self.0.send(message.into()).await?)
    }

    /// The next event, or nothing once the gateway has closed the socket.
    pub async fn event(&mut self) -> Result<Option<Event>> {
        let next = async {
            loop {
                match self.0.next().await {
                    Some(Ok(Message::Text(text))) => return Ok(Some(serde_json::from_str(&text)?)),
                    Some(Ok(Message::Close(_)) | Err(_)) | None => return Ok(None),
                    Some(Ok(_)) => {}
                }
            }
        };
        timeout(PATIENCE, next).await.context("no event came")?
    }

    /// Reads, and so answers pings, until the socket closes.
    pub async fn ignore_events(mut self) {
        while let Some(Ok(_)) = self.0.next().await {}
    }

    /// Skips events until `pick` takes one.
    pub async fn until<T>(&mut self, mut pick: impl FnMut(Event) -> Option<T>) -> Result<T> {
        let mut skipped = Vec::new();
        let search = async {
            loop {
                let event = self.event().await?.context("the socket closed")?;
                skipped.push(format!("{event:?}"));
                if let Some(value) = pick(event) {
                    return Ok(value);
                }
            }
        };
        let found: Result<T> = timeout(PATIENCE, search).await.unwrap_or_else(|late| bail!(late));
        found.with_context(|| format!("the event did not come, only:\n{}", skipped.join("\n")))
    }
}

/// The value of one series in `/metrics`, named with its labels.
pub fn metric(server: SocketAddr, series: &str) -> Result<f64> {
    let text = String::from_utf8(request(server, "GET", "/metrics", &[], "")?.into_body())?;
    let value = text.lines().find_map(|line| line.strip_prefix(series)?.strip_prefix(' '));
    Ok(value.with_context(|| format!("no {series} in\n{text}"))?.parse()?)
}
