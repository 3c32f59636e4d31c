//! The Debian package. It is unpacked, and never installed.

use std::{fs, process::Command};

use anyhow::{Result, ensure};
use sightline_e2e::{Process, api, binary};

fn output(command: &mut Command) -> Result<String> {
    let output = command.output()?;
    ensure!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    Ok(String::from_utf8(output.stdout)?)
}

#[test]
fn the_package_runs_the_demo_from_outside_the_checkout() -> Result<()> {
    let folder = tempfile::Builder::new().prefix("a package ").tempdir()?;
    let root = folder.path().join("root");
    let mut script = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/../scripts/package"));
    script.arg("--binary").arg(binary()?).arg("--out").arg(folder.path());
    let package = output(script.env("DPKG_DEB_COMPRESSOR_TYPE", "none"))?;
    let package = package.trim_end();
    let depends = output(Command::new("dpkg-deb").args(["--field", package, "Depends"]))?;
    assert!(depends.contains("libc6 (>= "), "{depends}");
    output(Command::new("dpkg-deb").args(["--extract", package]).arg(&root))?;

    let shell = |line: &str| output(Command::new("bash").args(["-c", line]).current_dir(&root));
    let completed = shell(
        ". usr/share/bash-completion/completions/sightline; COMP_WORDS=(sightline demo --un) \
         COMP_CWORD=2; _sightline sightline --un demo; echo $COMPREPLY",
    )?;
    assert_eq!(completed, "--units\n");
    assert!(shell("zcat usr/share/man/man1/sightline.1.gz")?.contains("SIGHTLINE_LOG"));
    assert!(shell("zcat usr/share/man/man1/sightline-users-add.1.gz")?.contains("password"));
    let unit = fs::read_to_string(root.join("lib/systemd/system/sightline.service"))?;
    assert!(unit.contains("\nExecStart=/usr/bin/sightline serve "));

    let mut demo = Command::new(root.join("usr/bin/sightline"));
    demo.args(["demo", "--http", "127.0.0.1:0", "--sip", "127.0.0.1:0", "--units", "1"]);
    let mut demo = Process::spawn(demo.env_clear().current_dir(&root))?;
    let http = demo.line_after("Console: http://")?.parse()?;
    for path in ["/healthz", "/", "/console_bg.wasm", "/map.js", "/leaflet.js"] {
        assert_eq!(api::request(http, "GET", path, &[], "")?.status(), 200, "{path}");
    }
    api::sign_in(http, "supervisor").map(drop)
}
