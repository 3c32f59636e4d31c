//! The state that two user agents share (RFC 3261 12).

use std::{collections::HashSet, sync::Arc};

use sightline_wire::sip::{Headers, Method, Request};

use super::{Flow, Shield, Transport};

/// Call-ID and our own tag. We never fork, so they name a dialog even before the peer's tag is known.
pub(super) type DialogKey = (String, String);

#[derive(Debug, Clone)]
pub(super) struct Dialog {
    pub key: DialogKey,
    /// From in our requests, with the tag.
    local: String,
    /// To in our requests.
    remote: String,
    pub remote_tag: Option<String>,
    pub target: String,
    pub route: Vec<String>,
    pub local_cseq: u32,
    remote_cseq: Option<u32>,
    pub flow: Flow,
    /// Where the peer listens, should its connection close.
    fallback: Option<Flow>,
    /// How its XML was last protected.
    pub shield: Option<Arc<Shield>>,
}

impl Dialog {
    /// For a request that we are about to send.
    pub fn calling(from: &str, to: &str, target: &str, key: DialogKey, flow: Flow) -> Self {
        Self {
            local: format!("<{from}>;tag={}", key.1),
            remote: format!("<{to}>"),
            remote_tag: None,
            target: target.to_owned(),
            route: Vec::new(),
            local_cseq: 0,
            remote_cseq: None,
            key,
            flow,
            fallback: None,
            shield: None,
        }
    }

    /// For a request that we received (12.1.1). `None` if it has no Contact.
    pub fn called(request: &Headers, tag: &str, flow: Flow) -> Option<Self> {
        Some(Self {
            key: (request.get("Call-ID")?.to_owned(), tag.to_owned()),
            local: format!("{};tag={tag}", request.get("To")?),
            remote: request.get("From")?.to_owned(),
            remote_tag: request.tag("From"),
            target: request.address("Contact")?.uri,
            route: request.list("Record-Route").map(str::to_owned).collect(),
            local_cseq: 0,
            remote_cseq: Some(request.cseq()?.0),
            flow: flow.for_requests(request),
            fallback: flow.to_contact(request).or_else(|| flow.to_proxy(request, "Record-Route")),
            shield: None,
        })
    }

    /// Where our next request goes, given the connections that are open.
    pub fn path(&self, connected: &HashSet<Flow>) -> Flow {
        let closed = self.flow.transport == Transport::Tcp && !connected.contains(&self.flow);
        self.fallback.filter(|_| closed).unwrap_or(self.flow)
    }

    /// The key of the dialog that a received request belongs to.
    pub fn key_of(request: &Headers) -> Option<DialogKey> {
        Some((request.get("Call-ID")?.to_owned(), request.tag("To")?))
    }

    /// Takes the peer's side from the response that establishes the dialog (12.1.2).
    pub fn establish(&mut self, response: &Headers) {
        self.remote = response.get("To").unwrap_or_default().to_owned();
        self.remote_tag = response.tag("To");
        self.route = response.list("Record-Route").map(str::to_owned).collect();
        self.route.reverse();
        self.retarget(response);
    }

    /// Follows a new Contact (12.2.1.2, 12.2.2).
    pub fn retarget(&mut self, headers: &Headers) {
        if let Some(contact) = headers.address("Contact") {
            self.target = contact.uri;
        }
    }

    /// Whether a request with this dialog's key comes from its peer.
    pub fn is_from_peer(&self, request: &Headers, flow: Flow) -> bool {
        let in_memory = |flow: Flow| flow.transport == Transport::Memory;
        request.tag("From") == self.remote_tag && in_memory(flow) == in_memory(self.flow)
    }

    /// Checks that a request is not older than the last (12.2.2), and counts it.
    pub fn in_order(&mut self, request: &Headers) -> bool {
        let number = request.cseq().map(|(number, _)| number);
        let newer = number > self.remote_cseq;
        self.remote_cseq = self.remote_cseq.max(number);
        newer
    }

    /// Makes `request` the next one of this dialog (12.2.1.1).
    pub fn address(&mut self, request: Request) -> Request {
        self.local_cseq += 1;
        self.address_as(request, self.local_cseq)
    }

    /// The ACK of a 2xx to the INVITE with that number.
    pub fn ack(&self, number: u32) -> Request {
        self.address_as(Request::new(Method::Ack, ""), number)
    }

    fn address_as(&self, mut request: Request, number: u32) -> Request {
        let mut first = Headers::default();
        self.route.iter().for_each(|hop| first.push("Route", hop));
        first.push("From", &self.local);
        first.push("To", &self.remote);
        first.push("Call-ID", &self.key.0);
        first.push("CSeq", format_args!("{number} {}", request.method));
        request.headers.prepend(first);
        request.uri.clone_from(&self.target);
        request
    }
}
