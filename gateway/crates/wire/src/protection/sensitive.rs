//! Which elements and attributes are sensitive (TS 24.281 4.8).

use super::tree::Node;

/// How far confidentiality protection goes for a value.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Secrecy {
    /// We encrypt it, and a peer has to.
    Demanded,
    /// We encrypt it. Other equipment is not known to, so it may come in the clear.
    Offered,
}

/// The elements whose content is encrypted. The schemas give each a `type` attribute for that.
pub(super) fn of_element(node: &Node<'_>) -> Option<Secrecy> {
    match node.local_name() {
        "mcvideo-access-token"
        | "mcvideo-request-uri"
        | "mcvideo-calling-user-id"
        | "mcvideo-calling-user-identity"
        | "mcvideo-called-party-id"
        | "mcvideo-calling-group-id"
        | "mcvideo-client-id"
        | "originated-by"
        | "emergency-ind"
        | "alert-ind"
        | "imminentperil-ind"
        | "longitude"
        | "latitude" => Some(Secrecy::Demanded),
        "alert-ind-rcvd"
        | "functional-alias-URI"
        | "called-functional-alias-URI"
        | "location-of-functional-alias-URI"
        | "partner-mcvideo-id"
        | "primary-mcvideo-id"
        | "video-pull-url" => Some(Secrecy::Offered),
        _ => None,
    }
}

/// The attributes that hold a URI which is encrypted.
pub(super) fn of_attribute(node: &Node<'_>, attribute: &str) -> Option<Secrecy> {
    match (node.local_name(), attribute) {
        ("entry", "uri")
        | ("presence" | "user", "entity")
        | ("affiliation", "group")
        | ("functionalAlias", "functionalAliasID") => Some(Secrecy::Demanded),
        ("conference-info", "entity")
        | ("tuple" | "entity", "id")
        | ("affiliation", "client")
        | ("element" | "document", "sel")
        | ("functionalAlias", "user") => Some(Secrecy::Offered),
        // One that is only numbered says nothing.
        ("endpoint", "entity") if node.value(attribute)?.contains(':') => Some(Secrecy::Offered),
        _ => None,
    }
}
