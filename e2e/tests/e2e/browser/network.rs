//! A browser behind NAT, a firewall or a bad link.

use std::{net::SocketAddr, time::Duration};

use anyhow::{Context, Result};
use serde_json::{Value, json};
use sightline_e2e::{
    Clip, Conditions, Demo, Nat, Process, Site, api, binary,
    browser::Console,
    free_ports,
    sip::{Phone, bodies::id},
    viewer::Viewer,
    wait,
};
use sightline_shared::{AnswerMode, Command, Event};
use tokio::time::{Instant, MissedTickBehavior, interval, sleep};

use super::{assert_faultless, turn};

const OUTSIDE: &str = "127.0.0.2";
const BLOCKED: Conditions = Conditions { loss: 100, jitter: Duration::ZERO, capacity: None };

/// Gives each offer a candidate under an mDNS name, which no one answers for.
const WITH_LOCAL_CANDIDATES: &str = r#"{
    const send = WebSocket.prototype.send;
    const candidate = 'a=candidate:1 1 udp 2113937151 0f4c9d3e-1.local 5000 typ host\\r\\n';
    WebSocket.prototype.send = function (text) {
        send.call(this, text.replaceAll('a=ice-ufrag', candidate + 'a=ice-ufrag'));
    };
}"#;

/// A gateway whose browsers are told an address that is not its own, and reach it through a NAT.
struct Gateway {
    nat: Nat,
    http: SocketAddr,
    sip: SocketAddr,
    service: Process,
    _site: Site,
}

impl Gateway {
    /// Its users are `desk`, `other` and `camera`, all in the group `crew`.
    async fn start() -> Result<Self> {
        let (site, port) = (Site::new()?, free_ports()?);
        site.configure(
            "webrtc_listen = \"127.0.0.1:0",
            &format!("webrtc_listen = \"127.0.0.1:{port}"),
        )?;
        site.configure(
            "# advertised_address = \"192.0.2.7",
            &format!("advertised_address = \"{OUTSIDE}"),
        )?;
        ["desk", "other", "camera"]
            .iter()
            .try_for_each(|name| site.add_user(name, "supervisor"))?;
        site.run("groups add crew")?;
        site.run("groups member crew desk other camera --affiliated")?;
        let (mut service, sip) = site.serve()?;
        let http = service.line_after("Console: http://")?.trim_end_matches('/').parse()?;
        let outside = SocketAddr::new(OUTSIDE.parse()?, port);
        let nat = Nat::start(outside, ([127, 0, 0, 1], port).into()).await?;
        nat.tcp.cut();
        Ok(Self { nat, http, sip, service, _site: site })
    }

    async fn console(&self) -> Result<Console> {
        let console = Console::open(self.http).await?;
        console.submit_credentials("desk", Site::PASSWORD).await?;
        console.sees(".standing", "Connected").await?;
        Ok(console)
    }

    /// `camera` as a unit with a test scene.
    fn unit(&self) -> Result<Process> {
        let mut command = std::process::Command::new(binary()?);
        command.args(["unit", "--id", &id("camera"), "--password", Site::PASSWORD]);
        let mut unit = Process::spawn(command.args(["--server", &self.sip.to_string()]))?;
        unit.line_after("in service")?;
        Ok(unit)
    }

    fn metric(&self, name: &str) -> Result<f64> {
        api::metric(self.http, &format!("sightline_webrtc_{name}"))
    }

    /// The pictures a second that reach the bridge, over the next two seconds.
    async fn source_rate(&self) -> Result<f64> {
        let count = || -> Result<f64> {
            Ok(self.metric("picture_delay_seconds_count")?
                + self.metric("pictures_skipped_total")?)
        };
        let (before, start) = (count()?, Instant::now());
        sleep(Duration::from_secs(2)).await;
        Ok((count()? - before) / start.elapsed().as_secs_f64())
    }
}

/// The first of the connection's statistics for which a JavaScript `condition` on `it` holds.
async fn statistics(console: &Console, condition: &str) -> Result<Value> {
    let found = format!("[...all.values()].find(it => {condition}) ?? null");
    console.eval(&format!("probe.peer.getStats().then(all => {found})")).await
}

/// A count of the one video stream that the browser receives.
async fn video(console: &Console, count: &str) -> Result<u64> {
    let stream = "it.type == 'inbound-rtp' && it.kind == 'video' && it.packetsReceived";
    Ok(statistics(console, stream).await?[count].as_u64().unwrap_or(0))
}

#[tokio::test(flavor = "multi_thread")]
async fn a_closed_media_port_is_explained_and_tcp_stands_in_for_udp() -> Result<()> {
    let _turn = turn().await;
    let mut gateway = Gateway::start().await?;
    let _unit = gateway.unit()?;
    gateway.nat.set(BLOCKED);
    let console = Console::open(gateway.http).await?;
    console.browser.client.execute(WITH_LOCAL_CANDIDATES, vec![]).await?;
    console.submit_credentials("desk", Site::PASSWORD).await?;
    console.sees(".banner", "media.advertised_address").await?;
    let advice = gateway.service.line_after(&format!("a browser did not reach {OUTSIDE}"))?;
    assert!(advice.contains("media.advertised_address"));

    gateway.nat.tcp.mend();
    console.sees(".standing", "Connected").await?;
    console.click("Force call camera").await?;
    console.plays("camera").await?;
    let path = statistics(&console, "it.type == 'candidate-pair' && it.nominated").await?;
    let remote = statistics(&console, &format!("it.id == {}", path["remoteCandidateId"])).await?;
    assert_eq!((&remote["protocol"], &remote["address"]), (&json!("tcp"), &json!(OUTSIDE)));
    console.sees_count(".banner", 0).await?;
    assert_faultless(&console).await
}

#[tokio::test(flavor = "multi_thread")]
async fn a_thin_link_slows_a_units_scene_until_it_widens() -> Result<()> {
    let _turn = turn().await;
    let gateway = Gateway::start().await?;
    let (_unit, console) = (gateway.unit()?, gateway.console().await?);
    console.click("Force call camera").await?;
    console.plays("camera").await?;
    let transport = statistics(&console, "it.type == 'transport'").await?;
    assert!(transport["srtpCipher"].as_str().is_some_and(|it| it.contains("GCM")), "{transport}");

    gateway.nat.set(Conditions { capacity: Some(200_000), ..Conditions::default() });
    wait::until("fewer pictures", async || Ok((gateway.source_rate().await? < 8.0).then_some(())))
        .await?;
    assert!(gateway.metric("packets_lost_total")? > 0.0);
    console.plays("camera").await?;

    gateway.nat.set(Conditions::default());
    for rate in [6.0, 12.0] {
        let reached = async || Ok((gateway.source_rate().await? > rate).then_some(()));
        wait::until(&format!("over {rate} pictures a second"), reached).await?;
    }
    console.plays("camera").await.map(drop)
}

/// A group call in which a scripted camera sends to the browser and to a viewer on a good link.
struct Broadcast {
    phone: Phone,
    relay: SocketAddr,
    clip: Clip,
    viewer: Viewer,
    /// The pictures that have reached `viewer`.
    seen: u32,
}

impl Broadcast {
    async fn start(gateway: &Gateway, console: &Console) -> Result<Self> {
        let cookie = api::sign_in_with(gateway.http, "other", Site::PASSWORD)?;
        let (mut socket, mut viewer) =
            (api::Socket::in_service(gateway.http, &cookie).await?, Viewer::new("127.0.0.1")?);
        socket.send(&Command::SetAnswerMode { mode: AnswerMode::Automatic }).await?;
        viewer.connect(&socket.offer(viewer.offer()).await?.replace(OUTSIDE, "127.0.0.1"))?;
        viewer.shake_hands()?;
        tokio::spawn(socket.ignore_events());
        let clip = Clip::new(8)?;
        let mut phone = Phone::switch_on_with(gateway.sip, "camera", Site::PASSWORD)?;
        let answer = phone.call_group(&id("mcvideo"), "crew")?;
        console.click("Answer").await?;
        console.sees(".call", "3 in call").await?;
        let relay = phone.transmit(&answer)?;
        console.sees_count("video[data-sender]", 1).await?;
        Ok(Self { phone, relay, clip, viewer, seen: 0 })
    }

    async fn send(&mut self, pictures: u32) -> Result<()> {
        let mut clock = interval(Clip::PAUSE);
        clock.set_missed_tick_behavior(MissedTickBehavior::Delay);
        for _ in 0..pictures {
            clock.tick().await;
            self.clip.send(self.phone.media.video(), self.relay)?;
            self.viewer.sweep(|packet| self.seen += u32::from(packet.marker))?;
        }
        Ok(())
    }

    /// Sends on until the browser has decoded so many pictures in all.
    async fn until_decoded(&mut self, console: &Console, pictures: u64) -> Result<()> {
        wait::until(&format!("{pictures} decoded pictures"), async || {
            self.send(5).await?;
            Ok((video(console, "framesDecoded").await? >= pictures).then_some(()))
        })
        .await
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn loss_is_repaired_and_a_stalled_or_thin_link_harms_no_other_viewer() -> Result<()> {
    let _turn = turn().await;
    let gateway = Gateway::start().await?;
    let console = gateway.console().await?;
    let mut call = Broadcast::start(&gateway, &console).await?;
    call.until_decoded(&console, 1).await?;

    // All of these hang on one keyframe, so a single packet that stays lost would stop the count.
    gateway.nat.set(Conditions { loss: 5, jitter: Duration::from_millis(100), capacity: None });
    call.send(170_u32.saturating_sub(call.clip.position())).await?;
    call.until_decoded(&console, 170).await?;
    assert_eq!(video(&console, "keyFramesDecoded").await?, 1);
    assert!(gateway.metric("retransmissions_total")? > 0.0);
    assert_eq!(gateway.metric("pictures_skipped_total")?, 0.0);

    gateway.nat.set(BLOCKED);
    call.send(90).await?;
    gateway.nat.set(Conditions::default());
    call.until_decoded(&console, video(&console, "framesDecoded").await? + 30).await?;

    gateway.nat.set(Conditions { capacity: Some(400_000), ..Conditions::default() });
    wait::until("pictures to be skipped", async || {
        call.send(15).await?;
        Ok((gateway.metric("pictures_skipped_total")? > 0.0).then_some(()))
    })
    .await?;
    gateway.nat.set(Conditions::default());
    call.until_decoded(&console, video(&console, "framesDecoded").await? + 30).await?;

    wait::until("every picture at the other viewer", async || {
        call.viewer.sweep(|packet| call.seen += u32::from(packet.marker))?;
        Ok((call.seen == call.clip.position()).then_some(()))
    })
    .await?;
    assert_faultless(&console).await
}

#[tokio::test(flavor = "multi_thread")]
async fn a_browsers_camera_keeps_to_the_rate_that_its_receiver_asks_for() -> Result<()> {
    let _turn = turn().await;
    let gateway = Gateway::start().await?;
    let console = gateway.console().await?;
    let mut phone = Phone::switch_on_with(gateway.sip, "camera", Site::PASSWORD)?;
    console.click("Call crew").await?;
    let invite = phone.pick_up()?;
    phone.media.control.connect(&invite)?;
    console.click("Hands-free").await?;
    phone.receive()?;
    let mut packet = [0; 1500];
    while phone.media.video().recv(&mut packet)? < 12 || packet[1] & 0x7f < 96 {}

    // RFC 5104 4.2.1: 100,000 bit/s, and then 2^30.
    for (rate, reached) in [(100_000_u32 << 9, 0..110_000), (14 << 26 | 1 << 25, 400_000..u64::MAX)]
    {
        let request =
            [b"\x83\xcd\x00\x04self\0\0\0\0", &packet[8..12], &rate.to_be_bytes()].concat();
        let what = format!("a target of {reached:?} bit/s");
        console
            .until(&what, async || {
                phone.media.video().send_to(&request, ("127.0.0.1", invite.port("video")? + 1))?;
                let sent = statistics(&console, "it.type == 'outbound-rtp' && it.kind == 'video'");
                Ok(sent.await?["targetBitrate"].as_u64().filter(|it| reached.contains(it)))
            })
            .await?;
    }
    assert_faultless(&console).await
}

#[tokio::test]
async fn a_call_before_any_click_plays_muted_and_shows_that_sound_is_blocked() -> Result<()> {
    let _turn = turn().await;
    let demo = Demo::start(2)?;
    let cookie = api::sign_in(demo.http, "supervisor")?;
    let mut socket = api::Socket::in_service(demo.http, &cookie).await?;
    socket.send_raw(r#"{"type":"call","to":"unit2","mode":"automatic"}"#).await?;
    socket.until(|event| matches!(event, Event::Call(_)).then_some(())).await?;

    let flags = ["--autoplay-policy=document-user-activation-required"];
    let console = Console::open_with(demo.http, &flags).await?;
    let (name, value) = cookie.split_once('=').context("no cookie")?;
    let cookie = json!({ "name": name, "value": value, "url": format!("http://{}/", demo.http) });
    console.browser.devtools("Network.setCookie", cookie)?;
    console.reload().await?;
    console.sees(".banner", "The browser is blocking sound.").await?;
    console.play_together(&["unit2"]).await?;
    assert!(console.eval::<bool>("document.querySelector('video[data-sender]').muted").await?);

    console.click("Turn sound on").await?;
    assert!(console.plays("unit2").await?.audible);
    console.sees_count(".banner", 0).await
}
