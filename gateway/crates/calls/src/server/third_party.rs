//! Serving the users of a SIP core, as its application server (TS 24.229 5.4.1.7, 5.7.1.1).

use sightline_wire::{
    Body, Content,
    sip::{Address, Message, Method, Request, Status},
};

use super::{
    Context,
    config::{CONTROLLING, TERMINATING},
    devices::{INSTANCE, instance_of},
};
use crate::{Flow, Transport, refusal::Refusal};

/// The client's own REGISTER, or the response to it, as a part of the core's.
struct Enclosed(Message);

impl Content for Enclosed {
    const TYPE: &'static str = "message/sip";

    fn decode(bytes: &[u8]) -> Result<Self, String> {
        Message::parse(bytes).map(Self).map_err(|error| error.cause)
    }

    fn encode(&self) -> String {
        String::from_utf8_lossy(&self.0.to_bytes()).into()
    }
}

impl Context {
    /// Turns a third-party REGISTER into the one that the user would send through that core: the
    /// core is the path, and the public user identity is the contact. The body is the client's own.
    /// Any other request is left as it is.
    pub(super) fn adopt_third_party(
        &mut self,
        request: &mut Request,
        flow: Flow,
    ) -> Result<(), Refusal> {
        if request.method != Method::Register || !self.config.trusts(flow) {
            return Ok(());
        }
        let headers = &mut request.headers;
        let party = |name| headers.address(name).and_then(|it| it.id());
        let Some(user) = party("To").filter(|user| party("From").as_ref() != Some(user)) else {
            return Ok(());
        };
        if headers.get("Authorization").is_some() {
            return Ok(());
        }
        let core = headers.address("Contact");
        let core =
            core.ok_or_else(|| Refusal::new(Status::BAD_REQUEST, "missing or bad Contact"))?;
        let own = match request.body.get()? {
            Some(Enclosed(Message::Request(own))) if own.method == Method::Register => Some(own),
            _ => None,
        };
        let device = own.as_ref().and_then(|it| it.headers.address("Contact"));
        let instance = device.map(|it| format!(";{INSTANCE}=\"{}\"", instance_of(&it)));
        if let Some(seconds) = core.params.parsed::<u32>("expires") {
            headers.set("Expires", seconds);
        }
        let loose = core.uri.split(';').any(|it| it.split('=').next() == Some("lr"));
        headers.set("Path", format_args!("<{}{}>", core.uri, if loose { "" } else { ";lr" }));
        headers.set("Contact", format_args!("<{user}>{}", instance.unwrap_or_default()));
        headers.set("P-Asserted-Identity", format_args!("<{user}>"));
        request.body = own.map_or_else(Body::default, |it| it.body);
        self.registrar.cores.insert(flow.remote.ip());
        Ok(())
    }

    /// A core is trusted, but the users whom it passes on are not: none of them may go round the
    /// participating function, which checks their rights.
    pub(super) fn screen_core(
        &self,
        target: &str,
        request: &Request,
        flow: Flow,
    ) -> Result<(), Refusal> {
        let mut asserted = request.headers.list("P-Asserted-Identity");
        let refused = [CONTROLLING, TERMINATING].contains(&target)
            && flow.transport != Transport::Memory
            && self.registrar.cores.contains(&flow.remote.ip())
            && asserted.any(|it| {
                Address::parse(it)
                    .and_then(|it| it.id())
                    .is_some_and(|it| self.directory.user(&it).is_some())
            });
        match refused {
            true => Err(Refusal::new(Status::FORBIDDEN, "only servers may address this function")),
            false => Ok(()),
        }
    }
}
