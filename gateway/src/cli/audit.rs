//! `sightline audit`

use serde_json::{Value, json};
use sightline_shared::history::{Audited, Outcome};

use super::listing::{Listing, Printable, codes};
use crate::{history::rfc_3339, store::history::Search};

/// Print the audit log, oldest entry first
///
/// With --json, each entry has the keys at, actor, action, target, allowed, status and warning.
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    listing: Listing,
    /// Only what was refused
    #[arg(long)]
    refused: bool,
}

/// Runs the command.
pub async fn run(Args { listing, refused }: Args) -> anyhow::Result<()> {
    let outcome = refused.then_some(Outcome::Refused);
    listing.run::<Audited>(Search { outcome, ..Search::default() }).await
}

impl Printable for Audited {
    fn line(&self) -> String {
        let Self { actor, action, target, .. } = self;
        let (at, codes) = (rfc_3339(self.at), codes(self.status, self.warning));
        let outcome = if self.allowed { "allowed" } else { "refused" };
        format!("{at}  {actor}  {action}  {target}  {outcome}{codes}")
    }

    fn json(&self) -> Value {
        json!({
            "at": rfc_3339(self.at), "actor": self.actor, "action": self.action,
            "target": self.target, "allowed": self.allowed, "status": self.status,
            "warning": self.warning,
        })
    }
}
