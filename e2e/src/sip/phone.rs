//! A scripted handset with one of the demo's accounts.

use std::net::SocketAddr;

use anyhow::{Context, Result, ensure};
use md5::{Digest, Md5};

use super::{
    Agent, Message,
    bodies::{self, ACCEPT_CONTACT, Body, FEATURES, id},
};
use crate::{Media, PASSWORD};

/// A phone in service.
pub struct Phone {
    /// For what happens within a call.
    pub agent: Agent,
    /// The ports in its group calls.
    pub media: Media,
    pub(super) name: String,
    password: &'static str,
}

impl Phone {
    /// Registers, and publishes its settings.
    pub fn switch_on(server: SocketAddr, name: &str) -> Result<Self> {
        Self::switch_on_with(server, name, PASSWORD)
    }

    /// The same, for an account that is not the demo's.
    pub fn switch_on_with(server: SocketAddr, name: &str, password: &'static str) -> Result<Self> {
        let (agent, media) = (Agent::new(Some(server))?, Media::new()?);
        let mut phone = Self { agent, media, name: name.into(), password };
        phone.agent.features = FEATURES;
        let registered = phone.ask("REGISTER", "sip:demo.example", "", &Body::NONE)?;
        let published =
            phone.ask("PUBLISH", &id("mcvideo"), "Event: poc-settings\n", &bodies::settings())?;
        ensure!(
            (registered.status(), published.status()) == (Some(200), Some(200)),
            "{registered:?} {published:?}"
        );
        Ok(phone)
    }

    /// Sends an INVITE to the participating function, and returns its final response.
    pub fn invite(&mut self, fields: &str, body: &Body) -> Result<Message> {
        self.ask("INVITE", &id("mcvideo"), &format!("{ACCEPT_CONTACT}{fields}"), body)
    }

    /// Sends a request outside any dialog, and answers its challenge.
    pub fn ask(&mut self, method: &str, uri: &str, fields: &str, body: &Body) -> Result<Message> {
        let (name, me, password) = (&self.name, id(&self.name), self.password);
        let dialog = self.agent.dialog(uri, &me, if method == "REGISTER" { &me } else { uri });
        let challenge = self.agent.ask(&dialog, method, fields, body)?.header("WWW-Authenticate");
        let nonce = challenge
            .split("nonce=\"")
            .nth(1)
            .and_then(|it| it.split('"').next())
            .context("no challenge")?;
        let md5 = |text: String| hex::encode(Md5::digest(text));
        let (a1, a2) =
            (md5(format!("{name}:demo.example:{password}")), md5(format!("{method}:{uri}")));
        let response = md5(format!("{a1}:{nonce}:00000001:c:auth:{a2}"));
        let fields = format!(
            "{fields}Authorization: Digest username=\"{name}\",realm=\"demo.example\",nonce=\"{nonce}\",\
             uri=\"{uri}\",qop=auth,nc=00000001,cnonce=\"c\",response=\"{response}\"\n"
        );
        self.agent.ask(&dialog, method, &fields, body)
    }
}
