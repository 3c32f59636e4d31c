//! One Chromium with a profile of its own, under ChromeDriver.

use std::{env, fs, net::SocketAddr, os::unix::fs::MetadataExt, process::Command};

use anyhow::{Context, Result, ensure};
use fantoccini::{Client, ClientBuilder};
use hyper_util::client::legacy::connect::HttpConnector;
use serde_json::{Value, json};

use crate::{Process, api};

/// Flags for a browser that stays on loopback and has a test pattern for a camera.
const FLAGS: [&str; 12] = [
    "--headless",
    "--disable-gpu",
    "--disable-dev-shm-usage",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-first-run",
    "--no-proxy-server",
    "--allow-loopback-in-peer-connection",
    "--disable-features=WebRtcHideLocalIpsWithMdns",
    "--use-fake-device-for-media-stream",
];

/// A browser. `$CHROMEDRIVER` names its driver, unless that is on the `PATH`.
pub struct Chromium {
    /// The WebDriver session.
    pub client: Client,
    session: String,
    driver: Driver,
}

struct Driver {
    address: SocketAddr,
    process: Process,
}

impl Drop for Driver {
    /// Killing the driver would leave its browser running.
    fn drop(&mut self) {
        if api::request(self.address, "GET", "/shutdown", &[], "").is_ok() {
            let _ = self.process.wait();
        }
    }
}

impl Chromium {
    /// Starts a browser with these further flags.
    pub async fn start(flags: &[&str]) -> Result<Self> {
        let program = env::var_os("CHROMEDRIVER").unwrap_or_else(|| "chromedriver".into());
        let mut process = Process::spawn(Command::new(program).arg("--port=0"))
            .context("install Chromium and its driver, or set CHROMEDRIVER")?;
        let port = process.line_after("started successfully on port ")?;
        process.silence();
        let address = ([127, 0, 0, 1], port.trim_end_matches('.').parse()?).into();
        // Chromium's sandbox refuses to run as root.
        let is_root = fs::metadata(process.folder())?.uid() == 0;
        let driver = Driver { address, process };
        let args = [&FLAGS, flags, is_root.then_some("--no-sandbox").as_slice()].concat();
        let options = [("goog:chromeOptions".to_owned(), json!({ "args": args }))];
        let client = ClientBuilder::new(HttpConnector::new())
            .capabilities(options.into_iter().collect())
            .connect(&format!("http://{address}"))
            .await?;
        let session = client.session_id().await?.context("no WebDriver session")?;
        Ok(Self { client, session, driver })
    }

    /// Runs a command of the DevTools protocol.
    pub fn devtools(&self, command: &str, parameters: Value) -> Result<()> {
        let path = format!("/session/{}/goog/cdp/execute", self.session);
        let body = json!({ "cmd": command, "params": parameters }).to_string();
        let response = api::request(self.driver.address, "POST", &path, &[], &body)?;
        ensure!(response.status() == 200, "{}", String::from_utf8_lossy(response.body()));
        Ok(())
    }

    /// Sets the size of the page, in pixels.
    pub fn resize(&self, width: u32, height: u32) -> Result<()> {
        let size =
            json!({ "width": width, "height": height, "deviceScaleFactor": 1, "mobile": false });
        self.devtools("Emulation.setDeviceMetricsOverride", size)
    }
}
