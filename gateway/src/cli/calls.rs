//! `sightline calls`

use std::io::{self, BufWriter, Write};

use anyhow::{Context, Result};
use serde_json::{Value, json};
use sightline_shared::{
    Priority,
    history::{Ladder, Outcome, PastCall},
    model::stopwatch,
};

use super::listing::{Listing, Printable, codes, printable};
use crate::{
    history::rfc_3339,
    store::history::{Search, call_key, priority_name},
};

/// Print the call history, oldest call first, or one call's SIP messages
#[derive(clap::Args)]
pub struct Args {
    /// The call whose SIP messages to print, with their secrets masked
    #[arg(conflicts_with_all = ["search", "from", "to", "csv", "outcome", "emergency"])]
    id: Option<String>,
    #[command(flatten)]
    listing: Listing,
    /// Only calls that are: calling, active, completed, cancelled, refused or interrupted
    #[arg(long)]
    outcome: Option<Outcome>,
    /// Only calls with an emergency or an imminent peril
    #[arg(long)]
    emergency: bool,
}

/// Runs the command.
pub async fn run(Args { id, listing, outcome, emergency }: Args) -> Result<()> {
    let Some(id) = id else {
        return listing.run::<PastCall>(Search { outcome, emergency, ..Search::default() }).await;
    };
    let unknown = || format!("the history has no call {id:?}");
    let key = call_key(id.trim_start_matches('#')).with_context(unknown)?;
    let store = listing.open().await?;
    let ladder = store.ladder(key).await;
    store.close().await;
    let (ladder, mut out) = (ladder?.with_context(unknown)?, BufWriter::new(io::stdout()));
    match listing.json {
        true => writeln!(out, "{:#}", json!(ladder))?,
        false => print(&mut out, &ladder)?,
    }
    Ok(out.flush()?)
}

fn print(out: &mut impl Write, ladder: &Ladder) -> io::Result<()> {
    writeln!(out, "{}", printable(&ladder.call.line()))?;
    for rung in &ladder.messages {
        let server = if rung.node.is_empty() { "server" } else { &rung.node };
        let (at, arrow) = (rfc_3339(rung.at), if rung.sent { "->" } else { "<-" });
        let head = format!("{at}  {server} {arrow} {} ({})", rung.peer, rung.address);
        writeln!(out, "\n{}", printable(&head))?;
        for line in rung.text.trim_end().lines() {
            writeln!(out, "    {}", printable(&line.replace('\t', " ")))?;
        }
    }
    match (ladder.messages.len(), ladder.omitted) {
        (0, 0) => writeln!(out, "\nIts SIP messages are not kept."),
        (_, 0) => Ok(()),
        (_, omitted) => writeln!(out, "\n{omitted} more were left out for a limit."),
    }
}

impl Printable for PastCall {
    fn line(&self) -> String {
        let Self { id, caller, kind, target, reason, .. } = self;
        let urgent = (self.priority > Priority::Normal).then(|| priority_name(self.priority));
        let marks =
            [urgent, self.forced.then_some("forced"), self.broadcast.then_some("broadcast")];
        let marks: String = marks.into_iter().flatten().map(|it| format!(",{it}")).collect();
        let length = self.duration().map(|it| format!(" {}", stopwatch(it))).unwrap_or_default();
        let (at, codes) = (rfc_3339(self.started), codes(self.status, self.warning));
        let outcome = self.outcome.name();
        let line =
            format!("{at}  {id}  {caller}  {kind}{marks}  {target}  {outcome}{codes}{length}");
        if reason.is_empty() { line } else { format!("{line}  {reason}") }
    }

    fn json(&self) -> Value {
        json!(self)
    }
}
