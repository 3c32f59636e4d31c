//! This gateway as one node of several, which share a PostgreSQL database.

use crate::keys::Centre;

/// What two nodes must have in common to open each other's key messages.
pub fn kms(centre: &Centre) -> String {
    let certificate = centre.certificate();
    format!("{} with a period of {} s", certificate.fingerprint(), certificate.period)
}
