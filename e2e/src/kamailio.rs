//! Debian's Kamailio, on a configuration that the test supplies.

use std::{fs, os::unix::process::CommandExt, path::Path, process::Command};

use anyhow::Result;
use nix::{
    sys::signal::{Signal, killpg},
    unistd::Pid,
};
use tempfile::TempDir;

use crate::Process;

/// Added to each configuration. It runs once the sockets are bound and a worker reads them.
const READY: &str = "\nevent_route[core:worker-one-init] { log(0, \"ready for SIP\\n\"); }\n";

/// A running Kamailio. Dropping it kills it with its workers. A failing test shows its log.
pub struct Kamailio {
    /// The main process.
    pub process: Process,
    _folder: TempDir,
}

impl Kamailio {
    /// Runs the text of a `kamailio.cfg`, and waits until it takes SIP.
    pub fn start(configuration: &str) -> Result<Self> {
        Self::start_with(configuration, &[])
    }

    /// The same, with further arguments such as `-A NAME=VALUE`.
    pub fn start_with(configuration: &str, arguments: &[&str]) -> Result<Self> {
        let folder = tempfile::tempdir()?;
        let file = folder.path().join("kamailio.cfg");
        fs::write(&file, format!("{configuration}{READY}"))?;
        // Only root has /usr/sbin in its path.
        let debian = "/usr/sbin/kamailio";
        let mut command =
            Command::new(if Path::new(debian).exists() { debian } else { "kamailio" });
        command.args(["-DD", "-E", "-a", "no", "-m", "32", "-f"]).arg(file);
        command.arg("-Y").arg(folder.path()).arg("-w").arg(folder.path()).args(arguments);
        let process = Process::spawn(command.process_group(0))?;
        let mut kamailio = Self { process, _folder: folder };
        kamailio.process.line_after("ready for SIP")?;
        Ok(kamailio)
    }
}

impl Drop for Kamailio {
    fn drop(&mut self) {
        let _ = killpg(Pid::from_raw(self.process.id().cast_signed()), Signal::SIGKILL);
    }
}
