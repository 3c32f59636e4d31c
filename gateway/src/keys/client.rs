//! Gets a user's keys from any KMS, and keeps them fresh (TS 33.180 5.3.2, 5.3.3, D.2).

use std::{
    collections::{BTreeMap, btree_map::Entry},
    path::PathBuf,
    sync::Arc,
    time::Duration,
};

use anyhow::{Context, Result, anyhow, bail, ensure};
use hyper::{Method, StatusCode};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use sightline_security::{Certificate, KeySet, Keyring, NTP_AT_UNIX_EPOCH};
use sightline_wire::{
    McVideoId,
    xml::{KmsKeySet, KmsMessage},
};
use tokio::{
    sync::watch,
    time::{sleep, timeout},
};
use url::Url;

use super::{PATH, Supply, compute::compute_unhurried, kept, outdated, unix_now};
use crate::identity::{HttpClient, Scope, Tokens};

/// How soon a revocation or a new partner is noticed.
const REFRESH: Duration = Duration::from_secs(3600);
/// The pause after a failure doubles from the first of these to the second.
const RETRY: (Duration, Duration) = (Duration::from_secs(1), Duration::from_secs(60));
/// All but RFC 3986's unreserved characters.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

/// One user's dealings with a KMS.
pub struct Client {
    http: HttpClient,
    tokens: Tokens,
    /// Ends in [`PATH`].
    url: Url,
    user: McVideoId,
    home: Option<Certificate>,
    trusted: Vec<Certificate>,
    sets: BTreeMap<u64, KeySet>,
    /// Until then, keys from the file stay in use.
    has_fetched: bool,
    /// Where the keys are kept for later runs.
    file: Option<PathBuf>,
}

/// A KMS's refusal, as opposed to a failure to reach it.
#[derive(Debug, thiserror::Error)]
#[error("the KMS answered {status}{words}")]
struct Refused {
    status: StatusCode,
    words: String,
}

impl Client {
    /// `url` is the KMS's, with or without the standard path.
    pub fn new(http: HttpClient, tokens: Tokens, mut url: Url, user: McVideoId) -> Self {
        let prefix = url.path().trim_end_matches('/').trim_end_matches(PATH.trim_end_matches('/'));
        url.set_path(&format!("{prefix}{PATH}"));
        Self {
            http,
            tokens,
            url,
            user,
            home: None,
            trusted: Vec::new(),
            sets: BTreeMap::new(),
            has_fetched: false,
            file: None,
        }
    }

    /// Has it write the keys to `file` whenever it has fetched them.
    pub(super) fn keep_in(self, file: Option<PathBuf>) -> Self {
        Self { file, ..self }
    }

    /// Starts a task that fetches and renews the keys while a receiver is left. The keys that it
    /// has stay in use while the KMS is out of reach.
    pub(super) fn supply_after(self, earlier: Option<Keyring>) -> Supply {
        let (sender, supply) = watch::channel(earlier.map(Arc::new));
        tokio::spawn(async move {
            tokio::select! {
                () = self.run(&sender) => {}
                () = sender.closed() => {}
            }
        });
        supply
    }

    async fn run(mut self, sender: &watch::Sender<Option<Arc<Keyring>>>) {
        let mut pause = RETRY.0;
        loop {
            let now = unix_now();
            match self.renew(now, sender).await {
                Ok(kms) => {
                    pause = RETRY.0;
                    let _ = timeout(REFRESH, outdated(&kms, kms.periods_around(now))).await;
                }
                Err(error) => {
                    let seconds = pause.as_secs();
                    tracing::warn!("cannot get keys: {error:#}; trying again in {seconds} s");
                    sleep(pause).await;
                    pause = RETRY.1.min(pause * 2);
                }
            }
        }
    }

    /// One round. What it has learned is passed on even if a later step fails.
    async fn renew(
        &mut self,
        now: u64,
        sender: &watch::Sender<Option<Arc<Keyring>>>,
    ) -> Result<Certificate> {
        let KmsMessage::Init(kms) = self.ask("init").await? else {
            bail!("the answer to init has no certificate");
        };
        // The UID covers the KMS's name and its periods.
        let identity = |it: &Certificate| (it.fingerprint(), it.uid("", 0));
        if self.home.replace(*kms.clone()).is_some_and(|old| identity(&old) != identity(&kms)) {
            tracing::warn!(
                kms = kms.uri,
                "the KMS has a new certificate; the old keys are dropped"
            );
            self.sets.clear();
        }
        let partners = self.fetch_partners().await;
        let keys = self.fetch_keys(&kms, now).await;
        self.has_fetched |= !self.sets.is_empty();
        if self.has_fetched {
            let sets = self.sets.values().cloned().collect();
            let keyring =
                Keyring::new(self.user.as_str(), *kms.clone(), self.trusted.clone(), sets);
            if let Some(file) = &self.file
                && let Err(error) = kept::save(file, &kms, &self.trusted, &keyring)
            {
                tracing::warn!("cannot keep the keys in {}: {error:#}", file.display());
            }
            sender.send_replace(Some(keyring.into()));
        }
        if let Some(set) = self.sets.get(&kms.period_at(now)) {
            let (periods, uid_form) = (self.sets.keys(), set.uid_form().name());
            tracing::info!(kms = kms.uri, ?periods, uid_form, "has its keys");
        }
        keys.and(partners).map(|()| *kms)
    }

    async fn fetch_keys(&mut self, kms: &Certificate, now: u64) -> Result<()> {
        ensure!(kms.valid.contains(&now), "the KMS's certificate is revoked or out of date");
        let (wanted, present) = (kms.periods_around(now), kms.period_at(now));
        self.sets.retain(|period, _| wanted.contains(period));
        match self.fetch_sets(kms, now, "keyprov").await {
            // It may want to be told whose keys, and for when.
            Err(error) if error.is::<Refused>() => {}
            outcome => outcome?,
        }
        let user = utf8_percent_encode(self.user.as_str(), ESCAPED).to_string();
        for period in wanted {
            if self.sets.contains_key(&period) {
                continue;
            }
            let ntp = (kms.start_of(period).saturating_add(NTP_AT_UNIX_EPOCH)) as u32;
            let outcome =
                self.fetch_sets(kms, now, &format!("keyprov/{user}/{ntp:08X}00000000")).await;
            // Many a KMS gives no keys for the past, and only old messages need them.
            if period >= present {
                outcome?;
                let given = self.sets.contains_key(&period);
                ensure!(given, "the KMS gave no keys to {} for period {period}", self.user);
            }
        }
        Ok(())
    }

    /// Validates and keeps what is for this user and is needed around `now`.
    async fn fetch_sets(&mut self, kms: &Certificate, now: u64, request: &str) -> Result<()> {
        let KmsMessage::KeyProv(sets) = self.ask(request).await? else {
            bail!("the answer to keyprov has no keys");
        };
        for KmsKeySet { user, revoked, keys } in sets {
            let period = keys.period;
            if user != self.user.as_str() || !kms.periods_around(now).contains(&period) {
                continue;
            }
            if revoked {
                self.sets.remove(&period);
            } else if let Entry::Vacant(place) = self.sets.entry(period) {
                let kms = kms.clone();
                let set = compute_unhurried(move || KeySet::validate(&kms, &user, &keys)).await;
                let set = set.with_context(|| format!("the KMS's keys for period {period}"))?;
                place.insert(set);
            }
        }
        Ok(())
    }

    async fn fetch_partners(&mut self) -> Result<()> {
        let has_none = |it: &Refused| matches!(it.status.as_u16(), 200 | 400 | 403..=405 | 501);
        let cache = match self.ask("certcache").await {
            Ok(KmsMessage::CertCache(cache)) => cache,
            Ok(_) => Vec::new(),
            Err(error) if error.downcast_ref().is_some_and(has_none) => Vec::new(),
            Err(error) => return Err(error),
        };
        let note = |cause: &String| tracing::warn!("a partner's certificate is left out: {cause}");
        self.trusted = cache.into_iter().filter_map(|it| it.inspect_err(note).ok()).collect();
        Ok(())
    }

    async fn ask(&self, request: &str) -> Result<KmsMessage> {
        let bearer = format!("Bearer {}", self.tokens.get(Scope::KeyManagement).await?);
        let headers = [("Authorization", &*bearer), ("Content-Length", "0")];
        let url = self.url.join(request)?;
        let response = self.http.request(Method::POST, &url, &headers, Default::default()).await?;
        let (head, body) = response.into_parts();
        let challenge = head.headers.get("www-authenticate").and_then(|it| it.to_str().ok());
        let words = match compute_unhurried(move || KmsMessage::decode(&body)).await {
            Ok(KmsMessage::Error(words)) => Some(words),
            _ if !head.status.is_success() => challenge.map(str::to_owned),
            read => return read.map_err(|cause| anyhow!("the answer from {url} is bad: {cause}")),
        };
        let quote = |it: String| format!(": {:.200}", it.replace(char::is_control, " ").trim());
        Err(Refused { status: head.status, words: words.map(quote).unwrap_or_default() })
            .with_context(|| url.to_string())
    }
}
