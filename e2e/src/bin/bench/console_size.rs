//! What a browser with an empty cache downloads.

use anyhow::{Result, ensure};
use sightline_e2e::{Demo, browser::Console};

use crate::Figure;

/// Adds up the compressed size of everything that Chromium fetched for a signed-in console.
#[tokio::main]
pub async fn run() -> Result<Vec<Figure>> {
    let mut demo = Demo::start(1)?;
    let console = Console::signed_in(demo.http, "supervisor").await?;
    let files: Vec<(String, f64)> = console
        .eval(
            "['navigation', 'resource'].flatMap(type => performance.getEntriesByType(type)) \
             .map(file => [file.name, file.encodedBodySize])",
        )
        .await?;
    let has_module = files.iter().any(|(name, size)| name.ends_with(".wasm") && *size > 0.0);
    ensure!(has_module, "the module is not among {files:?}");
    demo.process.silence();
    let value = files.iter().map(|(_, size)| size).sum::<f64>() / 1000.0;
    Ok(vec![Figure { what: "Console, compressed".into(), value, unit: "kB", target: Some(700.0) }])
}
