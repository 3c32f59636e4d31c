//! The right to force a call is the server's to check, and each use of it is recorded.

use anyhow::Result;
use sightline_e2e::{Demo, api::Socket, wait};
use sightline_shared::{Event, Phase};

const FORCE: &str = r#"{"type":"call","to":"sip:unit1@demo.example","mode":"forced"}"#;

#[tokio::test]
async fn a_dispatchers_force_command_gets_403_143_and_both_outcomes_are_audited() -> Result<()> {
    let demo = Demo::start(1)?;
    let mut dispatcher = Socket::signed_in(demo.http, "dispatcher").await?;
    dispatcher.send_raw(FORCE).await?;
    let refusal = dispatcher
        .until(|event| match event {
            Event::Activity(line) if line.problem => Some((line.status, line.warning)),
            _ => None,
        })
        .await?;
    assert_eq!(refusal, (Some(403), Some(143)));

    let mut supervisor = Socket::signed_in(demo.http, "supervisor").await?;
    supervisor.send_raw(FORCE).await?;
    supervisor
        .until(|event| {
            matches!(event, Event::Call(call) if call.phase == Phase::Active).then_some(())
        })
        .await?;

    let mut audit = wait::blocking("two audit entries", || {
        Ok(Some(demo.audit()?).filter(|entries| entries.len() >= 2))
    })?;
    audit.sort_by_key(|entry| entry.allowed);
    let [refused, allowed] = &audit[..] else { panic!("{audit:?}") };
    assert_eq!((refused.actor.as_str(), refused.allowed), ("sip:dispatcher@demo.example", false));
    assert_eq!((refused.status, refused.warning), (Some(403), Some(143)));
    assert_eq!((allowed.actor.as_str(), allowed.allowed), ("sip:supervisor@demo.example", true));
    for entry in &audit {
        assert_eq!(entry.target, "sip:unit1@demo.example");
        assert!(entry.action.contains("force") && !entry.at.is_null(), "{entry:?}");
    }
    Ok(())
}
