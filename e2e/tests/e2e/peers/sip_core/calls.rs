//! Calls through the core.

use anyhow::Result;
use sightline_e2e::{Site, api, browser::Console, wait};

use super::{Core, client_only, server_only};
use crate::{access::serve, peers::site::in_service};

#[tokio::test]
async fn a_client_only_gateway_holds_encrypted_calls_through_kamailio_with_a_server_only_one()
-> Result<()> {
    let _turn = crate::browser::turn().await;
    let site = server_only(Site::new()?)?;
    site.configure("trusted_peers = []", &format!("trusted_peers = ['{}']", Core::HOST))?;
    site.configure("policy = \"preferred\"", "policy = \"required\"")?;
    site.configure("integrity = false", "integrity = true")?;
    site.configure("confidentiality = false", "confidentiality = true")?;
    let (_server, http, sip) = serve(&site)?;
    let (core, url) = (Core::start(&site, sip, &["desk", "engine"])?, format!("http://{http}"));
    let keys = format!("proxy = '{}'\ntransport = 'tcp'", core.address);
    let (_local, _gateway, console_http) = client_only(&url, &keys)?;
    let flags = ["--kms", &url, "--token-url", &format!("{url}/idms/token")];
    let mut engine = in_service(core.address, "engine", &flags)?;

    let console = Console::open(console_http).await?;
    console.submit_credentials("desk", Site::PASSWORD).await?;
    console.sees(".standing", "Connected").await?;
    console.sees(".people", "Pumper").await?;
    console.sees(".people", "Status unknown").await?;
    console.click("Force call engine").await?;
    console.plays("engine").await?;
    console.sees(".tile .caption", "Encrypted").await?;
    console.click("Hang up").await?;
    engine.next_line("ended")?;
    console.sees_count(".call", 0).await?;

    site.run("groups add ladder --name Ladder")?;
    site.run("groups member ladder desk engine --affiliated")?;
    console.sees(".groups", "Ladder").await?;
    console.sees(".groups", "2 affiliated").await?;
    engine.tell("emergency ladder")?;
    console.sees(".incidents", "Pumper").await?;
    console.click("Answer").await?;
    console.plays("engine").await?;
    console.sees(".tile .caption", "Encrypted").await?;
    if let Some(folder) = std::env::var_os("SIGHTLINE_SCREENSHOTS") {
        console.screenshot(&std::path::Path::new(&folder).join("client-only.png")).await?;
    }

    assert_eq!(api::metric(http, "sightline_registered_users")?, 2.0);
    console.click("Sign out").await?;
    wait::until("the core to end the registration", async || {
        Ok((api::metric(http, "sightline_registered_users")? == 1.0).then_some(()))
    })
    .await?;

    console.submit_credentials("desk", Site::PASSWORD).await?;
    console.sees(".standing", "Connected").await?;
    drop(core);
    console.sees(".banners", "The outside system does not answer.").await?;
    assert_eq!(console.faults().await?, [""; 0]);
    Ok(())
}
