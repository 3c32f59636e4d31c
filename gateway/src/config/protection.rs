//! `[signalling_protection]`

use sightline_calls::Policy;
use sightline_wire::Protection;

use super::{
    Config,
    section::{Problem, Section},
    values,
};

/// The encrypted list of more groups would not fit in one SIP message.
const MAX_AFFILIATIONS: usize = 200;

/// Comes after `[calls]` and `[encryption]`, which it has to agree with.
pub(super) fn read(root: &Section<'_>, config: &mut Config) -> Result<(), Problem> {
    let section = root.section("signalling_protection")?;
    let Protection { confidentiality, integrity } = &mut config.signalling_protection;
    for (key, switch) in [("confidentiality", &mut *confidentiality), ("integrity", integrity)] {
        section.read(key, switch, values::boolean)?;
        let has_keys = config.encryption.policy != Policy::Off;
        section.require(
            key,
            !*switch || has_keys,
            "needs keys, but encryption.policy is \"off\"",
        )?;
    }
    let fits = config.calls.max_affiliations <= MAX_AFFILIATIONS;
    let cause = format!("needs calls.max_affiliations to be at most {MAX_AFFILIATIONS}");
    section.require("confidentiality", !*confidentiality || fits, &cause)
}

pub(super) fn write(Protection { confidentiality, integrity }: Protection) -> String {
    format!(
        "
[signalling_protection]
# Both hold between the server and each device that has keys. Other devices stay plain.
# true encrypts the identities, tokens, emergency indicators and places in SIP's XML bodies.
confidentiality = {confidentiality}
# true signs those bodies.
integrity = {integrity}
"
    )
}
