//! `sightline xml`

use std::{
    fs,
    io::{self, Write},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, ensure};

use super::import;
use crate::{
    admin::{
        Admin,
        documents::{self, Exporter},
    },
    config::Config,
    store::Store,
};

/// The most that the files of one import may add up to.
const MAX_TOTAL_BYTES: usize = 256 << 20;

/// Import and export user profiles (TS 24.484) and group documents (TS 24.481)
#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    command: Command,
    /// The configuration file (required)
    #[arg(long, value_name = "FILE", global = true)]
    config: Option<PathBuf>,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Add and update users and groups, all or nothing
    Import {
        /// Documents, or folders of files that end in .xml
        #[arg(value_name = "PATH", required = true)]
        paths: Vec<PathBuf>,
        /// Print what would change, and change nothing
        #[arg(long)]
        dry_run: bool,
    },
    /// Write user-NAME.xml for each user and group-NAME.xml for each group
    Export {
        /// The folder to put them in; it is created if need be
        dir: PathBuf,
        /// Only these users and groups
        #[arg(value_name = "ID")]
        ids: Vec<String>,
    },
}

/// Runs the command.
pub async fn run(args: Args) -> Result<()> {
    let config = Config::load(&args.config.context("--config FILE is required")?)?;
    let store = Store::of(&config).await?;
    let admin = Admin::command_line(&store, &config);
    let outcome = match args.command {
        Command::Import { paths, dry_run } => import(admin, &paths, dry_run).await,
        Command::Export { dir, ids } => export(admin, &dir, &ids).await,
    };
    store.close().await;
    outcome
}

async fn import(admin: Admin<'_>, paths: &[PathBuf], dry_run: bool) -> Result<()> {
    let (mut files, mut total) = (Vec::new(), 0);
    for path in paths {
        for file in files_at(path)? {
            let bytes = import::read(&file)?;
            total += bytes.len();
            ensure!(total <= MAX_TOTAL_BYTES, "the files add up to over 256 MiB");
            files.push((file.display().to_string(), bytes));
        }
    }
    let report = admin.import(dry_run, |draft| documents::import(draft, &files)).await;
    import::print(&report.context("nothing was imported")?, "Imported")
}

fn files_at(path: &Path) -> Result<Vec<PathBuf>> {
    if !path.is_dir() {
        return Ok(vec![path.into()]);
    }
    let all = fs::read_dir(path).and_then(|all| all.map(|it| Ok(it?.path())).collect());
    let mut files: Vec<PathBuf> = all.with_context(|| format!("cannot read {}", path.display()))?;
    files.retain(|it| it.extension().is_some_and(|it| it.eq_ignore_ascii_case("xml")));
    ensure!(!files.is_empty(), "{} has no file that ends in .xml", path.display());
    files.sort();
    Ok(files)
}

async fn export(admin: Admin<'_>, dir: &Path, ids: &[String]) -> Result<()> {
    let draft = admin.draft().await?;
    let ids = match ids {
        [] => draft.users.keys().chain(draft.groups.keys()).cloned().collect(),
        some => draft.ids(some)?,
    };
    let exporter = Exporter::new(&draft);
    for id in &ids {
        let document = exporter.document(id)?;
        let path = dir.join(&document.file);
        fs::create_dir_all(dir)
            .and_then(|()| fs::write(&path, document.text))
            .with_context(|| format!("cannot write {}", path.display()))?;
    }
    Ok(writeln!(io::stdout(), "Documents written to {}: {}.", dir.display(), ids.len())?)
}
