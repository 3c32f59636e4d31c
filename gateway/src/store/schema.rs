//! The migrations, embedded in the binary.

use sqlx::migrate::{MigrateError, Migration, MigrationType, Migrator};
use sqlx::{SqlSafeStr, SqlitePool};

/// In order. A store's version is the number of them that it has had.
const MIGRATIONS: [(&str, &str); 5] = [
    ("directory and audit", include_str!("migrations/0001_directory_and_audit.sql")),
    ("audit is append-only", include_str!("migrations/0002_audit_is_append_only.sqlite.sql")),
    ("aliases", include_str!("migrations/0003_aliases.sql")),
    ("security", include_str!("migrations/0004_security.sql")),
    ("access", include_str!("migrations/0005_access.sql")),
];

/// Applies the migrations that the store has not had.
pub async fn migrate(pool: &SqlitePool) -> Result<(), MigrateError> {
    migrate_to(pool, MIGRATIONS.len()).await
}

pub(super) async fn migrate_to(pool: &SqlitePool, version: usize) -> Result<(), MigrateError> {
    let migrations = (1..).zip(MIGRATIONS).take(version).map(|(version, (name, sql))| {
        Migration::new(version, name.into(), MigrationType::Simple, sql.into_sql_str(), false)
    });
    Migrator::with_migrations(migrations.collect()).run(pool).await
}

/// Refuses a file that neither this release nor an earlier one wrote.
pub async fn recognise(pool: &SqlitePool) -> Result<(), String> {
    let version: i64 = sqlx::query_scalar("SELECT MAX(version) FROM _sqlx_migrations")
        .fetch_one(pool)
        .await
        .map_err(|error| format!("it does not read as a Sightline store ({error})"))?;
    let known = MIGRATIONS.len() as i64;
    if version > known {
        return Err(format!(
            "a newer release of Sightline wrote it (schema {version}; this release knows up to \
             {known}). Run that release, or restore a backup from before the upgrade"
        ));
    }
    Ok(())
}
