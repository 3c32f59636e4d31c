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

impl DatabaseUrl {
    /// The parameters that the driver reads. It would log any other with its value.
    const PARAMETERS: &str = "sslmode sslrootcert sslcert sslkey host hostaddr port dbname user password application_name options";

    /// No error quotes the text.
    fn new(text: &str) -> Result<Self, String> {
        let url = url::Url::parse(text.trim()).ok();
        let url = url
            .filter(|it| ["postgres", "postgresql"].contains(&it.scheme()) && it.has_authority());
        // A password with such a sign would be taken for a host or a database, which errors name.
        let whole = |it: &url::Url| !it[url::Position::BeforePath..].contains(['@', '#']);
        let url = url.filter(whole).ok_or(
            "expected a URL such as \"postgres://USER:PASSWORD@HOST/DATABASE\", with any of \
             / ? # @ in the password written as %2F %3F %23 %40",
        )?;
        if !url.query_pairs().all(|(key, _)| Self::PARAMETERS.split(' ').any(|it| it == key)) {
            let known = Self::PARAMETERS.replace(' ', ", ");
            return Err(format!("the URL has an unknown parameter; the known ones are {known}"));
        }
        Ok(Self(url.into()))
    }
}

impl fmt::Debug for DatabaseUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("DatabaseUrl")
    }
}

impl Cluster {
    pub(super) fn read(&mut self, section: &Section<'_>) -> Result<(), Problem> {
        self.database = section
            .optional("database", |value| DatabaseUrl::new(value.as_str().unwrap_or_default()))?;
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
