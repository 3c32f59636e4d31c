//! The functional aliases that a client's user holds (TS 24.281 20.2.1).

use sightline_wire::{
    Body, McVideoId,
    sip::{Method, Response},
    xml::{AliasStatus, Aliases, Info},
};

use super::{ActionError, Attempt, ClientEvent, Context};
use crate::sip::{RequestId, SubscriptionId};

/// Aliases that a user can ask for at once.
const MAX_ALIASES: usize = 32;

#[derive(Debug, Default)]
pub(super) struct Roles {
    /// In the order in which the user asked.
    wanted: Vec<McVideoId>,
    active: Vec<McVideoId>,
    take_over: bool,
    /// Made when the user first asks for an alias.
    subscription: Option<SubscriptionId>,
    unpublished: bool,
    publishing: Option<RequestId>,
    /// The `<p-id-fa>` of the PUBLISH that no NOTIFY has answered yet.
    publication: Option<String>,
}

impl Roles {
    /// The one that the user's calls carry: the latest that they asked for.
    pub fn current(&self) -> Option<McVideoId> {
        self.active.last().cloned()
    }

    pub fn owns(&self, id: SubscriptionId) -> bool {
        self.subscription == Some(id)
    }
}

impl Context {
    pub(super) fn choose_alias(
        &mut self,
        alias: &McVideoId,
        active: bool,
        take_over: bool,
    ) -> Result<(), ActionError> {
        let roles = &mut self.roles;
        roles.wanted.retain(|it| it != alias);
        if active && roles.wanted.len() == MAX_ALIASES {
            return Err(ActionError::TooMany("aliases"));
        }
        roles.wanted.extend(active.then(|| alias.clone()));
        (roles.unpublished, roles.take_over) = (true, roles.take_over || take_over);
        self.publish_aliases();
        Ok(())
    }

    /// The settings have been published. `renewed`: the server may have forgotten us meanwhile.
    pub(super) fn renew_aliases(&mut self, renewed: bool) {
        if !self.roles.wanted.is_empty() && (renewed || self.roles.subscription.is_none()) {
            self.roles.subscription.take().into_iter().for_each(|it| self.sip.end_subscription(it));
            self.roles.unpublished = true;
        }
        self.publish_aliases();
    }

    /// 20.2.1.3. `body` is `None` when the subscription has ended.
    pub(super) fn on_aliases(&mut self, body: Option<&Body>) {
        let roles = &mut self.roles;
        roles.subscription.take_if(|_| body.is_none());
        let Some(state) = body.and_then(|it| it.get::<Aliases>().ok().flatten()) else { return };
        let status =
            |alias: &McVideoId| state.entries.iter().find(|it| it.0 == *alias).and_then(|it| it.1);
        roles.publication.take_if(|it| Some(&*it) == state.publication.as_ref());
        if roles.unpublished || roles.publication.is_some() {
            return;
        }
        // What is missing now was refused, or has been taken over.
        for alias in roles.wanted.extract_if(.., |it| status(it) != Some(AliasStatus::Activated)) {
            if !roles.active.contains(&alias) {
                let attempt =
                    Attempt::Alias { held: status(&alias) == Some(AliasStatus::TakeOverPossible) };
                self.events.push_back(ClientEvent::Refused(alias, attempt, None));
            }
        }
        if roles.active != roles.wanted {
            roles.active.clone_from(&roles.wanted);
            self.events.push_back(ClientEvent::Aliases(roles.active.clone()));
        }
    }

    pub(super) fn on_alias_response(&mut self, id: RequestId, response: &Response) {
        // After a failure the next registration tries again.
        match self.roles.publishing.take_if(|it| *it == id).map(|_| response.status.is_success()) {
            Some(true) => self.publish_aliases(),
            Some(false) => self.roles.unpublished = true,
            None => {}
        }
    }

    /// 20.2.1.2.
    fn publish_aliases(&mut self) {
        if self.roles.publishing.is_some() || !std::mem::take(&mut self.roles.unpublished) {
            return;
        }
        let me = self.config.id.clone();
        if self.roles.subscription.is_none() {
            let mut request = self
                .about_me(Method::Subscribe, Body::default())
                .with("Accept", "application/pidf+xml");
            request.body.set(&Info {
                request_uri: Some(me.clone()),
                about_aliases: true,
                ..Info::default()
            });
            self.roles.subscription = Some(self.sip.subscribe(
                request,
                me.as_str(),
                me.as_str(),
                self.contact(),
                self.flow,
            ));
        }
        self.roles.publication = Some(self.random.token());
        let state = Aliases {
            user: me.to_string(),
            client_id: self.client_id.clone(),
            entries: self.roles.wanted.iter().map(|it| (it.clone(), None)).collect(),
            take_over: std::mem::take(&mut self.roles.take_over),
            publication: self.roles.publication.clone(),
        };
        let request =
            self.about_me(Method::Publish, Body::default().with(&state)).with("Expires", u32::MAX);
        self.roles.publishing = Some(self.sip.send(request, me.as_str(), me.as_str(), self.flow));
    }
}
