//! Client-only mode: the accounts, documents and keys of the consoles are an outside system's.

mod enrolment;
mod papers;
mod xcap;

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, PoisonError, Weak},
    time::Duration,
};

use anyhow::{Context, Result, anyhow};
use sightline_wire::McVideoId;
use tokio::{sync::broadcast, time::timeout};

pub use self::enrolment::{Enrolment, Standing};
use super::Change;
use crate::{
    config::ClientOnly,
    identity::{Account, HttpClient, Scope, Tokens, WrongPassword},
    tls::Trust,
    web::Refusal,
};

/// How long a password's check may take. The sign-in page gives up after 15 s.
const PATIENCE: Duration = Duration::from_secs(12);

/// The outside system, and who is signed in to it.
pub struct Outside {
    pub config: ClientOnly,
    pub trust: Trust,
    domain: String,
    /// An enrolment, and with it the password, lasts only while a session or a desk holds it.
    enrolled: Mutex<HashMap<McVideoId, Weak<Enrolment>>>,
    lapses: broadcast::Sender<Change>,
}

impl Outside {
    /// Nothing is sent until someone signs in.
    pub fn new(config: &ClientOnly, domain: &str) -> Result<Arc<Self>> {
        Ok(Arc::new(Self {
            trust: Trust::new(config.ca.as_deref()).context("client_only.ca")?,
            config: config.clone(),
            domain: domain.into(),
            enrolled: Mutex::default(),
            lapses: broadcast::Sender::new(1),
        }))
    }

    /// Tells whenever an account has lapsed.
    pub fn lapses(&self) -> broadcast::Receiver<Change> {
        self.lapses.subscribe()
    }

    /// Checks a password by getting a token for it. A new password ends the sessions of the old.
    pub async fn verify(self: &Arc<Self>, user: &str, password: &str) -> Result<Account, Refusal> {
        let id = McVideoId::from_input(user, &self.domain).ok();
        let id = id.filter(|it| it.domain() == self.domain).ok_or(Refusal::WrongCredentials)?;
        let client_id = self.config.client_id.as_deref().unwrap_or("sightline-console");
        let url = (self.config.token_url.clone(), client_id);
        let tokens = Tokens::endpoint(self.http(), url, id.clone(), password.into());
        let token = timeout(PATIENCE, tokens.get(Scope::Service)).await;
        token.unwrap_or_else(|_| Err(anyhow!("no token came in time"))).map_err(
            |error| match error.is::<WrongPassword>() {
                true => Refusal::WrongCredentials,
                false => away(&error),
            },
        )?;
        let mut enrolled = self.enrolled.lock().unwrap_or_else(PoisonError::into_inner);
        enrolled.retain(|_, it| it.strong_count() > 0);
        let enrolment = match enrolled.get(&id).and_then(Weak::upgrade) {
            Some(known) if known.is_current() && known.password == password => known,
            earlier => {
                earlier.iter().for_each(|it| it.lapse());
                Arc::new(Enrolment::new(self.clone(), id.clone(), password, tokens))
            }
        };
        enrolled.insert(id.clone(), Arc::downgrade(&enrolment));
        Ok(Account { id, revoked_ms: 0, outside: Some(enrolment) })
    }

    fn http(&self) -> HttpClient {
        HttpClient::new(self.trust.clone())
    }
}

/// The cause is for the operator, and not for whoever is at the sign-in page.
fn away(error: &anyhow::Error) -> Refusal {
    tracing::warn!("cannot sign in to the outside system: {error:#}");
    Refusal::OutsideDown
}
