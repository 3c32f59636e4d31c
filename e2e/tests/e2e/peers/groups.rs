//! Scripted phones and SIPp in the demo's group `drill`, where nobody is affiliated at first.

use anyhow::Result;
use sightline_e2e::{
    Demo,
    sip::{
        Dialog, Message, PRESENCE, Phone,
        bodies::{self, ACCEPT_CONTACT, Body, flag, id, uri},
    },
    sipp::{Scenario, Sipp},
    wait,
};

use super::schemas::validate;

/// The demo's three phones, of which the first `affiliated` are in `drill`.
fn drill(affiliated: usize) -> Result<(Demo, [Phone; 3])> {
    let demo = Demo::start(0)?;
    let phone = |name| Phone::switch_on(demo.sip, name);
    let mut phones = [phone("phone1")?, phone("phone2")?, phone("phone3")?];
    phones[..affiliated].iter_mut().try_for_each(|phone| phone.affiliate(&["drill"]))?;
    Ok((demo, phones))
}

/// Every phone got only valid bodies, and among them was one of `kind`.
fn assert_valid(phones: &[&Phone], kind: &str) -> Result<()> {
    let messages: Vec<_> = phones.iter().flat_map(|it| it.agent.history.clone()).collect();
    let kinds = validate(&messages)?;
    assert!(kinds.iter().any(|it| it.contains(kind)), "{kinds:?}");
    Ok(())
}

/// The status, and the code of the MCVideo warning.
fn outcome(response: &Message) -> (Option<u16>, Option<u16>) {
    let warning = response.header("Warning");
    (response.status(), warning.split(['"', ' ']).nth(3).and_then(|it| it.parse().ok()))
}

/// The next NOTIFY of the conference has these participants, and no others, connected.
fn assert_connected(watcher: &mut Phone, names: &[&str], known: &mut Vec<String>) -> Result<()> {
    let xml = watcher.notification("conference")?.part("conference-info")?;
    assert!(xml.contains(&format!("entity=\"{}\"", id("drill"))), "{xml}");
    if !xml.contains("state=\"partial\"") {
        known.clear();
    }
    for user in xml.split("<user entity=\"").skip(1) {
        let entity = user.split('"').next().unwrap_or_default();
        known.retain(|it| it != entity);
        known.extend(user.contains(">connected<").then(|| entity.to_owned()));
    }
    known.sort();
    assert_eq!(*known, names.iter().map(|it| id(it)).collect::<Vec<_>>(), "{xml}");
    Ok(())
}

#[test]
fn a_phone_may_call_a_group_only_while_it_is_affiliated() -> Result<()> {
    let (_demo, [mut other, mut phone, _]) = drill(1)?;
    assert!(!phone.watch_affiliations()?.part("pidf")?.contains("group="));
    assert_eq!(outcome(&phone.call_group(&id("mcvideo"), "drill")?), (Some(403), Some(120)));

    phone.affiliate(&["drill", "fire", "nowhere"])?;
    let pidf = phone.notification("presence")?.part("pidf")?;
    assert_eq!(pidf.matches("group=").count(), 1, "{pidf}");
    for text in [&id("drill"), "status=\"affiliated\"", bodies::CLIENT_ID, "p-id", ">p1<"] {
        assert!(pidf.contains(text), "no {text} in {pidf}");
    }
    let (answer, _) = phone.start_group_call("drill", &mut other)?;
    phone.hang_up(&Dialog::of_answer(&answer))?;
    other.agent.accept("BYE")?;

    phone.affiliate(&[])?;
    assert!(!phone.notification("presence")?.part("pidf")?.contains("group="));
    assert_eq!(outcome(&phone.call_group(&id("mcvideo"), "drill")?), (Some(403), Some(120)));
    assert_eq!(outcome(&phone.call_group(&id("mcvideo"), "fire")?), (Some(403), Some(116)));
    assert_eq!(outcome(&phone.call_group(&id("mcvideo"), "nowhere")?), (Some(404), Some(113)));
    assert_valid(&[&phone, &other], "pidf")
}

#[test]
fn a_call_is_joined_left_and_rejoined_in_view_of_a_subscriber() -> Result<()> {
    let (demo, [mut caller, mut callee, mut third]) = drill(3)?;
    let (answer, invite) = std::thread::scope(|scope| {
        let declined = scope.spawn(|| {
            let invite = third.agent.expect("INVITE")?;
            third.agent.reply(&invite, "486 Busy Here", "", &Body::NONE)?;
            third.agent.expect("ACK")
        });
        let started = caller.start_group_call("drill", &mut callee)?;
        declined.join().unwrap().map(|_| started)
    })?;
    let session = answer.contact();
    assert!(answer.header("Contact").contains(";isfocus") && invite.contact() == session);
    assert_eq!(invite.value("session-type")?, "prearranged");
    assert_eq!(invite.value("mcvideo-request-uri")?, id("phone2"));
    assert_eq!(invite.value("mcvideo-calling-user-id")?, id("phone1"));
    assert_eq!(invite.value("mcvideo-calling-group-id")?, id("drill"));

    let body = bodies::info(&uri("mcvideo-request-uri", "drill"));
    let fields = format!("{ACCEPT_CONTACT}Event: conference\nExpires: 3600\n");
    assert_eq!(caller.ask("SUBSCRIBE", &session, &fields, &body)?.status(), Some(200));
    let (two, three) = (["phone1", "phone2"], ["phone1", "phone2", "phone3"]);
    let mut known = Vec::new();
    assert_connected(&mut caller, &two, &mut known)?;

    let joined = third.call_group(&id("mcvideo"), "drill")?;
    assert_eq!((outcome(&joined), joined.contact()), ((Some(200), Some(123)), session.clone()));
    assert_connected(&mut caller, &three, &mut known)?;
    third.hang_up(&Dialog::of_answer(&joined))?;
    assert_connected(&mut caller, &two, &mut known)?;

    let rejoined = third.call_group(&session, "drill")?;
    assert_eq!((rejoined.status(), rejoined.contact()), (Some(200), session.clone()));
    assert_connected(&mut caller, &three, &mut known)?;

    third.hang_up(&Dialog::of_answer(&rejoined))?;
    callee.hang_up(&Dialog::of_request(&invite))?;
    caller.agent.accept("BYE")?;
    assert_eq!(third.call_group(&session, "drill")?.status(), Some(404));
    wait::blocking("the call to be gone", || {
        Ok((demo.metric("sightline_sip_dialogs")? == 0.0).then_some(()))
    })?;
    assert_valid(&[&caller, &callee, &third], "conference-info")
}

#[test]
fn an_emergency_and_its_end_reach_members_inside_and_outside_the_call() -> Result<()> {
    let (_demo, [mut caller, mut inside, mut outside]) = drill(2)?;
    let (answer, _) = caller.start_group_call("drill", &mut inside)?;
    outside.affiliate(&["drill"])?;
    let late_entry = outside.pick_up()?;
    outside.hang_up(&Dialog::of_request(&late_entry))?;

    let raise = flag("emergency-ind", true) + &flag("alert-ind", false);
    let cancel = flag("emergency-ind", false);
    for (priority, indications, emergency) in
        [("mcpttp.15", raise, "true"), ("mcpttp.0", cancel, "false")]
    {
        let body = bodies::group_call(caller.media.sdp()?, "drill", &indications);
        let fields = format!("Resource-Priority: {priority}\n");
        let response = caller.agent.ask(&Dialog::of_answer(&answer), "INVITE", &fields, &body)?;
        assert_eq!(outcome(&response), (Some(200), None));

        let (reinvite, message) = (inside.pick_up()?, outside.agent.accept("MESSAGE")?);
        assert_eq!(reinvite.header("Resource-Priority"), priority);
        for told in [reinvite, message] {
            assert_eq!(told.value("emergency-ind")?, emergency);
            assert_eq!(told.value("mcvideo-calling-user-id")?, id("phone1"));
            assert_eq!(told.value("mcvideo-calling-group-id")?, id("drill"));
        }
    }
    assert_valid(&[&caller, &inside, &outside], "mcvideo-info")
}

#[test]
fn an_alert_carries_its_location_and_another_member_cancels_it() -> Result<()> {
    let (_demo, [mut sender, mut helper, _]) = drill(2)?;
    let alert = bodies::multipart(&[bodies::alert("drill", true, ""), bodies::location()]);
    assert_eq!(sender.ask("MESSAGE", &id("mcvideo"), ACCEPT_CONTACT, &alert)?.status(), Some(200));

    let told = helper.agent.accept("MESSAGE")?;
    assert_eq!(told.value("alert-ind")?, "true");
    assert_eq!(told.value("mcvideo-request-uri")?, id("phone2"));
    assert_eq!(told.value("mcvideo-calling-user-id")?, id("phone1"));
    assert_eq!(told.value("mcvideo-calling-group-id")?, id("drill"));
    assert_eq!(told.part("location-info")?.trim(), bodies::location().text);
    let receipt = sender.agent.accept("MESSAGE")?;
    assert_eq!([receipt.value("alert-ind")?, receipt.value("alert-ind-rcvd")?], ["true"; 2]);
    assert_eq!(receipt.value("mcvideo-client-id")?, bodies::CLIENT_ID);

    let cancel = bodies::alert("drill", false, &uri("originated-by", "phone1"));
    assert_eq!(helper.ask("MESSAGE", &id("mcvideo"), ACCEPT_CONTACT, &cancel)?.status(), Some(200));
    let told = sender.agent.accept("MESSAGE")?;
    assert_eq!([told.value("alert-ind")?, told.value("originated-by")?], ["false", &id("phone1")]);
    assert_valid(&[&sender, &helper], "location-info")
}

#[test]
fn sipp_affiliates_calls_and_raises_an_emergency() -> Result<()> {
    let (demo, [mut callee, ..]) = drill(1)?;
    let sipp = Sipp::new(demo.sip, "phone2", false)?;
    let call = |indications: &str| {
        bodies::group_call(sipp.description("mc_queueing"), "drill", indications)
    };
    let refused = Scenario::default().sign_on().invite("", &call(""));
    sipp.play(refused.response(403, &["Warning: 399 demo.example .120 "]).ack_refusal())?;

    let affiliation = bodies::affiliation("phone2", &["drill"]);
    sipp.play(
        Scenario::default()
            .challenged("PUBLISH", &id("mcvideo"), PRESENCE, &affiliation)
            .response(200, &[]),
    )?;
    let emergency = call(&(flag("emergency-ind", true) + &flag("alert-ind", false)));
    let scenario = Scenario::default()
        .invite("", &call(""))
        .response(200, &["isfocus", "udp MCVideo"])
        .within("ACK", &Body::NONE)
        .within("INVITE", &emergency)
        .response(200, &[])
        .within("ACK", &Body::NONE)
        .within("BYE", &Body::NONE)
        .response(200, &[]);
    let running = sipp.start(scenario, &["-m", "1"])?;
    assert_eq!(callee.pick_up()?.value("mcvideo-calling-user-id")?, id("phone2"));
    let upgrade = callee.pick_up()?;
    assert_eq!(
        [upgrade.value("emergency-ind")?, upgrade.header("Resource-Priority")],
        ["true", "mcpttp.15"]
    );
    sipp.finish(running)?;
    assert_valid(&[&callee], "mcvideo-info")
}
