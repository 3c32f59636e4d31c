//! The section `[cluster]`.

use std::{fmt, net::SocketAddr};

use super::{
    section::{Problem, Section},
    values,
    write::optional,
};

/// Several gateways on one PostgreSQL database.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Cluster {
    /// The store, in place of the SQLite file. Without it there is no cluster.
    pub database: Option<DatabaseUrl>,
    /// Where the other nodes reach this one's SIP port, if not at the first of `sip.listen`.
    pub address: Option<SocketAddr>,
}

/// A `postgres://` URL. It may hold a password, so it is never shown.
#[derive(Clone, PartialEq, Eq)]
pub struct DatabaseUrl(pub String);

impl fmt::Debug for DatabaseUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("DatabaseUrl")
    }
}

impl Cluster {
    pub(super) fn read(&mut self, section: &Section<'_>) -> Result<(), Problem> {
        self.database = section.optional("database", |value| {
            let is_url =
                |it: &&str| ["postgres://", "postgresql://"].iter().any(|s| it.starts_with(s));
            let url = value.as_str().map(str::trim).filter(is_url);
            url.map(|it| DatabaseUrl(it.into()))
                .ok_or_else(|| "expected a URL such as \"postgres://USER@HOST/DATABASE\"".into())
        })?;
        self.address = section.optional("address", values::socket_address)?;
        Ok(())
    }

    pub(super) fn to_toml(&self) -> String {
        let database = self.database.as_ref().map(|it| &it.0);
        format!(
            "
[cluster]
# Makes this gateway one of several, with PostgreSQL in place of the SQLite file.
{database}
# Where the other nodes reach this one's SIP port, if not at the first of sip.listen.
{address}
",
            database = optional("database", database, "postgres://sightline@127.0.0.1/sightline"),
            address = optional("address", self.address, "192.0.2.7:5060"),
        )
    }
}
