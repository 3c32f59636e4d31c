//! The page object: the console, by the names that a user sees.

use std::{fs, net::SocketAddr, path::Path};

use anyhow::{Context, Result};
use fantoccini::{
    Locator,
    actions::{InputSource, KeyAction, KeyActions, MOUSE_BUTTON_LEFT, MouseActions, PointerAction},
    elements::Element,
};
use serde::{Deserialize, de::DeserializeOwned};
use serde_json::json;
use sightline_shared::Event;

use super::Chromium;
use crate::{PASSWORD, target_dir, wait};

/// What a tile has played so far.
#[derive(Debug, Clone, Copy, Deserialize)]
pub struct Received {
    /// Decoded pictures.
    pub frames: u64,
    /// Their width in pixels.
    pub width: u32,
    /// WebRTC's `totalAudioEnergy`, which silence leaves as it is.
    pub audio_energy: f64,
    /// Whether the element is playing, and not muted.
    pub audible: bool,
}

/// The console's tones, each by a pitch in hertz that no other has.
#[derive(Debug, Clone, Copy)]
pub enum Tone {
    /// An emergency or an alert.
    Alarm = 960,
    /// An imminent peril.
    Peril = 830,
    /// An incoming call.
    Ring = 988,
    /// Speak now.
    Granted = 1200,
    /// Wait for a turn.
    Queued = 700,
    /// A request was turned down.
    Refused = 311,
    /// The server ended the transmission.
    Revoked = 392,
}

/// The console in a browser of its own.
pub struct Console {
    /// The browser.
    pub browser: Chromium,
}

impl Console {
    /// Opens the page, in a browser that allows the camera and microphone.
    pub async fn open(server: SocketAddr) -> Result<Self> {
        Self::open_with(server, &["--use-fake-ui-for-media-stream"]).await
    }

    /// Opens the page, in a browser with these flags.
    pub async fn open_with(server: SocketAddr, flags: &[&str]) -> Result<Self> {
        let browser = Chromium::start(flags).await?;
        browser.resize(1280, 720)?;
        let probe = json!({ "source": include_str!("probe.js") });
        browser.devtools("Page.addScriptToEvaluateOnNewDocument", probe)?;
        browser.client.goto(&format!("http://{server}/")).await?;
        Ok(Self { browser })
    }

    /// Opens a demo's console as `user`.
    pub async fn signed_in(server: SocketAddr, user: &str) -> Result<Self> {
        let console = Self::open(server).await?;
        console.sign_in(user).await?;
        Ok(console)
    }

    /// Signs in to a demo, and waits until calls can be made and seen.
    pub async fn sign_in(&self, user: &str) -> Result<()> {
        self.submit_credentials(user, PASSWORD).await?;
        self.sees(".standing", "Connected").await
    }

    /// Fills in the sign-in form and sends it.
    pub async fn submit_credentials(&self, user: &str, password: &str) -> Result<()> {
        for (label, text) in [("User name", user), ("Password", password)] {
            let field = self.find(&format!("//input[@id=//label[.='{label}']/@for]")).await?;
            field.clear().await?;
            field.send_keys(text).await?;
        }
        self.click("Sign in").await
    }

    async fn find(&self, path: &str) -> Result<Element> {
        let client = &self.browser.client;
        self.until(path, async || Ok(client.find_all(Locator::XPath(path)).await?.pop())).await
    }

    /// Clicks the button with this accessible name, once it is enabled.
    pub async fn click(&self, name: &str) -> Result<()> {
        self.click_under("", name).await
    }

    /// As [`Console::click`], in the row of a list that holds `text`.
    pub async fn click_in(&self, text: &str, name: &str) -> Result<()> {
        self.click_under(&format!("//li[contains(., '{text}')]"), name).await
    }

    async fn click_under(&self, ancestor: &str, name: &str) -> Result<()> {
        let named =
            format!("@aria-label='{name}' or (not(@aria-label) and normalize-space()='{name}')");
        let button = self.find(&format!("{ancestor}//button[{named}][not(@disabled)]")).await?;
        button.click().await.with_context(|| format!("cannot click {name}"))
    }

    /// Presses the mouse on the transmit button, until [`Console::release`].
    pub async fn hold_transmit_button(&self) -> Result<()> {
        let element = self.find("//button[@class='push'][not(@disabled)]").await?;
        let actions = MouseActions::new("mouse".into())
            .then(PointerAction::MoveToElement { element, duration: None, x: 0.0, y: 0.0 })
            .then(PointerAction::Down { button: MOUSE_BUTTON_LEFT });
        Ok(self.browser.client.perform_actions(actions).await?)
    }

    /// Presses a key, until [`Console::release`].
    pub async fn hold(&self, value: char) -> Result<()> {
        let actions = KeyActions::new("keyboard".into()).then(KeyAction::Down { value });
        Ok(self.browser.client.perform_actions(actions).await?)
    }

    /// Lets go of the mouse and of every key.
    pub async fn release(&self) -> Result<()> {
        Ok(self.browser.client.release_actions().await?)
    }

    /// Types wherever the focus is.
    pub async fn press(&self, keys: &str) -> Result<()> {
        let actions = keys.chars().fold(KeyActions::new("keyboard".into()), |actions, value| {
            actions.then(KeyAction::Down { value }).then(KeyAction::Up { value })
        });
        Ok(self.browser.client.perform_actions(actions).await?)
    }

    /// Reloads the page.
    pub async fn reload(&self) -> Result<()> {
        Ok(self.browser.client.refresh().await?)
    }

    /// The value of a JavaScript expression, or of the promise that it gives.
    pub async fn eval<T: DeserializeOwned>(&self, expression: &str) -> Result<T> {
        let value = self.browser.client.execute(&format!("return {expression}"), vec![]).await?;
        Ok(serde_json::from_value(value)?)
    }

    /// The text of everything that matches a CSS selector.
    pub async fn texts(&self, selector: &str) -> Result<Vec<String>> {
        self.eval(&format!("[...document.querySelectorAll({selector:?})].map(it => it.innerText)"))
            .await
    }

    /// Waits until something that matches a CSS selector shows `text`.
    pub async fn sees(&self, selector: &str, text: &str) -> Result<()> {
        self.until(&format!("{text:?} in {selector}"), async || {
            Ok(self.texts(selector).await?.iter().any(|it| it.contains(text)).then_some(()))
        })
        .await
    }

    /// Waits until exactly `count` elements match a CSS selector.
    pub async fn sees_count(&self, selector: &str, count: usize) -> Result<()> {
        self.until(&format!("{count} of {selector}"), async || {
            Ok((self.texts(selector).await?.len() == count).then_some(()))
        })
        .await
    }

    /// Waits until the tile of the demo's `user` plays new pictures and new sound.
    pub async fn plays(&self, user: &str) -> Result<Received> {
        let expression = format!("probe.received('sip:{user}@demo.example')");
        let (mut first, mut last) = (None::<Received>, None);
        let what = format!("video and sound from {user}");
        let played = self.until(&what, async || {
            last = self.eval::<Option<Received>>(&expression).await?;
            // The counts start again with a new connection.
            first = first.filter(|it| last.is_some_and(|now| now.frames >= it.frames)).or(last);
            Ok(last.zip(first).and_then(|(now, first)| {
                let sounded = now.audio_energy > first.audio_energy + 1e-4;
                (now.frames >= first.frames + 10 && sounded).then_some(now)
            }))
        });
        played.await.with_context(|| format!("from {first:?} to {last:?}"))
    }

    /// Waits until the tiles of all these `users` decode new pictures over the same stretch of time.
    pub async fn play_together(&self, users: &[&str]) -> Result<()> {
        let expression = format!(
            "Promise.all({users:?}.map(async user => \
                (await probe.received(`sip:${{user}}@demo.example`))?.frames ?? 0))"
        );
        let mut first = None::<Vec<u64>>;
        self.until(&format!("video from all of {users:?}"), async || {
            let now: Vec<u64> = self.eval(&expression).await?;
            first = first.take().or_else(|| (!now.contains(&0)).then(|| now.clone()));
            let advanced = |first: &&Vec<u64>| now.iter().zip(*first).all(|(a, b)| *a >= b + 10);
            Ok(first.as_ref().filter(advanced).map(drop))
        })
        .await
    }

    /// Waits for a tone that was played after the last one that was waited for.
    pub async fn hears(&self, tone: Tone) -> Result<()> {
        let heard =
            format!("probe.notes.splice(0, probe.notes.indexOf({}) + 1).length", tone as u16);
        self.until(&format!("the tone {tone:?}"), async || {
            Ok((self.eval::<usize>(&heard).await? > 0).then_some(()))
        })
        .await
    }

    /// Whether the page holds a camera or a microphone open.
    pub async fn devices_are_on(&self) -> Result<bool> {
        self.eval("probe.tracks.some(track => track.readyState === 'live')").await
    }

    /// Every event that the gateway has sent since the page was loaded.
    pub async fn events(&self) -> Result<Vec<Event>> {
        self.eval("probe.events").await
    }

    /// Uncaught errors, panics and breaches of the content security policy.
    pub async fn faults(&self) -> Result<Vec<String>> {
        self.eval("probe.faults").await
    }

    /// What axe-core finds against WCAG 2.2 AA and its own best practices.
    pub async fn accessibility_violations(&self) -> Result<Vec<String>> {
        if self.eval("!window.axe").await? {
            let folder = target_dir()?.join("e2e");
            let axe = fs::read_to_string(folder.join("node_modules/axe-core/axe.min.js"))
                .with_context(|| {
                    format!("run `npm install --prefix {} axe-core`", folder.display())
                })?;
            self.browser.client.execute(&axe, vec![]).await?;
        }
        self.eval(
            "axe.run({ preload: false, resultTypes: ['violations'], runOnly: ['wcag2a', 'wcag2aa', \
                'wcag21a', 'wcag21aa', 'wcag22aa', 'best-practice'] }) \
             .then(found => found.violations.flatMap(rule => \
                rule.nodes.map(node => `${rule.id} at ${node.target}: ${node.failureSummary}`)))",
        )
        .await
    }

    /// Saves a picture of the page.
    pub async fn screenshot(&self, path: &Path) -> Result<()> {
        Ok(fs::write(path, self.browser.client.screenshot().await?)?)
    }

    /// As [`wait::until`], with the page's text and faults in the error.
    pub async fn until<T>(
        &self,
        what: &str,
        probe: impl AsyncFnMut() -> Result<Option<T>>,
    ) -> Result<T> {
        match wait::until(what, probe).await {
            Ok(value) => Ok(value),
            Err(error) => {
                let (text, faults) = (self.texts("body").await?.concat(), self.faults().await?);
                Err(error.context(format!("the page shows {text:?}, with faults {faults:?}")))
            }
        }
    }
}
