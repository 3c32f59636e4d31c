//! Following changes to the documents that the host has fetched (TS 24.484 6.3.13, RFC 5875).

use std::{collections::BTreeMap, time::Instant};

use sightline_wire::{
    Body,
    sip::{ICSI, Method, Request},
    xml::{Document, DocumentChanges, ResourceList, ServiceConfiguration},
};

use super::{Client, Context};
use crate::{SessionPlane, server::MAX_DOCUMENTS, sip::SubscriptionId};

/// What the server has said of each document: its entity tag, or none if it is gone.
pub type DocumentTags = BTreeMap<Document, Option<String>>;

#[derive(Debug, Default)]
pub(super) struct Documents {
    paths: Vec<String>,
    pub subscription: Option<SubscriptionId>,
    /// What the host has yet to take.
    news: DocumentTags,
}

impl Context {
    /// Subscribes, unless there is a subscription and no cause to doubt it.
    pub(super) fn watch_documents(&mut self, afresh: bool) {
        if afresh && let Some(old) = self.documents.subscription.take() {
            self.sip.end_subscription(old);
        }
        if self.documents.subscription.is_none() && !self.documents.paths.is_empty() {
            self.documents.subscription =
                Some(self.subscribe_to_changes(self.documents.paths.clone()));
        }
    }

    /// Subscribes to the documents at these paths, through the participating function.
    pub(super) fn subscribe_to_changes(&mut self, paths: Vec<String>) -> SubscriptionId {
        let (me, to, contact) =
            (self.config.id.as_str(), &self.config.participating, self.contact());
        let request = Request::new(Method::Subscribe, to)
            .with("P-Preferred-Service", ICSI)
            .with("Event", "xcap-diff")
            .with("Accept", "application/xcap-diff+xml")
            .with_body(&ResourceList(paths));
        self.sip.subscribe(request, me, to, contact, self.flow)
    }

    pub(super) fn on_documents(&mut self, body: &Body) {
        let Documents { paths, news, .. } = &mut self.documents;
        let followed: Vec<Document> = paths.iter().filter_map(|it| Document::at(it)).collect();
        for change in body.get::<DocumentChanges>().ok().flatten().unwrap_or_default().0 {
            let document = Document::at(&change.path).filter(|it| followed.contains(it));
            news.extend(document.map(|it| (it, change.new)));
        }
    }
}

impl<P: SessionPlane> Client<P> {
    /// Follows the documents at the first 128 of these paths from now on.
    pub fn follow_documents(&mut self, now: Instant, mut paths: Vec<String>) {
        paths.truncate(MAX_DOCUMENTS);
        if paths != self.cx.documents.paths {
            self.step(now, |client| {
                client.cx.documents.paths = paths;
                if client.registration.service == Some(Ok(())) {
                    Context::watch_documents(&mut client.cx, true);
                }
            });
        }
    }

    /// What has been told of those documents since the last call, changed or not.
    pub fn poll_documents(&mut self) -> Option<DocumentTags> {
        Some(std::mem::take(&mut self.cx.documents.news)).filter(|it| !it.is_empty())
    }

    /// Takes its system's values of Resource-Priority, and protects its XML at least as that asks.
    pub fn set_service_configuration(&mut self, service: &ServiceConfiguration) {
        let config = &mut self.cx.config;
        config.resource_priorities = service.priorities.clone();
        // The server holds a client that is in service to the protection that it came with.
        if self.registration.service.is_none() {
            config.protection = config.protection.or(service.protection);
        }
    }
}
