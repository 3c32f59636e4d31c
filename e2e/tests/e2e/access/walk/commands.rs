//! The WebSocket's commands. A stranger gets no socket, as the table of routes shows.

use std::collections::BTreeSet;

use anyhow::ensure;
use serde_json::json;
use sightline_e2e::api::Socket;
use sightline_shared::Command;

use super::*;

/// One step of the script that each role goes through with a unit of its own.
struct Row {
    /// A command for the socket, or else a line for the unit. `ME`, `CAM`, `CREW`, `SPARE` and `CHIEF` are
    /// names, and `"CALL"` and `"EMERGENCY"` the latest IDs.
    action: Value,
    /// A part of the event that follows.
    outcome: Value,
    /// The lowest role that may, and the event for those below.
    limit: Option<(&'static str, Value)>,
}

fn all(action: Value, outcome: Value) -> Row {
    Row { action, outcome, limit: None }
}

fn from(role: &'static str, action: Value, outcome: Value, mut refusal: Value) -> Row {
    refusal["problem"] = true.into();
    Row { action, outcome, limit: Some((role, refusal)) }
}

#[rustfmt::skip]
fn script() -> Vec<Row> {
    let stream = |state| json!({"streams": [{"reception": {"state": state}}]});
    let (active, ended) = (|| json!({"phase": "active"}), || json!({"type": "call_ended"}));
    let on_call = |kind: &str| json!({"type": kind, "call": "CALL", "sender": "CAM"});
    vec![
        all(json!({"type": "ping"}), json!({"type": "pong"})),
        all(json!({"type": "measure"}), json!({"type": "measurements"})),
        all(json!({"type": "media_offer", "sdp": "v=0"}), json!({"type": "error"})),
        all(json!({"type": "simulate_emergency"}), json!({"type": "error"})),
        all(json!({"type": "set_answer_mode", "mode": "manual"}), json!({"answer_mode": "manual"})),
        all(json!({"type": "designate", "here": true}), Value::Null),
        all(json!({"type": "pre_establish", "wanted": true}), json!({"pre_established": true})),
        all(json!({"type": "pre_establish", "wanted": false}), json!({"pre_established": false})),

        all(json!("alias CHIEF"), json!({"type": "alias", "holder": "sip:CAM@demo.example"})),
        from("dispatcher", json!({"type": "set_alias", "alias": "CHIEF", "active": true, "take_over": true}),
            json!({"holder": "sip:ME@demo.example"}), json!({})),

        from("supervisor", json!({"type": "call", "to": "CAM", "mode": "forced"}),
            active(), json!({"status": 403, "warning": 143})),
        all(on_call("hang_up"), Value::Null),
        all(json!("private ME"), json!({"phase": "ringing"})),
        all(on_call("decline"), ended()),
        all(json!("private ME"), json!({"phase": "ringing"})),
        all(on_call("answer"), active()),
        all(on_call("hang_up"), ended()),

        all(json!({"type": "affiliate", "group": "CREW", "affiliated": true}), json!({"affiliated": true})),
        all(json!({"type": "call_group", "group": "CREW"}), stream("receiving")),
        all(on_call("end_receive"), stream("closed")),
        all(on_call("receive"), stream("receiving")),
        all(on_call("transmit"), json!({"transmit": {"state": "granted"}})),
        all(on_call("end_transmit"), json!({"transmit": {"state": "idle"}})),
        from("supervisor", on_call("revoke"), json!({"type": "call", "streams": []}), json!({})),

        from("dispatcher", json!({"type": "patch", "group": "CREW", "with": "SPARE"}),
            json!({"type": "group", "patch": {"with": "sip:SPARE@demo.example"}}), json!({"warning": 160})),
        from("dispatcher", json!({"type": "dissolve", "group": "CREW"}),
            json!({"type": "group", "name": "CREW", "patch": null}), json!({"warning": 161})),

        all(json!({"type": "alert", "group": "CREW"}), json!({"kind": "alert"})),
        all(json!({"type": "cancel_alert", "group": "CREW", "user": "ME"}), json!({"type": "emergency_ended"})),
        all(json!("alert CREW"), json!({"kind": "alert", "acknowledged": false})),
        all(json!({"type": "acknowledge", "emergency": "EMERGENCY"}), json!({"acknowledged": true})),
        all(on_call("upgrade"), json!({"kind": "emergency"})),
        from("dispatcher", json!({"type": "cancel_priority", "group": "CREW"}),
            json!({"type": "group", "priority": "normal"}), json!({"status": 403})),
    ]
}

/// Whether `value` has all that `part` has. Arrays must be equally long.
fn contains(value: &Value, part: &Value) -> bool {
    match (value, part) {
        (_, Value::Object(fields)) => fields.iter().all(|(key, part)| contains(&value[key], part)),
        (Value::Array(values), Value::Array(parts)) => {
            values.len() == parts.len() && values.iter().zip(parts).all(|it| contains(it.0, it.1))
        }
        _ => value == part,
    }
}

#[test]
fn every_command_has_a_row() {
    // The parser's complaint lists all that it knows.
    let complaint = serde_json::from_value::<Command>(json!({"type": ""})).unwrap_err().to_string();
    let known: BTreeSet<_> = complaint.split('`').skip(3).step_by(2).collect();
    let script = script();
    assert_eq!(known, script.iter().filter_map(|row| row.action["type"].as_str()).collect());
}

#[tokio::test]
async fn every_command_does_for_each_role_what_its_row_says() -> Result<()> {
    let site = site()?;
    for role in ROLES {
        site.add_user(&format!("cam-{role}"), "unit")?;
        site.run(&format!("groups add crew-{role} --max-transmitters 2"))?;
        site.run(&format!("groups member crew-{role} cam-{role} --affiliated"))?;
        site.run(&format!("groups member crew-{role} {role}1"))?;
        site.run(&format!("groups add spare-{role}"))?;
        site.run(&format!("groups member spare-{role} {role}1"))?;
        site.run(&format!("aliases add chief-{role} --allow cam-{role},{role}1"))?;
    }
    let (_service, http, sip) = serve(&site)?;
    for (rank, role) in ROLES.into_iter().enumerate() {
        let mut cam = unit(&site, &format!("cam-{role}"), &format!("{sip} --stdin"))?;
        cam.line_after("in service")?;
        let cookie = api::sign_in_with(http, &format!("{role}1"), Site::PASSWORD)?;
        let socket = Socket::in_service(http, &cookie).await?;
        let mut walk = Walk { role, socket, cam, call: json!(0), emergency: json!(0) };
        for Row { action, outcome, limit } in script() {
            let refusal = limit.filter(|(lowest, _)| !ROLES[..=rank].contains(lowest));
            let expected = refusal.map_or(outcome, |it| it.1);
            walk.step(&action, &expected).await.with_context(|| format!("{role}: {action}"))?;
        }
    }
    Ok(())
}

struct Walk {
    role: &'static str,
    socket: Socket,
    cam: Process,
    call: Value,
    emergency: Value,
}

impl Walk {
    fn fill(&self, value: &Value) -> Result<Value> {
        let role = self.role;
        let text = (value.to_string())
            .replace("\"CALL\"", &self.call.to_string())
            .replace("\"EMERGENCY\"", &self.emergency.to_string())
            .replace("ME", &format!("{role}1"));
        let named =
            |text: String, it: &str| text.replace(it, &format!("{}-{role}", it.to_lowercase()));
        Ok(serde_json::from_str(&["CAM", "CREW", "CHIEF", "SPARE"].into_iter().fold(text, named))?)
    }

    /// A command that shows no outcome has to leave the desk answering, without a complaint.
    async fn step(&mut self, action: &Value, expected: &Value) -> Result<()> {
        match self.fill(action)? {
            Value::String(line) => self.cam.tell(&line)?,
            command => self.socket.send_raw(command.to_string()).await?,
        }
        let mut expected = self.fill(expected)?;
        if expected.is_null() {
            self.socket.send(&Command::Measure).await?;
            expected = json!({"type": "measurements"});
        }
        let event = self.socket.until(|event| {
            let event = serde_json::to_value(event).ok()?;
            match event["type"].as_str() {
                Some("call") => self.call = event["id"].clone(),
                Some("emergency") => self.emergency = event["id"].clone(),
                _ => {}
            }
            let complaint = event["type"] == "error" || event["problem"] == true;
            (complaint || contains(&event, &expected)).then_some(event)
        });
        let event = event.await?;
        ensure!(contains(&event, &expected), "expected {expected}, found {event}");
        Ok(())
    }
}
