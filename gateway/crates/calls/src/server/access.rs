//! Service authorisation by access token (TS 24.281 7.3.2 and 7.3.3).

use std::{
    collections::{HashMap, VecDeque},
    net::IpAddr,
};

use sightline_wire::{
    McVideoId,
    sip::{Method, Request, Response, Status, Warning},
    xml::AccessToken,
};

use super::{Server, registrar::Registrar};
use crate::{Directory, Flow, RelayPlane, Transport, refusal::Refusal};

/// Hosts that are remembered for one user, as proven and as waiting. Past this the oldest goes.
const MAX_HOSTS: usize = 8;

/// What the host makes of an access token.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Verdict {
    /// It is good for the MCVideo service, and this user's.
    Valid(McVideoId),
    /// It is not.
    Refused,
    /// The issuer's key is not at hand yet.
    Undecided,
}

/// How a server treats access tokens.
pub struct TokenPolicy {
    /// Judges one, without waiting.
    pub verify: Box<dyn Fn(&str) -> Verdict + Send>,
    /// A user is served only at hosts that have shown one.
    pub required: bool,
}

#[derive(Default)]
struct Hosts {
    /// A proof lasts as long as the user stays in service, so no call ends with its token.
    proven: VecDeque<IpAddr>,
    /// Each other host's last REGISTER. It takes effect once that host has shown a token, for until
    /// then it must neither take over another device's calls nor inherit its authorisation.
    waiting: VecDeque<(Flow, Request)>,
}

#[derive(Default)]
pub(super) struct Access {
    /// Without one, no token is needed and none is good.
    policy: Option<TokenPolicy>,
    users: HashMap<McVideoId, Hosts>,
}

impl Access {
    /// Forgets whoever is not in `directory`.
    pub fn retain(&mut self, directory: &Directory) {
        self.users.retain(|user, _| directory.user(user).is_some());
    }

    /// Whether the request has a token. A bad one refuses it.
    fn check(&self, user: &McVideoId, request: &Request) -> Result<bool, Refusal> {
        let Some(AccessToken(Some(token))) = request.body.get()? else { return Ok(false) };
        match self.policy.as_ref().map(|it| (it.verify)(&token)) {
            Some(Verdict::Valid(owner)) if owner == *user => Ok(true),
            Some(Verdict::Undecided) => {
                let cause = "the key of the access token's issuer is not at hand";
                Err(Refusal::new(Status::SERVICE_UNAVAILABLE, cause).with("Retry-After", 2))
            }
            _ => Err(Warning::SERVICE_AUTHORISATION_FAILED.into()),
        }
    }
}

impl<P: RelayPlane> Server<P> {
    /// Sets how access tokens are treated.
    pub fn set_token_policy(&mut self, policy: TokenPolicy) {
        self.access.policy = Some(policy);
    }

    /// Lets a request of `user`'s go on, or gives the response to a REGISTER that has to wait.
    pub(super) fn admit(
        &mut self,
        user: &McVideoId,
        request: &Request,
        flow: Flow,
    ) -> Result<Option<Response>, Refusal> {
        let registers = request.method == Method::Register;
        let publishes =
            request.method == Method::Publish && request.headers.has_token("Event", "poc-settings");
        let shown = (registers || publishes) && self.access.check(user, request)?;
        let required = self.access.policy.as_ref().is_some_and(|it| it.required);
        if !required || flow.transport == Transport::Memory {
            return Ok(None);
        }
        self.cx.directory.user(user).ok_or(Warning::USER_UNKNOWN)?;
        let (host, hosts) = (
            self.cx.config.origin(request, flow),
            self.access.users.entry(user.clone()).or_default(),
        );
        if !self.cx.registrar.is_bound(user) {
            hosts.proven.clear();
        }
        if hosts.proven.contains(&host) {
            return Ok(None);
        }
        if !shown && !registers {
            let warning = if publishes {
                Warning::SERVICE_AUTHORISATION_FAILED
            } else {
                Warning::USER_UNKNOWN
            };
            return Err(warning.into());
        }
        let earlier =
            hosts.waiting.iter().position(|it| self.cx.config.origin(&it.1, it.0) == host);
        let earlier = earlier.and_then(|index| hosts.waiting.remove(index));
        if !shown {
            let (response, _) = Registrar::default().register(user, request, flow, self.cx.now)?;
            remember(&mut hosts.waiting, (flow, request.clone()));
            return Ok(Some(response));
        }
        remember(&mut hosts.proven, host);
        if let Some((flow, register)) = earlier.filter(|_| publishes) {
            // It has had its response.
            let _ = self.on_register(user, &register, flow);
        }
        Ok(None)
    }
}

fn remember<T>(list: &mut VecDeque<T>, item: T) {
    list.truncate(MAX_HOSTS - 1);
    list.push_front(item);
}
