//! A child process that never outlives its test.

use std::{
    fs::{self, File},
    io::Write,
    path::Path,
    process::{Child, Command, ExitStatus, Stdio},
};

use anyhow::{Context, Result, bail, ensure};
use tempfile::TempDir;

use crate::wait;

/// A running program, with its output in a log and a temporary folder of its own.
///
/// Dropping it kills the program and prints the log, which the test runner shows only on failure.
pub struct Process {
    name: String,
    child: Child,
    folder: TempDir,
    quiet: bool,
    /// How much of the log [`Self::next_line`] has passed.
    read: usize,
}

impl Process {
    /// Starts `command`.
    pub fn spawn(command: &mut Command) -> Result<Self> {
        Self::start(command.stdin(Stdio::null()))
    }

    /// Starts `command` with a standard input for [`Self::tell`].
    pub fn spawn_with_input(command: &mut Command) -> Result<Self> {
        Self::start(command.stdin(Stdio::piped()))
    }

    fn start(command: &mut Command) -> Result<Self> {
        let name = command.get_program().to_string_lossy().into_owned();
        let folder = tempfile::tempdir()?;
        let log = File::create(folder.path().join("log"))?;
        command.env("TMPDIR", folder.path()).env("NO_COLOR", "1");
        command.stdout(log.try_clone()?).stderr(log);
        let child = command.spawn().with_context(|| format!("cannot start {name}"))?;
        Ok(Self { name, child, folder, quiet: false, read: 0 })
    }

    /// Writes a line to the program's standard input.
    pub fn tell(&mut self, line: &str) -> Result<()> {
        Ok(writeln!(self.child.stdin.as_mut().context("the program has no input")?, "{line}")?)
    }

    /// Keeps the log from being printed.
    pub fn silence(&mut self) {
        self.quiet = true;
    }

    /// The process ID.
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// A folder that is removed with the process.
    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    /// Standard output and standard error so far.
    pub fn log(&self) -> String {
        let bytes = fs::read(self.folder().join("log")).unwrap_or_default();
        String::from_utf8_lossy(&bytes).into_owned()
    }

    /// Waits for a whole line that holds `marker`, and gives what follows it on that line.
    pub fn line_after(&mut self, marker: &str) -> Result<String> {
        Ok(self.find(0, marker)?.0)
    }

    /// The same, for a line after the one that this method last found.
    pub fn next_line(&mut self, marker: &str) -> Result<String> {
        let line;
        (line, self.read) = self.find(self.read, marker)?;
        Ok(line)
    }

    /// What follows `marker`, and where the next line starts.
    fn find(&mut self, from: usize, marker: &str) -> Result<(String, usize)> {
        wait::blocking(&format!("{} to print {marker:?}", self.name), || {
            let (exit, log) = (self.child.try_wait()?, self.log());
            match (log[from..].split_once(marker).and_then(|(_, rest)| rest.split_once('\n')), exit)
            {
                (Some((line, rest)), _) => Ok(Some((line.trim().into(), log.len() - rest.len()))),
                (None, Some(status)) => bail!("{} ended with {status}", self.name),
                (None, None) => Ok(None),
            }
        })
    }

    /// Waits for the program to end by itself.
    pub fn wait(&mut self) -> Result<ExitStatus> {
        wait::blocking(&format!("{} to end", self.name), || Ok(self.child.try_wait()?))
    }

    /// Sends a signal, named as in `STOP`, `CONT` or `TERM`.
    pub fn signal(&self, name: &str) -> Result<()> {
        let kill = format!("kill -s {name} {}", self.id());
        ensure!(Command::new("sh").args(["-c", &kill]).status()?.success(), "{kill} failed");
        Ok(())
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if !self.quiet {
            eprintln!("---- log of {} ----\n{}", self.name, self.log());
        }
    }
}
