//! A group and its group document (TS 24.481 7.2).

use std::collections::BTreeSet;

use sightline_wire::{
    McVideoId,
    xml::{Fields, GroupDocument, GroupMember},
};

use crate::{Group, GroupKind, Membership, OnTimeout};

const DISABLED: &str = "on-network-disabled";
const PREARRANGED: &str = "mcvideo-on-network-invite-members";
const PROTECT_MEDIA: &str = "mcvideo-protect-media";
const PROTECT_CONTROL: &str = "mcvideo-protect-transmission-control";
const MAX_TRANSMITTERS: &str = "mcvideo-maximum-simultaneous-mcvideo-transmitting-group-members";
const MAX_PARTICIPANTS: &str = "on-network-max-participant-count";
const MINIMUM_TO_START: &str = "mcvideo-on-network-minimum-number-to-start";
const MAX_DURATION: &str = "mcvideo-on-network-maximum-duration";
const TIMEOUT: &str = "on-network-timeout-for-acknowledgement-of-required-members";
const ON_TIMEOUT: &str =
    "on-network-action-upon-expiration-of-timeout-for-acknowledgement-of-required-members";
const BROADCAST: &str = "sightline-broadcast";
const UNCONFIRMED_START: &str = "sightline-unconfirmed-start";
const ENDS_WITH_CALLER: &str = "sightline-ends-with-caller";
const MAX_TRANSMISSION: &str = "sightline-max-transmission";
const AUTOMATIC_RECEPTION: &str = "sightline-automatic-reception";

const PRIORITY: &str = "user-priority";
const REQUIRED: &str = "mcvideo-on-network-required";
const RECEIVE_ONLY: &str = "on-network-recvonly";

const INITIATE: &str = "allow-initiate-conference";
const JOIN: &str = "join-handling";
const EMERGENCY: &str = "mcvideo-allow-emergency-call";
const IMMINENT_PERIL: &str = "mcvideo-allow-imminent-peril-call";
const ALERT: &str = "mcvideo-allow-emergency-alert";
const CONFERENCE_STATE: &str = "mcvideo-on-network-allow-conference-state";
const MEMBER_LIST: &str = "on-network-allow-getting-member-list";

impl Group {
    /// Its document, given the display name of each member.
    pub fn to_document(&self, name_of: impl Fn(&McVideoId) -> Option<String>) -> GroupDocument {
        let all = |may: fn(&Membership) -> bool| self.members.values().all(may);
        let allowed = granted([
            (INITIATE, all(|it| it.may_initiate)),
            (JOIN, all(|it| it.may_join)),
            (EMERGENCY, self.allow_emergency_call),
            (IMMINENT_PERIL, self.allow_imminent_peril_call),
            (ALERT, self.allow_emergency_alert),
            (CONFERENCE_STATE, true),
            (MEMBER_LIST, true),
        ]);
        let members = self.members.iter().map(|(id, it)| {
            let settings = Fields::default()
                .with(PRIORITY, Some(it.priority))
                .with_mark(REQUIRED, it.required)
                .with_mark(RECEIVE_ONLY, it.receive_only);
            let own = &granted([(INITIATE, it.may_initiate), (JOIN, it.may_join)]) - &allowed;
            (id.clone(), GroupMember { name: name_of(id), settings, allowed: own })
        });
        GroupDocument {
            id: self.id.clone(),
            name: Some(self.name.clone()),
            settings: self.settings(),
            members: members.collect(),
            allowed,
        }
    }

    /// The group of a document. Who is affiliated from the start is in the members' profiles, so
    /// `is_implicit` has to tell. What the document leaves out is as in [`Self::new`], unless the
    /// standard says otherwise.
    pub fn from_document(
        document: &GroupDocument,
        is_implicit: impl Fn(&McVideoId) -> bool,
    ) -> Self {
        let GroupDocument { id, name, settings, allowed, members } = document;
        let usual = Self::new(id.clone(), name.as_deref().unwrap_or(id.name()));
        let on = |name| settings.flag(name) == Some(true);
        let members = members.iter().map(|(id, it)| {
            let may = |action| allowed.contains(action) || it.allowed.contains(action);
            let membership = Membership {
                priority: it.settings.value(PRIORITY).unwrap_or_default(),
                required: it.settings.has(REQUIRED),
                receive_only: it.settings.has(RECEIVE_ONLY),
                implicitly_affiliated: is_implicit(id),
                may_initiate: may(INITIATE),
                may_join: may(JOIN),
            };
            (id.clone(), membership)
        });
        Self {
            kind: if on(PREARRANGED) { GroupKind::Prearranged } else { GroupKind::Chat },
            disabled: settings.has(DISABLED),
            encrypted: settings.flag(PROTECT_MEDIA) != Some(false),
            broadcast: on(BROADCAST),
            max_transmitters: settings.value(MAX_TRANSMITTERS).unwrap_or(usual.max_transmitters),
            max_participants: settings.value(MAX_PARTICIPANTS),
            minimum_to_start: settings.value(MINIMUM_TO_START).unwrap_or(usual.minimum_to_start),
            unconfirmed_start: on(UNCONFIRMED_START),
            ends_with_caller: on(ENDS_WITH_CALLER),
            max_duration: settings.duration(MAX_DURATION),
            max_transmission: settings.duration(MAX_TRANSMISSION),
            automatic_reception: on(AUTOMATIC_RECEPTION),
            acknowledgement_timeout: (settings.duration(TIMEOUT))
                .unwrap_or(usual.acknowledgement_timeout),
            on_acknowledgement_timeout: match settings.value::<String>(ON_TIMEOUT).as_deref() {
                Some("abandon") => OnTimeout::Abandon,
                _ => OnTimeout::Proceed,
            },
            allow_emergency_call: allowed.contains(EMERGENCY),
            allow_imminent_peril_call: allowed.contains(IMMINENT_PERIL),
            allow_emergency_alert: allowed.contains(ALERT),
            members: members.collect(),
            ..usual
        }
    }

    fn settings(&self) -> Fields {
        let on_timeout = match self.on_acknowledgement_timeout {
            OnTimeout::Proceed => "proceed",
            OnTimeout::Abandon => "abandon",
        };
        Fields::default()
            .with_mark(DISABLED, self.disabled)
            .with(PREARRANGED, Some(self.kind == GroupKind::Prearranged))
            .with(PROTECT_MEDIA, Some(self.encrypted))
            .with(PROTECT_CONTROL, Some(self.encrypted))
            .with(MAX_TRANSMITTERS, Some(self.max_transmitters))
            .with(MAX_PARTICIPANTS, self.max_participants)
            .with(MINIMUM_TO_START, Some(self.minimum_to_start.min(u16::MAX.into())))
            .with_duration(MAX_DURATION, self.max_duration)
            .with_duration(TIMEOUT, Some(self.acknowledgement_timeout))
            .with(ON_TIMEOUT, Some(on_timeout))
            .with(BROADCAST, self.broadcast.then_some(true))
            .with(UNCONFIRMED_START, self.unconfirmed_start.then_some(true))
            .with(ENDS_WITH_CALLER, self.ends_with_caller.then_some(true))
            .with_duration(MAX_TRANSMISSION, self.max_transmission)
            .with(AUTOMATIC_RECEPTION, self.automatic_reception.then_some(true))
    }
}

fn granted<const N: usize>(actions: [(&str, bool); N]) -> BTreeSet<String> {
    actions.into_iter().filter(|it| it.1).map(|it| it.0.to_owned()).collect()
}
