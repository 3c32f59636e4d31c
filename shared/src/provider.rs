//! Signing in at an OpenID Connect provider.

/// `GET` gives the provider's `name`, or `null`. `POST` gives the `url` at which to sign in.
pub const PROVIDER_PATH: &str = "/api/provider";

/// Why a person is back at the sign-in page. Its address carries only a code, so that no link can
/// put words on the page.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ProviderFailure {
    /// The response belongs to no attempt of this browser's.
    Stale,
    /// The provider said no, or the person gave up.
    Refused,
    /// The provider's proof did not come, or did not hold.
    Failed,
    /// The proof names nobody who may sign in.
    NoAccount,
    /// Too many came from this address.
    Throttled,
}

impl ProviderFailure {
    /// The one that an address's fragment names.
    pub fn from_fragment(fragment: &str) -> Option<Self> {
        [Self::Stale, Self::Refused, Self::Failed, Self::NoAccount, Self::Throttled]
            .into_iter()
            .find(|it| it.fragment() == fragment)
    }

    /// With its `#`.
    pub fn fragment(self) -> &'static str {
        match self {
            Self::Stale => "#sign-in-stale",
            Self::Refused => "#sign-in-refused",
            Self::Failed => "#sign-in-failed",
            Self::NoAccount => "#sign-in-no-account",
            Self::Throttled => "#sign-in-throttled",
        }
    }

    /// What the page says.
    pub fn sentence(self) -> &'static str {
        match self {
            Self::Stale => "That sign-in is out of date. Try again.",
            Self::Refused => "The identity provider did not sign you in.",
            Self::Failed => {
                "The identity provider's answer was not accepted. The gateway's log says why."
            }
            Self::NoAccount => "You have no account on this system, or it is disabled.",
            Self::Throttled => "Too many attempts. Try again in a minute.",
        }
    }
}
