//! Disabling a user, and changing a password, while the service runs.

use sightline_e2e::api::Socket;
use sightline_shared::{CloseReason, Event, Phase, SESSION_PATH};

use super::*;

async fn console(http: SocketAddr, user: &str) -> Result<(String, Socket)> {
    let cookie = api::sign_in_with(http, user, Site::PASSWORD)?;
    Ok((cookie.clone(), Socket::in_service(http, &cookie).await?))
}

async fn assert_signed_out(http: SocketAddr, (cookie, mut socket): (String, Socket)) -> Result<()> {
    let signed_out = Event::Closed { reason: CloseReason::SignedOut };
    socket.until(|event| (event == signed_out).then_some(())).await?;
    let status =
        || Ok(api::request(http, "GET", SESSION_PATH, &[("Cookie", &cookie)], "")?.status());
    sightline_e2e::wait::blocking("the session to end", || {
        status().map(|it| (it == 401).then_some(()))
    })
}

#[tokio::test]
async fn disabling_ends_all_that_a_user_has_and_enabling_brings_none_of_it_back() -> Result<()> {
    let site = Site::new()?;
    ["ann", "ben"].iter().try_for_each(|name| site.add_user(name, "dispatcher"))?;
    site.run("groups add crew")?;
    site.run("groups member crew ann ben --affiliated")?;
    let (_service, http, sip) = serve(&site)?;
    let (old_token, bens) = (token(http, "ben", SERVICE)?, console(http, "ben").await?);
    let (_, mut ann) = console(http, "ann").await?;
    ann.send_raw(r#"{"type":"set_answer_mode","mode":"automatic"}"#).await?;
    let mut radio = unit(&site, "ben", &format!("{sip} --receive-only --pre-established --stdin"))?;
    radio.line_after("pre-established session: ready")?;
    radio.tell("alert crew")?;
    ann.until(|it| matches!(it, Event::Emergency(_)).then_some(())).await?;
    radio.tell("call crew")?;
    ann.until(|it| matches!(it, Event::Call(call) if call.phase == Phase::Active).then_some(()))
        .await?;

    site.run("users disable ben")?;
    assert_signed_out(http, bens).await?;
    assert_eq!(radio.line_after(": ended by the server: ")?, "user disabled");
    ann.until(|it| if let Event::Snapshot(state) = it { Some(state.people) } else { None })
        .await?
        .iter()
        .for_each(|person| assert_ne!(person.name, "ben"));
    assert_eq!(api::metric(http, "sightline_registered_users")?, 1.0);
    assert_eq!(present(http, &old_token)?.0, 401);
    assert_eq!(api::try_sign_in(http, "ben", Site::PASSWORD)?.status(), 401);
    assert!(token(http, "ben", SERVICE).is_err());
    assert!(unit(&site, "ben", &sip.to_string())?.line_after("cannot register")?.contains("403"));
    // The alert stands until somebody decides otherwise.
    ann.send_raw(r#"{"type":"cancel_alert","group":"crew","user":"ben"}"#).await?;
    ann.until(|it| matches!(it, Event::EmergencyEnded { .. }).then_some(())).await?;

    site.run("users enable ben")?;
    assert_eq!(present(http, &token(http, "ben", SERVICE)?)?.0, 200);
    assert_eq!(present(http, &old_token)?.0, 401);
    console(http, "ben").await.map(drop)
}

#[tokio::test]
async fn a_new_password_ends_that_users_sessions_and_tokens_and_nobody_elses() -> Result<()> {
    let site = Site::new()?;
    ["ann", "ben"].iter().try_for_each(|name| site.add_user(name, "dispatcher"))?;
    let (_service, http, _) = serve(&site)?;
    let (old_token, bens) = (token(http, "ben", SERVICE)?, console(http, "ben").await?);
    let (_, mut ann) = console(http, "ann").await?;
    site.run("users password ben --password-stdin")?;
    assert_signed_out(http, bens).await?;
    assert_eq!(present(http, &old_token)?.0, 401);
    ann.send_raw(r#"{"type":"ping"}"#).await?;
    ann.until(|it| (it == Event::Pong).then_some(())).await?;
    console(http, "ben").await.map(drop)
}
