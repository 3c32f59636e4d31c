//! A desk whose client is an outside system's.

use std::{sync::Arc, time::Instant};

use anyhow::{Context, Result};
use sightline_calls::{ClientConfig, Encryption, Failure, Secret};
use sightline_shared::{Event, OutsideSystem};
use sightline_wire::sip::Status;
use tokio::{sync::watch, task::JoinSet};

use super::Desk;
use crate::{
    console::journal::Line,
    media::{Feed, Marks},
    service::{Enrolment, Standing},
    signalling::Terminal,
};

/// What such a desk has besides.
pub(super) struct Uplink {
    enrolment: Arc<Enrolment>,
    standing: watch::Receiver<Standing>,
    shown: OutsideSystem,
    /// Follows the documents for as long as the desk is open.
    _follower: JoinSet<()>,
}

impl Uplink {
    /// Connects a client with the console's own settings in `config`.
    pub fn open(
        enrolment: Arc<Enrolment>,
        config: ClientConfig,
        camera: Feed,
        marks: Marks,
    ) -> Result<(Self, Terminal)> {
        let (outside, mut standing) = (&enrolment.system.config, enrolment.standing.subscribe());
        let (access_token, keys) = (enrolment.tokens.clone().keep_for_service(), enrolment.keys()?);
        let config = ClientConfig {
            secret: Secret::Password(enrolment.password.clone()),
            access_token: Some(access_token),
            participating: outside
                .participating
                .as_ref()
                .map_or(config.participating, ToString::to_string),
            proxy: Some(outside.proxy_uri()),
            encryption: keys.as_ref().map_or(Encryption::default(), |_| config.encryption),
            ..config
        };
        let Standing { proxy, service, .. } = standing.borrow().clone();
        let proxy = proxy.context("the proxy's address is not known")?;
        let mut terminal =
            Terminal::connect(config, Some(proxy), outside.transport, camera, marks)?;
        service.iter().for_each(|it| terminal.client.set_service_configuration(it));
        terminal.check_server(&outside.proxy.0, enrolment.system.trust.clone());
        keys.into_iter().for_each(|it| terminal.use_keys(it));
        let listener = enrolment.clone();
        terminal.on_documents(move |tags| listener.hear(tags));
        standing.mark_changed();
        let _follower = [enrolment.clone().follow()].into_iter().collect();
        Ok((Self { enrolment, standing, shown: OutsideSystem::default(), _follower }, terminal))
    }

    pub fn shown(&self) -> OutsideSystem {
        self.shown
    }

    /// The client has come into service, or failed to. Gives the words for a failure.
    pub fn on_service(&mut self, failure: Option<&Failure>) -> &'static str {
        let away = |it: &Failure| it.is_passing() || it.status == Status::TEMPORARILY_UNAVAILABLE;
        self.shown.away = failure.is_some_and(away);
        self.shown.refuses = failure.is_some() && !self.shown.away;
        if failure.is_some() || self.shown.lists_stale {
            self.enrolment.doubt(self.shown.refuses);
        }
        match self.shown.away {
            true => "Calls are out of service: the outside system does not answer.",
            false => "Calls are out of service: the outside system did not register you.",
        }
    }
}

/// Waits for a change in the person's standing, or for ever at a desk of this gateway's own.
pub(super) async fn next_standing(uplink: &mut Option<Uplink>) {
    match uplink {
        // The uplink holds the sender, so this never fails.
        Some(uplink) => _ = uplink.standing.changed().await,
        None => std::future::pending().await,
    }
}

impl Desk<'_> {
    /// False if the account has lapsed.
    pub(super) fn on_standing(&mut self) -> bool {
        let Some(uplink) = self.uplink.as_mut().filter(|it| it.enrolment.is_current()) else {
            return false;
        };
        let Standing { paths, service, stale, .. } = uplink.standing.borrow_and_update().clone();
        service.iter().for_each(|it| self.terminal.client.set_service_configuration(it));
        self.terminal.client.follow_documents(Instant::now(), paths);
        if std::mem::replace(&mut uplink.shown.lists_stale, stale) != stale {
            self.tell(Event::Me(self.me()));
            self.log(Line::news(match stale {
                true => "The outside system's lists of people and groups cannot be read.".into(),
                false => "The lists of people and groups are up to date again.".into(),
            }));
        }
        true
    }
}
