//! HTTPS, and SIP over TLS, with the certificate that `init` makes.

use std::fs;

use sightline_e2e::{browser::Console, wait};

use super::*;

fn add_tls_listener(site: &Site) -> Result<()> {
    site.configure("tls_listen = []", "tls_listen = \"127.0.0.1:0\"")
}

/// OpenSSL as a client that believes only the certificate in `ca`.
fn openssl(server: &str, ca: &std::path::Path, version: &str) -> Result<Process> {
    let flags = ["s_client", "-quiet", "-verify_return_error", "-verify_ip", "127.0.0.1", version];
    Process::spawn_with_input(
        Command::new("openssl").args(flags).args(["-connect", server, "-CAfile"]).arg(ca),
    )
}

#[tokio::test]
async fn a_browser_signs_in_over_https_and_calls_a_unit_with_tls_and_a_required_token() -> Result<()>
{
    let site = Site::with_https()?;
    add_tls_listener(&site)?;
    site.configure("require_token = false", "require_token = true")?;
    site.add_user("ann", "supervisor")?;
    site.add_user("ben", "unit")?;
    let (mut service, _) = site.serve()?;
    let http: SocketAddr = service.line_after("Console: https://")?.parse()?;
    let server = format!("{} --tls --ca certificate.pem", service.line_after("SIP over TLS: ")?);

    assert!(unit(&site, "ben", &server)?.line_after("cannot register")?.contains("101"));
    let mut ben = unit(&site, "ben", &format!("{server} --token-url https://{http}{TOKEN_PATH}"))?;
    ben.line_after("in service")?;

    // The browser asks in plain HTTP, and is sent on.
    let console = Console::open_with(http, &["--ignore-certificate-errors"]).await?;
    assert_eq!(console.eval::<String>("location.protocol").await?, "https:");
    console.submit_credentials("ann", Site::PASSWORD).await?;
    console.sees(".standing", "Connected").await?;
    let cookie = console.browser.client.get_named_cookie("sightline_session").await?;
    assert_eq!(cookie.secure(), Some(true));
    console.click("Force call ben").await?;
    console.plays("ben").await?;
    assert_eq!(console.faults().await?, [""; 0]);

    assert_eq!(api::try_sign_in(http, "ann", Site::PASSWORD)?.status(), 400);
    assert_eq!(api::request(http, "GET", "/healthz", &[], "")?.status(), 200);
    Ok(())
}

#[test]
fn a_unit_refuses_a_server_that_it_cannot_verify() -> Result<()> {
    let (site, other) = (Site::new()?, Site::new()?);
    site.configure("tls_listen = []", "tls_listen = [\"127.0.0.1:0\", \"127.0.0.2:0\"]")?;
    site.add_user("ben", "unit")?;
    let (mut service, _) = site.serve()?;
    let [named, unnamed] = [(); 2].map(|()| service.next_line("SIP over TLS: ").unwrap());
    for (server, cause) in [
        (named.clone(), "not from a trusted issuer"),
        (format!("{named} --ca {}", other.file("certificate.pem").display()), "trusted issuer"),
        (format!("{unnamed} --ca certificate.pem"), "not valid for name"),
    ] {
        let mut ben = unit(&site, "ben", &format!("{server} --tls --call admin"))?;
        assert!(!ben.wait()?.success() && ben.log().contains(cause), "{server}");
    }
    Ok(())
}

#[test]
fn openssl_registers_over_tls_and_is_invited_on_the_same_connection() -> Result<()> {
    let site = Site::new()?;
    add_tls_listener(&site)?;
    site.configure("trusted_peers = []", "trusted_peers = [\"127.0.0.1\"]")?;
    ["ann", "ben"].iter().try_for_each(|name| site.add_user(name, "unit"))?;
    let (mut service, http, sip) = serve(&site)?;
    let server = service.line_after("SIP over TLS: ")?;
    let mut ann = openssl(&server, &site.file("certificate.pem"), "-tls1_2")?;
    let settings = "<poc-settings xmlns='urn:oma:params:xml:ns:poc:poc-settings'><entity id='a'>\
        <am-settings><answer-mode>automatic</answer-mode></am-settings></entity></poc-settings>";
    for (method, uri, more, body) in [
        ("REGISTER", "sips:demo.example", "Contact: <sips:ann@127.0.0.1:9>", ""),
        (
            "PUBLISH",
            "sip:mcvideo@demo.example",
            "Event: poc-settings\r\nContent-Type: application/poc-settings+xml",
            settings,
        ),
    ] {
        let me = "<sip:ann@demo.example>";
        ann.tell(&format!(
            "{method} {uri} SIP/2.0\r\nVia: SIP/2.0/TLS 127.0.0.1:9;branch=z9hG4bK{method}\r\n\
             From: {me};tag=1\r\nTo: {me}\r\nP-Asserted-Identity: {me}\r\nCall-ID: {method}\r\n\
             CSeq: 1 {method}\r\n{more}\r\nContent-Length: {}\r\n\r\n{body}\r",
            body.len()
        ))?;
        assert_eq!(ann.next_line("SIP/2.0 ")?, "200 OK");
    }
    let _ben = unit(&site, "ben", &format!("{sip} --call ann"))?;
    ann.next_line("INVITE sips:ann@127.0.0.1:9 ")?;
    assert!(ann.next_line("Via: ")?.starts_with(&format!("SIP/2.0/TLS {server};")));
    assert!(ann.next_line("\nContact: ")?.contains(&format!("{server};transport=tls>")));

    drop(ann);
    wait::blocking("the registration to end with its connection", || {
        Ok((api::metric(http, "sightline_registered_users")? == 0.0).then_some(()))
    })
}

#[test]
fn a_renewed_certificate_is_served_without_a_restart() -> Result<()> {
    let (site, renewed) = (Site::with_https()?, Site::with_https()?);
    let (mut service, _) = site.serve()?;
    let http = service.line_after("Console: https://")?;
    for name in ["key.pem", "certificate.pem"] {
        fs::copy(renewed.file(name), site.file(name))?;
    }
    service.line_after("a new TLS certificate is in use")?;
    let mut client = openssl(&http, &renewed.file("certificate.pem"), "-tls1_3")?;
    client.tell("GET /api/session HTTP/1.1\r\nHost: a\r\n\r")?;
    assert_eq!(client.line_after("HTTP/1.1 ")?, "401 Unauthorized");
    Ok(())
}
