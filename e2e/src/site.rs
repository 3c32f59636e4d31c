//! A system that is set up as an operator would, in the demo's domain.

use std::{fs, net::SocketAddr, path::PathBuf, process::Command};

use anyhow::{Result, ensure};
use md5::{Digest, Md5};
use sqlx::{ConnectOptions, Connection, sqlite::SqliteConnectOptions};
use tempfile::TempDir;

use crate::{Process, binary, sip::bodies::id, wait};

/// A configuration and a store, which outlast any one run of the service.
pub struct Site {
    folder: TempDir,
}

impl Site {
    /// The password of every user.
    pub const PASSWORD: &str = "correct-horse";

    /// A site whose console is plain HTTP.
    pub fn new() -> Result<Self> {
        let site = Self::with_https()?;
        site.configure("\ntls = true", "\ntls = false")?;
        Ok(site)
    }

    /// The path of one of its files.
    pub fn file(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Runs `sightline init`, and moves every listener to a free port.
    pub fn with_https() -> Result<Self> {
        let site = Self { folder: tempfile::tempdir()? };
        let output = site.command("init . --domain demo.example")?.output()?;
        ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        let path = site.folder.path().join("sightline.toml");
        let free = |text: String, port| text.replace(port, ":0");
        fs::write(
            &path,
            [":8080", ":5060", ":8189"].into_iter().fold(fs::read_to_string(&path)?, free),
        )?;
        fs::write(site.folder.path().join("password"), Self::PASSWORD)?;
        // Other tests may keep the cores busy.
        site.configure("overload_lag_ms = 100", "overload_lag_ms = 60000")?;
        Ok(site)
    }

    /// Changes the configuration file's text.
    pub fn configure(&self, old: &str, new: &str) -> Result<()> {
        let path = self.folder.path().join("sightline.toml");
        let text = fs::read_to_string(&path)?;
        ensure!(text.contains(old), "the file has no {old:?}");
        Ok(fs::write(path, text.replace(old, new))?)
    }

    /// Runs an administration command, such as `groups add fire`.
    pub fn run(&self, line: &str) -> Result<()> {
        self.output(line).map(drop)
    }

    /// The same, and gives what it prints.
    pub fn output(&self, line: &str) -> Result<String> {
        let password = fs::File::open(self.folder.path().join("password"))?;
        let output = self.configured(line)?.stdin(password).output()?;
        ensure!(output.status.success(), "{line}: {}", String::from_utf8_lossy(&output.stderr));
        Ok(String::from_utf8(output.stdout)?)
    }

    /// Makes the site a node of the cluster on this database.
    pub fn use_database(&self, url: &str) -> Result<()> {
        self.configure("[cluster]\n", &format!("[cluster]\ndatabase = \"{url}\"\n"))
    }

    /// Adds a user.
    pub fn add_user(&self, name: &str, role: &str) -> Result<()> {
        self.run(&format!("users add {name} --role {role} --password-stdin"))
    }

    /// Adds the units `u0`, `u1` and so on, straight into the store: the command would hash a
    /// password for each. They can use SIP, but not the console.
    pub fn add_units(&self, count: usize) -> Result<()> {
        self.add_user("pattern", "unit")?;
        let options = SqliteConnectOptions::new().filename(self.folder.path().join("sightline.db"));
        tokio::runtime::Runtime::new()?.block_on(async {
            let mut store = options.connect().await?;
            let mut change = store.begin().await?;
            for name in (0..count).map(|it| format!("u{it}")) {
                let secret = hex::encode(Md5::digest(format!("{name}:demo.example:{}", Self::PASSWORD)));
                let user = "INSERT INTO users (id, name, role, password_hash, digest_md5, digest_sha256) \
                    SELECT $1, $2, role, password_hash, $3, digest_sha256 \
                    FROM users WHERE name = 'pattern'";
                sqlx::query(user).bind(id(&name)).bind(&name).bind(secret).execute(&mut *change).await?;
                let rights = "INSERT INTO rights SELECT $1, name FROM rights WHERE user_id = $2";
                sqlx::query(rights).bind(id(&name)).bind(id("pattern")).execute(&mut *change).await?;
            }
            Ok(change.commit().await?)
        })
    }

    /// Starts the service, and gives its SIP address.
    pub fn serve(&self) -> Result<(Process, SocketAddr)> {
        let mut service = Process::spawn(&mut self.configured("serve")?)?;
        let address = service.line_after("SIP: ")?.parse()?;
        Ok((service, address))
    }

    /// Waits until the store has this many emergencies and alerts. No command shows them.
    pub fn await_outstanding(&self, count: i64) -> Result<()> {
        let options = SqliteConnectOptions::new().filename(self.folder.path().join("sightline.db"));
        tokio::runtime::Runtime::new()?.block_on(async {
            let mut store = options.read_only(true).connect().await?;
            wait::until("the store to follow", async || {
                let query = sqlx::query_scalar::<_, i64>("SELECT COUNT(*) FROM outstanding");
                Ok((query.fetch_one(&mut store).await? == count).then_some(()))
            })
            .await
        })
    }

    fn configured(&self, line: &str) -> Result<Command> {
        self.command(&format!("{line} --config sightline.toml"))
    }

    /// The binary with these arguments, in the site's folder.
    pub fn command(&self, line: &str) -> Result<Command> {
        let mut command = Command::new(fs::canonicalize(binary()?)?);
        command.current_dir(&self.folder).args(line.split_whitespace());
        Ok(command)
    }
}
