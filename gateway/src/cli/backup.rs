//! `sightline backup` and `sightline restore`

use std::{
    io::{self, Write},
    path::{Path, PathBuf},
    time::UNIX_EPOCH,
};

use anyhow::{Context, Result};

use super::import;
use crate::{
    admin::{Admin, Restore},
    config::Config,
    store::{Backup, Store, StoreError},
};

/// Write the store to a file, while the service runs or not
#[derive(clap::Args)]
pub struct BackupArgs {
    /// The file to write. It must not exist
    backup: PathBuf,
    /// The configuration file
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
}

/// Bring back a backup's users, groups and aliases, while the service runs or not
///
/// The audit log, the call history and the list of recordings lose nothing, and gain what they lack.
#[derive(clap::Args)]
pub struct RestoreArgs {
    /// A file that `sightline backup` wrote
    backup: PathBuf,
    /// Check the file and print what would change, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Go ahead even if a group that is removed has an emergency or an alert, which is lost for good
    #[arg(long)]
    clear_emergencies: bool,
    /// The configuration file
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
}

/// Runs `sightline backup`.
pub async fn back_up(args: BackupArgs) -> Result<()> {
    let config = Config::load(&args.config)?;
    write(&config, &args.backup).await?;
    let (backup, file, keys) = (args.backup.display(), args.config.display(), config.keys_file());
    let (mut out, keys) = (io::stdout(), keys.display());
    writeln!(out, "Wrote {backup}. It has every user's SIP secret, so guard it.")?;
    Ok(writeln!(
        out,
        "Copy these yourself: {file}, {keys}, the certificates and the recordings' files."
    )?)
}

async fn write(config: &Config, path: &Path) -> Result<()> {
    Backup::write(config, path)
        .await
        .with_context(|| format!("cannot back up to {}", path.display()))
}

/// Runs `sightline restore`.
pub async fn restore(args: RestoreArgs) -> Result<()> {
    let config = Config::load(&args.config)?;
    let name = args.backup.display().to_string();
    // A preview names the emergencies, and is not refused for them.
    let clear_emergencies = args.clear_emergencies || args.dry_run;
    let how = Restore { dry_run: args.dry_run, clear_emergencies };
    let backup = Backup::read(&args.backup, &config.store).await;
    let backup = backup.with_context(|| format!("cannot restore {name}"))?;
    let outcome = async {
        let (store, _scratch) = match Store::of(&config).await {
            Err(StoreError::Missing(_)) if args.dry_run => {
                let folder = tempfile::tempdir()?;
                (Store::create(&folder.path().join("empty.db")).await?, Some(folder))
            }
            Err(StoreError::Missing(path)) => (Store::create(&path).await?, None),
            Err(error @ StoreError::Unusable { .. }) => anyhow::bail!(
                "{error}. To start from the backup alone, stop the service and move the store away, \
                 with its -wal and -shm files"
            ),
            other => (other?, None),
        };
        let admin = Admin::command_line(&store, &config);
        let outcome = bring_back(&backup, &name, admin, &config, how).await;
        store.close().await;
        outcome
    };
    let outcome = outcome.await;
    backup.store.close().await;
    outcome.with_context(|| format!("cannot restore {name}"))
}

async fn bring_back(
    backup: &Backup,
    name: &str,
    admin: Admin<'_>,
    config: &Config,
    how: Restore,
) -> Result<()> {
    let preview = admin.restore(backup, name, Restore { dry_run: true, ..how }).await?;
    if how.dry_run {
        return import::print(&preview, "");
    }
    let mut lines = String::new();
    if admin.store.revision().await? > 0 {
        let now = UNIX_EPOCH.elapsed().unwrap_or_default().as_millis();
        let undo = config.store.with_extension(format!("before-restore-{now}.db"));
        write(config, &undo).await?;
        lines += &format!("To undo this, restore {}.\n", undo.display());
    }
    let records = admin.store.restore_records(backup).await?;
    import::print(&admin.restore(backup, name, how).await?, "Restored")?;
    Ok(write!(io::stdout(), "Missing records brought back: {records}.\n{lines}")?)
}
