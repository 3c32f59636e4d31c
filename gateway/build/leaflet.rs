//! Gets Leaflet, the map library, from npm. The registry is the one that npm is set up with.

use std::{
    env, fs,
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::{Context, Result, ensure};
use base64::{Engine, prelude::BASE64_STANDARD};
use sha2::{Digest, Sha512};

const VERSION: &str = "1.9.4";
/// What `npm view leaflet@VERSION dist.integrity` prints.
const INTEGRITY: &str = "sha512-nxS1ynzJOmOlHp+iL3FyWqK89GtNL8U8rvlMOsQdTTssxZwCXh8N2NB3GDQOL+YR3XnWyZAxwQixURb+FA74PA==";
/// Names a copy of the package, for a build without npm or a network.
const OFFLINE: &str = "SIGHTLINE_LEAFLET";

/// Writes the script, headed by its licence, and the style sheet into `folder`.
/// A download is kept in `cache`.
pub fn unpack(cache: &Path, folder: &Path) -> Result<[PathBuf; 2]> {
    let package = package(cache)?;
    let read = |name: &str| -> Result<String> {
        let mut tar = Command::new("tar");
        let output = tar.arg("-xzOf").arg(&package).arg(format!("package/{name}")).output();
        let output = output.context("cannot run tar")?;
        ensure!(output.status.success(), "tar: {}", String::from_utf8_lossy(&output.stderr));
        Ok(String::from_utf8(output.stdout)?)
    };
    let (script, sheet) = (folder.join("leaflet.js"), folder.join("leaflet.css"));
    fs::write(&script, format!("/*\n{}*/\n{}", read("LICENSE")?, read("dist/leaflet.js")?))?;
    fs::write(&sheet, read("dist/leaflet.css")?)?;
    Ok([script, sheet])
}

/// The path of the package, once its digest is checked.
fn package(cache: &Path) -> Result<PathBuf> {
    println!("cargo::rerun-if-env-changed={OFFLINE}");
    let cached = cache.join(format!("leaflet-{VERSION}.tgz"));
    let package = match env::var_os(OFFLINE) {
        Some(path) => path.into(),
        None if check(&cached).is_ok() => cached,
        None => download(cache).map(|()| cached).with_context(|| {
            format!(
                "cannot get the map library. Install npm, or run `npm pack leaflet@{VERSION}` \
                 elsewhere and set {OFFLINE} to the absolute path of that file"
            )
        })?,
    };
    check(&package).map(|()| package)
}

fn download(cache: &Path) -> Result<()> {
    fs::create_dir_all(cache)?;
    let mut npm = Command::new("npm");
    npm.args(["pack", "--ignore-scripts", "--prefer-offline", &format!("leaflet@{VERSION}")]);
    let output = npm.current_dir(cache).output().context("cannot run npm")?;
    ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    Ok(())
}

fn check(package: &Path) -> Result<()> {
    let name = package.display();
    let bytes = fs::read(package).with_context(|| format!("cannot read {name}"))?;
    let found = format!("sha512-{}", BASE64_STANDARD.encode(Sha512::digest(bytes)));
    ensure!(found == INTEGRITY, "{name} is not Leaflet {VERSION}: its digest is {found}");
    Ok(())
}
