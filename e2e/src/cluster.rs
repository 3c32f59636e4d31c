//! Two nodes on one PostgreSQL database, behind Kamailio with the configuration of the manual.

use std::{fs, net::SocketAddr, ops::RangeInclusive, process::Command};

use anyhow::{Context, Result, ensure};

use crate::{
    Kamailio, Postgres, Process, Site, api, binary, browser::Console, free_ports, sip::bodies::id,
    wait,
};

const KAMAILIO: &str = include_str!("../../docs/kamailio.cfg");

/// One running gateway.
pub struct Node {
    /// Its console.
    pub http: SocketAddr,
    /// Its SIP port, which only Kamailio and the other node use.
    pub sip: SocketAddr,
    /// Its process.
    pub process: Process,
}

impl Node {
    /// The value of a series in its `/metrics`, named without the prefix.
    pub fn metric(&self, series: &str) -> Result<f64> {
        api::metric(self.http, &format!("sightline_{series}"))
    }

    /// Waits until a series has this value.
    pub fn await_metric(&self, series: &str, value: f64) -> Result<()> {
        self.await_within(series, value..=value)
    }

    /// Waits until a series has this value, or a higher one.
    pub fn await_at_least(&self, series: &str, value: f64) -> Result<()> {
        self.await_within(series, value..=f64::INFINITY)
    }

    fn await_within(&self, series: &str, values: RangeInclusive<f64>) -> Result<()> {
        let what = format!("{series} to be in {values:?} at {}", self.sip);
        wait::blocking(&what, || Ok(values.contains(&self.metric(series)?).then_some(())))
    }
}

/// The whole system. Dropping it ends every process.
pub struct Cluster {
    /// The gateways.
    pub nodes: Vec<Node>,
    /// Where clients send their SIP.
    pub sip: SocketAddr,
    /// The store.
    pub database: Postgres,
    /// For the administration commands.
    pub site: Site,
    kamailio: Kamailio,
}

impl Cluster {
    /// Starts it with these dispatchers as its users. A stopped node drains for up to 3 s.
    pub fn start(users: &[&str]) -> Result<Self> {
        let (site, database) = (Site::new()?, Postgres::start()?);
        site.use_database(&database.url())?;
        site.configure("drain_seconds = 35", "drain_seconds = 3")?;
        users.iter().try_for_each(|name| site.add_user(name, "dispatcher"))?;
        let port = free_ports()?;
        let [sip, first, second] = [10, 11, 12].map(|it| SocketAddr::from(([127, 0, 0, it], port)));
        for role in [first, second].map(role) {
            database.sql(&format!(
                "CREATE ROLE {role} SUPERUSER LOGIN PASSWORD '{}'",
                Postgres::PASSWORD
            ))?;
        }
        let nodes = vec![serve(&site, sip, first)?, serve(&site, sip, second)?];
        nodes.iter().try_for_each(|it| it.await_metric("cluster_nodes", 2.0))?;

        let list = site.file("nodes.list");
        fs::write(&list, format!("1 sip:{first}\n1 sip:{second}\n"))?;
        let values = [format!("SIP_ADDRESS={sip}"), format!("NODES_FILE={list:?}")];
        let kamailio = Kamailio::start_with(KAMAILIO, &["-A", &values[0], "-A", &values[1]])?;
        Ok(Self { nodes, sip, database, site, kamailio })
    }

    /// Shuts one node out of the database, or lets it back in.
    pub fn let_in(&self, node: usize, allowed: bool) -> Result<()> {
        let (role, login) = (role(self.nodes[node].sip), if allowed { "LOGIN" } else { "NOLOGIN" });
        self.database.sql(&format!("ALTER ROLE {role} {login}"))?;
        let theirs = format!("pg_stat_activity WHERE usename = '{role}' AND NOT {allowed}");
        self.database.sql(&format!("SELECT pg_terminate_backend(pid) FROM {theirs}")).map(drop)
    }

    /// Runs a node again that has ended.
    pub fn restart(&mut self, node: usize) -> Result<()> {
        self.nodes[node] = serve(&self.site, self.sip, self.nodes[node].sip)?;
        Ok(())
    }

    /// A `sightline unit` that has come into service through Kamailio.
    pub fn unit(&self, name: &str, flags: &[&str]) -> Result<Process> {
        self.unit_at(self.sip, name, flags)
    }

    /// The same, for one that reaches Kamailio at another address.
    pub fn unit_at(&self, server: SocketAddr, name: &str, flags: &[&str]) -> Result<Process> {
        let mut unit = Command::new(binary()?);
        unit.args(["unit", "--stdin", "--id", &id(name), "--password", Site::PASSWORD]);
        let mut unit =
            Process::spawn_with_input(unit.arg("--server").arg(server.to_string()).args(flags))?;
        unit.next_line("in service")?;
        Ok(unit)
    }

    /// The same, with keys from a node's KMS.
    pub fn unit_with_keys(&self, name: &str, kms: usize, flags: &[&str]) -> Result<Process> {
        let kms = format!("http://{}", self.nodes[kms].http);
        let tokens = format!("{kms}/idms/token");
        self.unit(name, &[&["--kms", &kms, "--token-url", &tokens], flags].concat())
    }

    /// A browser at a node, with `user` signed in.
    pub async fn console(&self, node: usize, user: &str) -> Result<Console> {
        let console = Console::open(self.nodes[node].http).await?;
        console.submit_credentials(user, Site::PASSWORD).await?;
        console.sees(".standing", "Connected").await?;
        Ok(console)
    }

    /// Keeps the logs from being printed.
    pub fn silence(&mut self) {
        self.nodes.iter_mut().for_each(|it| it.process.silence());
        self.kamailio.process.silence();
    }

    /// Waits until a node serves the user, and gives the one that they came to last.
    pub fn node_of(&self, user: &str) -> Result<usize> {
        let user = id(user);
        self.node(&format!("presence ON node_id = id WHERE subject = '{user}' AND state <> '' ORDER BY since_ms DESC"))
    }

    /// Waits until a node holds the group's lease.
    pub fn holder_of(&self, group: &str) -> Result<usize> {
        self.node(&format!("leases ON node_id = id WHERE group_id = '{}'", id(group)))
    }

    fn node(&self, joined: &str) -> Result<usize> {
        wait::blocking(joined, || {
            let address =
                self.database.sql(&format!("SELECT address FROM nodes JOIN {joined} LIMIT 1"))?;
            Ok(self.nodes.iter().position(|it| it.sip.to_string() == address))
        })
    }

    /// Makes a group that falls to `node`, with `members` affiliated from the start, and gives its
    /// name. That is `stem` and a number.
    pub fn group_at(
        &self,
        node: usize,
        stem: &str,
        settings: &str,
        members: &str,
    ) -> Result<String> {
        let mut number = 0;
        let name = loop {
            let name = format!("{stem}{number}");
            self.site.run(&format!("groups add {name} {settings}"))?;
            if self.holder_of(&name)? == node {
                break name;
            }
            self.site.run(&format!("groups remove {name}"))?;
            number += 1;
            ensure!(number < 64, "no group falls to node {node}");
        };
        self.site.run(&format!("groups member {name} {members} --affiliated"))?;
        // A node reads the directory afresh for a sign-in.
        let member = members.split(' ').next().unwrap_or_default();
        self.nodes
            .iter()
            .try_for_each(|it| api::sign_in_with(it.http, member, Site::PASSWORD).map(drop))?;
        Ok(name)
    }

    /// Waits until a query gives this text.
    pub fn await_sql(&self, sql: &str, expected: &str) -> Result<()> {
        let what = format!("{sql} to give {expected}");
        wait::blocking(&what, || Ok((self.database.sql(sql)? == expected).then_some(())))
    }
}

/// The database user of the node at `sip`.
fn role(sip: SocketAddr) -> String {
    format!("node_{}", sip.ip()).replace('.', "_")
}

/// Starts a node at `sip`, on a configuration that differs from the site's only in its addresses.
fn serve(site: &Site, proxy: SocketAddr, sip: SocketAddr) -> Result<Node> {
    let text = fs::read_to_string(site.file("sightline.toml"))?;
    let (head, rest) = text.split_once("\n[sip]\n").context("the file has no [sip]")?;
    let rest = rest.replacen("127.0.0.1:0", &sip.to_string(), 1);
    let rest = rest.replace("proxies = []", &format!("proxies = [\"{}\"]", proxy.ip()));
    let rest = rest.replace("postgres://postgres:", &format!("postgres://{}:", role(sip)));
    let file = format!("{}.toml", sip.ip());
    fs::write(site.file(&file), format!("{head}\n[sip]\n{rest}"))?;
    let mut process = Process::spawn(&mut site.command(&format!("serve --config {file}"))?)?;
    let http = process.line_after("Console: http://")?.trim_end_matches('/').parse()?;
    Ok(Node { http, sip, process })
}
