//! Functional aliases.

use anyhow::Result;
use fantoccini::key::Key;
use sightline_e2e::{Demo, browser::Console};

use super::{assert_faultless, screens::inspect, turn};

#[tokio::test]
async fn an_alias_is_called_taken_over_seen_by_the_callee_and_given_up() -> Result<()> {
    let _turn = turn().await;
    let demo = Demo::start(2)?;
    let dispatcher = Console::signed_in(demo.http, "dispatcher").await?;
    let supervisor = Console::signed_in(demo.http, "supervisor").await?;

    supervisor.click("Call duty-officer").await?;
    supervisor.sees(".notice", "Nobody is Duty officer at the moment.").await?;
    supervisor.sees_count(".call", 0).await?;
    supervisor.click("Dismiss").await?;
    supervisor.sees(".role", "Drone 2").await?;
    supervisor.click("Call air-support").await?;
    supervisor.plays("unit2").await?;
    for part in [".call", ".tile"] {
        supervisor.sees(part, "Drone 2").await?;
        supervisor.sees(part, "Air support").await?;
    }
    supervisor.click("Hang up").await?;

    dispatcher.click("My alias: No alias").await?;
    dispatcher.click("Take over commander").await?;
    dispatcher.sees("#aliases", "Take it from Engine 1?").await?;
    inspect(&dispatcher, "alias-take-over").await?;
    dispatcher.click_in("Incident commander", "Take it over").await?;
    dispatcher.sees(".alias .opener", "Incident commander").await?;
    dispatcher.press(&Key::Escape).await?;
    supervisor.sees(".role", "Dispatcher").await?;

    supervisor.click("Call commander").await?;
    dispatcher.sees(".incoming", "to you as Incident commander").await?;
    dispatcher.click("Decline").await?;
    supervisor.click("Dismiss").await?;

    dispatcher.click("Send my camera at once").await?;
    for callee in ["supervisor", "medics"] {
        dispatcher.click(&format!("Call {callee}")).await?;
        supervisor.sees(".incoming", "Incident commander").await?;
        inspect(&supervisor, &format!("alias-calls-{callee}")).await?;
        supervisor.click("Answer").await?;
        supervisor.plays("dispatcher").await?;
        supervisor.sees(".call", "Incident commander").await?;
        assert_eq!(supervisor.texts(".tile .as .name").await?, ["Incident commander"]);
        if callee == "medics" {
            inspect(&supervisor, "alias-seen").await?;
            inspect(&dispatcher, "alias-live").await?;
        }
        dispatcher.click("Hang up").await?;
        dispatcher.sees_count(".call", 0).await?;
    }

    dispatcher.click("My alias: Incident commander").await?;
    dispatcher.click("Deactivate commander").await?;
    dispatcher.sees(".alias .opener", "No alias").await?;
    supervisor.sees(".roles", "1 held").await?;
    assert_faultless(&dispatcher).await?;
    assert_faultless(&supervisor).await
}
