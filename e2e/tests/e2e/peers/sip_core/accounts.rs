//! Signing in with an outside account, and what becomes of the session.

use anyhow::Result;
use sightline_e2e::{
    Site,
    api::{self, Socket},
};
use sightline_shared::{CloseReason, Event, OutsideSystem};

use super::{client_only, server_only};

async fn until_outside(socket: &mut Socket, wanted: fn(OutsideSystem) -> bool) -> Result<()> {
    socket
        .until(|event| match event {
            Event::Me(me) => me.outside.is_some_and(wanted).then_some(()),
            _ => None,
        })
        .await
}

async fn until_signed_out(socket: &mut Socket) -> Result<()> {
    let closed = Event::Closed { reason: CloseReason::SignedOut };
    socket.until(|event| (event == closed).then_some(())).await
}

#[tokio::test]
async fn a_session_follows_the_outside_account_over_tls_and_says_when_its_system_is_away()
-> Result<()> {
    let site = server_only(Site::with_https()?)?;
    site.configure("tls_listen = []", "tls_listen = ['127.0.0.1:0']")?;
    site.add_user("apart", "dispatcher")?;
    let (mut server, _) = site.serve()?;
    let (url, sip) = (server.line_after("Console: ")?, server.line_after("SIP over TLS: ")?);
    let ca = site.file("certificate.pem");
    let keys = format!("proxy = '{sip}'\ntransport = 'tls'\nca = '{}'", ca.display());
    let (_local, gateway, http) = client_only(&url, &keys)?;
    let status =
        |user, password| anyhow::Ok(api::try_sign_in(http, user, password)?.status().as_u16());
    assert_eq!(status("desk", "wrong")?, 401);
    assert_eq!(api::request(http, "GET", "/idms/token", &[], "")?.status(), 404);

    let cookies = ["desk", "apart"].map(|it| api::sign_in_with(http, it, Site::PASSWORD));
    let [desk, apart] = cookies;
    let (mut desk, cookie) = (Socket::in_service(http, &desk?).await?, apart?);
    let mut apart = Socket::resume(http, &cookie).await?;
    let Some(Event::Snapshot(seen)) = apart.event().await? else { panic!("no snapshot") };
    assert!(seen.people.is_empty() && seen.groups.is_empty(), "nothing of desk's: {seen:?}");
    assert!(!seen.me.may_force);

    site.run("users rights apart --grant allow-force-auto-answer")?;
    apart.until(|it| matches!(it, Event::Snapshot(it) if it.me.may_force).then_some(())).await?;
    site.run("users disable apart")?;
    until_signed_out(&mut apart).await?;
    assert_eq!(
        api::request(http, "GET", "/api/session", &[("Cookie", &cookie)], "")?.status(),
        401
    );

    server.signal("KILL")?;
    until_outside(&mut desk, |it| it.away && it.lists_stale).await?;
    assert_eq!(status("desk", Site::PASSWORD)?, 503);
    assert!(!gateway.log().contains(Site::PASSWORD) && !gateway.log().contains("SIP: "));
    Ok(())
}
