//! Writing and reading a backup: a SQLite store, followed by a line with its SHA-256.

use std::{
    fs::{self, File},
    io::{self, Read, Seek, Write},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail, ensure};
use sha2::{Digest, Sha256};
use tempfile::{NamedTempFile, TempDir};

use super::{
    AuditEntry, Store, bulk,
    open::connect,
    schema,
    sql::{Pool, query},
};
use crate::config::Config;

const MAGIC: &[u8; 16] = b"SQLite format 3\0";
/// A SQLite file is a whole number of pages, each a multiple of this.
const SECTOR: u64 = 512;
/// The first schema whose audit log takes today's entries.
const AUDITED_SINCE: i64 = 6;

/// A backup that has been checked and upgraded, in a copy of its own.
pub struct Backup {
    /// The copy.
    pub store: Store,
    /// This release's tables, each after those that it refers to.
    pub(super) tables: Vec<String>,
    _folder: TempDir,
}

impl Backup {
    /// Writes all that the store of `config` has at one moment, to a file that only its owner can
    /// read. That appears whole or not at all, and never replaces another.
    pub async fn write(config: &Config, path: &Path) -> Result<()> {
        ensure!(
            path.symlink_metadata().is_err(),
            "it exists already, and a backup never overwrites"
        );
        let folder = scratch_beside(path)?;
        let (store, version) = match config.cluster.database {
            Some(_) => (Store::of(config).await?, AUDITED_SINCE),
            // Not upgraded, so that a new release can take the backup from before its upgrade.
            None => as_it_is(&config.store).await?,
        };
        let written = async {
            let file = NamedTempFile::new_in(&folder)?;
            store.dump(folder.path(), file.path()).await?;
            let length = file.as_file().metadata()?.len();
            let line = seal(file.as_file(), length)?;
            file.as_file().write_all(line.as_bytes())?;
            file.as_file().sync_all()?;
            // What cannot be audited is not done.
            if version >= AUDITED_SINCE {
                let target = path.display().to_string();
                store.record(&AuditEntry::allowed("command-line", "backup", &target)).await?;
            }
            file.persist_noclobber(path)?;
            anyhow::Ok(File::open(folder_of(path))?.sync_all()?)
        };
        let outcome = written.await;
        store.close().await;
        outcome
    }

    /// Reads one, or a plain copy of a store. The file stays as it is; its copy goes beside `store`.
    pub async fn read(path: &Path, store: &Path) -> Result<Self> {
        let mut file = File::open(path)?;
        let mut magic = [0; MAGIC.len()];
        let is_store = file.read_exact(&mut magic).is_ok() && magic == *MAGIC;
        ensure!(is_store, "it is not a backup of Sightline; unpack it first if it is compressed");
        let length = file.metadata()?.len();
        let (pages, mut line) = (length - length % SECTOR, Vec::new());
        let expected = seal(&file, pages)?;
        file.read_to_end(&mut line)?;
        let whole = line.is_empty() || line == expected.as_bytes();
        ensure!(whole, "it is damaged: it does not match the SHA-256 at its end");

        let folder = scratch_beside(store)?;
        let copy = folder.path().join("backup.db");
        file.rewind()?;
        io::copy(&mut file.take(pages), &mut File::create(&copy)?)?;
        // The store of a machine that has crashed has its last changes in its log.
        let log = PathBuf::from(format!("{}-wal", path.display()));
        if line.is_empty() && log.exists() {
            fs::copy(log, folder.path().join("backup.db-wal"))?;
        }
        let pool = connect(&copy).await.context("it is damaged")?;
        let store = Store { pool: Pool::Sqlite(pool) };
        let checked = check(&store, folder.path()).await;
        if checked.is_err() {
            store.close().await;
        }
        Ok(Self { store, tables: checked?, _folder: folder })
    }
}

impl Store {
    /// Fills the empty `file`. Writers go on meanwhile.
    async fn dump(&self, scratch: &Path, file: &Path) -> Result<()> {
        let name = file.to_str().context("its path is not UTF-8")?;
        let vacuum = query("VACUUM INTO $1").bind(name);
        if let Pool::Sqlite(_) = self.pool {
            return Ok(vacuum.execute(&mut self.pool.link().await?).await.map(drop)?);
        }
        let copy = Self::create(&scratch.join("copy.db")).await?;
        let (mut from, mut to) = (self.pool.snapshot().await?, copy.pool.begin().await?);
        bulk::clear(&mut to, "directory").await?;
        for table in bulk::tables(&mut to).await? {
            bulk::copy(&table, &mut from, &mut to, "").await?;
        }
        from.commit().await?;
        to.commit().await?;
        vacuum.execute(&mut copy.pool.link().await?).await?;
        copy.close().await;
        Ok(())
    }
}

/// Upgrades a sound copy, and gives this release's tables.
async fn check(copy: &Store, scratch: &Path) -> Result<Vec<String>> {
    let finding = async {
        let row = query("PRAGMA integrity_check(1)").one(&mut copy.pool.link().await?).await?;
        row.get::<String>("integrity_check")
    };
    let finding = finding.await.unwrap_or_else(|error| error.to_string());
    ensure!(finding == "ok", "it is damaged ({})", finding.replace('\n', " "));
    schema::recognise(&copy.pool).await.map_err(anyhow::Error::msg)?;
    schema::migrate(&copy.pool).await.context("it cannot be upgraded")?;
    let blank = Store::create(&scratch.join("blank.db")).await?;
    let tables = bulk::tables(&mut blank.pool.link().await?).await?;
    blank.close().await;
    let present = bulk::tables(&mut copy.pool.link().await?).await?;
    if let Some(table) = tables.iter().find(|it| !present.contains(it)) {
        bail!("it is damaged: it has no table {table}");
    }
    Ok(tables)
}

async fn as_it_is(path: &Path) -> Result<(Store, i64)> {
    let store = Store { pool: Pool::Sqlite(connect(path).await?) };
    let version = schema::recognise(&store.pool).await.map_err(anyhow::Error::msg);
    Ok((store, version.with_context(|| format!("cannot use the store {}", path.display()))?))
}

/// The line that follows the first `length` bytes. It leaves the file at that place.
fn seal(mut file: &File, length: u64) -> io::Result<String> {
    file.rewind()?;
    let (mut pages, mut hash, mut buffer) = (file.take(length), Sha256::new(), vec![0; 1 << 16]);
    loop {
        match pages.read(&mut buffer)? {
            0 => {
                return Ok(format!("\nsightline-backup sha256 {}\n", hex::encode(hash.finalize())));
            }
            count => hash.update(&buffer[..count]),
        }
    }
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|it| *it != Path::new("")).unwrap_or(Path::new("."))
}

/// A folder that only its owner can enter, on the same disk as `path`.
fn scratch_beside(path: &Path) -> Result<TempDir> {
    let (folder, mode) = (folder_of(path), std::os::unix::fs::PermissionsExt::from_mode(0o700));
    let scratch =
        tempfile::Builder::new().prefix(".sightline-").permissions(mode).tempdir_in(folder);
    scratch
        .map_err(|error| anyhow::anyhow!("cannot write in {}: {}", folder.display(), error.kind()))
}
