//! `sightline users import`, and what it shares with the import of XML.

use std::{
    fs::File,
    io::{self, Read, Write},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, ensure};
use sightline_shared::admin::{MAX_IMPORT_BYTES, Report};

use crate::admin::{Admin, roster};

#[derive(clap::Args)]
pub struct Args {
    /// The roster, as a spreadsheet saves it
    file: PathBuf,
    /// Print what would change, and change nothing
    #[arg(long)]
    dry_run: bool,
}

pub async fn run(args: Args, admin: Admin<'_>) -> Result<()> {
    let bytes = read(&args.file)?;
    let report = admin.import(args.dry_run, |draft| roster::import(draft, &bytes)).await;
    let report =
        report.with_context(|| format!("nothing was imported from {}", args.file.display()));
    print(&report?, "Imported")
}

/// A file to import.
pub fn read(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_IMPORT_BYTES as u64 + 1).read_to_end(&mut bytes))
        .with_context(|| format!("cannot read {}", path.display()))?;
    ensure!(bytes.len() <= MAX_IMPORT_BYTES, "{} is larger than 8 MiB", path.display());
    Ok(bytes)
}

/// A line for each change, and a summary that starts with `outcome`.
pub fn print(report: &Report, outcome: &str) -> Result<()> {
    let mut out = io::stdout().lock();
    for it in &report.changes {
        let details: String = it.details.iter().map(|it| format!("; {it}")).collect();
        writeln!(out, "{:6}  {:5}  {}  {}{details}", it.action, it.kind, it.id, it.name)?;
    }
    report.notes.iter().for_each(|note| eprintln!("note: {note}"));
    Ok(writeln!(out, "{}", report.summary_as(outcome))?)
}
