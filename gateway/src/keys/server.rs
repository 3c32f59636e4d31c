//! The KMS's requests over HTTP (TS 33.180 D.2).

use std::{
    sync::{Mutex, PoisonError},
    time::{Duration, Instant},
};

use axum::{
    http::{StatusCode, header},
    response::{IntoResponse, Response},
};
use percent_encoding::percent_decode_str;
use sightline_security::{NTP_AT_UNIX_EPOCH, Throttle};
use sightline_wire::{McVideoId, xml::KmsResponse};

use super::{Centre, PATH, compute::compute_unhurried, unix_now};

/// The requests for keys that one user may make in a minute.
const REQUESTS_A_MINUTE: u32 = 30;

/// Answers users who have proved who they are.
pub struct Server {
    centre: Centre,
    requests: Mutex<Throttle<McVideoId>>,
    /// The trusted certificates change only at a start, so its time numbers the cache.
    started: u64,
}

#[derive(Debug, thiserror::Error)]
enum Refusal {
    #[error("the requests are init, keyprov, keyprov/URI, keyprov/URI/TIME and certcache")]
    UnknownRequest,
    #[error("the time is not an NTP timestamp in 16 hex digits")]
    BadTime,
    #[error("a user gets only that user's own keys")]
    NotOwn,
    #[error("names that start with mcvideo are the service's own, and its keys are not given out")]
    Reserved,
    #[error("keys are given for the present key period, the one before and the one after")]
    TooFar,
    #[error("too many requests for keys")]
    Throttled(Duration),
}

impl Server {
    /// The front of `centre`.
    pub fn new(centre: Centre) -> Self {
        let requests = Throttle::new(REQUESTS_A_MINUTE, Duration::from_secs(60)).into();
        Self { centre, requests, started: unix_now() }
    }

    /// The response to `user`'s request for `path`, which is still percent-encoded.
    pub async fn answer(&self, user: &McVideoId, path: &str) -> Response {
        let (kms, unix_now) = (self.centre.certificate(), unix_now());
        let response = KmsResponse { kms, user: user.as_str(), url: path, unix_now };
        let request = path.strip_prefix(PATH).unwrap_or_default().trim_end_matches('/');
        let outcome = match request.split('/').collect::<Vec<_>>()[..] {
            ["init"] => Ok(response.init()),
            ["certcache"] | ["certcache", _] => {
                Ok(response.cert_cache(self.started, self.centre.trusted()))
            }
            ["keyprov", ref details @ ..] => self.provide(user, details, &response).await,
            _ => Err(Refusal::UnknownRequest),
        };
        let xml = [(header::CONTENT_TYPE, "application/xml")];
        let refusal = match outcome {
            Ok(document) => return (xml, document).into_response(),
            Err(refusal) => refusal,
        };
        tracing::debug!(%user, %refusal, "refused a request to the KMS");
        let (status, wait) = match refusal {
            Refusal::UnknownRequest => (StatusCode::NOT_FOUND, None),
            Refusal::BadTime => (StatusCode::BAD_REQUEST, None),
            Refusal::NotOwn | Refusal::Reserved | Refusal::TooFar => (StatusCode::FORBIDDEN, None),
            Refusal::Throttled(wait) => (StatusCode::TOO_MANY_REQUESTS, Some(wait.as_secs() + 1)),
        };
        let retry = wait.map(|seconds| [(header::RETRY_AFTER, seconds)]);
        (status, xml, retry, response.error(status.as_u16(), &refusal.to_string())).into_response()
    }

    /// D.2.4. `details` are the identity and the time, if the request names them.
    async fn provide(
        &self,
        user: &McVideoId,
        details: &[&str],
        response: &KmsResponse<'_>,
    ) -> Result<String, Refusal> {
        self.count(user)?;
        let (kms, now) = (response.kms, response.unix_now);
        let periods = match details {
            [] | [_] => kms.periods_around(now),
            [_, time] => {
                let period = kms.period_at(unix_time(time, now).ok_or(Refusal::BadTime)?);
                period..=period
            }
            _ => return Err(Refusal::UnknownRequest),
        };
        let named = details.first().map(|it| percent_decode_str(it).decode_utf8_lossy().parse());
        if named.is_some_and(|id| id.as_ref() != Ok(user)) {
            return Err(Refusal::NotOwn);
        }
        if is_reserved(user) {
            return Err(Refusal::Reserved);
        }
        if periods.start().abs_diff(kms.period_at(now)) > 1 {
            return Err(Refusal::TooFar);
        }
        tracing::info!(%user, ?periods, "giving out keys");
        let (kms, user) = (self.centre.kms.clone(), user.clone());
        let issue = move |period| Some(kms.issue(user.as_str(), period, rand::random())?.export());
        let sets: Vec<_> = compute_unhurried(move || periods.filter_map(issue).collect()).await;
        Ok(response.key_prov(&sets))
    }

    fn count(&self, user: &McVideoId) -> Result<(), Refusal> {
        let mut requests = self.requests.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(wait) = requests.wait(user, Instant::now()) {
            return Err(Refusal::Throttled(wait));
        }
        requests.fail(user.clone(), Instant::now());
        Ok(())
    }
}

/// The service's own identities sign group keys and receive every CSK.
fn is_reserved(user: &McVideoId) -> bool {
    user.name().split('-').next().is_some_and(|it| it.eq_ignore_ascii_case("mcvideo"))
}

/// A 64-bit NTP timestamp in hex, taken in the era nearest to `now`.
fn unix_time(digits: &str, now: u64) -> Option<u64> {
    let mut stamp = [0; 8];
    hex::decode_to_slice(digits, &mut stamp).ok()?;
    let ahead = (u64::from_be_bytes(stamp) >> 32).wrapping_sub(now + NTP_AT_UNIX_EPOCH) as i32;
    Some(now.saturating_add_signed(ahead.into()))
}
