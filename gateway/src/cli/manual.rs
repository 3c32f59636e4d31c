//! `sightline completions` and `sightline manual`

use std::{
    fs,
    io::{self, Write},
    path::PathBuf,
};

use anyhow::{Context, Result};
use clap::CommandFactory;
use clap_complete::Shell;

use super::Cli;

/// What the first page has besides the commands, in roff.
const APPENDIX: &str = r".SH ENVIRONMENT
.TP
.B SIGHTLINE_LOG
What is logged to standard error. The default is \fBwarn,sightline=info\fR.
.SH FILES
.TP
.I /var/lib/sightline/sightline.toml
The configuration of the Debian package's \fBsightline.service\fR.
.TP
.I /usr/share/doc/sightline/docs
The whole manual, in that package. Start with \fIinstall.md\fR.
.SH EXAMPLES
.TP
.B sightline demo
Runs a system with simulated units, and prints the address of its console.
.TP
.B sightline init DIR \-\-domain fire.example.org
Creates a system of your own.
.TP
.B sightline serve \-\-config DIR/sightline.toml
Runs it.
";

/// Print the script that completes these commands in a shell
#[derive(clap::Args)]
pub struct Completions {
    /// The shell
    shell: Shell,
}

/// Write a manual page for each command
#[derive(clap::Args)]
pub struct Manual {
    /// The folder to put them in, such as ~/.local/share/man/man1; it is created if need be
    dir: PathBuf,
}

impl Completions {
    /// Runs the command.
    pub fn run(self) -> Result<()> {
        // The generator panics if it cannot write.
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut Cli::command(), "sightline", &mut script);
        Ok(io::stdout().write_all(&script)?)
    }
}

impl Manual {
    /// Runs the command.
    pub fn run(self) -> Result<()> {
        self.write().with_context(|| format!("cannot write to {}", self.dir.display()))
    }

    fn write(&self) -> io::Result<()> {
        fs::create_dir_all(&self.dir)?;
        clap_mangen::generate_to(Cli::command(), &self.dir)?;
        let mut first = fs::OpenOptions::new().append(true).open(self.dir.join("sightline.1"))?;
        first.write_all(APPENDIX.as_bytes())
    }
}
