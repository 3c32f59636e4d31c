//! Who a client is, and how it behaves.

use sightline_wire::{
    McVideoId, Protection,
    xml::{AnswerMode, Location, ResourcePriorities},
};

use crate::{Encryption, PARTICIPATING, Priority, Secret};

/// The host's latest access token. It must not wait.
pub type TokenSource = std::sync::Arc<dyn Fn() -> Option<String> + Send + Sync>;

/// A client's settings.
#[derive(Clone)]
pub struct ClientConfig {
    /// Its user.
    pub id: McVideoId,
    /// The answer to digest challenges.
    pub secret: Secret,
    /// Gives the access token for each service authorisation, if there is one then.
    pub access_token: Option<TokenSource>,
    /// The public service identity of the participating function.
    pub participating: String,
    /// The URI of its outbound proxy, if the far end of its flow is one.
    pub proxy: Option<String>,
    /// The values of Resource-Priority in its system.
    pub resource_priorities: ResourcePriorities,
    /// How it answers calls that are not forced.
    pub answer_mode: AnswerMode,
    /// `<MaxCall>`: past this many calls it is busy, except for urgent ones.
    pub max_calls: usize,
    /// How many of a call's transmissions it asks for by itself.
    pub max_streams: usize,
    /// `<allow-failure-restriction>`: a refusal is a bare 480.
    pub failure_restriction: bool,
    /// Whether it subscribes to the list of each group call's participants.
    pub watch_participants: bool,
    /// Which calls it encrypts, and which it takes. Unless that is off, it waits a moment for
    /// [`crate::Client::set_keyring`] before it registers.
    pub encryption: Encryption,
    /// How it protects XML once it has a CSK. It adds whatever the server asks for.
    pub protection: Protection,
    /// False if it has no server, and only makes [off-network](crate::OffNetwork) calls.
    pub on_network: bool,
    /// The place that its alerts and off-network calls report.
    pub location: Option<Location>,
}

impl ClientConfig {
    /// Its outbound proxy, as a value of Route.
    pub(super) fn first_route(&self) -> Option<String> {
        self.proxy.as_ref().map(|uri| format!("<{uri};lr>"))
    }

    /// A client of this project's server that answers automatically and takes four calls.
    pub fn new(id: McVideoId, secret: Secret) -> Self {
        let participating = format!("sip:{PARTICIPATING}@{}", id.domain());
        Self {
            id,
            secret,
            access_token: None,
            participating,
            proxy: None,
            resource_priorities: Priority::own_values(),
            answer_mode: AnswerMode::Automatic,
            max_calls: 4,
            max_streams: 4,
            failure_restriction: false,
            watch_participants: false,
            encryption: Encryption::default(),
            protection: Protection::default(),
            on_network: true,
            location: None,
        }
    }
}
