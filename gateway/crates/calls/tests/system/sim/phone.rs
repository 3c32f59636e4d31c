//! A scripted SIP peer, for what our own client would never send.

use std::net::{IpAddr, SocketAddr};

use sightline_security::{Algorithm, DigestInput, DigestSecret};
use sightline_wire::{
    Body, Content,
    sdp::Sdp,
    sip::{DigestParams, Message, Method, Request, Response, Status},
    xml::{AnswerMode, Info, ResourceList, ServiceSettings, SessionType},
};

use super::{DOMAIN, PASSWORD, Packet, Sim, id, secs};

pub struct Phone {
    pub name: String,
    pub password: &'static str,
    pub algorithm: Algorithm,
    pub address: SocketAddr,
    pub server: SocketAddr,
    serial: u32,
}

/// What a phone's requests within a call repeat.
pub struct Dialog {
    from: String,
    to: String,
    call_id: String,
}

impl Dialog {
    pub fn of_answer(response: &Response) -> Self {
        let field = |name| response.headers.get(name).unwrap().to_owned();
        Self { from: field("From"), to: field("To"), call_id: field("Call-ID") }
    }

    pub fn of_invite(request: &Request) -> Self {
        let field = |name| request.headers.get(name).unwrap().to_owned();
        Self { from: field("To") + ";tag=phone", to: field("From"), call_id: field("Call-ID") }
    }

    pub fn request(&self, method: Method) -> Request {
        Request::new(method, "sip:focus@192.0.2.1")
            .with("From", &self.from)
            .with("To", &self.to)
            .with("Call-ID", &self.call_id)
    }
}

/// Speech and video, with `more` after them.
pub fn sdp(ip: IpAddr, more: &str) -> Sdp {
    let text = format!(
        "v=0\no=- 1 1 IN IP4 {ip}\ns=-\nc=IN IP4 {ip}\nt=0 0\nm=audio 6000 RTP/AVP 96\na=rtpmap:96 AMR-WB/16000\n\
         m=video 6002 RTP/AVP 97\na=rtpmap:97 H264/90000\n{more}"
    );
    Sdp::decode(text.as_bytes()).unwrap()
}

pub fn private_invite(phone: &Phone, callee: &str) -> Request {
    let body = Body::default()
        .with(&sdp(phone.address.ip(), ""))
        .with(&Info { session_type: Some(SessionType::Private), ..Info::default() })
        .with(&ResourceList(vec![id(callee).to_string()]));
    let mut invite = Request::new(Method::Invite, format!("sip:mcvideo@{DOMAIN}")).with_body(body);
    invite.headers.ask_for_mcvideo();
    invite
}

/// A prearranged call with transmission control, and with these further parameters.
pub fn group_invite(phone: &Phone, group: &str, info: Info) -> Request {
    let info = Info {
        session_type: info.session_type.or(Some(SessionType::Prearranged)),
        request_uri: Some(id(group)),
        ..info
    };
    let body = Body::default()
        .with(&sdp(phone.address.ip(), "m=application 6004 udp MCVideo\n"))
        .with(&info);
    Request { body, ..private_invite(phone, group) }
}

impl Sim {
    /// A phone that has sent nothing yet.
    pub fn phone(&mut self, name: &str) -> Phone {
        let (address, _) = self.next_host(false);
        self.phone_at(name, address.ip())
    }

    pub fn phone_at(&mut self, name: &str, ip: IpAddr) -> Phone {
        self.edit(name, |_| {});
        self.phones.insert(ip, Vec::new());
        let (address, server) = (SocketAddr::new(ip, 5060), SocketAddr::new(super::SERVER, 5060));
        Phone {
            name: name.into(),
            password: PASSWORD,
            algorithm: Algorithm::Md5,
            address,
            server,
            serial: 0,
        }
    }

    /// A phone that is registered and has published its settings.
    pub fn ready_phone(&mut self, name: &str) -> Phone {
        let mut phone = self.phone(name);
        assert_eq!(phone.register(self, 3600).status, Status::OK);
        assert_eq!(phone.publish(self, AnswerMode::Automatic).status, Status::OK);
        phone
    }
}

impl Phone {
    pub fn register(&mut self, sim: &mut Sim, expires: u32) -> Response {
        self.ask(
            sim,
            Request::new(Method::Register, format!("sip:{DOMAIN}")).with("Expires", expires),
        )
    }

    pub fn publish(&mut self, sim: &mut Sim, mode: AnswerMode) -> Response {
        let settings = ServiceSettings {
            client_id: "urn:uuid:1".into(),
            answer_mode: Some(mode),
            designated: None,
        };
        self.ask(sim, self.publication().with_body(Body::default().with(&settings)))
    }

    pub fn publication(&self) -> Request {
        Request::new(Method::Publish, format!("sip:mcvideo@{DOMAIN}")).with("Event", "poc-settings")
    }

    /// Sends a request, with credentials if they are asked for, and returns its final response.
    #[track_caller]
    pub fn ask(&mut self, sim: &mut Sim, request: Request) -> Response {
        let sent = self.begin(sim, request);
        self.finish(sim, &sent)
    }

    /// The same, without waiting for the response. Returns the request as it was last sent.
    #[track_caller]
    pub fn begin(&mut self, sim: &mut Sim, request: Request) -> Request {
        let sent = self.send(sim, request.clone());
        let challenged =
            |it: &Message| matches!(it, Message::Response(it) if it.status == Status::UNAUTHORIZED);
        let inbox = self.address.ip();
        if sent.headers.tag("To").is_some()
            || !sim.run_until(secs(1) / 20, |sim| sim.phones[&inbox].iter().any(challenged))
        {
            return sent;
        }
        let challenge = self.finish(sim, &sent);
        let signed = self.sign(request, &challenge);
        self.send(sim, signed)
    }

    pub fn sign(&self, request: Request, challenge: &Response) -> Request {
        let nonce = DigestParams::parse(challenge.headers.get("WWW-Authenticate").unwrap())
            .unwrap()
            .get("nonce")
            .unwrap();
        let (method, algorithm) = (&request.method.to_string(), self.algorithm);
        let input =
            DigestInput { algorithm, method, uri: &request.uri, nonce: &nonce, counted: None };
        let params = DigestParams::default()
            .quoted("username", &self.name)
            .quoted("realm", DOMAIN)
            .quoted("nonce", &nonce)
            .quoted("uri", &request.uri)
            .quoted(
                "response",
                &DigestSecret::new(&self.name, DOMAIN, self.password).respond(input),
            )
            .token("algorithm", algorithm.name());
        request.with("Authorization", params)
    }

    /// Waits for the final response to `sent`, and acknowledges it if that is an INVITE.
    #[track_caller]
    pub fn finish(&mut self, sim: &mut Sim, sent: &Request) -> Response {
        let response = self.response(sim, sent, |status| status.is_final());
        if sent.method == Method::Invite {
            let mut ack = Dialog::of_answer(&response).request(Method::Ack);
            ack.headers.push("CSeq", format_args!("{} ACK", sent.headers.cseq().unwrap().0));
            ack.headers
                .copy(&sent.headers, if response.status.is_success() { &[] } else { &["Via"] });
            self.send(sim, ack);
        }
        response
    }

    #[track_caller]
    pub fn response(
        &self,
        sim: &mut Sim,
        sent: &Request,
        wanted: impl Fn(Status) -> bool,
    ) -> Response {
        self.take(sim, |message| match message {
            Message::Response(it)
                if wanted(it.status) && it.headers.cseq() == sent.headers.cseq() =>
            {
                Some(it.clone())
            }
            _ => None,
        })
    }

    #[track_caller]
    pub fn expect(&self, sim: &mut Sim, method: Method) -> Request {
        self.take(sim, |message| match message {
            Message::Request(it) if it.method == method => Some(it.clone()),
            _ => None,
        })
    }

    pub fn reply(&self, sim: &mut Sim, request: &Request, mut response: Response) {
        response.headers.copy(&request.headers, &["Via", "From", "Call-ID", "CSeq"]);
        let tag = if request.headers.tag("To").is_some() { "" } else { ";tag=phone" };
        let response = response
            .with("To", request.headers.get("To").unwrap().to_owned() + tag)
            .with("Contact", self.contact());
        self.send_bytes(sim, Message::Response(response).to_bytes());
    }

    /// Picks up the next INVITE, and returns it.
    #[track_caller]
    pub fn pick_up(&self, sim: &mut Sim) -> Request {
        let invite = self.expect(sim, Method::Invite);
        self.reply(sim, &invite, self.ok());
        invite
    }

    pub fn ok(&self) -> Response {
        Response::new(Status::OK).with_body(Body::default().with(&sdp(self.address.ip(), "")))
    }

    /// Adds the mandatory fields that the request lacks, and sends it once.
    pub fn send(&mut self, sim: &mut Sim, mut request: Request) -> Request {
        self.serial += 1;
        let (serial, me) = (self.serial, id(&self.name));
        for (name, value) in [
            ("Via", format!("SIP/2.0/UDP {};branch=z9hG4bK{serial}", self.address)),
            ("From", format!("<{me}>;tag={serial}")),
            ("To", format!("<{me}>")),
            ("Call-ID", format!("{serial}@{}", self.address.ip())),
            ("CSeq", format!("{serial} {}", request.method)),
            ("Contact", self.contact()),
        ] {
            if request.headers.get(name).is_none() {
                request.headers.push(name, value);
            }
        }
        self.send_bytes(sim, Message::Request(request.clone()).to_bytes());
        request
    }

    pub fn send_bytes(&self, sim: &mut Sim, bytes: Vec<u8>) {
        sim.network
            .send(sim.now, Packet { from: self.address, to: self.server, bytes, reliable: false });
    }

    fn contact(&self) -> String {
        format!("<sip:{}@{}>", self.name, self.address)
    }

    /// Waits for the first message that `pick` wants, and takes it and its repeats from the inbox.
    #[track_caller]
    fn take<T>(&self, sim: &mut Sim, pick: impl Fn(&Message) -> Option<T>) -> T {
        let ip = self.address.ip();
        sim.wait(secs(2000), |sim| sim.phones[&ip].iter().any(|it| pick(it).is_some()));
        let inbox = sim.phones.get_mut(&ip).unwrap();
        let message = inbox.iter().find(|it| pick(it).is_some()).unwrap().clone();
        inbox.retain(|it| *it != message);
        pick(&message).unwrap()
    }
}
