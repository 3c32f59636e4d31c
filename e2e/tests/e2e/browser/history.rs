//! The History page.

use anyhow::Result;
use fantoccini::{Locator, key::Key};
use serde_json::json;
use sightline_e2e::{Program, Site, browser::Console};

use super::{admin::fill, assert_faultless, screens::inspect, turn};
use crate::access::{serve, unit};

const LONG: &str =
    "<b>Battalion Chief Maximiliana Featherstonehaugh-Wolfeschlegelstein, Northern District";
/// Who fills a page with refused calls, of which one caller gets only 30 rows a minute.
const FILLERS: [&str; 4] = ["cat", "dan", "eve", "fay"];

#[tokio::test]
async fn an_administrator_sees_why_a_call_was_refused_and_makes_and_revokes_a_token() -> Result<()>
{
    let _turn = turn().await;
    let site = Site::new()?;
    site.add_user("boss", "admin")?;
    site.add_user("ben", "unit")?;
    FILLERS.iter().try_for_each(|name| site.add_user(name, "dispatcher"))?;
    let mut add = site.command("users add ann --role dispatcher --config sightline.toml --name")?;
    assert!(add.arg(LONG).output()?.status.success());
    site.run("groups add crew --name Rescue")?;
    site.run("groups member crew ann ben --affiliated")?;
    let (_service, http, sip) = serve(&site)?;
    let mut ben = unit(&site, "ben", &format!("{sip} --receive-only"))?;
    ben.line_after("in service")?;
    let (boss, ann) = (Program::new(&site, http, "boss")?, Program::new(&site, http, "ann")?);
    for name in FILLERS {
        let filler = Program::new(&site, http, name)?;
        for _ in 0..25 {
            filler.ask("POST /api/calls", &json!({ "to": "nobody" }))?;
        }
    }
    let (_, call) = ann.ask("POST /api/calls", &json!({ "to": "ben" }))?;
    ann.status(&format!("DELETE {}", call["url"].as_str().unwrap()))?;
    ann.ask("POST /api/calls", &json!({ "to": "ben", "mode": "forced" }))?;
    ann.ask("POST /api/calls", &json!({ "group": "crew", "priority": "emergency" }))?;
    boss.await_calls("outcome=active&emergency=true", 1)?;

    let console = Console::open(http).await?;
    console.submit_credentials("boss", Site::PASSWORD).await?;
    console.click("History").await?;
    console.sees_count(".history tbody tr", 100).await?;
    console.click("Show older").await?;
    console.sees_count(".history tbody tr", 103).await?;
    fill(&console, "Find", &format!("BEN{}", &*Key::Enter)).await?;
    console.sees_count(".history tbody tr", 3).await?;
    let rows = console.texts(".history tbody tr").await?;
    for (row, words) in rows.iter().zip(["Emergency", "SIP 403 · warning 143", "Completed"]) {
        assert!(row.contains(words) && row.contains(LONG), "{row}");
    }
    inspect(&console, "history").await?;
    let export = "fetch(document.querySelector('.history a[download]').href).then(it => it.text())";
    assert_eq!(console.eval::<String>(export).await?.lines().count(), 4);

    let open = async |row: usize| {
        let button = format!(".history tbody tr:nth-child({row}) button");
        anyhow::Ok(console.browser.client.find(Locator::Css(&button)).await?.click().await?)
    };
    open(2).await?;
    console.sees(".ladder .failed", "403 Forbidden · 143").await?;
    console.sees(".sip pre", "SIP/2.0 403 Forbidden").await?;
    inspect(&console, "ladder-refused").await?;
    console.click("Back to calls").await?;
    open(3).await?;
    console.sees(".ladder .lanes", "ben").await?;
    console.sees(".sip pre", "the called device has no keys").await?;
    console.browser.client.find(Locator::Css(".ladder button")).await?.click().await?;
    console.sees(".sip pre", "a=key-mgmt:[masked]").await?;
    inspect(&console, "ladder").await?;
    console.click("Back to calls").await?;

    console.click("Audit log").await?;
    console.sees(".history tbody tr", "forced-call").await?;
    fill(&console, "Find", &format!("no such thing{}", &*Key::Enter)).await?;
    console.sees(".history .empty", "No entries were found.").await?;
    fill(&console, "Find", &Key::Enter).await?;
    console.sees(".history tbody tr", "view-signalling").await?;
    inspect(&console, "audit").await?;

    console.click("Admin").await?;
    console.click("API tokens").await?;
    fill(&console, "Name", LONG).await?;
    fill(&console, "Acts as", "nobody").await?;
    console.click("Add token").await?;
    console.sees(".admin .problem", "there is no user sip:nobody@").await?;
    fill(&console, "Acts as", "ben").await?;
    fill(&console, "Days", "30").await?;
    console.click("Add token").await?;
    console.sees_count(".tokens tbody tr", FILLERS.len() + 3).await?;
    let made = Program { http, token: console.texts(".admin .done code").await?.concat() };
    assert_eq!(made.status("GET /api/me")?, 200);
    console.click("Revoke…").await?;
    inspect(&console, "tokens").await?;
    console.click("Revoke").await?;
    console.sees_count(".tokens tbody tr", FILLERS.len() + 2).await?;
    assert_eq!(made.status("GET /api/me")?, 401);
    assert_faultless(&console).await
}
