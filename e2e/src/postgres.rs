//! A PostgreSQL server of the test's own.

use std::{
    fs,
    os::unix::{fs::chown, process::CommandExt},
    path::PathBuf,
    process::{Command, Output},
};

use anyhow::{Context, Result, ensure};
use nix::unistd::{Uid, User};
use tempfile::TempDir;

use crate::{Process, free_ports};

/// A server on a loopback port, with one user and that user's database. Dropping it ends it.
pub struct Postgres {
    process: Option<Process>,
    port: u16,
    folder: TempDir,
    /// Whom it runs as, since it refuses root.
    owner: Option<User>,
}

impl Postgres {
    /// The password in [`Self::url`].
    pub const PASSWORD: &str = "s3cret-of-the-database";

    /// Makes an empty server, and starts it.
    pub fn start() -> Result<Self> {
        let owner = Uid::effective().is_root().then(|| User::from_name("nobody")).transpose()?;
        let (folder, owner) = (tempfile::tempdir()?, owner.flatten());
        if let Some(owner) = &owner {
            chown(&folder, Some(owner.uid.as_raw()), Some(owner.gid.as_raw()))?;
        }
        fs::write(folder.path().join("password"), Self::PASSWORD)?;
        let mut server = Self { process: None, port: free_ports()?, folder, owner };
        let flags = "-D data -U postgres -A md5 --pwfile password -E UTF8 --no-locale --no-sync";
        succeed(server.command("initdb").args(flags.split(' ')))?;
        server.resume()?;
        Ok(server)
    }

    /// What goes into `cluster.database`.
    pub fn url(&self) -> String {
        format!("postgres://postgres:{}@127.0.0.1:{}/postgres", Self::PASSWORD, self.port)
    }

    /// Stops the server as a crash would.
    pub fn halt(&mut self) -> Result<()> {
        let Some(mut process) = self.process.take() else { return Ok(()) };
        process.silence();
        process.signal("QUIT")?;
        process.wait().map(drop)
    }

    /// Starts it again, and waits until it takes connections.
    pub fn resume(&mut self) -> Result<()> {
        let mut command = self.command("postgres");
        command.args(["-D", "data", "-h", "127.0.0.1", "-k", "", "-p", &self.port.to_string()]);
        // Only the server is ever stopped, never the machine, so nothing has to reach the disk.
        command.args(["-c", "fsync=off", "-c", "shared_buffers=16MB"]);
        self.process.insert(Process::spawn(&mut command)?).line_after("ready to accept")?;
        Ok(())
    }

    /// Runs SQL, and gives a line for each row, with `|` between its columns.
    pub fn sql(&self, sql: &str) -> Result<String> {
        let output = succeed(self.command("psql").args(["-XAtq", "-c", sql, &self.url()]))?;
        Ok(String::from_utf8(output.stdout)?.trim().into())
    }

    fn command(&self, program: &str) -> Command {
        // Debian keeps the server's programs out of the path.
        let releases = fs::read_dir("/usr/lib/postgresql").into_iter().flatten().flatten();
        let debian =
            releases.map(|it| it.path().join("bin").join(program)).filter(|it| it.exists());
        let mut command = Command::new(debian.max().unwrap_or_else(|| PathBuf::from(program)));
        command.current_dir(&self.folder).env("HOME", self.folder.path()).env("LC_ALL", "C");
        if let Some(owner) = &self.owner {
            command.uid(owner.uid.as_raw()).gid(owner.gid.as_raw());
        }
        command
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        // Killing it would leave its shared memory behind.
        let _ = self.halt();
    }
}

fn succeed(command: &mut Command) -> Result<Output> {
    let program = command.get_program().to_string_lossy().into_owned();
    let output = command.output().with_context(|| format!("cannot start {program}"))?;
    ensure!(output.status.success(), "{program}: {}", String::from_utf8_lossy(&output.stderr));
    Ok(output)
}
