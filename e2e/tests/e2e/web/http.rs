//! Files, headers, cookies and the limits on signing in.

use anyhow::Result;
use sightline_e2e::{Demo, PASSWORD, api};
use sightline_shared::SESSION_PATH;
use ureq::http::Response;

const JSON: (&str, &str) = ("Content-Type", "application/json");
const CREDENTIALS: &str = r#"{"user":"supervisor","password":"demo"}"#;

fn header<'a>(response: &'a Response<Vec<u8>>, name: &str) -> &'a str {
    response.headers().get(name).and_then(|value| value.to_str().ok()).unwrap_or_default()
}

fn text(response: &Response<Vec<u8>>) -> String {
    String::from_utf8_lossy(response.body()).into_owned()
}

#[test]
fn every_response_forbids_foreign_and_inline_content() -> Result<()> {
    let demo = Demo::start(1)?;
    for (path, status) in [("/", 200), ("/console.js", 200), (SESSION_PATH, 401), ("/nothing", 404)]
    {
        let response = api::request(demo.http, "GET", path, &[], "")?;
        assert_eq!(response.status(), status, "{path}");
        let policy = header(&response, "content-security-policy");
        assert!(policy.contains("default-src 'none'") && policy.contains("frame-ancestors 'none'"));
        assert!(!policy.contains("'unsafe-") && !policy.contains("http"), "{policy}");
        assert_eq!(header(&response, "x-content-type-options"), "nosniff");
    }
    Ok(())
}

#[test]
fn the_console_is_compressed_on_request_and_not_sent_twice() -> Result<()> {
    let demo = Demo::start(1)?;
    let get =
        |name, value| api::request(demo.http, "GET", "/console_bg.wasm", &[(name, value)], "");
    let (plain, gzip) = (get("Accept-Encoding", "gzip;q=0")?, get("Accept-Encoding", "br, gzip")?);
    assert!(plain.body().starts_with(b"\0asm"));
    assert_eq!(header(&gzip, "content-type"), "application/wasm");
    assert_eq!(header(&gzip, "content-encoding"), "gzip");
    assert!(gzip.body().len() < plain.body().len());
    assert_eq!(get("If-None-Match", header(&gzip, "etag"))?.status(), 304);
    Ok(())
}

#[test]
fn the_cookie_is_hidden_from_scripts_and_other_sites_and_dies_at_sign_out() -> Result<()> {
    let demo = Demo::start(1)?;
    let response = api::try_sign_in(demo.http, "supervisor", PASSWORD)?;
    let parts: Vec<_> = header(&response, "set-cookie").split("; ").collect();
    assert!(parts.contains(&"HttpOnly") && parts.contains(&"SameSite=Strict"), "{parts:?}");
    let status = |method| -> Result<_> {
        Ok(api::request(demo.http, method, SESSION_PATH, &[("Cookie", parts[0])], "")?
            .status()
            .as_u16())
    };
    assert_eq!([status("GET")?, status("DELETE")?, status("GET")?], [204, 204, 401]);

    let origin = format!("https://{}", demo.http);
    let tls =
        api::request(demo.http, "POST", SESSION_PATH, &[JSON, ("Origin", &origin)], CREDENTIALS)?;
    assert!(header(&tls, "set-cookie").ends_with("; Secure"));
    Ok(())
}

#[test]
fn another_site_can_neither_sign_in_nor_out() -> Result<()> {
    let demo = Demo::start(1)?;
    let cookie = api::sign_in(demo.http, "supervisor")?;
    let headers = [JSON, ("Origin", "http://other.example"), ("Cookie", &cookie)];
    assert_eq!(api::request(demo.http, "POST", SESSION_PATH, &headers, CREDENTIALS)?.status(), 403);
    assert_eq!(api::request(demo.http, "DELETE", SESSION_PATH, &headers, "")?.status(), 403);
    assert_eq!(api::request(demo.http, "GET", SESSION_PATH, &headers[2..], "")?.status(), 204);
    Ok(())
}

#[test]
fn a_malformed_sign_in_is_told_its_fault() -> Result<()> {
    let demo = Demo::start(1)?;
    let long = format!(r#"{{"user":"{}","password":""}}"#, "x".repeat(5000));
    for (media_type, body, status, cause) in [
        (JSON.1, "{", 400, "EOF"),
        (JSON.1, r#"{"user":"a"}"#, 400, "password"),
        (JSON.1, &long, 413, "limit"),
        ("text/plain", CREDENTIALS, 415, "application/json"),
    ] {
        let response =
            api::request(demo.http, "POST", SESSION_PATH, &[(JSON.0, media_type)], body)?;
        assert_eq!(response.status(), status);
        assert!(text(&response).contains(cause), "{}", text(&response));
    }
    Ok(())
}

#[test]
fn a_wrong_name_and_a_wrong_password_look_alike() -> Result<()> {
    let demo = Demo::start(1)?;
    let name = api::try_sign_in(demo.http, "nobody", PASSWORD)?;
    let password = api::try_sign_in(demo.http, "supervisor", "wrong")?;
    assert_eq!(name.status(), 401);
    assert_eq!((name.status(), name.body()), (password.status(), password.body()));
    Ok(())
}

#[test]
fn five_wrong_passwords_pause_that_account_even_when_sent_at_once() -> Result<()> {
    let demo = Demo::start(1)?;
    let server = demo.http;
    let guess = move || api::try_sign_in(server, "supervisor", "wrong").unwrap().status().as_u16();
    let guesses: Vec<_> = (0..8).map(|_| std::thread::spawn(guess)).collect();
    let mut statuses: Vec<_> = guesses.into_iter().map(|guess| guess.join().unwrap()).collect();
    statuses.sort_unstable();
    assert_eq!(statuses, [401, 401, 401, 401, 401, 429, 429, 429]);

    let paused = api::try_sign_in(server, "sip:supervisor@demo.example", PASSWORD)?;
    assert_eq!(paused.status(), 429);
    assert!((1..=60).contains(&header(&paused, "retry-after").parse::<u32>()?));
    assert_eq!(api::try_sign_in(server, "dispatcher", PASSWORD)?.status(), 204);
    assert_eq!(demo.metric("sightline_web_sign_ins_throttled_total")?, 4.0);
    Ok(())
}
