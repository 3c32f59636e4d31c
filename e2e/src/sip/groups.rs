//! What a scripted handset does in a group (TS 24.281 8, 9.2 and 11.2).

use std::net::SocketAddr;

use anyhow::{Result, ensure};

use super::{
    Dialog, Message, Phone,
    bodies::{self, ACCEPT_CONTACT, Body, id, uri},
};
use crate::control::{Kind, Packet};

/// The header lines of a PUBLISH or a SUBSCRIBE for affiliation.
pub const PRESENCE: &str = "Event: presence\nExpires: 4294967295\n";

impl Phone {
    /// Subscribes to its own affiliations, and gives the first NOTIFY.
    pub fn watch_affiliations(&mut self) -> Result<Message> {
        let body = bodies::info(&uri("mcvideo-request-uri", &self.name));
        let fields = format!("{PRESENCE}Accept: application/pidf+xml\n");
        let response = self.ask("SUBSCRIBE", &id("mcvideo"), &fields, &body)?;
        ensure!(response.status() == Some(200), "{response:?}");
        self.notification("presence")
    }

    /// Publishes the whole set of groups that it wants.
    pub fn affiliate(&mut self, groups: &[&str]) -> Result<()> {
        let body = bodies::affiliation(&self.name, groups);
        let response = self.ask("PUBLISH", &id("mcvideo"), PRESENCE, &body)?;
        ensure!(response.status() == Some(200), "{response:?}");
        Ok(())
    }

    /// Accepts the next NOTIFY of an event package.
    pub fn notification(&mut self, event: &str) -> Result<Message> {
        let notify = self.agent.take(&format!("NOTIFY of {event}"), |it| {
            it.method().as_deref() == Some("NOTIFY") && it.header("Event").starts_with(event)
        })?;
        self.agent.reply(&notify, "200 OK", "", &Body::NONE)?;
        Ok(notify)
    }

    /// Sends the INVITE of a prearranged call to `target`, which is the participating function or
    /// a session identity, and returns its final response.
    pub fn call_group(&mut self, target: &str, group: &str) -> Result<Message> {
        let body = bodies::group_call(self.media.sdp()?, group, "");
        self.ask("INVITE", target, ACCEPT_CONTACT, &body)
    }

    /// Answers the next INVITE or re-INVITE, and gives it once its ACK has come.
    pub fn pick_up(&mut self) -> Result<Message> {
        let invite = self.agent.expect("INVITE")?;
        self.agent.reply(&invite, "200 OK", "", &self.media.sdp()?)?;
        self.agent.expect("ACK")?;
        Ok(invite)
    }

    /// Calls a group in which only `callee` is affiliated. Gives the 200 and the callee's INVITE.
    pub fn start_group_call(
        &mut self,
        group: &str,
        callee: &mut Self,
    ) -> Result<(Message, Message)> {
        std::thread::scope(|scope| {
            let invite = scope.spawn(|| callee.pick_up());
            let answer = self.call_group(&id("mcvideo"), group)?;
            ensure!(answer.status() == Some(200), "{answer:?}");
            Ok((answer, invite.join().map_err(|_| anyhow::anyhow!("the callee panicked"))??))
        })
    }

    /// Gets permission to send in the call that `answer` began, and gives the address for video.
    pub fn transmit(&mut self, answer: &Message) -> Result<SocketAddr> {
        let control = &mut self.media.control;
        control.connect(answer)?;
        control.send(&Packet::new(Kind::TRANSMISSION_REQUEST))?;
        control.skip_to(Kind::TRANSMISSION_GRANTED)?;
        Ok(([127, 0, 0, 1], answer.port("video")?).into())
    }

    /// Waits for a transmission to be announced, and asks to receive it.
    pub fn receive(&mut self) -> Result<()> {
        let control = &self.media.control;
        control.skip_to(Kind::MEDIA_TRANSMISSION_NOTIFICATION)?;
        control.send(&Packet::new(Kind::RECEIVE_MEDIA_REQUEST))?;
        control.skip_to(Kind::RECEIVE_MEDIA_RESPONSE).map(drop)
    }

    /// Leaves a call.
    pub fn hang_up(&mut self, dialog: &Dialog) -> Result<()> {
        let response = self.agent.ask(dialog, "BYE", "", &Body::NONE)?;
        ensure!(response.status() == Some(200), "{response:?}");
        Ok(())
    }
}
