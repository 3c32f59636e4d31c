//! Two systems in two processes, joined by SIP over mutual TLS.

use std::{fs, net::SocketAddr};

use anyhow::Result;
use serde_json::json;
use sightline_e2e::{Demo, Process, Site, api::Socket, browser::Console, free_ports};
use sightline_shared::{Event, Reception};

use super::{assert_faultless, screens::inspect, turn};
use crate::access::serve;

/// One agency's installation, with a group of `unit1` and `desk`.
struct Agency {
    site: Site,
    domain: &'static str,
    tls: u16,
}

impl Agency {
    fn new(domain: &'static str, group: &str) -> Result<Self> {
        let (site, tls) = (Site::new()?, free_ports()?);
        site.configure("domain = \"demo.example\"", &format!("domain = \"{domain}\""))?;
        site.configure("tls_listen = []", &format!("tls_listen = \"127.0.0.1:{tls}\""))?;
        site.add_user("unit1", "unit")?;
        site.add_user("desk", "dispatcher")?;
        site.run(&format!("groups add {group} --max-transmitters 4 --encrypted"))?;
        site.run(&format!("groups member {group} unit1 desk --affiliated"))?;
        Ok(Self { site, domain, tls })
    }

    /// Takes the two certificates of `other`, and lists it with these further keys.
    fn trust(&self, other: &Self, more: &str) -> Result<()> {
        fs::write(self.site.file("other.xml"), other.site.output("keys certificate")?)?;
        fs::copy(other.site.file("certificate.pem"), self.site.file("other.pem"))?;
        self.site.configure("\ntrusted = []", "\ntrusted = [\"other.xml\"]")?;
        let Self { domain, tls, .. } = other;
        // Every site's certificate is made for the same name, with a key of its own.
        let section = format!(
            "[[partners]]\ndomain = '{domain}'\naddress = '127.0.0.1:{tls}'\nhost = 'demo.example'\nca = 'other.pem'\n{more}\n#"
        );
        self.site.configure("# [[partners]]", &section)
    }

    fn unit(&self, (http, sip): (SocketAddr, SocketAddr), flags: &str) -> Result<Process> {
        let line = format!(
            "unit --id unit1@{} --password {} --server {sip} --kms http://{http} --token-url http://{http}/idms/token --stdin {flags}",
            self.domain,
            Site::PASSWORD
        );
        let mut unit = Process::spawn_with_input(&mut self.site.command(&line)?)?;
        unit.line_after("in service")?;
        Ok(unit)
    }
}

/// Waits until the tile of the user with this whole ID decodes new pictures.
async fn plays(console: &Console, id: &str) -> Result<()> {
    let frames = format!("probe.received('{id}').then(it => it?.frames ?? 0)");
    let mut first = u64::MAX;
    console
        .until(&format!("video from {id}"), async || {
            let now: u64 = console.eval(&frames).await?;
            first = first.min(now);
            Ok((now >= first + 10).then_some(()))
        })
        .await
}

#[tokio::test]
async fn a_dispatcher_watches_a_patch_with_units_of_two_systems_and_dissolves_it() -> Result<()> {
    const THEIRS: &str = "sip:unit1@partner.example";
    let (city, county) =
        (Agency::new("demo.example", "fire")?, Agency::new("partner.example", "rescue")?);
    city.trust(&county, "groups = [{ id = 'rescue', name = 'County rescue' }, 'police']\npeople = [{ id = 'unit1', name = 'County 1' }]")?;
    county.trust(&city, "shares = ['rescue']")?;
    let certificate = fs::read_to_string(city.site.file("other.xml"))?;
    fs::write(
        city.site.file("other.xml"),
        certificate.replace(" Role=", " IsSecurityGateway=\"true\" Role="),
    )?;

    let _turn = turn().await;
    let (_county_service, county_http, county_sip) = serve(&county.site)?;
    let (mut city_service, http, sip) = serve(&city.site)?;
    city_service.line_after("a partner answers")?;
    let (_ours, mut theirs) =
        (city.unit((http, sip), "")?, county.unit((county_http, county_sip), "")?);
    let console = Console::open(http).await?;
    console.submit_credentials("desk", Site::PASSWORD).await?;
    console.sees(".groups", "1 affiliated").await?;

    console.click("Call unit1@partner.example").await?;
    plays(&console, THEIRS).await?;
    console.sees(".call", "Encrypted").await?;
    console.click("Hang up").await?;
    console.sees_count(".tile", 0).await?;

    console.click("More for fire").await?;
    console.click("Patch fire").await?;
    inspect(&console, "patching").await?;
    console.click("Patch fire with police@partner.example").await?;
    console.sees(".activity", "police@partner.example is not shared with demo.example").await?;
    console.click("Patch fire with County rescue").await?;
    console.sees(".group", "Patched with County rescue").await?;
    console.sees(".patch", "Security gateway").await?;
    console.click("Call fire").await?;
    plays(&console, THEIRS).await?;
    console.plays("unit1").await?;
    console.sees(".call", "Encrypted").await?;
    console.sees(".call", "3 in call").await?;
    inspect(&console, "patched").await?;

    theirs.tell("alert rescue")?;
    console.sees(".incidents", "County 1").await?;

    console.click("Dissolve the patch of fire").await?;
    console.sees(".activity", "fire is no longer patched.").await?;
    console.sees_count(".tile", 1).await?;
    console.plays("unit1").await?;
    assert_faultless(&console).await
}

#[test]
fn a_system_with_the_right_name_and_another_key_is_refused() -> Result<()> {
    let (city, county) =
        (Agency::new("demo.example", "fire")?, Agency::new("partner.example", "rescue")?);
    let impostor = Agency::new("partner.example", "rescue")?;
    city.trust(&county, "")?;
    impostor.trust(&city, "")?;
    let _city = serve(&city.site)?;
    let (mut service, http, sip) = serve(&impostor.site)?;
    service.line_after("a partner refuses us")?;
    let mut caller = impostor.unit((http, sip), "--call unit1@demo.example")?;
    let refusal = caller.line_after("403")?;
    assert!(refusal.contains("only for partner systems"), "{refusal}");
    Ok(())
}

#[tokio::test]
async fn the_demos_partner_has_a_group_to_join_and_to_patch() -> Result<()> {
    let _turn = turn().await;
    let demo = Demo::start_with(&["--sip", "127.0.0.1:0", "--units", "1", "--partner"])?;
    let mut socket = Socket::signed_in(demo.http, "supervisor").await?;
    let rescue = "sip:rescue@partner.example";
    let senders = |count: usize| {
        move |event: Event| {
            let Event::Call(call) = event else { return None };
            let received = call
                .streams
                .iter()
                .filter(|it| matches!(it.reception, Reception::Receiving { .. }));
            (call.encrypted && received.count() == count).then_some(call)
        }
    };
    socket
        .send_raw(json!({"type": "affiliate", "group": rescue, "affiliated": true}).to_string())
        .await?;
    socket
        .until(|it| {
            matches!(it, Event::Group(it) if it.id == rescue && it.affiliated).then_some(())
        })
        .await?;
    socket.send_raw(json!({"type": "call_group", "group": rescue}).to_string()).await?;
    let call = socket.until(senders(1)).await?;
    assert_eq!(call.streams[0].sender, "sip:unit1@partner.example");

    // Its running call reaches out for fire's members as soon as the two are patched.
    socket.send_raw(json!({"type": "patch", "group": "fire", "with": rescue}).to_string()).await?;
    let flagged =
        |it: &sightline_shared::Group| it.patch.as_ref().is_some_and(|it| it.security_gateway);
    socket.until(|it| matches!(it, Event::Group(it) if flagged(&it)).then_some(())).await?;
    socket.until(senders(2)).await.map(drop)
}
