//! `[encryption]`

use sightline_calls::{Encryption, Policy};

use super::{
    section::{Problem, Section},
    values,
};

const POLICIES: [(&str, Policy); 3] =
    [("required", Policy::Required), ("preferred", Policy::Preferred), ("off", Policy::Off)];

pub(super) const DEFAULT: Encryption =
    Encryption { policy: Policy::Preferred, clear_emergencies: false };

/// The policy of this name, in any letter case.
pub fn policy(name: &str) -> Option<Policy> {
    POLICIES.iter().find(|it| it.0.eq_ignore_ascii_case(name)).map(|it| it.1)
}

pub(super) fn read(root: &Section<'_>, encryption: &mut Encryption) -> Result<(), Problem> {
    let section = root.section("encryption")?;
    section.read("policy", &mut encryption.policy, |value| {
        values::string(value, "\"required\", \"preferred\" or \"off\"", policy)
    })?;
    section.read("clear_emergencies", &mut encryption.clear_emergencies, values::boolean)
}

pub(super) fn write(&Encryption { policy, clear_emergencies }: &Encryption) -> String {
    let policy = POLICIES.iter().find(|it| it.1 == policy).map_or("", |it| it.0);
    format!(
        "
[encryption]
# \"required\" encrypts every call from end to end, and refuses equipment that has no keys.
# \"preferred\" encrypts the groups that are set so, and private calls if both parties can.
# \"off\" encrypts none.
policy = \"{policy}\"
# true lets an emergency go ahead in clear when it cannot be encrypted.
clear_emergencies = {clear_emergencies}
"
    )
}
