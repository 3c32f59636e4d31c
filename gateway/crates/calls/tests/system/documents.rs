//! Profiles and groups as documents, and subscriptions to their changes.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex},
};

use sightline_calls::*;
use sightline_wire::{
    Content, McVideoId, Protection,
    sip::{Message, Method, Request, Response, Status},
    xml::*,
};

use crate::sim::*;

/// Who may read what, and its tag.
#[derive(Debug, Default)]
struct Shelf(Mutex<BTreeMap<(McVideoId, Document), String>>);

impl Library for Shelf {
    fn tag(&self, reader: &McVideoId, document: &Document) -> Option<String> {
        self.0.lock().unwrap().get(&(reader.clone(), document.clone())).cloned()
    }
}

impl Shelf {
    fn put(&self, sim: &mut Sim, reader: &str, document: &Document, tag: Option<&str>) {
        let key = (id(reader), document.clone());
        match tag {
            Some(tag) => self.0.lock().unwrap().insert(key, tag.into()),
            None => self.0.lock().unwrap().remove(&key),
        };
        sim.edit(reader, |_| {});
    }
}

fn system(adjust: impl FnOnce(&mut ServerConfig)) -> (Sim, Arc<Shelf>) {
    let shelf = Arc::new(Shelf::default());
    let sim = Sim::with(0, |it| {
        it.library = Some(shelf.clone());
        adjust(it);
    });
    (sim, shelf)
}

fn news(sim: &mut Sim, name: &str) -> Option<Vec<(Document, Option<String>)>> {
    sim.act(name, |_, _| ());
    sim.unit(name).client.poll_documents().map(|it| it.into_iter().collect())
}

#[test]
fn a_subscriber_hears_of_each_change_to_what_it_may_read_and_still_gets_its_group_keys() {
    let (mut sim, shelf) = system(|it| {
        (it.encryption.policy, it.protection) = (Policy::Required, Protection::FULL);
    });
    let (fire, secret) = (Document::Group(id("fire")), Document::Group(id("secret")));
    shelf.put(&mut sim, "ann", &fire, Some("1"));
    shelf.put(&mut sim, "ben", &secret, Some("1"));
    let mut sim = sim.and(&["ann", "ben"]);
    let paths = [fire.paths(), secret.paths()].concat();
    sim.act("ann", |client, now| client.follow_documents(now, paths));
    assert_eq!(news(&mut sim, "ann"), Some(vec![(fire.clone(), Some("1".into()))]));

    shelf.put(&mut sim, "ben", &secret, Some("2"));
    assert_eq!(news(&mut sim, "ann"), None);
    shelf.put(&mut sim, "ann", &fire, Some("2"));
    assert_eq!(news(&mut sim, "ann"), Some(vec![(fire.clone(), Some("2".into()))]));
    shelf.put(&mut sim, "ann", &fire, None);
    assert_eq!(news(&mut sim, "ann"), Some(vec![(fire, None)]));

    sim.group("fire", &["ann", "ben"], |_| {});
    sim.run(secs(2));
    let wish = GroupCall { transmit: true, ..GroupCall::new(id("fire")) };
    sim.act("ben", |client, now| client.call_group(now, wish)).unwrap();
    assert_eq!(sim.watches("ann"), ["ben"]);
    assert!(sim.state("ann").encrypted);
}

#[test]
fn a_client_subscribes_again_to_a_restarted_server() {
    let (sim, shelf) = system(|_| {});
    let mut sim = sim.and(&["ann"]);
    sim.act("ann", |client, now| client.follow_documents(now, Document::Service.paths()));
    sim.restart_server();
    shelf.put(&mut sim, "ann", &Document::Service, Some("new"));
    sim.run(secs(35));
    assert_eq!(news(&mut sim, "ann"), Some(vec![(Document::Service, Some("new".into()))]));
}

#[test]
fn a_device_has_several_subscriptions_each_of_a_limited_size() {
    let (mut sim, shelf) = system(|_| {});
    let mut phone = sim.ready_phone("ann");
    let group = |number: usize| Document::Group(id(&format!("g{number}")));
    let mut subscribe = |sim: &mut Sim, paths: Vec<String>| {
        let request = Request::new(Method::Subscribe, format!("sip:mcvideo@{DOMAIN}"));
        let status = phone
            .ask(sim, request.with("Event", "xcap-diff").with_body(&ResourceList(paths)))
            .status;
        (status, notified(sim, &mut phone))
    };
    let too_many = (0..129).flat_map(|it| group(it).paths()).collect();
    assert_eq!(subscribe(&mut sim, too_many), (Status::BAD_REQUEST, vec![]));
    for number in 0..4 {
        assert_eq!(subscribe(&mut sim, group(number).paths()), (Status::OK, vec![(true, vec![])]));
    }
    let (_, fifth) = subscribe(&mut sim, group(4).paths());
    assert_eq!(fifth, [(false, vec![]), (true, vec![])], "the oldest ends");

    let change = |previous: Option<&str>, new: &str| DocumentChange {
        path: group(1).paths().concat(),
        previous: previous.map(Into::into),
        new: Some(new.into()),
    };
    shelf.put(&mut sim, "ann", &group(0), Some("a"));
    shelf.put(&mut sim, "ann", &group(1), Some("a"));
    assert_eq!(notified(&mut sim, &mut phone), [(true, vec![change(None, "a")])]);
    shelf.put(&mut sim, "ann", &group(1), Some("b"));
    assert_eq!(notified(&mut sim, &mut phone), [(true, vec![change(Some("a"), "b")])]);
}

/// Answers the NOTIFYs that come, and tells of each whether it is active, and its changes.
fn notified(sim: &mut Sim, phone: &mut Phone) -> Vec<(bool, Vec<DocumentChange>)> {
    sim.run(secs(1) / 10);
    let mut all = Vec::new();
    for message in std::mem::take(sim.phones.get_mut(&phone.address.ip()).unwrap()) {
        let Message::Request(notify) = message else { continue };
        phone.reply(sim, &notify, Response::new(Status::OK));
        let changes = notify.body.get::<DocumentChanges>().unwrap().unwrap().0;
        all.push((notify.headers.has_token("Subscription-State", "active"), changes));
    }
    sim.run(secs(1) / 10);
    all
}

#[test]
fn every_right_and_the_call_list_come_back_from_a_profiles_document() {
    for (name, right) in Rights::named() {
        let mut before = Profile {
            rights: Rights::default(),
            private_call_list: vec![id("ben"), id("cat")],
            max_private_call_duration: Some(secs(90)),
            ..profile("ann")
        };
        *right(&mut before.rights) = true;
        let text = before.to_document([].iter(), |_| None, "kms").encode();
        let document = UserProfile::decode(text.as_bytes()).unwrap();
        assert_eq!(Profile::from_document(&document, before.secret.clone()), before, "{name}");
    }
}

#[test]
fn every_setting_and_ten_thousand_members_come_back_from_a_groups_document() {
    let member = |number: u32| {
        let bit = |place: u32| number >> place & 1 == 1;
        let membership = Membership {
            priority: number as u8,
            required: bit(0),
            receive_only: bit(1),
            implicitly_affiliated: false,
            may_initiate: bit(2),
            may_join: bit(3),
        };
        (id(&format!("unit{number}")), membership)
    };
    let unusual = Group {
        kind: GroupKind::Chat,
        disabled: true,
        encrypted: true,
        broadcast: true,
        max_transmitters: 3,
        max_participants: Some(20),
        minimum_to_start: 2,
        unconfirmed_start: true,
        ends_with_caller: true,
        max_duration: Some(secs(900)),
        max_transmission: Some(secs(45)),
        automatic_reception: true,
        acknowledgement_timeout: secs(7),
        on_acknowledgement_timeout: OnTimeout::Abandon,
        allow_emergency_call: false,
        allow_emergency_alert: false,
        members: (0..10_000).map(member).collect(),
        ..Group::new(id("fire"), "Fire & <rescue>")
    };
    for before in [Group::new(id("plain"), "Plain"), unusual] {
        let text = before.to_document(|it| Some(it.name().into())).encode();
        let document = GroupDocument::decode(text.as_bytes()).unwrap();
        assert!(Group::from_document(&document, |_| false) == before, "{}", before.name);
    }
}
