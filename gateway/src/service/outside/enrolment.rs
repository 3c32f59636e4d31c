//! One person's account at the outside system, from their sign-in until it lapses.

use std::{
    net::SocketAddr,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use anyhow::{Context, Result};
use sightline_calls::DocumentTags;
use sightline_wire::{McVideoId, xml::ServiceConfiguration};
use tokio::{
    sync::{Mutex, watch},
    time::{sleep, timeout},
};

use super::{Outside, away, papers::Papers, xcap::Withheld};
use crate::{
    identity::{Scope, Tokens, WrongPassword},
    keys::{self, Supply},
    service::{Change, Roster},
    web::Refusal,
};

/// How often the profile is checked unasked, and how often after a failure.
const POLL: (Duration, Duration) = (Duration::from_secs(30), Duration::from_secs(5));
/// The least time between two checks, however many changes are told.
const PAUSE: Duration = Duration::from_millis(200);
/// How long a sign-in waits for group documents. The rest come while the console is open.
const GROUPS_WAIT: Duration = Duration::from_secs(5);

/// What a person's client has to know of the outside system.
#[derive(Clone, Default, PartialEq)]
pub struct Standing {
    /// The outbound proxy, as its name was resolved at the last sign-in.
    pub proxy: Option<SocketAddr>,
    /// The documents to subscribe to.
    pub paths: Vec<String>,
    pub service: Option<ServiceConfiguration>,
    /// The last check of the documents failed.
    pub stale: bool,
}

/// What the client has heard over SIP.
#[derive(Clone, Default)]
struct Hints {
    tags: DocumentTags,
    /// How often it has been refused as if the account were gone.
    refusals: u64,
}

pub struct Enrolment {
    pub id: McVideoId,
    /// It answers SIP's challenges and renews the tokens, so it has to be kept. It is never stored.
    pub password: String,
    pub system: Arc<Outside>,
    pub tokens: Tokens,
    /// The people and groups as this person may see them.
    pub roster: Arc<Roster>,
    pub standing: watch::Sender<Standing>,
    hints: watch::Sender<Hints>,
    papers: Mutex<Papers>,
    lapsed: AtomicBool,
}

impl Enrolment {
    pub(super) fn new(system: Arc<Outside>, id: McVideoId, password: &str, tokens: Tokens) -> Self {
        Self {
            id,
            password: password.into(),
            system,
            tokens,
            roster: Roster::without_presence().into(),
            standing: watch::Sender::default(),
            hints: watch::Sender::default(),
            papers: Mutex::default(),
            lapsed: AtomicBool::new(false),
        }
    }

    /// Whether the outside system still takes the account, as far as is known.
    pub fn is_current(&self) -> bool {
        !self.lapsed.load(Ordering::Relaxed)
    }

    /// Ends the person's sessions and their desk.
    pub(super) fn lapse(&self) {
        self.lapsed.store(true, Ordering::Relaxed);
        self.standing.send_modify(|_| {});
        let _ = self.system.lapses.send(Change::Everything);
    }

    /// Gets what a console needs before it opens.
    pub async fn prepare(&self) -> Result<(), Refusal> {
        let proxy = self.resolve_proxy().await.map_err(|it| away(&it))?;
        self.standing.send_modify(|it| it.proxy = Some(proxy));
        let (mut papers, told) = (self.papers.lock().await, DocumentTags::new());
        papers.read_profile(self, &told).await.map_err(|error| match error.is::<Withheld>() {
            true => {
                tracing::warn!(user = %self.id, "the outside system gives no profile: {error}");
                Refusal::NoProfile
            }
            false => away(&error),
        })?;
        let groups = timeout(GROUPS_WAIT, papers.read_groups(self, &told)).await;
        self.publish(&mut papers, matches!(groups, Ok(Err(_))));
        self.is_current().then_some(()).ok_or(Refusal::NoProfile)
    }

    /// The person's keys, if the outside system has a KMS.
    pub fn keys(&self) -> Result<Option<Supply>> {
        let client =
            |url| keys::Client::new(self.system.http(), self.tokens.clone(), url, self.id.clone());
        keys::supply(self.system.config.kms_url.clone().map(client), None, &self.id)
    }

    /// A NOTIFY has told the tags of these documents.
    pub fn hear(&self, tags: DocumentTags) {
        self.hints.send_modify(|it| it.tags.extend(tags));
    }

    /// The client is out of service. If it was `refused`, the password is checked again.
    pub fn doubt(&self, refused: bool) {
        self.hints.send_modify(|it| it.refusals += u64::from(refused));
    }

    /// Keeps the roster up to date, until the account lapses or the future is dropped.
    pub async fn follow(self: Arc<Self>) {
        self.hints.send_replace(Hints::default());
        let (mut hints, mut refusals) = (self.hints.subscribe(), 0);
        while self.is_current() {
            let heard = hints.borrow_and_update().clone();
            let outcome = self.check(&heard.tags, heard.refusals > refusals).await;
            refusals = heard.refusals;
            let pause = if outcome.is_ok() { POLL.0 } else { POLL.1 };
            sleep(PAUSE).await;
            let _ = timeout(pause, hints.changed()).await;
        }
    }

    async fn check(&self, told: &DocumentTags, password_too: bool) -> Result<()> {
        let mut papers = self.papers.lock().await;
        let read = async {
            if password_too {
                self.tokens.renew(Scope::Service).await?;
            }
            papers.read_profile(self, told).await?;
            papers.read_groups(self, told).await
        };
        let outcome = read.await;
        match &outcome {
            Err(error) if error.is::<WrongPassword>() => self.lapse(),
            Err(error) if !self.standing.borrow().stale => {
                tracing::warn!(user = %self.id, "the last documents stay in use: {error:#}")
            }
            _ => {}
        }
        self.publish(&mut papers, outcome.is_err());
        outcome
    }

    fn publish(&self, papers: &mut Papers, stale: bool) {
        if papers.profile.as_ref().is_some_and(|it| !it.content.enabled) {
            return self.lapse();
        }
        papers.take_directory().into_iter().for_each(|it| self.roster.set_directory(it));
        let (paths, service) =
            (papers.paths(), papers.service.as_ref().map(|it| it.content.clone()));
        self.standing.send_if_modified(|standing| {
            let new = Standing { paths, service, stale, proxy: standing.proxy };
            std::mem::replace(standing, new) != *standing
        });
    }

    async fn resolve_proxy(&self) -> Result<SocketAddr> {
        let (host, port) = &self.system.config.proxy;
        let found = tokio::net::lookup_host((host.trim_matches(['[', ']']), *port)).await;
        found.ok().and_then(|mut it| it.next()).with_context(|| format!("{host} has no address"))
    }
}
