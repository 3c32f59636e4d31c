//! Who sent a request: by digest (RFC 3261 22.4, RFC 8760), or on a trusted peer's word (RFC 3325).

use std::{
    net::IpAddr,
    time::{Duration, Instant},
};

use sightline_security::{Algorithm, DigestInput, NonceCheck, Nonces, Throttle};
use sightline_wire::{
    McVideoId,
    sip::{Address, DigestParams, Params, Request, Status},
};

use super::Context;
use crate::{random::Random, refusal::Refusal, sip::Flow};

const WINDOW: Duration = Duration::from_secs(60);
/// Wrong answers in a window, for one user from one address.
const MAX_PER_USER: u32 = 10;
/// The same from one address for all users: a whole fleet may be behind it.
const MAX_PER_ADDRESS: u32 = 100;

pub(super) struct Authentication {
    nonces: Nonces,
    per_user: Throttle<(IpAddr, Option<McVideoId>)>,
    per_address: Throttle<IpAddr>,
    pub failures: u64,
}

impl Authentication {
    pub fn new(random: &mut Random, now: Instant) -> Self {
        Self {
            nonces: Nonces::new(random.bytes(), now),
            per_user: Throttle::new(MAX_PER_USER, WINDOW),
            per_address: Throttle::new(MAX_PER_ADDRESS, WINDOW),
            failures: 0,
        }
    }

    /// The public user identity of the request's sender.
    pub fn identify(
        &mut self,
        cx: &Context,
        request: &Request,
        flow: Flow,
    ) -> Result<McVideoId, Refusal> {
        let asserted =
            request.headers.list("P-Asserted-Identity").find_map(|it| Address::parse(it)?.id());
        if let Some(id) = asserted.filter(|_| cx.config.trusts(flow)) {
            return Ok(id);
        }
        let (peer, realm) = (cx.config.origin(request, flow), &cx.config.domain);
        let mut offered = request.headers.all("Authorization").filter_map(DigestParams::parse);
        let Some(params) = offered.find(|it| it.get("realm").as_ref() == Some(realm)) else {
            return Err(self.challenge(cx, peer, false));
        };
        // The nonce comes first: it proves the address, so nobody can get another's throttled.
        let NonceCheck::Fresh(stamp) =
            self.nonces.check(&params.get("nonce").unwrap_or_default(), peer, cx.now)
        else {
            return Err(self.challenge(cx, peer, true));
        };
        let id = params.get("username").and_then(|name| McVideoId::new(&name, realm).ok());
        // A guesser behind the same NAT must not lock out a device that is in service.
        // Behind a proxy the flow is everyone's, and proves nothing.
        let in_service = id.as_ref().filter(|_| peer == flow.remote.ip()).is_some_and(|id| {
            cx.registrar.devices(id).any(|it| it.source == flow && it.registration.is_some())
        });
        let wait = self
            .per_user
            .wait(&(peer, id.clone()), cx.now)
            .max(self.per_address.wait(&peer, cx.now));
        if let Some(wait) = wait.filter(|_| !in_service) {
            let refusal = Refusal::new(Status::SERVICE_UNAVAILABLE, "too many wrong passwords");
            return Err(refusal.with("Retry-After", wait.as_secs() + 1));
        }
        let Some((id, count)) =
            id.as_ref().and_then(|id| Some((id.clone(), verify(cx, id, request, &params)?)))
        else {
            self.failures += 1;
            self.per_user.fail((peer, id), cx.now);
            self.per_address.fail(peer, cx.now);
            return Err(Refusal::new(Status::FORBIDDEN, "wrong user name or password"));
        };
        if self.nonces.spend(stamp, count, cx.now) {
            Ok(id)
        } else {
            Err(self.challenge(cx, peer, true))
        }
    }

    /// MD5 comes first, because older equipment reads only one challenge.
    fn challenge(&mut self, cx: &Context, peer: IpAddr, stale: bool) -> Refusal {
        let nonce = self.nonces.issue(peer, cx.now);
        [Algorithm::Md5, Algorithm::Sha256].into_iter().fold(
            Status::UNAUTHORIZED.into(),
            |refusal: Refusal, algorithm| {
                let params = DigestParams::default()
                    .quoted("realm", &cx.config.domain)
                    .quoted("nonce", &nonce)
                    .quoted("qop", "auth")
                    .token("algorithm", algorithm.name());
                refusal.with(
                    "WWW-Authenticate",
                    if stale { params.token("stale", "true") } else { params },
                )
            },
        )
    }
}

/// The nonce count of a correct answer. The `uri` parameter is not compared with the Request-URI,
/// since common stacks put the next hop there; the count is what stops a replay.
fn verify(cx: &Context, id: &McVideoId, request: &Request, params: &Params) -> Option<u32> {
    let counted = params.get("nc").zip(params.get("cnonce")).filter(|_| params.has("qop"));
    let input = DigestInput {
        algorithm: params
            .get("algorithm")
            .map_or(Some(Algorithm::Md5), |it| Algorithm::from_name(&it))?,
        method: &request.method.to_string(),
        uri: &params.get("uri")?,
        nonce: &params.get("nonce")?,
        counted: counted.as_ref().map(|(nc, cnonce)| (nc.as_str(), cnonce.as_str())),
    };
    cx.directory.user(id)?.secret.verify(input, &params.get("response")?).then_some(())?;
    counted.map_or(Some(1), |(nc, _)| u32::from_str_radix(&nc, 16).ok())
}
