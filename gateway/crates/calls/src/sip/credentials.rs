//! A client's answers to digest challenges (RFC 3261 22.2, RFC 8760).

use sightline_security::{Algorithm, DigestInput, DigestSecret};
use sightline_wire::sip::{DigestParams, Request, Response};

use crate::random::Random;

/// The fields of a challenge, and of its answer.
const FIELDS: [(&str, &str); 2] =
    [("WWW-Authenticate", "Authorization"), ("Proxy-Authenticate", "Proxy-Authorization")];

/// What proves a user to the server.
#[derive(Clone)]
pub enum Secret {
    /// Works in any realm.
    Password(String),
    /// Works in the realm that it was made for.
    Digest(DigestSecret),
}

/// Who we are, and the latest challenges. Answering them in advance saves each call a round trip.
pub(crate) struct Credentials {
    user: String,
    pub secret: Secret,
    /// A server's and a proxy's, in the order of [`FIELDS`].
    challenges: [Option<Challenge>; 2],
}

struct Challenge {
    field: &'static str,
    algorithm: Algorithm,
    realm: String,
    nonce: String,
    opaque: Option<String>,
    /// The last nonce count, if the server offered `qop=auth`.
    count: Option<u32>,
}

impl Credentials {
    pub fn new(user: &str, secret: Secret) -> Self {
        Self { user: user.to_owned(), secret, challenges: [None, None] }
    }

    /// Takes the strongest challenge of each kind in a 401 or 407. False if it has none that we can answer.
    pub(super) fn learn(&mut self, response: &Response) -> bool {
        let read = |field: &'static str, value: &str| {
            let params = DigestParams::parse(value)?;
            let counted =
                params.get("qop").is_some_and(|it| it.split(',').any(|it| it.trim() == "auth"));
            Some(Challenge {
                field,
                algorithm: params
                    .get("algorithm")
                    .map_or(Some(Algorithm::Md5), |it| Algorithm::from_name(&it))?,
                realm: params.get("realm")?,
                nonce: params.get("nonce")?,
                opaque: params.get("opaque"),
                count: counted.then_some(0),
            })
        };
        let mut learned = false;
        for ((name, field), held) in FIELDS.into_iter().zip(&mut self.challenges) {
            let offered = response.headers.all(name).filter_map(|value| read(field, value));
            if let Some(strongest) = offered.max_by_key(|it| it.algorithm) {
                (*held, learned) = (Some(strongest), true);
            }
        }
        learned
    }

    pub(super) fn sign(&mut self, request: &mut Request, random: &mut Random) {
        let mut challenges = std::mem::take(&mut self.challenges);
        challenges.iter_mut().flatten().for_each(|it| self.answer(it, request, random));
        self.challenges = challenges;
    }

    fn answer(&self, challenge: &mut Challenge, request: &mut Request, random: &mut Random) {
        challenge.count = challenge.count.map(|it| it.saturating_add(1));
        let counted = challenge.count.map(|count| (format!("{count:08x}"), random.token()));
        let secret = match &self.secret {
            Secret::Password(password) => DigestSecret::new(&self.user, &challenge.realm, password),
            Secret::Digest(secret) => secret.clone(),
        };
        let response = secret.respond(DigestInput {
            algorithm: challenge.algorithm,
            method: &request.method.to_string(),
            uri: &request.uri,
            nonce: &challenge.nonce,
            counted: counted.as_ref().map(|(nc, cnonce)| (nc.as_str(), cnonce.as_str())),
        });
        let mut params = DigestParams::default()
            .quoted("username", &self.user)
            .quoted("realm", &challenge.realm)
            .quoted("nonce", &challenge.nonce)
            .quoted("uri", &request.uri)
            .quoted("response", &response)
            .token("algorithm", challenge.algorithm.name());
        if let Some((nc, cnonce)) = &counted {
            params = params.token("qop", "auth").token("nc", nc).quoted("cnonce", cnonce);
        }
        if let Some(opaque) = &challenge.opaque {
            params = params.quoted("opaque", opaque);
        }
        request.headers.set(challenge.field, params);
    }
}
