//! The section `[cluster]`.

use std::{fmt, net::SocketAddr, time::Duration};

use super::{
    Config,
    section::{Problem, Section},
    values,
    write::optional,
};

/// Several gateways on one PostgreSQL database.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Cluster {
    /// The store, in place of the SQLite file. Without it there is no cluster.
    pub database: Option<DatabaseUrl>,
    /// Where the other nodes reach this one's SIP port, if not at the first of `sip.listen`.
    pub address: Option<SocketAddr>,
    /// How long a node that is asked to stop waits for its calls to end and its users to move.
    pub drain: Duration,
}

impl Default for Cluster {
    fn default() -> Self {
        // Our clients register every 30 s.
        Self { database: None, address: None, drain: Duration::from_secs(35) }
    }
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

/// Refuses what a node cannot do. `[client_only]` makes its own check.
pub(super) fn refuse_conflicts(root: &Section<'_>, config: &Config) -> Result<(), Problem> {
    let (section, cluster) = (root.section("cluster")?, &config.cluster);
    if cluster.database.is_none() {
        return section.require("address", cluster.address.is_none(), "needs cluster.database");
    }
    section.require(
        "database",
        !config.off_network.only,
        "cannot be used with off_network.only",
    )?;
    let named = config.sip.listen.first().is_some_and(|it| !it.ip().is_unspecified());
    let cause = "needs cluster.address, since the first of sip.listen names no host";
    section.require("database", named || cluster.address.is_some(), cause)
}

impl Cluster {
    pub(super) fn read(&mut self, section: &Section<'_>) -> Result<(), Problem> {
        self.database = section
            .optional("database", |value| DatabaseUrl::new(value.as_str().unwrap_or_default()))?;
        self.address = section.optional("address", values::socket_address)?;
        let reachable = self.address.is_none_or(|it| !it.ip().is_unspecified() && it.port() != 0);
        section.require("address", reachable, "needs a host and a port that others can send to")?;
        section.read("drain_seconds", &mut self.drain, values::seconds(0..=super::MAX_SECONDS))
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
# How long a node that is asked to stop waits for its calls to end and its users to move.
drain_seconds = {drain}
",
            database = optional("database", database, "postgres://sightline@127.0.0.1/sightline"),
            drain = self.drain.as_secs(),
            address = optional("address", self.address, "192.0.2.7:5060"),
        )
    }
}
