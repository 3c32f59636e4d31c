//! The Map page.

use std::{
    io::{BufRead, BufReader, Write},
    net::{SocketAddr, TcpListener},
    thread,
};

use anyhow::{Result, ensure};
use fantoccini::{Locator, key::Key};
use serde_json::json;
use sightline_e2e::{
    Demo, Process, Site,
    browser::Console,
    sip::{Phone, bodies},
};

use super::{assert_faultless, screens::inspect, turn};

const LONG_NAME: &str = "<b>Hazardous</b>_materials_decontamination_unit_of_the_northern_district";

/// Clicks the first marker that matches a CSS selector.
async fn click_marker(console: &Console, selector: &str) -> Result<()> {
    let client = &console.browser.client;
    let click = async || Ok(client.find(Locator::Css(selector)).await.ok());
    Ok(console.until(selector, click).await?.click().await?)
}

async fn find(console: &Console, text: &str) -> Result<()> {
    let field = console.browser.client.find(Locator::Css(".finder input")).await?;
    Ok(field.send_keys(&format!("{text}{}", Key::Enter)).await?)
}

#[tokio::test]
async fn units_move_on_a_map_without_tiles_and_a_click_pulls_their_video() -> Result<()> {
    let _turn = turn().await;
    let demo = Demo::start(4)?;
    let console = Console::signed_in(demo.http, "supervisor").await?;
    let has_library =
        "performance.getEntriesByType('resource').some(it => /leaflet/.test(it.name))";
    assert!(!console.eval::<bool>(has_library).await?);
    let block =
        |urls: &[&str]| console.browser.devtools("Network.setBlockedURLs", json!({ "urls": urls }));
    console.browser.devtools("Network.enable", json!({}))?;
    block(&["*/leaflet.js"])?;
    console.click("Map").await?;
    console.sees(".remark", "The map cannot be loaded").await?;
    block(&[])?;
    console.sees_count(".unit:not(.crowd)", 4).await?;
    assert!(console.eval::<bool>(has_library).await?);

    click_marker(&console, "[title='Drone 2, Available']").await?;
    console.sees(".foot", " s ago").await?;
    let place = async || {
        let text = console.texts(".foot .who .detail").await?.concat();
        anyhow::Ok(text.split(" · ").nth(1).unwrap_or_default().to_owned())
    };
    let first = place().await?;
    assert!(first.starts_with("50.00") || first.starts_with("49.99"), "{first}");
    console
        .until("the drone to move", async || Ok((place().await? != first).then_some(())))
        .await?;
    console.click("On the map: Pull video from Drone 2").await?;
    console.plays("unit2").await?;
    console.sees(".call", "Pull").await?;
    console.click("Hang up").await?;
    console.sees_count(".call", 0).await?;
    console.click("On the map: Call Drone 2").await?;
    console.sees_count("[title='Drone 2, In a call']", 1).await?;

    console.click("Simulate an emergency").await?;
    console.sees(".unit[data-level=emergency]", "Engine 1").await?;
    inspect(&console, "map-emergency").await?;
    console.click("Show on the map: Engine 1 Emergency").await?;
    console.sees(".foot", "Emergency").await?;

    console.click("Wall").await?;
    console.sees_count(".unit", 0).await?;
    console.click("Map").await?;
    console.sees(".unit[data-level=emergency]", "Engine 1").await?;
    assert_faultless(&console).await
}

/// Serves a street corner as each tile up to zoom level 17, and has no closer ones.
fn tile_server() -> Result<SocketAddr> {
    let tile = "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 8 8'><path d='M0 0h8v8H0' fill='#eee8dc'/>\
        <path d='M4 4h3v3H4' fill='#bfe0b0'/><path d='M0 3h8M2 0v8' stroke='#fff' stroke-width='.3'/></svg>";
    let listener = TcpListener::bind("127.0.0.1:0")?;
    let address = listener.local_addr()?;
    thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            thread::spawn(move || {
                let lines = BufReader::new(&stream).lines().map_while(Result::ok);
                let head: String = lines.take_while(|it| !it.is_empty()).collect();
                let zoom = head.split('/').nth(1).and_then(|it| it.parse::<u8>().ok());
                let (status, body) =
                    if zoom <= Some(17) { ("200 OK", tile) } else { ("404 Not Found", "") };
                write!(stream, "HTTP/1.0 {status}\r\nContent-Type: image/svg+xml\r\n\r\n{body}")
            });
        }
    });
    Ok(address)
}

/// A system whose 500 phones have each reported once: five from one station, the rest from a town.
fn fleet() -> Result<(Site, Process, Vec<Phone>)> {
    let site = Site::new()?;
    let tiles = format!("tiles = 'http://{}/{{z}}/{{x}}/{{y}}'", tile_server()?);
    site.configure("[map]\n", &format!("[map]\n{tiles}\nattribution = 'By <i>the county</i>'\n"))?;
    site.configure("report_seconds = 30", "report_seconds = 1")?;
    site.configure("min_interval_seconds = 5", "")?;
    site.add_user("desk", "dispatcher")?;
    site.run(&format!("users add hazmat --name {LONG_NAME} --password-stdin"))?;
    site.add_units(499)?;
    let (service, sip) = site.serve()?;
    let phones = (0..500_u32).map(|index| {
        let name = if index == 499 { "hazmat".into() } else { format!("u{index}") };
        let mut phone = Phone::switch_on_with(sip, &name, Site::PASSWORD)?;
        let report = match index {
            ..5 => bodies::report(2500, 2500),
            _ => bodies::report(index.pow(2) * 7919 % 5003, index.pow(3) % 4999),
        };
        let response =
            phone.ask("MESSAGE", &bodies::id("mcvideo"), bodies::ACCEPT_CONTACT, &report)?;
        ensure!(response.status() == Some(200), "{response:?}");
        Ok(phone)
    });
    let phones = phones.collect::<Result<_>>()?;
    Ok((site, service, phones))
}

#[tokio::test]
async fn five_hundred_units_gather_on_tiles_and_each_can_be_found() -> Result<()> {
    let _turn = turn().await;
    let (_site, mut service, _phones) = tokio::task::spawn_blocking(fleet).await??;
    let console = Console::open(service.line_after("Console: http://")?.parse()?).await?;
    console.submit_credentials("desk", Site::PASSWORD).await?;
    console.click("Map").await?;
    console.sees(".foot", "500 on the map, 500 not up to date").await?;
    // axe-core takes long over 500 rows of the directory.
    console.browser.client.find(Locator::Css(".search input")).await?.send_keys("u49").await?;
    console.sees(".credit", "By <i>the county</i>").await?;
    let drawn = "document.querySelector('.leaflet-tile-loaded') ? [...document.querySelectorAll('.unit b')] \
        .reduce((sum, it) => sum + (+it.textContent || 1), 0) : 0";
    let all_drawn = async || Ok((console.eval::<u32>(drawn).await? == 500).then_some(()));
    console.until("tiles, and markers that add up to 500", all_drawn).await?;
    inspect(&console, "map-500").await?;

    find(&console, "HAZARDOUS").await?;
    console.sees(".unit[aria-pressed=true]", LONG_NAME).await?;
    console.sees(".foot", LONG_NAME).await?;

    // No zoom parts those at the station, so they are listed.
    find(&console, "u1").await?;
    console.sees(".unit[aria-pressed=true]", "u1 and 4 more").await?;
    click_marker(&console, ".unit[aria-pressed=true]").await?;
    console.sees_count(".finder li", 5).await?;
    console.click("Show on the map: u3").await?;
    console.sees(".foot .name", "u3").await?;
    for _ in 0..2 {
        console.click("Zoom in").await?;
    }
    console.sees(".remark", "tiles cannot be loaded").await?;
    inspect(&console, "map-station").await?;
    assert_faultless(&console).await
}
