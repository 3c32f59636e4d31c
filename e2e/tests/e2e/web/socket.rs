//! Who may open the WebSocket, and what becomes of bad input on it.

use anyhow::Result;
use sightline_e2e::{
    Demo,
    api::{self, Socket},
};
use sightline_shared::{CloseReason, Command, Event, SESSION_PATH};

async fn error(socket: &mut Socket) -> Result<String> {
    socket
        .until(|event| if let Event::Error { message } = event { Some(message) } else { None })
        .await
}

async fn still_answers(socket: &mut Socket) -> Result<()> {
    socket.send(&Command::Ping).await?;
    socket.until(|event| (event == Event::Pong).then_some(())).await
}

async fn last_event(socket: &mut Socket) -> Result<Option<Event>> {
    let mut last = None;
    while let Some(event) = socket.event().await? {
        last = Some(event);
    }
    Ok(last)
}

#[tokio::test]
async fn the_socket_needs_a_session_and_the_consoles_origin() -> Result<()> {
    let demo = Demo::start(1)?;
    let (cookie, origin) =
        (api::sign_in(demo.http, "supervisor")?, format!("http://{}", demo.http));
    let (cookie, origin) = (("Cookie", cookie.as_str()), ("Origin", origin.as_str()));
    for (headers, refusal) in [
        (&[origin][..], Some(401)),
        (&[origin, ("Cookie", "sightline_session=00")], Some(401)),
        (&[cookie], Some(403)),
        (&[cookie, ("Origin", "http://other.example")], Some(403)),
        (&[cookie, ("Origin", "http://127.0.0.1:1")], Some(403)),
        (&[cookie, origin], None),
    ] {
        assert_eq!(Socket::open(demo.http, headers).await?.err(), refusal, "{headers:?}");
    }
    Ok(())
}

#[tokio::test]
async fn a_malformed_command_is_told_its_fault_and_the_socket_goes_on() -> Result<()> {
    let demo = Demo::start(1)?;
    let mut socket = Socket::signed_in(demo.http, "supervisor").await?;
    let nested = format!(r#"{{"type":"ping","x":{}"#, "[".repeat(10_000));
    for (text, cause) in [
        ("hello", "expected value"),
        (r#"{"type":"launch"}"#, "unknown variant `launch`"),
        (r#"{"type":"call","to":"unit1"}"#, "missing field `mode`"),
        (r#"{"type":"answer","call":-1}"#, "-1"),
        (&nested, "recursion limit"),
        (r#"{"type":"answer","call":999}"#, "call"),
        (r#"{"type":"media_offer","sdp":"nonsense"}"#, "offer"),
    ] {
        socket.send_raw(text).await?;
        let message = error(&mut socket).await?;
        assert!(message.contains(cause), "{message}");
    }
    socket.send_raw(vec![0, 1, 2]).await?;
    assert!(error(&mut socket).await?.contains("binary"));
    still_answers(&mut socket).await
}

#[tokio::test]
async fn an_oversized_message_or_a_flood_closes_only_its_own_socket() -> Result<()> {
    let demo = Demo::start(1)?;
    let mut bystander = Socket::signed_in(demo.http, "supervisor").await?;

    let mut socket = Socket::signed_in(demo.http, "dispatcher").await?;
    // The gateway may close before it has all been written.
    let _ = socket.send_raw("x".repeat(256 * 1024 + 1)).await;
    assert!(error(&mut socket).await?.contains("too long"));
    assert_eq!(socket.event().await?, None);

    let mut socket = Socket::signed_in(demo.http, "dispatcher").await?;
    for _ in 0..1000 {
        let _ = socket.send(&Command::Ping).await;
    }
    assert!(error(&mut socket).await?.contains("Too many messages"));
    assert_eq!(socket.event().await?, None);

    assert_eq!(demo.metric("sightline_web_bad_messages_total")?, 2.0);
    still_answers(&mut bystander).await
}

#[tokio::test]
async fn a_socket_is_told_when_it_is_replaced_or_signed_out() -> Result<()> {
    let demo = Demo::start(1)?;
    let mut first = Socket::signed_in(demo.http, "supervisor").await?;
    let cookie = api::sign_in(demo.http, "supervisor")?;
    let mut second = Socket::resume(demo.http, &cookie).await?;
    assert!(matches!(second.event().await?, Some(Event::Snapshot(_))));
    assert_eq!(
        last_event(&mut first).await?,
        Some(Event::Closed { reason: CloseReason::Replaced })
    );

    api::request(demo.http, "DELETE", SESSION_PATH, &[("Cookie", &cookie)], "")?;
    assert_eq!(
        last_event(&mut second).await?,
        Some(Event::Closed { reason: CloseReason::SignedOut })
    );
    Ok(())
}
