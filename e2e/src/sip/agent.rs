//! The bare mechanics of a SIP user agent on loopback UDP.

use std::{
    net::{SocketAddr, UdpSocket},
    time::{Duration, Instant},
};

use anyhow::{Context, Result};

use super::{Message, bodies::Body};
use crate::wait::PATIENCE;

/// RFC 3261 17.1.1.1.
const T1: Duration = Duration::from_millis(500);

/// One socket, and what has arrived on it and not been asked for.
pub struct Agent {
    socket: UdpSocket,
    /// Where it sends. Without one, the first sender becomes the peer.
    peer: Option<SocketAddr>,
    inbox: Vec<Message>,
    /// Every message that has arrived, without repeats.
    pub history: Vec<Message>,
    serial: u32,
    /// The parameters of its Contact field.
    pub features: &'static str,
    /// Whether it sends an unanswered request again, as it must when datagrams can be lost.
    pub repeats: bool,
}

/// What the requests of one dialog share.
#[derive(Debug, Clone)]
pub struct Dialog {
    /// The Request-URI.
    pub uri: String,
    from: String,
    to: String,
    call_id: String,
}

impl Dialog {
    /// The dialog that a 2xx to our request has made.
    pub fn of_answer(response: &Message) -> Self {
        let (from, to) = (response.header("From"), response.header("To"));
        Self { uri: response.contact(), from, to, call_id: response.header("Call-ID") }
    }

    /// The dialog that our 2xx to `request` makes.
    pub fn of_request(request: &Message) -> Self {
        let (from, to) = (tagged(request), request.header("From"));
        Self { uri: request.contact(), from, to, call_id: request.header("Call-ID") }
    }
}

impl Agent {
    /// Binds a port of its own.
    pub fn new(peer: Option<SocketAddr>) -> Result<Self> {
        let socket = UdpSocket::bind("127.0.0.1:0")?;
        socket.set_read_timeout(Some(PATIENCE))?;
        Ok(Self {
            socket,
            peer,
            inbox: Vec::new(),
            history: Vec::new(),
            serial: 0,
            features: "",
            repeats: false,
        })
    }

    /// Its address.
    pub fn address(&self) -> Result<SocketAddr> {
        Ok(self.socket.local_addr()?)
    }

    /// Its socket, for a script that reads by itself.
    pub fn socket(&self) -> &UdpSocket {
        &self.socket
    }

    /// What a request outside any dialog starts from.
    pub fn dialog(&mut self, uri: &str, from: &str, to: &str) -> Dialog {
        self.serial += 1;
        let call_id =
            format!("{}-{}", self.socket.local_addr().map_or(0, |it| it.port()), self.serial);
        Dialog {
            uri: uri.into(),
            from: format!("<{from}>;tag=script"),
            to: format!("<{to}>"),
            call_id,
        }
    }

    /// Sends a request and waits for its final response, which it acknowledges for an INVITE.
    /// `fields` are further header lines, each ending in a newline.
    pub fn ask(
        &mut self,
        dialog: &Dialog,
        method: &str,
        fields: &str,
        body: &Body,
    ) -> Result<Message> {
        self.serial += 1;
        let number = self.serial;
        self.send_numbered(dialog, method, number, fields, body)?;
        let cseq = format!("{number} {method}");
        let wanted = |it: &Message| it.status() >= Some(200) && it.header("CSeq") == cseq;
        let (start, interval) = (Instant::now(), if self.repeats { T1 } else { PATIENCE });
        self.socket.set_read_timeout(Some(interval))?;
        let response = loop {
            match self.take(&cseq, wanted) {
                Err(_) if self.repeats && start.elapsed() < PATIENCE => {
                    self.send_numbered(dialog, method, number, fields, body)?
                }
                outcome => break outcome?,
            }
        };
        self.socket.set_read_timeout(Some(PATIENCE))?;
        if method == "INVITE" {
            let (ack, branch) = match response.status() {
                Some(200) => (Dialog::of_answer(&response), format!("{number}a")),
                _ => (Dialog { to: response.header("To"), ..dialog.clone() }, number.to_string()),
            };
            self.send(&self.head(&ack, "ACK", number, &branch)?, &Body::NONE)?;
        }
        Ok(response)
    }

    /// Waits for a request.
    pub fn expect(&mut self, method: &str) -> Result<Message> {
        self.take(method, |it| it.method().as_deref() == Some(method))
    }

    /// Waits for a request, and says 200 to it.
    pub fn accept(&mut self, method: &str) -> Result<Message> {
        let request = self.expect(method)?;
        self.reply(&request, "200 OK", "", &Body::NONE)?;
        Ok(request)
    }

    /// Responds to a request. `status` is the code and its phrase.
    pub fn reply(
        &mut self,
        request: &Message,
        status: &str,
        fields: &str,
        body: &Body,
    ) -> Result<()> {
        let echo = ["Via", "From", "Call-ID", "CSeq"]
            .map(|it| format!("{it}: {}\n", request.header(it)))
            .concat();
        self.send(
            &format!(
                "SIP/2.0 {status}\n{echo}To: {}\n{}{fields}",
                tagged(request),
                self.contact()?
            ),
            body,
        )
    }

    /// Sends anything.
    pub fn send_bytes(&self, bytes: &[u8]) -> Result<()> {
        self.socket.send_to(bytes, self.peer.context("nobody has spoken yet")?)?;
        Ok(())
    }

    /// Waits for the first message that is `wanted`. `what` names it in the error.
    pub fn take(&mut self, what: &str, wanted: impl Fn(&Message) -> bool) -> Result<Message> {
        let mut buffer = vec![0; 65_535];
        loop {
            if let Some(index) = self.inbox.iter().position(&wanted) {
                return Ok(self.inbox.remove(index));
            }
            let (length, from) = self
                .socket
                .recv_from(&mut buffer)
                .with_context(|| format!("no {what}, only {:#?}", self.inbox))?;
            self.peer.get_or_insert(from);
            if buffer[..length].trim_ascii().is_empty() {
                continue;
            }
            let message = Message::parse(&buffer[..length])?;
            if !self.history.contains(&message) {
                self.history.push(message.clone());
                self.inbox.push(message);
            }
        }
    }

    fn send_numbered(
        &self,
        dialog: &Dialog,
        method: &str,
        number: u32,
        fields: &str,
        body: &Body,
    ) -> Result<()> {
        self.send(&(self.head(dialog, method, number, &number.to_string())? + fields), body)
    }

    fn head(
        &self,
        Dialog { uri, from, to, call_id }: &Dialog,
        method: &str,
        number: u32,
        branch: &str,
    ) -> Result<String> {
        Ok(format!(
            "{method} {uri} SIP/2.0\nVia: SIP/2.0/UDP {};branch=z9hG4bK-{branch}\nMax-Forwards: 70\n\
             From: {from}\nTo: {to}\nCall-ID: {call_id}\nCSeq: {number} {method}\n{}",
            self.address()?,
            self.contact()?
        ))
    }

    fn contact(&self) -> Result<String> {
        Ok(format!("Contact: <sip:script@{}>{}\n", self.address()?, self.features))
    }

    fn send(&self, head: &str, body: &Body) -> Result<()> {
        let content = body.text.replace('\n', "\r\n");
        let kind = if content.is_empty() {
            String::new()
        } else {
            format!("Content-Type: {}\n", body.kind)
        };
        let head = format!("{head}{kind}Content-Length: {}\n\n", content.len());
        self.send_bytes((head.replace('\n', "\r\n") + &content).as_bytes())
    }
}

fn tagged(request: &Message) -> String {
    let to = request.header("To");
    if to.contains(";tag=") { to } else { to + ";tag=script" }
}
