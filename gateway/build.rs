//! Compiles the console to WebAssembly and lists it, with `static/` and Leaflet, for the binary to embed.

#[path = "build/leaflet.rs"]
mod leaflet;

use std::{
    env,
    fmt::Write as _,
    fs,
    hash::{DefaultHasher, Hash, Hasher},
    io::Write as _,
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::{Context, Result, bail, ensure};
use flate2::{Compression, write::GzEncoder};

const TARGET: &str = "wasm32-unknown-unknown";

/// What the console is made of. Nothing else makes this script run again.
const SOURCES: [&str; 5] = ["frontend", "shared", "static", "Cargo.toml", "Cargo.lock"];

/// Debian's toolchain, which can compile the standard library for a target that it lacks.
const DEBIAN_CARGO: &str = "/usr/bin/cargo";
const DEBIAN_RUSTC: &str = "/usr/bin/rustc";

const NO_TOOLCHAIN: &str = "\
The console needs a Rust toolchain for WebAssembly. Install one of these and build again.

With rustup:
    rustup target add wasm32-unknown-unknown

From Debian's packages:
    apt-get install rustc-web cargo-web rust-web-src rust-web-llvm lld-22";

fn main() -> Result<()> {
    let root = variable("CARGO_MANIFEST_DIR")?.join("..");
    let out = variable("OUT_DIR")?;
    for source in SOURCES {
        println!("cargo::rerun-if-changed=../{source}");
    }
    let (bound, target_dir) = (out.join("bound"), console_target_dir(&out));
    fs::create_dir_all(&bound)?;
    let leaflet = leaflet::unpack(&target_dir, &bound)?;
    wasm_bindgen_cli_support::Bindgen::new()
        .input_path(compile(&root, &target_dir)?)
        .out_name("console")
        .web(true)?
        .typescript(false)
        .remove_name_section(true)
        .remove_producers_section(true)
        .generate(&bound)?;

    let mut files = vec![bound.join("console.js"), bound.join("console_bg.wasm")];
    files.extend(leaflet);
    for entry in fs::read_dir(root.join("static"))? {
        files.push(entry?.path());
    }
    files.retain(|file| !name_of(file).starts_with('.'));
    files.sort();
    embed(&files, &out)
}

fn variable(name: &str) -> Result<PathBuf> {
    env::var_os(name).map(PathBuf::from).with_context(|| format!("cargo did not set {name}"))
}

fn name_of(file: &Path) -> String {
    file.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

/// `<target>/console`, which every profile shares. The outer build holds a lock on its own folder.
fn console_target_dir(out: &Path) -> PathBuf {
    // `out` is `<target>/<profile>/build/<package>/out`.
    let build = out.ancestors().find(|folder| folder.ends_with("build"));
    build.and_then(|build| build.ancestors().nth(2)).unwrap_or(out).join("console")
}

/// Builds `frontend/`, and gives the path of its module.
fn compile(root: &Path, target_dir: &Path) -> Result<PathBuf> {
    let mut cargo = cargo()?;
    // These are meant for the outer build: another target, or clippy in the place of rustc.
    for name in [
        "CARGO_BUILD_TARGET",
        "CARGO_ENCODED_RUSTFLAGS",
        "CLIPPY_ARGS",
        "RUSTC_WORKSPACE_WRAPPER",
        "RUSTFLAGS",
    ] {
        cargo.env_remove(name);
    }
    let status = cargo
        .current_dir(root)
        .args(["--package", "sightline-frontend", "--profile", "console", "--target", TARGET])
        .env("CARGO_TARGET_DIR", target_dir)
        .env("CARGO_BUILD_BUILD_DIR", target_dir)
        .status()
        .context("cannot run cargo to build the console")?;
    ensure!(status.success(), "the console did not compile: see the errors above");
    Ok(target_dir.join(TARGET).join("console/sightline-frontend.wasm"))
}

/// A `cargo build` that can compile for WebAssembly.
fn cargo() -> Result<Command> {
    if in_sysroot(&variable("RUSTC")?, &format!("lib/rustlib/{TARGET}/lib")) {
        let mut cargo = Command::new(variable("CARGO")?);
        cargo.arg("build");
        Ok(cargo)
    } else if Path::new(DEBIAN_CARGO).exists()
        && in_sysroot(Path::new(DEBIAN_RUSTC), "lib/rustlib/src/rust/library/std")
    {
        let mut cargo = Command::new(DEBIAN_CARGO);
        cargo.args(["build", "-Zbuild-std=std,panic_abort"]);
        cargo.env("RUSTC", DEBIAN_RUSTC).env("RUSTC_BOOTSTRAP", "1");
        // The outer toolchain's libraries must not be loaded into this one.
        cargo.env_remove("LD_LIBRARY_PATH");
        Ok(cargo)
    } else {
        bail!(NO_TOOLCHAIN)
    }
}

fn in_sysroot(rustc: &Path, path: &str) -> bool {
    let printed = Command::new(rustc).args(["--print", "sysroot"]).output();
    printed.is_ok_and(|printed| {
        let sysroot = String::from_utf8_lossy(&printed.stdout);
        printed.status.success() && Path::new(sysroot.trim()).join(path).exists()
    })
}

/// Writes each file plain and compressed into `out`, and the table that `web::assets` includes.
fn embed(files: &[PathBuf], out: &Path) -> Result<()> {
    let mut table = String::from("&[\n");
    for file in files {
        let name = name_of(file);
        let media_type = match file.extension().and_then(|extension| extension.to_str()) {
            Some("css") => "text/css; charset=utf-8",
            Some("html") => "text/html; charset=utf-8",
            Some("js") => "text/javascript; charset=utf-8",
            Some("svg") => "image/svg+xml",
            Some("wasm") => "application/wasm",
            _ => bail!("static/{name} has no media type in gateway/build.rs"),
        };
        let plain = fs::read(file).with_context(|| format!("cannot read {}", file.display()))?;
        let mut gzip = GzEncoder::new(Vec::new(), Compression::best());
        gzip.write_all(&plain)?;
        fs::write(out.join(format!("{name}.gz")), gzip.finish()?)?;
        fs::write(out.join(&name), &plain)?;
        let mut hasher = DefaultHasher::new();
        plain.hash(&mut hasher);
        let tag = format!("W/\"{:016x}\"", hasher.finish());
        writeln!(
            table,
            "Asset {{ name: {name:?}, media_type: {media_type:?}, tag: {tag:?}, \
             plain: include_bytes!({name:?}), gzip: include_bytes!(\"{name}.gz\") }},"
        )?;
    }
    Ok(fs::write(out.join("assets.rs"), table + "]")?)
}
