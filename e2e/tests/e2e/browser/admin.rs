//! The Admin page.

use std::{fs, path::Path, process::Command};

use anyhow::{Context, Result};
use fantoccini::Locator;
use serde_json::{Value, json};
use sightline_e2e::{Demo, Process, api, binary, browser::Console};

use super::{assert_faultless, screens::inspect, turn};

const LONG: &str = "Aerial Ladder Platform of the Northern Metropolitan Fire and Rescue District";

/// Types into the field with this label, in place of what it has.
pub async fn fill(console: &Console, label: &str, text: &str) -> Result<()> {
    let path = format!("//label[span='{label}']/input | //input[@aria-label='{label}']");
    let client = &console.browser.client;
    let field = console
        .until(label, async || Ok(client.find_all(Locator::XPath(&path)).await?.pop()))
        .await?;
    field.clear().await?;
    Ok(field.send_keys(text).await?)
}

async fn upload(console: &Console, file: &Path, text: impl AsRef<[u8]>) -> Result<()> {
    fs::write(file, text)?;
    let field = console.browser.client.find(Locator::Css("input[type=file]")).await?;
    Ok(field.send_keys(&file.to_string_lossy()).await?)
}

async fn save(console: &Console, outcome: &str) -> Result<()> {
    console.click("Save").await?;
    console.sees(".admin .done", outcome).await
}

async fn administering(demo: &Demo) -> Result<Console> {
    let console = Console::signed_in(demo.http, "supervisor").await?;
    console.click("Admin").await?;
    console.sees(".admin td", "Trainee").await?;
    Ok(console)
}

/// One of the stored `groups` or `aliases`.
fn stored(demo: &Demo, collection: &str, name: &str) -> Result<Value> {
    let mut list = Command::new(binary()?);
    list.args([collection, "list", "--json", "--config"]).arg(&demo.config);
    let all: Vec<Value> = serde_json::from_slice(&list.output()?.stdout)?;
    all.into_iter().find(|it| it["name"] == name).context("it is not stored")
}

#[tokio::test]
async fn a_user_is_added_called_and_shut_out_by_a_new_password() -> Result<()> {
    let _turn = turn().await;
    let demo = Demo::start(1)?;
    let console = administering(&demo).await?;
    console.click("Add user").await?;
    fill(&console, "ID", "unit1").await?;
    fill(&console, "Display name", "Ladder <b>9</b>").await?;
    console.click("Make private calls").await?;
    console.click("Save").await?;
    console.sees(".admin .problem", "sip:unit1@demo.example exists already").await?;
    fill(&console, "ID", "ladder9").await?;
    save(&console, "Added Ladder <b>9</b>.").await?;
    console.sees(".admin td", "Unit, own rights").await?;
    let password = console.texts(".admin .done code").await?.concat();
    inspect(&console, "admin-added").await?;

    let mut unit = Command::new(binary()?);
    unit.args(["unit", "--id", "ladder9@demo.example", "--password", &password]);
    let mut unit = Process::spawn_with_input(unit.args(["--server", &demo.sip.to_string()]))?;
    unit.line_after("in service")?;
    console.click("Wall").await?;
    console.click("Call ladder9").await?;
    console.plays("ladder9").await?;

    console.click("Admin").await?;
    console.click("Edit Ladder <b>9</b>").await?;
    console.click("Reset password…").await?;
    inspect(&console, "admin-reset-in-a-call").await?;
    console.click("Reset password").await?;
    console.sees(".admin .done", "Reset the password of Ladder").await?;
    assert_eq!(api::try_sign_in(demo.http, "ladder9", &password)?.status(), 401);
    api::sign_in_with(demo.http, "ladder9", &console.texts(".admin .done code").await?.concat())?;
    console.click("Remove…").await?;
    console.click("Remove").await?;
    console.sees(".admin .done", "Removed Ladder").await?;

    console.click("Edit Supervisor").await?;
    console.sees(".editor h3", "Supervisor").await?;
    let role = console.browser.client.find(Locator::Css(".editor select")).await?;
    role.select_by_label("Unit").await?;
    console.sees(".option[aria-checked=false]", "Force a unit to answer").await?;
    console.click("Administer users, groups and rights").await?;
    console.click("Save").await?;
    console.sees(".admin .problem", "no administrator who can sign in").await?;
    assert_faultless(&console).await
}

#[tokio::test]
async fn five_hundred_users_are_imported_found_and_put_in_a_group_and_an_alias() -> Result<()> {
    let _turn = turn().await;
    let (demo, folder) = (Demo::start(1)?, tempfile::tempdir()?);
    let (console, file) = (administering(&demo).await?, folder.path().join("roster.csv"));
    console.click("Import").await?;
    console.sees(".guide", "A roster").await?;
    upload(&console, &file, "id;role\nann;chief\na b;unit").await?;
    console.sees(".admin .problem", "row 2, column role").await?;
    inspect(&console, "admin-import-refused").await?;

    let row = |n: usize| match n % 9 {
        1 => format!(
            "aerial-ladder-platform-northern-{n},{LONG} {n},unit,fire;medics;drill;station-{}\n",
            n % 7
        ),
        _ => format!("u{n},Zoë Ångström {n},dispatcher,station-{}\n", n % 7),
    };
    upload(
        &console,
        &file,
        "id,name,role,groups\n".to_owned() + &(0..500).map(row).collect::<String>(),
    )
    .await?;
    console.sees(".admin .tally", "Preview: 500 users to add, 7 groups to add.").await?;
    inspect(&console, "admin-import").await?;
    console.click("Apply changes").await?;
    console.sees(".admin .done", "Imported: 500 users added").await?;

    console.click("Users").await?;
    console.sees(".admin .count", "507 users").await?;
    inspect(&console, "admin-users").await?;
    fill(&console, "Search users", "LADDER 496").await?;
    console.sees_count(".admin tbody tr", 1).await?;
    console.click(&format!("Edit {LONG} 496")).await?;
    console.sees(".editor h3", LONG).await?;
    inspect(&console, "admin-user").await?;

    console.click("Groups").await?;
    console.sees(".admin .count", "10 groups").await?;
    assert_eq!(console.eval::<String>("document.querySelector('.admin .find').value").await?, "");
    console.click("Add group").await?;
    fill(&console, "ID", "rescue").await?;
    fill(&console, "Display name", LONG).await?;
    console.click("Allow emergency alerts").await?;
    fill(&console, "Most participants", "40").await?;
    fill(&console, "Find users", "u498").await?;
    console.click("Zoë Ångström 498 u498").await?;
    fill(&console, "Priority: Zoë Ångström 498", "7").await?;
    fill(&console, "Find users", "u499").await?;
    console.click("Zoë Ångström 499 u499").await?;
    console.click("Required: Zoë Ångström 499").await?;
    fill(&console, "Find users", "u49").await?;
    console.sees_count(".picker li input", 2).await?;
    fill(&console, "Find users", "u499").await?;
    console.sees_count(".picker li input", 1).await?;
    assert_eq!(
        console.eval::<String>("document.querySelector('.picker li input').value").await?,
        "0"
    );
    save(&console, "Added Aerial").await?;
    let group = stored(&demo, "groups", LONG)?;
    let settings = json!([
        group["alerts"],
        group["max_participants"],
        group["members"][0]["priority"],
        group["members"][1]["required"]
    ]);
    assert_eq!(settings, json!([false, 40, 7, true]));
    inspect(&console, "admin-groups").await?;
    console.click("Edit station-1").await?;
    console.click("Zoë Ångström 106 u106").await?;
    inspect(&console, "admin-group").await?;
    let link = "fetch(document.querySelector('.editor a[download]').href).then(it => it.text())";
    let exported: String = console.eval(link).await?;
    save(&console, "Saved station-1.").await?;
    assert!(!stored(&demo, "groups", "station-1")?.to_string().contains("sip:u106@"));

    console.click("Import").await?;
    console.sees(".guide", "A roster").await?;
    upload(&console, &folder.path().join("group.xml"), exported).await?;
    console.sees(".admin td", "joins station-1").await?;
    console.click("Apply changes").await?;
    console.sees(".admin .done", "Imported: 1 user changed.").await?;

    console.click("Aliases").await?;
    console.click("Add alias").await?;
    fill(&console, "ID", "chief").await?;
    fill(&console, "Display name", LONG).await?;
    console.click(&format!("{LONG} 1 aerial-ladder-platform-northern-1")).await?;
    inspect(&console, "admin-alias").await?;
    save(&console, "Added Aerial").await?;
    assert_eq!(
        stored(&demo, "aliases", LONG)?["users"],
        json!(["sip:aerial-ladder-platform-northern-1@demo.example"])
    );
    inspect(&console, "admin-aliases").await?;
    assert_faultless(&console).await
}
