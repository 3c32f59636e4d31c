//! The migrations, embedded in the binary.

use sqlx::SqlSafeStr;
use sqlx::migrate::{MigrateError, Migration, MigrationType, Migrator};

use super::sql::{Pool, query};

/// A migration's name, and its text for SQLite and for PostgreSQL.
macro_rules! migration {
    ($name:literal, $both:literal) => {
        migration!($name, [$both], [$both])
    };
    ($name:literal, [$($sqlite:literal),*], [$($postgres:literal),*]) => {(
        $name,
        concat!($(include_str!(concat!("migrations/", $sqlite))),*),
        concat!($(include_str!(concat!("migrations/", $postgres))),*),
    )};
}

/// In order. A store's version is the number of them that it has had.
pub(super) const MIGRATIONS: &[(&str, &str, &str)] = &[
    migration!("directory and audit", "0001_directory_and_audit.sql"),
    migration!(
        "audit is append-only",
        ["0002_audit_is_append_only.sqlite.sql"],
        ["0002_audit_is_append_only.postgres.sql"]
    ),
    migration!("aliases", "0003_aliases.sql"),
    migration!("security", "0004_security.sql"),
    migration!("access", "0005_access.sql"),
    migration!(
        "patches and cluster",
        ["0006_patches.sql"],
        ["0006_patches.sql", "0006_cluster.postgres.sql"]
    ),
    migration!("desk rights", "0007_desk_rights.sql"),
    migration!("recordings", "0008_recordings.sql"),
    migration!("history and tokens", "0009_history_and_tokens.sql"),
];

/// Applies the migrations that the store has not had. On PostgreSQL, processes take turns at it.
pub async fn migrate(pool: &Pool) -> Result<(), MigrateError> {
    migrate_to(pool, MIGRATIONS.len()).await
}

pub(super) async fn migrate_to(pool: &Pool, version: usize) -> Result<(), MigrateError> {
    let migrations = (1..).zip(MIGRATIONS).take(version).map(|(version, &(name, file, server))| {
        let sql = if let Pool::Sqlite(_) = pool { file } else { server };
        Migration::new(version, name.into(), MigrationType::Simple, sql.into_sql_str(), false)
    });
    let migrator = Migrator::with_migrations(migrations.collect());
    match pool {
        Pool::Sqlite(pool) => migrator.run(pool).await,
        Pool::Postgres(pool) => migrator.run(pool).await,
    }
}

/// Refuses a store that neither this release nor an earlier one wrote, and gives its version.
/// A database without our tables has version 0.
pub async fn recognise(pool: &Pool) -> Result<i64, String> {
    let version = version(pool).await;
    let version =
        version.map_err(|error| format!("it does not read as a Sightline store ({error})"))?;
    let known = MIGRATIONS.len() as i64;
    if version > known {
        return Err(format!(
            "a newer release of Sightline wrote it (schema {version}; this release knows up to \
             {known}). Run that release, or restore a backup from before the upgrade"
        ));
    }
    Ok(version)
}

async fn version(pool: &Pool) -> super::Result<i64> {
    let link = &mut pool.link().await?;
    let absent = query("SELECT 1 WHERE to_regclass('_sqlx_migrations') IS NULL");
    if matches!(pool, Pool::Postgres(_)) && absent.optional(link).await?.is_some() {
        return Ok(0);
    }
    let latest = query("SELECT COALESCE(MAX(version), 0) AS version FROM _sqlx_migrations");
    latest.one(link).await?.get("version")
}
