//! The value of From, To, Contact and their like.

use std::net::SocketAddr;

use rsipstack::sip::HostWithPort;

use super::Params;
use crate::McVideoId;

/// A URI with its header parameters. The display name is not kept: it is the sender's claim alone.
///
/// `rsipstack`'s typed Contact drops URI headers and misreads `<` in a display name.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Address {
    /// The URI as it was written.
    pub uri: String,
    /// The parameters after it.
    pub params: Params,
}

impl Address {
    /// Reads `"Name" <uri>;params` or `uri;params`.
    pub fn parse(text: &str) -> Option<Self> {
        let (head, params) = Params::split_off(text);
        let uri = match head.strip_suffix('>') {
            Some(rest) => rest.rsplit_once('<')?.1.trim(),
            None => head,
        };
        let plain = |c: char| c.is_ascii_graphic() && !"<>\"".contains(c);
        (uri.contains(':') && uri.chars().all(plain)).then(|| Self { uri: uri.to_owned(), params })
    }

    /// The `tag` parameter.
    pub fn tag(&self) -> Option<String> {
        self.params.get("tag")
    }

    /// The URI as an identity.
    pub fn id(&self) -> Option<McVideoId> {
        self.uri.parse().ok()
    }
}

/// Where a URI points, if its host is an IP address.
pub fn uri_address(uri: &str) -> Option<SocketAddr> {
    uri_host(uri)?.try_into().ok()
}

/// `rsipstack`'s whole-URI parser refuses a parameter value that it does not know, and cuts a user
/// part at `;` or `?`, which RFC 3261 25.1 allows there.
pub(super) fn uri_host(uri: &str) -> Option<HostWithPort> {
    let rest = uri.split_once(':')?.1;
    let rest = rest.split_once('@').map_or(rest, |it| it.1);
    rest.split([';', '?']).next()?.try_into().ok()
}

/// The user part of a URI.
pub fn uri_user(uri: &str) -> Option<&str> {
    Some(uri.split_once(':')?.1.split_once('@')?.0)
}
