//! SIPp, with scenarios that are put together step by step.

use std::{
    fs,
    net::{IpAddr, SocketAddr, UdpSocket},
    process::Command,
};

use anyhow::{Result, ensure};
use tempfile::TempDir;

use crate::{
    PASSWORD, Process, free_ports,
    sip::bodies::{self, ACCEPT_CONTACT, Body, FEATURES, id},
    wait,
};

/// The steps of one call's script.
#[derive(Default)]
pub struct Scenario {
    steps: String,
    cseq: u32,
}

const CONTACT: &str = "Contact: <sip:[service]@[local_ip]:[local_port];transport=[transport]>";

impl Scenario {
    /// Registers and publishes settings.
    pub fn sign_on(self) -> Self {
        let registered = self
            .challenged("REGISTER", "sip:demo.example", "Expires: 600\n", &Body::NONE)
            .response(200, &[]);
        let fields = "Event: poc-settings\nExpires: 4294967295\n";
        registered
            .challenged("PUBLISH", &id("mcvideo"), fields, &bodies::settings())
            .response(200, &[])
    }

    /// Sends an INVITE to the participating function, and again with credentials.
    pub fn invite(self, fields: &str, body: &Body) -> Self {
        self.challenged("INVITE", &id("mcvideo"), &format!("{ACCEPT_CONTACT}{fields}"), body)
    }

    /// Waits for a response that matches every pattern. A 100 may come first.
    pub fn response(self, status: u16, patterns: &[&str]) -> Self {
        let last = self.steps.rsplit("CSeq: ").next().and_then(|it| it.lines().next());
        let answers = status == 200 && last.is_some_and(|it| it.ends_with("INVITE"));
        let routes = if answers { r#" rrs="true""# } else { "" };
        self.step(r#"<recv response="100" optional="true"/>"#)
            .receive(&format!(r#"response="{status}"{routes}"#), patterns)
    }

    /// Waits for a request that matches every pattern.
    pub fn request(self, method: &str, patterns: &[&str]) -> Self {
        self.receive(&format!(r#"request="{method}""#), patterns)
    }

    /// Acknowledges the refusal of an INVITE.
    pub fn ack_refusal(self) -> Self {
        let (uri, cseq) = (id("mcvideo"), self.cseq);
        self.send(&format!("ACK {uri} SIP/2.0\n[last_Via:]\n[last_From:]\n[last_To:]\n[last_Call-ID:]\nCSeq: {cseq} ACK\n"), &Body::NONE)
    }

    /// Cancels the INVITE whose provisional response came last.
    pub fn cancel(self) -> Self {
        let (uri, cseq) = (id("mcvideo"), self.cseq);
        self.send(&format!("CANCEL {uri} SIP/2.0\n[last_Via:]\n[last_From:]\nTo: <{uri}>\n[last_Call-ID:]\nCSeq: {cseq} CANCEL\n"), &Body::NONE)
    }

    /// Sends a request within the call that we made.
    pub fn within(self, method: &str, body: &Body) -> Self {
        self.within_with(method, "", body)
    }

    /// The same, with further header lines.
    pub fn within_with(mut self, method: &str, fields: &str, body: &Body) -> Self {
        self.cseq += u32::from(method != "ACK");
        let head = self.head(method, "[next_url]", &format!("<{}>[peer_tag_param]", id("mcvideo")));
        self.send(&(head + fields), body)
    }

    /// Responds to the last request. `status` is the code and its phrase.
    pub fn reply(self, status: &str, body: &Body) -> Self {
        let tag =
            if self.steps.contains(r#"request="ACK""#) || self.cseq > 0 { "" } else { ";tag=sipp" };
        let echo =
            format!("[last_Via:]\n[last_From:]\n[last_To:]{tag}\n[last_Call-ID:]\n[last_CSeq:]");
        self.send(&format!("SIP/2.0 {status}\n{echo}\n{CONTACT}{FEATURES}\n"), body)
    }

    /// Sends a request outside any dialog, and again with credentials.
    pub fn challenged(mut self, method: &str, uri: &str, fields: &str, body: &Body) -> Self {
        let to = format!("<{}>", if method == "INVITE" { uri.into() } else { id("[service]") });
        self.cseq += 1;
        let first = self.head(method, uri, &to) + fields;
        self = self.send(&first, body).step(r#"<recv response="401" auth="true"/>"#);
        if method == "INVITE" {
            self = self.ack_refusal();
        }
        self.cseq += 1;
        let second = self.head(method, uri, &to) + fields + "[authentication]\n";
        self.send(&second, body)
    }

    /// Sends an INVITE that nobody will challenge.
    pub fn open_invite(mut self, fields: &str, body: &Body) -> Self {
        self.cseq += 1;
        let uri = id("mcvideo");
        let head = self.head("INVITE", &uri, &format!("<{uri}>")) + ACCEPT_CONTACT + fields;
        self.send(&head, body)
    }

    /// Sends a request to one of the server's roles, as the focus of another server.
    pub fn as_focus(mut self, method: &str, role: &str, body: &Body) -> Self {
        self.cseq += 1;
        let uri: String = id(role);
        let head: String = self
            .head(method, &uri, &format!("<{uri}>"))
            .replace(FEATURES, &format!("{FEATURES};isfocus"));
        self.send(&(head + ACCEPT_CONTACT), body)
    }

    /// Waits, as during a conversation.
    pub fn pause(self, milliseconds: u32) -> Self {
        self.step(&format!(r#"<pause milliseconds="{milliseconds}"/>"#))
    }

    /// Takes the user from the first column of an injection file, and the credentials from the third.
    pub(crate) fn for_each_row(self) -> Self {
        let steps =
            self.steps.replace("[service]", "[field0]").replace("[authentication]", "[field2]");
        Self { steps, ..self }
    }

    fn head(&self, method: &str, uri: &str, to: &str) -> String {
        format!(
            "{method} {uri} SIP/2.0\nVia: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]\nMax-Forwards: 70\n\
             From: <{}>;tag=[call_number]\nTo: {to}\nCall-ID: [call_id]\nCSeq: {} {method}\n{CONTACT}{FEATURES}\n",
            id("[service]"),
            self.cseq
        )
    }

    fn send(self, head: &str, body: &Body) -> Self {
        let answered =
            !head.starts_with("ACK") && (!head.starts_with("SIP/") || !body.text.is_empty());
        let repeat = if answered { r#" retrans="500""# } else { "" };
        let kind = if body.text.is_empty() {
            String::new()
        } else {
            format!("Content-Type: {}\n", body.kind)
        };
        self.step(&format!(
            "<send{repeat}><![CDATA[\n{head}{kind}Content-Length: [len]\n\n{}\n]]></send>",
            body.text
        ))
    }

    fn receive(self, what: &str, patterns: &[&str]) -> Self {
        let check = |it: &&str| {
            format!(r#"<ereg regexp="{it}" search_in="msg" check_it="true" assign_to="seen"/>"#)
        };
        let checks: String = patterns.iter().map(check).collect();
        let reference = if patterns.is_empty() { "" } else { r#"<Reference variables="seen"/>"# };
        self.step(&format!("<recv {what}><action>{checks}</action></recv>{reference}"))
    }

    fn step(mut self, xml: &str) -> Self {
        self.steps += &format!("{xml}\n");
        self
    }
}

/// One SIPp user agent. Its runs share an address, so one can register and the next be called.
pub struct Sipp {
    /// Where it listens.
    pub address: SocketAddr,
    server: SocketAddr,
    user: String,
    tcp: bool,
    pub(crate) folder: TempDir,
    /// Where its media and control messages go.
    pub sink: UdpSocket,
}

impl Sipp {
    /// It listens on the server's own loopback address.
    pub fn new(server: SocketAddr, user: &str, tcp: bool) -> Result<Self> {
        let address = SocketAddr::new(server.ip(), free_ports()?);
        Ok(Self {
            address,
            server,
            user: user.into(),
            tcp,
            folder: tempfile::tempdir()?,
            sink: UdpSocket::bind((address.ip(), 0))?,
        })
    }

    /// An offer or answer with these transmission control parameters.
    pub fn description(&self, params: &str) -> Body {
        let port = self.sink.local_addr().map_or(0, |it| it.port()).to_string();
        let more =
            format!("a=rtcp:{port}\nm=application {port} udp MCVideo\na=fmtp:MCVideo {params}\n");
        bodies::sdp(&self.address.ip().to_string(), &port, &port, &more)
    }

    /// Plays a scenario once, to its end.
    pub fn play(&self, scenario: Scenario) -> Result<()> {
        self.finish(self.start(scenario, &["-m", "1"])?)
    }

    /// Starts a scenario that begins with a request to us, and waits until SIPp listens.
    pub fn listen(&self, scenario: Scenario) -> Result<Process> {
        self.listen_with(scenario, &["-m", "1"])
    }

    pub(crate) fn listen_with(&self, scenario: Scenario, flags: &[&str]) -> Result<Process> {
        let process = self.start(scenario, flags)?;
        let IpAddr::V4(ip) = self.address.ip() else { return Ok(process) };
        let (table, state) = if self.tcp { ("tcp", "0A") } else { ("udp", "07") };
        let row = format!(
            "{:08X}:{:04X} 00000000:0000 {state}",
            u32::from_ne_bytes(ip.octets()),
            self.address.port()
        );
        wait::blocking("SIPp to listen", || {
            Ok(fs::read_to_string(format!("/proc/net/{table}"))?.contains(&row).then_some(()))
        })?;
        Ok(process)
    }

    /// Starts a scenario, with further flags.
    pub fn start(&self, scenario: Scenario, flags: &[&str]) -> Result<Process> {
        let file = self.folder.path().join("scenario.xml");
        fs::write(
            &file,
            format!(
                "<?xml version=\"1.0\"?>\n<scenario name=\"sightline\">\n{}</scenario>\n",
                scenario.steps
            ),
        )?;
        let (ip, port) = (self.address.ip().to_string(), self.address.port().to_string());
        Process::spawn(
            Command::new("sipp")
                .current_dir(self.folder.path())
                .arg(self.server.to_string())
                .args([
                    "-sf",
                    "scenario.xml",
                    "-i",
                    &ip,
                    "-p",
                    &port,
                    "-bind_local",
                    "-mi",
                    &ip,
                    "-ci",
                    &ip,
                ])
                .args([
                    "-t",
                    if self.tcp { "t1" } else { "u1" },
                    "-s",
                    &self.user,
                    "-au",
                    &self.user,
                    "-ap",
                    PASSWORD,
                ])
                .args([
                    "-nostdin",
                    "-timeout",
                    "25",
                    "-timeout_error",
                    "-trace_err",
                    "-error_file",
                    "errors",
                ])
                .args(flags),
        )
    }

    /// Waits for a run, which must succeed.
    pub fn finish(&self, mut process: Process) -> Result<()> {
        process.silence();
        let status = process.wait()?;
        let errors = fs::read_to_string(self.folder.path().join("errors")).unwrap_or_default();
        ensure!(status.success(), "SIPp ended with {status}\n{errors}");
        Ok(())
    }
}
