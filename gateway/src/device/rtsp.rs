//! An RTSP camera (RFC 2326), which is called again whenever it is lost.

use std::convert::Infallible;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, ensure};
use futures_util::StreamExt;
use percent_encoding::percent_decode_str;
use retina::client::{
    Credentials, InitialSequenceNumberPolicy, PacketItem, PlayOptions, Playing, Session,
    SessionOptions, SetupOptions, Transport,
};
use sightline_wire::sdp::Announcement;
use tokio::time::{sleep, timeout, timeout_at};
use url::Url;

use super::intake::{Intake, SILENCE};

/// From connecting to the answer to PLAY.
const SETUP_TIME: Duration = Duration::from_secs(10);
/// The pause before the next attempt starts at the first of these, and doubles up to the second.
const PAUSES: (Duration, Duration) = (Duration::from_millis(250), Duration::from_secs(4));
/// The pause after a refused password. Cameras lock an account that fails often.
const REFUSED_PAUSE: Duration = Duration::from_secs(60);
/// Characters of an error that are shown.
const MAX_CAUSE: usize = 200;

/// How to reach a camera. It has no `Debug`, because a password may be in any part of the URL.
pub struct RtspCamera {
    /// Without the user and the password.
    url: Url,
    credentials: Option<Credentials>,
    udp: bool,
}

impl RtspCamera {
    /// `password` serves where the URL names a user and no password. No error repeats the URL.
    pub fn new(url: &str, password: Option<String>, udp: bool) -> Result<Self> {
        const ADVICE: &str = "in a password, write / as %2F, ? as %3F and # as %23";
        let mut url = Url::parse(url.trim())
            .map_err(|error| anyhow!("the camera's URL cannot be read: {error}; {ADVICE}"))?;
        ensure!(
            url.scheme() == "rtsp" && url.has_host(),
            "the camera's URL must start with rtsp://"
        );
        // Otherwise the user and the start of the password would pass for a host and a port.
        let stray = url.username().is_empty() && url.as_str().contains('@');
        ensure!(!stray, "the camera's URL has an @ after its host: write that as %40; {ADVICE}");
        let plain = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
        let (username, password) = (plain(url.username()), url.password().map(plain).or(password));
        let credentials = (!username.is_empty())
            .then(|| Credentials { username, password: password.unwrap_or_default() });
        let cleared = url.set_password(None).and(url.set_username(""));
        cleared.ok().context("the camera's URL has no host")?;
        Ok(Self { url, credentials, udp })
    }

    pub(super) async fn watch(self, mut intake: Intake) -> Result<()> {
        let mut pause = PAUSES.0;
        loop {
            intake.begin(None);
            let Err(error) = self.play(&mut intake).await;
            let status = error.downcast_ref().and_then(retina::Error::status_code);
            pause = match status {
                Some(401 | 403) => REFUSED_PAUSE,
                _ if intake.has_played() => PAUSES.0,
                _ => PAUSES.1.min(pause * 2),
            };
            let cause = match status {
                Some(401) if self.credentials.is_none() => "it wants a user and a password".into(),
                Some(401 | 403) => "it refuses the user or the password".into(),
                Some(404) => "it has no stream at that path".into(),
                Some(461) if self.udp => "it does not send over UDP".into(),
                Some(461) => "it does not send over TCP, so add --rtsp-udp".into(),
                _ => self.censor(&error.to_string()),
            };
            let (host, port) = (self.url.host_str().unwrap_or_default(), self.url.port());
            intake.fail(&format!("{host}:{}: {cause}; trying again", port.unwrap_or(554)));
            sleep(pause).await;
        }
    }

    async fn play(&self, intake: &mut Intake) -> Result<Infallible> {
        let mut session =
            timeout(SETUP_TIME, self.open(intake)).await.context("it does not answer")??;
        let mut heard = Instant::now();
        loop {
            let item = timeout_at(intake.due(heard + SILENCE).into(), session.next()).await;
            let now = Instant::now();
            if let Ok(item) = item
                && let PacketItem::Rtp(packet) = item.context("it closed the connection")??
                && intake.take(now, packet.raw())
            {
                heard = now;
            }
            ensure!(now < heard + SILENCE, "it sends no video");
            intake.advance(now);
        }
    }

    async fn open(&self, intake: &mut Intake) -> Result<Session<Playing>> {
        let options = SessionOptions::default()
            .creds(self.credentials.clone())
            .user_agent("Sightline".into());
        let mut session = Session::describe(self.url.clone(), options).await?;
        let Announcement { codec, .. } =
            Announcement::read(session.sdp()).map_err(|it| anyhow!(it))?;
        let index = session.streams().iter().position(|stream| {
            stream.encoding_name() == "h264" && stream.rtp_payload_type() == codec.payload_type
        });
        let transport = match self.udp {
            true => Transport::Udp(Default::default()),
            false => Transport::Tcp(Default::default()),
        };
        let setup = SetupOptions::default().transport(transport);
        session.setup(index.context("its H.264 stream cannot be set up")?, setup).await?;
        intake.begin(Some(codec));
        // Cameras often announce one number and start at another.
        let options = PlayOptions::default().initial_seq(InitialSequenceNumberPolicy::Ignore);
        Ok(session.play(options).await?)
    }

    /// The first line of an error, which may quote the camera, without anything that may be secret.
    fn censor(&self, error: &str) -> String {
        let password = self.credentials.as_ref().map_or("", |it| &it.password);
        let secrets = [password, self.url.path(), self.url.query().unwrap_or_default()];
        let mut line = error.lines().next().unwrap_or_default().to_owned();
        for secret in secrets.into_iter().filter(|it| !["", "/"].contains(it)) {
            line = line.replace(secret, "…");
        }
        let words = line.split_whitespace().map(|it| if it.contains("://") { "…" } else { it });
        let line = words.collect::<Vec<_>>().join(" ");
        line.chars().filter(|it| !it.is_control()).take(MAX_CAUSE).collect()
    }
}
