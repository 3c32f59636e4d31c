//! The gateway's own access tokens.

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};

use super::*;

#[test]
fn a_token_opens_only_its_scope_and_outlasts_a_restart() -> Result<()> {
    let site = Site::new()?;
    let (service, http, _) = serve(&site)?;
    site.add_user("ann", "unit")?;
    let good = token(http, "ann", &format!("openid+{SERVICE}&client_id=handset"))?;
    let payload = BASE64_URL_SAFE_NO_PAD.decode(good.split('.').nth(1).unwrap())?;
    let claims: Value = serde_json::from_slice(&payload)?;
    let texts = ["mcvideo_id", "scope", "client_id"].map(|it| &claims[it]);
    assert_eq!(texts, ["sip:ann@demo.example", SERVICE, "handset"]);
    assert!(claims["exp"].is_u64());

    assert_eq!(api::request(http, "GET", TOKEN_PATH, &[], "")?.status(), 403);
    for (bad, status, code) in [
        (&good[..good.len() - 4], 401, "invalid_token"),
        (&token(http, "ann", KEYS)?, 403, "insufficient_scope"),
    ] {
        let outcome = present(http, bad)?;
        assert!(outcome.0 == status && outcome.1.contains(code), "{outcome:?}");
    }
    assert!(!service.log().contains(&good));
    drop(service);
    let (_service, http, _) = serve(&site)?;
    assert_eq!(present(http, &good)?.0, 200);
    Ok(())
}

#[test]
fn the_endpoint_names_a_fault_and_shares_the_limit_on_guessing_with_the_console() -> Result<()> {
    let site = Site::new()?;
    let (_service, http, _) = serve(&site)?;
    let guess = "grant_type=password&username=admin&password=wrong";
    for (form, status, code) in [
        ("{}", 400, "invalid_request"),
        ("grant_type=password&username=admin", 400, "invalid_request"),
        ("grant_type=client_credentials", 400, "unsupported_grant_type"),
        (&format!("{guess}&scope=email"), 400, "invalid_scope"),
        (&"x".repeat(5000), 413, "invalid_request"),
    ]
    .into_iter()
    .chain([(guess, 400, "invalid_grant"); 5])
    .chain([(guess, 429, "temporarily_unavailable")])
    {
        let (got, body) = ask_token(http, form)?;
        assert_eq!((got, body["error"].as_str()), (status, Some(code)));
    }
    assert_eq!(api::try_sign_in(http, "admin", "wrong")?.status(), 429);
    Ok(())
}

#[test]
fn a_unit_sends_the_token_in_a_file_or_a_variable_and_anothers_gets_403_101() -> Result<()> {
    let site = Site::new()?;
    ["ann", "ben"].iter().try_for_each(|name| site.add_user(name, "unit"))?;
    site.configure("require_token = false", "require_token = true")?;
    let (_service, http, sip) = serve(&site)?;
    let anns = token(http, "ann", SERVICE)?;
    std::fs::write(site.file("token"), format!("\u{feff}{anns}\r\n"))?;
    std::fs::write(site.file("keys"), token(http, "ann", KEYS)?)?;
    unit(&site, "ann", &format!("{sip} --token-file token"))?.line_after("in service")?;
    let mut command = unit_command(&site, "ann", &sip.to_string())?;
    Process::spawn(command.env("SIGHTLINE_TOKEN", anns))?.line_after("in service")?;
    for (user, file) in [("ben", "token"), ("ann", "keys")] {
        let mut unit = unit(&site, user, &format!("{sip} --token-file {file}"))?;
        let refusal = unit.line_after("cannot register")?;
        assert!(refusal.contains("403") && refusal.contains("101"), "{refusal}");
    }
    Ok(())
}
