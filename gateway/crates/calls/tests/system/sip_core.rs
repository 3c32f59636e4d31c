//! The server as an application server behind a SIP core, and the client in front of one.

use std::{cell::RefCell, rc::Rc};

use sightline_calls::*;
use sightline_wire::{
    Body, Content,
    sip::{Commencement::*, Message, Method, Request, Response, Status},
    xml::*,
};

use crate::{refusals::outcome, sim::*};

const CORE: &str = "sip:192.0.2.2:5060";

struct Enclosed(String);

impl Content for Enclosed {
    const TYPE: &'static str = "message/sip";

    fn decode(bytes: &[u8]) -> Result<Self, String> {
        Ok(Self(String::from_utf8_lossy(bytes).into()))
    }

    fn encode(&self) -> String {
        self.0.clone()
    }
}

/// The REGISTER of ann's device at `host`, with an access token if there is one.
fn own_register(host: &str, token: Option<&str>) -> Body {
    let info = token.map(|it| Body::from(&Info::default().with_access_token(Some(it.into()))));
    let register = Request::new(Method::Register, format!("sip:{DOMAIN}"))
        .with("Via", format!("SIP/2.0/UDP {host};branch=z9hG4bK1"))
        .with("From", format!("<{}>;tag=1", id("ann")))
        .with("To", format!("<{}>", id("ann")))
        .with("Call-ID", host)
        .with("CSeq", "1 REGISTER")
        .with("Contact", format!("<sip:ann@{host}>"))
        .with_body(info.unwrap_or_default());
    Body::from(&Enclosed(String::from_utf8(Message::Request(register).to_bytes()).unwrap()))
}

/// TS 24.229 5.4.1.7, for ann. No challenge is answered.
fn third_party(sim: &mut Sim, core: &mut Phone, expires: u32, body: Body) -> Response {
    let register = Request::new(Method::Register, format!("sip:{SERVER}"))
        .with("From", format!("<{CORE}>;tag=core"))
        .with("To", format!("<{}>", id("ann")))
        .with("Contact", format!("<{CORE}>"))
        .with("Expires", expires);
    let sent = core.send(sim, register.with_body(body));
    core.finish(sim, &sent)
}

fn asserted(request: Request) -> Request {
    request.with("P-Asserted-Identity", format!("<{}>", id("ann")))
}

fn publish(sim: &mut Sim, core: &mut Phone, client: &str, tag: Option<&Response>) -> Response {
    let (client_id, answer_mode) = (client.into(), Some(AnswerMode::Automatic));
    let mut request = asserted(core.publication());
    tag.iter()
        .for_each(|it| request.headers.push("SIP-If-Match", it.headers.get("SIP-ETag").unwrap()));
    core.ask(sim, request.with_body(&ServiceSettings { client_id, answer_mode, designated: None }))
}

/// A system with ben, in which ann is in service behind the core.
fn behind_core() -> (Sim, Phone) {
    let mut sim = Sim::of(&["ben"]);
    let mut core = sim.phone_at("ann", TRUSTED);
    let registered = third_party(&mut sim, &mut core, 600_000, own_register("10.9.0.1", None));
    assert_eq!(
        (registered.status, registered.headers.number("Expires")),
        (Status::OK, Some(600_000))
    );
    assert_eq!(publish(&mut sim, &mut core, "first", None).status, Status::OK);
    (sim, core)
}

#[test]
fn calls_and_alerts_for_a_cores_user_go_through_the_core_to_the_public_identity() {
    let (mut sim, core) = behind_core();
    sim.group("fire", &["ann", "ben"], |_| {});
    sim.run(secs(2 * 3600));
    assert_eq!(
        sim.availability("ann"),
        Availability::Available,
        "the core does not refresh sooner"
    );
    sim.call("ben", "ann", Automatic);
    sim.act("ben", |client, now| client.alert(now, &id("fire"))).unwrap();
    for method in [Method::Invite, Method::Message] {
        let request = core.expect(&mut sim, method);
        assert_eq!(request.uri, id("ann").as_str());
        assert_eq!(request.headers.get("Route"), Some(&*format!("<{CORE};lr>")));
    }
}

#[test]
fn only_a_trusted_peer_registers_a_user_as_a_third_party() {
    let mut sim = Sim::new();
    let mut stranger = sim.phone("ann");
    assert_eq!(
        third_party(&mut sim, &mut stranger, 600, Body::default()).status,
        Status::UNAUTHORIZED
    );
    assert_eq!(sim.server.stats().registered, 0);
}

#[test]
fn the_token_in_the_clients_own_register_is_checked() {
    let mut sim = Sim::new();
    let verify = Box::new(|name: &str| Verdict::Valid(id(name)));
    sim.server.set_token_policy(TokenPolicy { verify, required: true });
    let mut core = sim.phone_at("ann", TRUSTED);
    let mut register = |sim: &mut Sim, body| outcome(&third_party(sim, &mut core, 600, body));
    assert_eq!(register(&mut sim, Body::from(&Enclosed("no SIP".into()))).0, 400);
    assert_eq!(register(&mut sim, own_register("10.9.0.1", Some("ben"))), (403, Some(101)));
    assert_eq!(register(&mut sim, own_register("10.9.0.1", None)), (200, None));
    assert_eq!(sim.server.stats().registered, 0, "it waits for a token");
    assert_eq!(register(&mut sim, own_register("10.9.0.1", Some("ann"))), (200, None));
    assert_eq!(publish(&mut sim, &mut core, "first", None).status, Status::OK);
    assert_eq!(sim.availability("ann"), Availability::Available);
}

#[test]
fn two_devices_behind_one_core_keep_their_own_state_until_the_core_ends_them() {
    let (mut sim, mut core) = behind_core();
    let first = publish(&mut sim, &mut core, "first", None);
    third_party(&mut sim, &mut core, 600, own_register("10.9.0.2", None));
    let second = publish(&mut sim, &mut core, "second", None);
    publish(&mut sim, &mut core, "first", None);
    assert_eq!(publish(&mut sim, &mut core, "first", Some(&first)).status.0, 412);
    assert_eq!(publish(&mut sim, &mut core, "second", Some(&second)).status, Status::OK);

    third_party(&mut sim, &mut core, 0, own_register("10.9.0.2", None));
    assert_eq!(sim.availability("ann"), Availability::Available);
    third_party(&mut sim, &mut core, 600, own_register("10.9.0.3", None));
    third_party(&mut sim, &mut core, 0, Body::default());
    assert_eq!(sim.availability("ann"), Availability::Offline);
}

#[test]
fn a_publish_that_overtakes_the_cores_register_still_ends_up_as_one_device() {
    for ended in [false, true] {
        let (mut sim, mut core) = behind_core();
        if ended {
            third_party(&mut sim, &mut core, 0, own_register("10.9.0.1", None));
        }
        let early = publish(&mut sim, &mut core, "second", None);
        let registered = third_party(&mut sim, &mut core, 600, own_register("10.9.0.2", None));
        assert_eq!(registered.headers.all("Contact").count(), 1);
        assert_eq!(publish(&mut sim, &mut core, "second", Some(&early)).status, Status::OK);
        third_party(&mut sim, &mut core, 0, own_register("10.9.0.2", None));
        let again = third_party(&mut sim, &mut core, 600, own_register("10.9.0.2", None));
        assert_eq!(again.headers.all("Contact").count(), 1);
        let refreshed = publish(&mut sim, &mut core, "second", None);
        assert!(refreshed.body.is_empty(), "no multiple-devices-ind");
    }
}

#[test]
fn a_cores_user_is_held_to_their_rights_and_cannot_go_round_them() {
    let (mut sim, mut core) = behind_core();
    let forced = asserted(private_invite(&core, "ben")).with("Priv-Answer-Mode", "Auto");
    assert_eq!(outcome(&core.ask(&mut sim, forced.clone())), (403, Some(143)));
    for role in ["controlling", "terminating"] {
        let uri = format!("sip:mcvideo-{role}@{DOMAIN}");
        assert_eq!(outcome(&core.ask(&mut sim, Request { uri, ..forced.clone() })), (403, None));
    }
    assert!(sim.units["ben"].phases.is_empty());
    let ordinary = asserted(private_invite(&core, "ben"));
    assert_eq!(core.ask(&mut sim, ordinary).status, Status::OK);
    assert_eq!(sim.state("ben").peer, id("ann"));
}

#[test]
fn requests_to_a_device_follow_the_path_that_it_registered_along() {
    let mut sim = Sim::of(&["ben"]);
    let mut edge = sim.phone("ann");
    let register = |path: &str| {
        let request = Request::new(Method::Register, format!("sip:{DOMAIN}")).with("Path", path);
        request.with("Require", "path").with("Contact", "<sip:ann@10.9.0.1>")
    };
    assert_eq!(edge.ask(&mut sim, register(&["<sip:a;lr>"; 9].join(","))).status.0, 400);
    let path = format!("<sip:{};lr>, <sip:far.example;lr>", edge.address);
    assert_eq!(edge.ask(&mut sim, register(&path)).headers.get("Path"), Some(&*path));
    edge.publish(&mut sim, AnswerMode::Automatic);
    sim.call("ben", "ann", Automatic);
    let invite = edge.expect(&mut sim, Method::Invite);
    assert_eq!(invite.uri, "sip:ann@10.9.0.1");
    assert_eq!(invite.headers.list("Route").collect::<Vec<_>>().join(", "), path);
}

/// Takes the place of the server, for one client whose requests a test answers itself.
struct Registrar(Rc<RefCell<Vec<Request>>>);

impl Registrar {
    fn of(sim: &mut Sim) -> Self {
        sim.add("ann", Transport::Tcp, false, |it| it.proxy = Some("sip:edge.example".into()));
        let requests = Rc::new(RefCell::new(Vec::new()));
        let kept = requests.clone();
        sim.network.fault = Some(Box::new(move |packet| {
            if let Ok(Message::Request(request)) = Message::parse(&packet.bytes) {
                kept.borrow_mut().push(request);
            }
            true
        }));
        Self(requests)
    }

    /// Gives the client's next request of that method this response.
    #[track_caller]
    fn answer(&self, sim: &mut Sim, method: Method, mut response: Response) -> Request {
        let position = || self.0.borrow().iter().position(|it| it.method == method);
        sim.wait(secs(40), |_| position().is_some());
        let index = position().unwrap();
        let request = self.0.borrow_mut().remove(index);
        response.headers.copy(&request.headers, &["Via", "From", "To", "Call-ID", "CSeq"]);
        let (now, unit) = (sim.now, sim.unit("ann"));
        unit.client.handle_sip(now, unit.flow, &Message::Response(response).to_bytes());
        request
    }
}

#[test]
fn a_client_goes_by_its_proxy_and_service_route_and_meets_a_cores_demands() {
    let mut sim = Sim::new();
    let core = Registrar::of(&mut sim);
    let routes = |it: &Request| it.headers.list("Route").collect::<Vec<_>>().join(" ");
    let challenge =
        |status, field| Response::new(status).with(field, "Digest realm=\"x\", nonce=\"1\"");
    let ok = || Response::new(Status::OK);

    let brief = Response::new(Status::INTERVAL_TOO_BRIEF).with("Min-Expires", 3600);
    core.answer(&mut sim, Method::Register, brief);
    core.answer(&mut sim, Method::Register, challenge(Status::UNAUTHORIZED, "WWW-Authenticate"));
    let routed = ok().with("Service-Route", "<sip:a.example;lr>, <sip:b.example;lr>");
    let register = core.answer(&mut sim, Method::Register, routed);
    assert_eq!(register.headers.number("Expires"), Some(3600));
    assert_eq!(routes(&register), "<sip:edge.example;lr>");

    let proxy = challenge(Status::PROXY_AUTHENTICATION_REQUIRED, "Proxy-Authenticate");
    core.answer(&mut sim, Method::Publish, proxy);
    let publish = core.answer(&mut sim, Method::Publish, ok());
    assert_eq!(routes(&publish), "<sip:edge.example;lr> <sip:a.example;lr> <sip:b.example;lr>");
    assert!(publish.headers.get("Proxy-Authorization").is_some());
    sim.wait_for_service();

    let priorities = ResourcePriorities { emergency: "mcpttq.12".into(), ..Priority::own_values() };
    let service =
        ServiceConfiguration { domain: DOMAIN.into(), protection: Default::default(), priorities };
    sim.unit("ann").client.set_service_configuration(&service);
    sim.call_with("ann", PrivateCall { emergency: true, ..PrivateCall::new(id("ben"), Automatic) });
    let invite = core.answer(&mut sim, Method::Invite, Response::new(Status::BUSY_HERE));
    assert_eq!(routes(&invite), routes(&publish));
    assert_eq!(invite.headers.get("Resource-Priority"), Some("mcpttq.12"));

    let refresh = core.answer(&mut sim, Method::Register, ok());
    assert_eq!(routes(&refresh), "<sip:edge.example;lr>");
    assert!(refresh.headers.get("Authorization").is_some(), "the proxy's challenge is kept apart");
    assert_eq!(routes(&core.answer(&mut sim, Method::Publish, ok())), "<sip:edge.example;lr>");
}
