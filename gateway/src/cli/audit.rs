//! `sightline audit`

use std::io::{self, BufWriter, Write};
use std::path::PathBuf;
use std::time::{SystemTime, UNIX_EPOCH};

use futures_util::TryStreamExt;
use time::OffsetDateTime;

use crate::config::Config;
use crate::store::{AuditEntry, Store};

/// Print the audit log, oldest entry first
#[derive(clap::Args)]
pub struct Args {
    /// The configuration file
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// Print an array of objects with the keys at, actor, action, target, allowed, status and
    /// warning
    #[arg(long)]
    json: bool,
}

/// Runs the command.
pub async fn run(args: Args) -> anyhow::Result<()> {
    let store = Store::of(&Config::load(&args.config)?).await?;
    let outcome = print(&store, args.json).await;
    store.close().await;
    outcome
}

async fn print(store: &Store, json: bool) -> anyhow::Result<()> {
    let mut out = BufWriter::new(io::stdout());
    let mut entries = store.audit_log();
    let mut first = true;
    while let Some(entry) = entries.try_next().await? {
        let AuditEntry { at, actor, action, target, allowed, status, warning } = entry;
        let at = rfc_3339(at)?;
        if json {
            let object = serde_json::json!({
                "at": at, "actor": actor, "action": action, "target": target,
                "allowed": allowed, "status": status, "warning": warning,
            });
            write!(out, "{}\n  {object}", if first { "[" } else { "," })?;
        } else {
            let outcome = if allowed { "allowed" } else { "refused" };
            let status = status.map(|code| format!(" {code}")).unwrap_or_default();
            let warning = warning.map(|code| format!("/{code}")).unwrap_or_default();
            // A target can come from the network, and must not forge a line of its own.
            let line = format!("{at}  {actor}  {action}  {target}  {outcome}{status}{warning}");
            writeln!(out, "{}", line.replace(char::is_control, "\u{fffd}"))?;
        }
        first = false;
    }
    if json {
        writeln!(out, "{}", if first { "[]" } else { "\n]" })?;
    }
    Ok(out.flush()?)
}

fn rfc_3339(at: SystemTime) -> anyhow::Result<String> {
    let nanos = at.duration_since(UNIX_EPOCH)?.as_nanos().try_into()?;
    let at = OffsetDateTime::from_unix_timestamp_nanos(nanos)?;
    let (hour, minute, second, milli) = at.to_hms_milli();
    Ok(format!("{}T{hour:02}:{minute:02}:{second:02}.{milli:03}Z", at.date()))
}
